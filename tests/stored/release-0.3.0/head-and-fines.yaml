timing: inflow_first
settlement: spot
terminal_weight: 0
cycle: 7
reservoirs:
- {name: lake, capacity: 800, initial: 350, min_level: 283.3, min_level_cost: 100000.0}
waterways:
- name: turbine
  from: lake
  max_flow: 20
  head_factor:
  - [0, 0.85]
  - [800, 1]
process:
  markov:
    stages: 29
    start: [0.5, 0.5]
    transition:
    - [0.75, 0.25]
    - [0.3, 0.7]
    states:
    - price: [66, 62, 55, 48, 44, 51, 60]
      inflow: 0.1
    - price: [45, 41, 34, 27, 23, 30, 39]
      inflow: 9.1
