timing: inflow_first
settlement: spot
reservoirs:
- {name: tarn, capacity: 80, initial: 50, stored_energy: 1.5}
- {name: pond, capacity: 6, initial: 2, stored_energy: 0.5}
waterways:
- name: high
  from: tarn
  to: pond
  max_flow: 12
  travel_time: 1.25
  past_flows: [8, 4]
- name: low
  from: pond
  max_flow: 10
  energy: 0.5
  past_flows: [3]
- {name: gate, from: pond, max_flow: 30, energy: 0}
ramps:
- name: trout
  waterways: [low, gate]
  max_rise: 4
  max_fall: [2, 2, 2, 5, 5, 5]
  cost: 60
process:
  markov:
    stages: 7
    start: [1, 0]
    transition:
    - [0.7, 0.3]
    - [0.4, 0.6]
    states:
    - price: [30, 55, 70, 28, 22, 60, 38]
      inflow: {tarn: 3, pond: 0.5}
    - price: [24, 35, 44, 20, 12, 41, 30]
      inflow: {tarn: 7, pond: 1.5}
