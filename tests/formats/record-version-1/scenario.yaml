version: 1
name: by-hand
bodies:
  A:
    participants:
      g: {kind: fuel, carrier: power, max: 100.0, a: 0.1, b: 10.0}
      l:
        kind: load
        power: {must_run: 30.0}
  B:
    participants:
      g: {kind: fuel, carrier: power, max: 100.0, a: 0.1, b: 14.0}
      l:
        kind: load
        power: {must_run: 50.0}
lines:
  L0: {carrier: power, from: A, to: B, cost: 0.01}
events:
- {do: trip, round: 5, line: L0}
