# Section 3 of Dahl (2018): the optimum is the closed form d*. The figures are invented.
# The price is a fair walk from 50 in steps of 10, and wet states are cheap ones.
version: 1
description: Martingale prices and no risk of flood, so that every rule earns the same.
rules: paper
reservoirs:
  - {name: lake, capacity: 60, initial: 20}
waterways:
  - {name: turbine, from: lake, max_flow: 6}
process:
  markov:
    stages: 5
    start: [0, 0, 1, 0, 0]
    transition:
      - [1, 0, 0, 0, 0]
      - [0.5, 0, 0.5, 0, 0]
      - [0, 0.5, 0, 0.5, 0]
      - [0, 0, 0.5, 0, 0.5]
      - [0, 0, 0, 0, 1]
    states:
      - {price: 30, inflow: 7}
      - {price: 40, inflow: 6}
      - {price: 50, inflow: 4}
      - {price: 60, inflow: 3}
      - {price: 70, inflow: 1}
