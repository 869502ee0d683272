reservoirs:
- {name: upper, capacity: 60, initial: 30, stored_energy: 1.6}
- {name: lower, capacity: 20, initial: 8, stored_energy: 0.6}
waterways:
- {name: high, from: upper, to: lower, max_flow: 22}
- {name: low, from: lower, max_flow: 28, energy: 0.6}
process:
  markov:
    stages: 6
    start: [0.5, 0.5]
    transition: [0.45, 0.55]
    past_inflows:
    - {upper: 14, lower: 3}
    - {upper: 20, lower: 5}
    states:
    - price: [42, 48, 55, 50, 46, 36]
      inflow: {upper: 2, lower: 0.5}
      inflow_lags:
      - upper: 0.4
        lower: {upper: 0.05, lower: 0.3}
      - {upper: 0.1}
    - price: [35, 33, 38, 31, 30, 34]
      inflow:
        upper: [9, 14, 18, 10, 6]
        lower: 2
      inflow_lags:
      - upper: [0.7, 0.7, 0.6, 0.6, 0.5]
        lower: {upper: 0.1, lower: 0.4}
      - {upper: 0.15}
risk: {weight: 0.5, tail: 0.3}
