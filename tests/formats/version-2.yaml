# Every key that format version 2 added. This file must keep its meaning, so never edit it.
version: 2
name: frozen
periods: 3
period_hours: 0.5
horizon: 3
advance: 3
carriers: [H2, cold water]
start: 2026-01-15T06:00+01:00
units: {power: kW, H2: kg/h, money: EUR}
bodies:
  plant:
    position: [8.5, 47.4]
    participants:
      utility: {kind: grid, carrier: power, buy_max: 200, buy_price: [0.1, 0.4, 0.3], sell_max: 20, sell_price: 0.05}
      electrolyser:
        {kind: converter, input: power, outputs: {H2: 0.6, heat: [0.2, 0.2, 0.1]}, min: 2, max: 60, a: 0.0001, b: 0.01,
         ramp: 25, initial: 10}
      cavern: {kind: storage, carrier: H2, charge_max: 30, discharge_max: 30, soc_max: 40, cyclic: true}
      cooler: {kind: load, heat: {max: 50}}
  works:
    participants:
      battery:
        {kind: storage, carrier: power, charge_max: 20, discharge_max: 20, soc: 4, soc_max: 15, soc_final: 2,
         charge_efficiency: 0.9, discharge_efficiency: 0.8, self_discharge: 0.02, inflow: [0, 1, 0], wear: 0.01}
      chiller: {kind: converter, input: power, outputs: {cold water: 4}, max: 10}
      line: {kind: load, power: {must_run: 30}, H2: {must_run: 9}, cold water: {must_run: [8, 12, 16]}}
lines:
  old: {carrier: power, from: plant, to: works, reactance: 0.002, capacity: [25, 25, 20]}
  new: {carrier: power, from: plant, to: works, reactance: 0.001, shift: 0.003, cost: 0}
  pipe: {carrier: H2, from: plant, to: works, loss: 0.1, one_way: true}
events:
- {period: 2, do: set, agent: works/line, values: {H2: {must_run: 12}}}
