version: 1
name: two-towns
bodies:
  north:
    participants:
      plant: {kind: fuel, carrier: power, max: 200, a: 0.05, b: 10}
      homes: {kind: load, power: {must_run: 60}}
  south:
    participants:
      plant: {kind: fuel, carrier: power, max: 200, a: 0.05, b: 20}
      homes: {kind: load, power: {must_run: 140}}
lines:
  tie: {carrier: power, from: north, to: south, cost: 0.05, capacity: 100}
