# Keys that format version 3 added. This file must keep its meaning, so never edit it.
version: 3
name: frozen
periods: 3
start: 2026-10-25T02:00
timezone: Europe/Berlin
bodies:
  north:
    participants:
      utility: {kind: grid, carrier: power, buy_max: 200, buy_price: {file: version-3.csv, header: false, column: 2}}
  south:
    participants:
      homes: {kind: load, power: {must_run: [10, 20, 30]}}
lines:
  cable: {carrier: power, from: north, to: south, cost: 0.0001}
