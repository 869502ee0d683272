# Problem (10) of Dahl (2018), to the letter: only turbine flow is limited by the water in store.
# The figures are invented.
version: 1
description: An upper dam that can pass water to a lower one, under the paper's rules.
rules: paper
terminal_weight: 0.8
reservoirs:
  - {name: west, capacity: 36, initial: 20}
  - {name: east, capacity: 24, initial: 13}
waterways:
  - {name: west-turbine, from: west, max_flow: 5}
  - {name: east-turbine, from: east, max_flow: 12}
  - {name: transfer, from: west, to: east, max_flow: 6, energy: 0}
  - {name: outlet, from: east, max_flow: 4, energy: 0}
process:
  markov:
    stages: 6
    start: [0, 1, 0]
    transition:
      - [0.55, 0.35, 0.10]
      - [0.30, 0.45, 0.25]
      - [0.15, 0.35, 0.50]
    states: # wet and cheap, ordinary, dry and dear
      - {price: {west: 24, east: 27}, inflow: {west: 9, east: 6}}
      - {price: {west: 38, east: 41}, inflow: {west: 6, east: 4}}
      - {price: {west: 57, east: 63}, inflow: {west: 3, east: 2}}
