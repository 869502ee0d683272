# The four-reservoir benchmark of Larson (1968).
# The figures are a reconstruction that gives the published optimum, 401.3; a limit that does not bind may differ from the source.
# Its hard limits are costs of 1000 here, which an optimal policy never pays.
version: 1
name: four-reservoirs
description: Larson's four-reservoir benchmark, whose future is known.
timing: inflow_first
settlement: spot
terminal_weight: 0
reservoirs:
- name: r1
  capacity: 10
  initial: 5
  spill_cost: 1000
  min_level: [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 5]
  min_level_cost: 1000
- name: r2
  capacity: 10
  initial: 5
  spill_cost: 1000
  min_level: [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 5]
  min_level_cost: 1000
- name: r3
  capacity: 10
  initial: 5
  spill_cost: 1000
  min_level: [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 5]
  min_level_cost: 1000
- name: r4
  capacity: 15
  initial: 5
  spill_cost: 1000
  min_level: [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 7]
  min_level_cost: 1000
waterways:
- {name: w1, from: r1, max_flow: 3, to: r4}
- {name: w2, from: r2, max_flow: 4, to: r3}
- {name: w3, from: r3, max_flow: 4, to: r4}
- {name: w4, from: r4, max_flow: 7}
process:
  scenarios:
  - probability: 1
    price:
      r1: [1.1, 1.0, 1.0, 1.2, 1.8, 2.5, 2.2, 2.0, 1.8, 2.2, 1.8, 1.4, 0]
      r2: [1.4, 1.1, 1.0, 1.0, 1.2, 1.8, 2.5, 2.2, 2.0, 1.8, 2.2, 1.8, 0]
      r3: [1.0, 1.0, 1.2, 1.8, 2.5, 2.2, 2.0, 1.8, 2.2, 1.8, 1.4, 1.1, 0]
      r4: [2.6, 2.9, 3.6, 4.4, 4.2, 4.0, 3.8, 4.1, 3.6, 3.1, 2.7, 2.5, 0]
    inflow:
      r1: [2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2]
      r2: [3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3]
