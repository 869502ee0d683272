# In the manner of Example 2.3 of Dahl (2018). The figures are invented. The first four scenarios start with
# the same inflow, but rain announces a wet spell and low prices, and snowmelt a dry one.
version: 1
description: Inflow is rain plus snowmelt, and the manager sees only their sum.
rules: paper
terminal_weight: 0.6
reservoirs:
  - {name: lake, capacity: 18, initial: 7}
waterways:
  - {name: turbine, from: lake, max_flow: 7}
process:
  scenarios:
    - {probability: 0.2, price: [30, 30, 24, 16], inflow: [5, 8, 6], signals: {rain: [0, 4, 7, 5], melt: [0, 1, 1, 1]}}
    - {probability: 0.1, price: [30, 30, 27, 22], inflow: [5, 5, 4], signals: {rain: [0, 4, 4, 3], melt: [0, 1, 1, 1]}}
    - {probability: 0.2, price: [30, 30, 27, 45], inflow: [5, 1, 1], signals: {rain: [0, 1, 0, 0], melt: [0, 4, 1, 1]}}
    - {probability: 0.2, price: [30, 30, 31, 38], inflow: [5, 2, 3], signals: {rain: [0, 1, 1, 2], melt: [0, 4, 1, 1]}}
    - {probability: 0.3, price: [30, 36, 40, 42], inflow: [2, 2, 1], signals: {rain: [0, 1, 1, 0], melt: [0, 1, 1, 1]}}
