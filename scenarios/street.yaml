# A day in a street of 40 homes, each with its own agents. Some have PV, a battery or an electric car.
# Four thin cables leave the substation, with ten homes on each. They cannot charge all cars in the cheapest hour,
# so the plan spreads the charging over the night. The profiles in street.csv are synthetic.
version: 2
name: street
start: 2026-04-14T00:00
periods: 24
horizon: 24
units: {power: kW, money: EUR}

bodies:
  substation:
    position: [0, 0]
    participants:
      utility:
        kind: grid
        carrier: power
        buy_max: 88  # The transformer's limit.
        buy_price: {file: street.csv, column: tariff}
        sell_max: 40
        sell_price: 0.04
  home1:
    position: [-1, 1]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home1}}}
      battery: &battery  # Later homes copy this with `<<`, and change what differs.
        kind: storage
        carrier: power
        charge_max: 3
        discharge_max: 3
        soc: 3
        soc_max: 10
        soc_final: 3
        charge_efficiency: 0.95
        discharge_efficiency: 0.95
        wear: 0.027
  home2:
    position: [-2, 1]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home2}}}
      car: &car  # A store that can charge only while it is at home, and needs `soc_min` by the time it leaves.
        kind: storage
        carrier: power
        discharge_max: 0
        soc: 15
        soc_max: 60
        charge_efficiency: 0.92
        charge_max: {file: street.csv, column: home_until_6, scale: 7}
        soc_min: {file: street.csv, column: leaves_at_6, scale: 26}
  home3:
    position: [-3, 1]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home3}}}
      pv: {kind: renewable, carrier: power, max: {file: street.csv, column: home3_sun}}
      car:
        <<: *car
        charge_max: {file: street.csv, column: home_until_8, scale: 7}
        soc_min: {file: street.csv, column: leaves_at_8, scale: 28}
  home4:
    position: [-4, 1]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home4}}}
      pv: {kind: renewable, carrier: power, max: {file: street.csv, column: home4_sun}}
      battery: {<<: *battery, wear: 0.049}
  home5:
    position: [-5, 1]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home5}}}
      car:
        <<: *car
        charge_max: {file: street.csv, column: home_until_7, scale: 7}
        soc_min: {file: street.csv, column: leaves_at_7, scale: 28}
  home6:
    position: [-5, 2.2]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home6}}}
      pv: {kind: renewable, carrier: power, max: {file: street.csv, column: home6_sun}}
  home7:
    position: [-4, 2.2]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home7}}}
  home8:
    position: [-3, 2.2]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home8}}}
      pv: {kind: renewable, carrier: power, max: {file: street.csv, column: home8_sun}}
  home9:
    position: [-2, 2.2]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home9}}}
  home10:
    position: [-1, 2.2]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home10}}}
      car:
        <<: *car
        charge_max: {file: street.csv, column: home_until_7, scale: 7}
        soc_min: {file: street.csv, column: leaves_at_7, scale: 28}
  home11:
    position: [-1, -1]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home11}}}
      pv: {kind: renewable, carrier: power, max: {file: street.csv, column: home11_sun}}
  home12:
    position: [-2, -1]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home12}}}
      battery: {<<: *battery, wear: 0.043}
      car:
        <<: *car
        charge_max: {file: street.csv, column: home_until_8, scale: 7}
        soc_min: {file: street.csv, column: leaves_at_8, scale: 24}
  home13:
    position: [-3, -1]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home13}}}
      pv: {kind: renewable, carrier: power, max: {file: street.csv, column: home13_sun}}
      battery: {<<: *battery, wear: 0.02}
      car:
        <<: *car
        charge_max: {file: street.csv, column: home_until_8, scale: 7}
        soc_min: {file: street.csv, column: leaves_at_8, scale: 23}
  home14:
    position: [-4, -1]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home14}}}
  home15:
    position: [-5, -1]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home15}}}
      pv: {kind: renewable, carrier: power, max: {file: street.csv, column: home15_sun}}
      car:
        <<: *car
        charge_max: {file: street.csv, column: home_until_5, scale: 7}
        soc_min: {file: street.csv, column: leaves_at_5, scale: 23}
  home16:
    position: [-5, -2.2]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home16}}}
      pv: {kind: renewable, carrier: power, max: {file: street.csv, column: home16_sun}}
  home17:
    position: [-4, -2.2]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home17}}}
      battery: {<<: *battery, wear: 0.028}
      car:
        <<: *car
        charge_max: {file: street.csv, column: home_until_6, scale: 7}
        soc_min: {file: street.csv, column: leaves_at_6, scale: 23}
  home18:
    position: [-3, -2.2]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home18}}}
      pv: {kind: renewable, carrier: power, max: {file: street.csv, column: home18_sun}}
  home19:
    position: [-2, -2.2]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home19}}}
  home20:
    position: [-1, -2.2]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home20}}}
      pv: {kind: renewable, carrier: power, max: {file: street.csv, column: home20_sun}}
      car:
        <<: *car
        charge_max: {file: street.csv, column: home_until_8, scale: 7}
        soc_min: {file: street.csv, column: leaves_at_8, scale: 28}
  home21:
    position: [1, 1]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home21}}}
      pv: {kind: renewable, carrier: power, max: {file: street.csv, column: home21_sun}}
      battery: {<<: *battery, wear: 0.039}
      car:
        <<: *car
        charge_max: {file: street.csv, column: home_until_8, scale: 7}
        soc_min: {file: street.csv, column: leaves_at_8, scale: 27}
  home22:
    position: [2, 1]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home22}}}
  home23:
    position: [3, 1]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home23}}}
      battery: {<<: *battery, wear: 0.05}
  home24:
    position: [4, 1]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home24}}}
      pv: {kind: renewable, carrier: power, max: {file: street.csv, column: home24_sun}}
      battery: {<<: *battery, wear: 0.03}
  home25:
    position: [5, 1]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home25}}}
      pv: {kind: renewable, carrier: power, max: {file: street.csv, column: home25_sun}}
      battery: {<<: *battery, wear: 0.022}
  home26:
    position: [5, 2.2]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home26}}}
      car:
        <<: *car
        charge_max: {file: street.csv, column: home_until_8, scale: 7}
        soc_min: {file: street.csv, column: leaves_at_8, scale: 22}
  home27:
    position: [4, 2.2]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home27}}}
      pv: {kind: renewable, carrier: power, max: {file: street.csv, column: home27_sun}}
      car:
        <<: *car
        charge_max: {file: street.csv, column: home_until_8, scale: 7}
        soc_min: {file: street.csv, column: leaves_at_8, scale: 31}
  home28:
    position: [3, 2.2]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home28}}}
      battery: {<<: *battery, wear: 0.041}
      car:
        <<: *car
        charge_max: {file: street.csv, column: home_until_7, scale: 7}
        soc_min: {file: street.csv, column: leaves_at_7, scale: 34}
  home29:
    position: [2, 2.2]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home29}}}
      battery: {<<: *battery, wear: 0.017}
  home30:
    position: [1, 2.2]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home30}}}
      pv: {kind: renewable, carrier: power, max: {file: street.csv, column: home30_sun}}
      battery: {<<: *battery, wear: 0.039}
      car:
        <<: *car
        charge_max: {file: street.csv, column: home_until_5, scale: 7}
        soc_min: {file: street.csv, column: leaves_at_5, scale: 24}
  home31:
    position: [1, -1]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home31}}}
      pv: {kind: renewable, carrier: power, max: {file: street.csv, column: home31_sun}}
  home32:
    position: [2, -1]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home32}}}
      battery: {<<: *battery, wear: 0.015}
      car:
        <<: *car
        charge_max: {file: street.csv, column: home_until_5, scale: 7}
        soc_min: {file: street.csv, column: leaves_at_5, scale: 29}
  home33:
    position: [3, -1]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home33}}}
      pv: {kind: renewable, carrier: power, max: {file: street.csv, column: home33_sun}}
  home34:
    position: [4, -1]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home34}}}
      pv: {kind: renewable, carrier: power, max: {file: street.csv, column: home34_sun}}
      battery: {<<: *battery, wear: 0.013}
      car:
        <<: *car
        charge_max: {file: street.csv, column: home_until_5, scale: 7}
        soc_min: {file: street.csv, column: leaves_at_5, scale: 27}
  home35:
    position: [5, -1]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home35}}}
      pv: {kind: renewable, carrier: power, max: {file: street.csv, column: home35_sun}}
      battery: {<<: *battery, wear: 0.014}
  home36:
    position: [5, -2.2]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home36}}}
      pv: {kind: renewable, carrier: power, max: {file: street.csv, column: home36_sun}}
      car:
        <<: *car
        charge_max: {file: street.csv, column: home_until_7, scale: 7}
        soc_min: {file: street.csv, column: leaves_at_7, scale: 33}
  home37:
    position: [4, -2.2]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home37}}}
      pv: {kind: renewable, carrier: power, max: {file: street.csv, column: home37_sun}}
  home38:
    position: [3, -2.2]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home38}}}
  home39:
    position: [2, -2.2]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home39}}}
  home40:
    position: [1, -2.2]
    participants:
      demand: {kind: load, power: {must_run: {file: street.csv, column: home40}}}
      pv: {kind: renewable, carrier: power, max: {file: street.csv, column: home40_sun}}

lines:
  cable1: {carrier: power, from: substation, to: home1, capacity: 26}
  cable2: {carrier: power, from: home1, to: home2, capacity: 26}
  cable3: {carrier: power, from: home2, to: home3, capacity: 26}
  cable4: {carrier: power, from: home3, to: home4, capacity: 26}
  cable5: {carrier: power, from: home4, to: home5, capacity: 26}
  cable6: {carrier: power, from: home5, to: home6, capacity: 26}
  cable7: {carrier: power, from: home6, to: home7, capacity: 26}
  cable8: {carrier: power, from: home7, to: home8, capacity: 26}
  cable9: {carrier: power, from: home8, to: home9, capacity: 26}
  cable10: {carrier: power, from: home9, to: home10, capacity: 26}
  cable11: {carrier: power, from: substation, to: home11, capacity: 26}
  cable12: {carrier: power, from: home11, to: home12, capacity: 26}
  cable13: {carrier: power, from: home12, to: home13, capacity: 26}
  cable14: {carrier: power, from: home13, to: home14, capacity: 26}
  cable15: {carrier: power, from: home14, to: home15, capacity: 26}
  cable16: {carrier: power, from: home15, to: home16, capacity: 26}
  cable17: {carrier: power, from: home16, to: home17, capacity: 26}
  cable18: {carrier: power, from: home17, to: home18, capacity: 26}
  cable19: {carrier: power, from: home18, to: home19, capacity: 26}
  cable20: {carrier: power, from: home19, to: home20, capacity: 26}
  cable21: {carrier: power, from: substation, to: home21, capacity: 26}
  cable22: {carrier: power, from: home21, to: home22, capacity: 26}
  cable23: {carrier: power, from: home22, to: home23, capacity: 26}
  cable24: {carrier: power, from: home23, to: home24, capacity: 26}
  cable25: {carrier: power, from: home24, to: home25, capacity: 26}
  cable26: {carrier: power, from: home25, to: home26, capacity: 26}
  cable27: {carrier: power, from: home26, to: home27, capacity: 26}
  cable28: {carrier: power, from: home27, to: home28, capacity: 26}
  cable29: {carrier: power, from: home28, to: home29, capacity: 26}
  cable30: {carrier: power, from: home29, to: home30, capacity: 26}
  cable31: {carrier: power, from: substation, to: home31, capacity: 26}
  cable32: {carrier: power, from: home31, to: home32, capacity: 26}
  cable33: {carrier: power, from: home32, to: home33, capacity: 26}
  cable34: {carrier: power, from: home33, to: home34, capacity: 26}
  cable35: {carrier: power, from: home34, to: home35, capacity: 26}
  cable36: {carrier: power, from: home35, to: home36, capacity: 26}
  cable37: {carrier: power, from: home36, to: home37, capacity: 26}
  cable38: {carrier: power, from: home37, to: home38, capacity: 26}
  cable39: {carrier: power, from: home38, to: home39, capacity: 26}
  cable40: {carrier: power, from: home39, to: home40, capacity: 26}
