# The smallest grid in which power cannot choose its route. The three lines have the same reactance, so two thirds of
# the hydro plant's power take the direct line to the city, and one third of the turbine's power crosses it too.
# That line is full. One more MW for the city therefore needs 2 MW more from the turbine and 1 MW less of hydro,
# and costs 2·30 − 10 = 50 EUR/MWh, which is more than either plant asks.
version: 2
name: triangle
units: {power: MW, money: EUR}

bodies:
  west:
    position: [0, 0]
    participants:
      hydro: {kind: fuel, carrier: power, max: 400, b: 10}
  north:
    position: [2, 3]
    participants:
      turbine: {kind: fuel, carrier: power, max: 400, b: 30}
  city:
    position: [4, 0]
    participants:
      demand: {kind: load, power: {must_run: 150}}

lines:
  west-north: {carrier: power, from: west, to: north, reactance: 0.001}
  north-city: {carrier: power, from: north, to: city, reactance: 0.001}
  west-city: {carrier: power, from: west, to: city, reactance: 0.001, capacity: 60}
