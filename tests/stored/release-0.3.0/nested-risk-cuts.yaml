timing: inflow_first
settlement: spot
terminal_weight: 0
reservoirs:
- {name: lake, capacity: 200, initial: 200}
waterways:
- {name: turbine, from: lake, max_flow: 150}
process:
  markov:
    stages: 4
    start: [0.3333333333333333, 0.3333333333333333, 0.3333333333333333]
    transition:
    - [0.3333333333333333, 0.3333333333333333, 0.3333333333333333]
    - [0.3333333333333333, 0.3333333333333333, 0.3333333333333333]
    - [0.3333333333333333, 0.3333333333333333, 0.3333333333333333]
    states:
    - price: [50, 100, 150, 0]
      inflow: 0
    - price: [50, 100, 150, 0]
      inflow: 50
    - price: [50, 100, 150, 0]
      inflow: 100
risk: {weight: 0.5, tail: 0.3, over: period}
