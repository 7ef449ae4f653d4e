# Frozen: every later ddnd must read this file as it is.
version: 1
body: north
lead: true
participants:
  diesel: {kind: fuel, carrier: power, max: 200.0, a: 0.05, b: 12.0}
  load:
    kind: load
    power:
      must_run: [90.0, 110.0]
links:
- [router, diesel]
- [diesel, load]
lines:
  tie: {carrier: power, from: north, to: south, cost: 0.01, capacity: 80.0}
clock_links: [isle]
events:
  0:
    do: cut
    round: 10
    link: [north/router, south/router]
  2:
    do: set
    round: 30
    agent: north/diesel
    values: {b: 14.0}
  3: {do: reset, round: 60}
run:
  name: frozen
  algorithm: ddnd
  live: false
  seed: 7
  tolerance: 0.0001
  periods: 2
  period_hours: 1.0
  horizon: 4
  last_event: 60
  gains:
    consensus: 0.9
    integral: 0.3
    imbalance: [0.06443650813895954, 0.41655924453468796, 0.41655924453468796]
    tracking: 0.4
    routing: 0.6
    dear_price: 48.0
    price_cap: 3400.0
    lambda_cap: [1.6, 1.0, 1.0]
    energy: 90.0
    agents: 7
    gap: 0.2928932188134525
