# One body of a run, from `ddnd split`. Start it with `ddnd agent FILE --broker URL`.
# The `run` section must be the same in every body's file.
version: 2
body: north
lead: true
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
lines:
  cable: {carrier: power, from: north, to: south, cost: 0.0001}
events:
  0:
    do: set
    period: 2
    agent: north/pump
    values:
      outputs: {heat: 2.0}
run:
  name: frozen
  periods: 3
  period_hours: 1.0
  carriers: [hydrogen]
  start: 2026-01-15T00:00
  units: {power: kW, money: EUR}
  algorithm: nodal
  live: false
  seed: 0
  tolerance: 0.0001
  diameter: 4
  last_event: 0
  gains: {}
