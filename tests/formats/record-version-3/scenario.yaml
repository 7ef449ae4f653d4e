version: 3
name: car-target
periods: 5
start: 2026-10-25T00:00
timezone: Europe/Oslo
bodies:
  home:
    participants:
      grid: {kind: grid, carrier: power, buy_max: 20.0, buy_price: 0.3}
      car:
        kind: storage
        carrier: power
        charge_max: 11.0
        discharge_max: 0.0
        soc: 10.0
        soc_min: [0.0, 0.0, 0.0, 0.0, 50.0]
        soc_max: 60.0
