# A spring day on a campus: an energy plant, laboratories and halls of residence, joined by cables and heat pipes.
# The agents plan all 24 hours together. The profiles in campus.csv are synthetic.
#
#   ddnd run campus                                    # plan the day
#   ddnd run campus --dashboard --period-seconds 10    # watch it pass, and break things
version: 2
name: campus
start: 2026-03-18T00:00
periods: 24
horizon: 24
units: {power: kW, heat: kW, gas: kW, money: EUR}  # So stores hold kWh, and prices are in EUR/kWh.

bodies:
  plant:
    position: [0, 0]
    participants:
      utility:  # The connection to the public grid. Power is cheap at night, and dear from 16:00 to 21:00.
        kind: grid
        carrier: power
        buy_max: 900
        buy_price: {file: campus.csv, column: tariff}
        sell_max: 250
        sell_price: 0.05
      gas-main: {kind: grid, carrier: gas, buy_max: 2500, buy_price: 0.075}
      chp:  # A gas engine. Its limit, running cost and ramp refer to the gas that it burns.
        kind: converter
        input: gas
        outputs: {power: 0.36, heat: 0.48}
        max: 700
        b: 0.006
        ramp: 250
        initial: 100
      boiler: {kind: converter, input: gas, outputs: {heat: 0.91}, max: 1200}
      tank:  # Hot water, which loses 1 % of its heat an hour.
        kind: storage
        carrier: heat
        charge_max: 400
        discharge_max: 400
        soc: 600
        soc_max: 2000
        soc_final: 600  # Without this, the plan would leave the tank empty at midnight.
        self_discharge: 0.01

  labs:
    position: [-3, 2]
    participants:
      pv: {kind: renewable, carrier: power, max: {file: campus.csv, column: sun}}
      battery:
        kind: storage
        carrier: power
        charge_max: 300
        discharge_max: 300
        soc: 300
        soc_min: 100
        soc_max: 1000
        soc_final: 300
        charge_efficiency: 0.95
        discharge_efficiency: 0.94
        wear: 0.02  # The cost of each kWh that it discharges.
      demand:
        kind: load
        power: {must_run: {file: campus.csv, column: labs_power}}
        heat: {must_run: {file: campus.csv, column: labs_heat}}

  halls:
    position: [3, 2]
    participants:
      heat-pump:  # It gives more heat for each kW when the air is warmer.
        kind: converter
        input: power
        outputs: {heat: {file: campus.csv, column: cop}}
        max: 140
      demand:
        kind: load
        power: {must_run: {file: campus.csv, column: halls_power}}
        heat: {must_run: {file: campus.csv, column: halls_heat}}

lines:
  cable-labs: {carrier: power, from: plant, to: labs, capacity: 520}
  cable-halls: {carrier: power, from: plant, to: halls, capacity: 420}
  pipe-labs: {carrier: heat, from: plant, to: labs, capacity: 500, loss: 0.04, one_way: true}
  pipe-halls: {carrier: heat, from: plant, to: halls, capacity: 600, loss: 0.06, one_way: true}
