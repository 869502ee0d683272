# All figures are invented. A flow of 100 m³/s is 0.36 Mm³ an hour.
version: 1
name: slow-river
description: Two days of hours on a cascade whose water takes time to arrive, and whose outflow may change only slowly.
units: {water: Mm³, money: kEUR, price: EUR/MWh, period: hour}
timing: inflow_first
settlement: spot
cycle: 24
reservoirs:
- {name: lake, capacity: 12, initial: 7, stored_energy: 1.25}
- {name: mill, capacity: 0.6, initial: 0.3, stored_energy: 0.65}
- {name: weir, capacity: 0.9, initial: 0.45, stored_energy: 0.25}
waterways:
- {name: high, from: lake, to: mill, max_flow: 0.36, energy: 0.5, travel_time: 2.5, past_flows: [0.1, 0.2, 0.3]}
- {name: middle, from: mill, to: weir, max_flow: 0.4, energy: 0.35, travel_time: 1.25, past_flows: [0.15, 0.2]}
- {name: bypass, from: mill, to: weir, max_flow: 0.5, energy: 0, travel_time: 2}
- {name: low, from: weir, max_flow: 0.45, energy: 0.2, past_flows: [0.2]}
- {name: gate, from: weir, max_flow: 0.6, energy: 0}
minimum_flows:
- {name: river, waterways: [low, gate], min_flow: 0.04, cost: 150}
ramps:
- {name: stranding, waterways: [low, gate], max_rise: 0.09, max_fall: 0.04, cost: 100}
process:
  markov:
    stages: 49
    # The price is low, usual or high, and the side streams are dry or wet.
    start: [0, 0, 1, 0, 0, 0]
    transition:
    - [0.864, 0.036, 0.096, 0.004, 0, 0]
    - [0.09, 0.81, 0.01, 0.09, 0, 0]
    - [0.048, 0.002, 0.864, 0.036, 0.048, 0.002]
    - [0.005, 0.045, 0.09, 0.81, 0.005, 0.045]
    - [0, 0, 0.096, 0.004, 0.864, 0.036]
    - [0, 0, 0.01, 0.09, 0.09, 0.81]
    states:
    - price: &low [34, 29, 26, 25, 26, 31, 41, 52, 55, 46, 37, 30, 26, 25, 28, 35, 44, 55, 62, 59, 51, 45, 41, 37]
      inflow: &dry {lake: 0.12, mill: 0.01, weir: 0.01}
    - price: *low
      inflow: &wet {lake: 0.3, mill: 0.08, weir: 0.06}
    - price: &usual [46, 40, 37, 35, 37, 43, 57, 73, 77, 65, 53, 45, 40, 39, 42, 50, 62, 78, 89, 84, 71, 62, 56, 50]
      inflow: *dry
    - price: *usual
      inflow: *wet
    - price: &high [57, 50, 46, 44, 46, 54, 75, 102, 110, 88, 69, 58, 52, 51, 55, 66, 85, 114, 138, 126, 98, 82, 71, 63]
      inflow: *dry
    - price: *high
      inflow: *wet
