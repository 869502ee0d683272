# Problem (7) of Dahl (2018): separate-dams with one limit in place of two. The figures are invented.
version: 1
description: Two dams that feed one turbine, under the paper's rules.
rules: paper
terminal_weight: 0.8
reservoirs:
  - {name: west, capacity: 36, initial: 20}
  - {name: east, capacity: 24, initial: 13}
waterways:
  - {name: west-intake, from: west}
  - {name: east-intake, from: east}
shared_limits:
  - {waterways: [west-intake, east-intake], max_flow: 17}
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
