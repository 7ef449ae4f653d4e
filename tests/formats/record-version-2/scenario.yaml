version: 2
name: frozen
periods: 3
carriers: [hydrogen]
start: 2026-01-15T00:00
units: {power: kW, money: EUR}
bodies:
  north:
    participants:
      utility:
        kind: grid
        carrier: power
        buy_max: 200.0
        buy_price: [0.1, 0.3, 0.2]
      pump:
        kind: converter
        input: power
        outputs:
          heat: [3.0, 2.5, 3.0]
        max: 40.0
      homes:
        kind: load
        heat: {must_run: 60.0}
    position: [8.5, 47.4]
  south:
    participants:
      town:
        kind: load
        power: {must_run: 30.0}
lines:
  cable: {carrier: power, from: north, to: south, cost: 0.0001}
events:
- do: set
  period: 2
  agent: north/pump
  values:
    outputs: {heat: 2.0}
