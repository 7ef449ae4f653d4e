# One body of a run, from `ddnd split`. Start it with `ddnd agent FILE --broker URL`.
# The `run` section must be the same in every body's file.
version: 3
body: north
lead: true
participants:
  utility:
    kind: grid
    carrier: power
    buy_max: 200.0
    buy_price: [0.1, 0.3, 0.2]
lines:
  cable: {carrier: power, from: north, to: south, cost: 0.0001}
run:
  name: frozen
  periods: 3
  period_hours: 1.0
  start: 2026-10-25T02:00
  timezone: Europe/Berlin
  algorithm: nodal
  live: false
  seed: 0
  tolerance: 0.0001
  diameter: 3
  last_event: 0
  gains: {}
