# Two days in a valley that makes hydrogen from wind for a steel works. It has two carriers of its own.
# The wind drops on the first morning. On the second it is so strong that the market's price is negative.
# The profiles in hydrogen-valley.csv are synthetic.
version: 2
name: hydrogen-valley
start: 2026-05-11T00:00
periods: 48
horizon: 48
carriers: [hydrogen, cooling]
units: {power: MW, heat: MW, hydrogen: MW, cooling: MW, money: EUR}

bodies:
  coast:
    position: [0, 0]
    participants:
      wind: {kind: renewable, carrier: power, max: {file: hydrogen-valley.csv, column: wind}}
      market:
        kind: grid
        carrier: power
        buy_max: 40
        buy_price: {file: hydrogen-valley.csv, column: buy_price}
        sell_max: 40
        sell_price: {file: hydrogen-valley.csv, column: sell_price}
      electrolyser:
        kind: converter
        input: power
        outputs: {hydrogen: 0.68, heat: 0.17}
        max: 70
        b: 3
        ramp: 30
      cooler: {kind: load, heat: {max: 20}}  # Every carrier must balance, so unwanted heat needs somewhere to go.
      cavern:
        kind: storage
        carrier: hydrogen
        charge_max: 50
        discharge_max: 50
        soc_max: 600
        charge_efficiency: 0.97
        cyclic: true  # The plan chooses the first charge, and must end with the same.

  works:
    position: [4, 0]
    participants:
      steel:
        kind: load
        hydrogen: {must_run: 16}
        power: {must_run: {file: hydrogen-valley.csv, column: steel_power}}
        cooling: {must_run: {file: hydrogen-valley.csv, column: steel_cooling}}
      chiller: {kind: converter, input: power, outputs: {cooling: 4.2}, max: 4}
      absorber: {kind: converter, input: heat, outputs: {cooling: 0.7}, max: 12}  # It cools with waste heat.
      fuel-cell: {kind: converter, input: hydrogen, outputs: {power: 0.52}, max: 30, b: 5}

  lake:
    position: [6, 2.5]
    participants:
      dam:  # A store with no pump, which only the river fills.
        kind: storage
        carrier: power
        charge_max: 0
        discharge_max: 18
        discharge_efficiency: 0.9
        inflow: {file: hydrogen-valley.csv, column: river}
        soc: 90
        soc_max: 150
        soc_final: 90

lines:
  cable: {carrier: power, from: coast, to: works, capacity: 24}
  spur: {carrier: power, from: lake, to: works, capacity: 15}
  pipeline: {carrier: hydrogen, from: coast, to: works, capacity: 45, one_way: true}
  main: {carrier: heat, from: coast, to: works, loss: 0.1, one_way: true}
