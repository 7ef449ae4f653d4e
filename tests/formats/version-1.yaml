# Every key of format version 1. Users have files like this one, so it must keep its meaning: never edit it.
version: 1
name: format-1
periods: 2
period_hours: 0.5
bodies:
  north:
    participants:
      diesel: {kind: fuel, carrier: power, min: 10, max: 100, a: 0.05, b: 20, c: 7, epsilon: 2, xi: 0.01, higher: [1e-5], ramp: 15, initial: 40}
      wind: {kind: renewable, carrier: power, min: 10, max: [30, 20], a: 0.2, b: 300, xi: -2}
      chp: {kind: chp, region: [[10, 0], [90, 0], [70, 60], [10, 30]], a: 0.03, b: 15, c: 100, d: 0.02, e: 0.03, f: 5, ramp: 20, initial: 50}
      battery: {kind: storage, carrier: power, charge_max: 20, discharge_max: 25, a: 0.03, b: 400, soc: 15, soc_min: 5, soc_max: 22}
    links: [[router, diesel], [router, wind], [wind, chp], [chp, battery]]
  south:
    participants:
      well: {kind: gas, min: 1, max: 200, a: 4e-5, b: 0.01, c: 30, d: 6}
      town:
        kind: load
        power:
          must_run: {file: version-1.csv, column: load, scale: 10, first_row: 2, decimal: ","}
          max: 150
          alpha: 0.04
          beta: 45
        heat:
          must_run: {file: version-1.csv, column: [load], first_time: 2024-02-01 00:00, dates: day-first}
          max: 60
          alpha: 0.05
          beta: 40
        gas: {must_run: 30, max: 90, alpha: 0.03, beta: 25}
        ratios: {power_gas: [0.3, 0.6], heat_gas: [0.2, 0.7], power_heat: [0.4, 0.8]}
lines:
  cable: {carrier: power, from: north, to: south, cost: 0.02, capacity: 200}
  pipe: {carrier: heat, from: south, to: north, cost: 0.01}
events:
- {round: 1, do: cut, link: [north/router, south/router], id: first}
- {round: 2, do: heal, link: [north/router, south/router]}
- {round: 3, do: degrade, link: [north/chp, north/wind], loss: 0.2, delay: 3, jitter: 1, duplicate: 0.1, one_way: true}
- {round: 4, do: kill, agent: south/well}
- {round: 5, do: revive, agent: south/well}
- {round: 6, do: trip, line: pipe}
- {round: 7, do: restore, line: pipe}
- {round: 8, do: unset, agent: north/wind}
- {round: 8, do: reset}
- {round: 9, do: set, agent: south/town, values: {gas: {max: 80}}}
- {round: 10, do: join, agent: south/boiler, device: {kind: fuel, carrier: heat, max: 20, b: 12}, links: [router, south/town]}
