# The ten-reservoir benchmark of Murray and Yakowitz (1979).
# The figures are a reconstruction that gives the published optimum, 1194.44; a limit that does not bind may differ from the source.
# Its hard limits are costs of 1000 here, which an optimal policy never pays.
version: 1
name: ten-reservoirs
description: Murray and Yakowitz's ten-reservoir benchmark, whose future is known.
timing: inflow_first
settlement: spot
terminal_weight: 0
reservoirs:
- name: r1
  capacity: 12
  initial: 6
  spill_cost: 1000
  min_level: [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 6]
  min_level_cost: 1000
  max_level: [12, 12, 12, 10, 9, 8, 8, 9, 10, 10, 12, 12, 12]
- name: r2
  capacity: 18
  initial: 6
  spill_cost: 1000
  min_level: [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 6]
  min_level_cost: 1000
  max_level: [18, 17, 15, 15, 15, 12, 12, 15, 17, 18, 18, 18, 18]
- name: r3
  capacity: 6
  initial: 3
  spill_cost: 1000
  min_level: [0.3, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3, 3]
  min_level_cost: 1000
- name: r4
  capacity: 19
  initial: 8
  spill_cost: 1000
  min_level: [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 8]
  min_level_cost: 1000
  max_level: [19, 19, 18, 17, 16, 15, 14, 14, 15, 16, 17, 18, 19]
- name: r5
  capacity: 19.1
  initial: 8
  spill_cost: 1000
  min_level: [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 8]
  min_level_cost: 1000
  max_level: [19.1, 19.1, 18.1, 17.1, 16.1, 15.2, 14.1, 14.2, 15.3, 16.1, 17.2, 18.3, 19.1]
- name: r6
  capacity: 14
  initial: 7
  spill_cost: 1000
  min_level: [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 7]
  min_level_cost: 1000
  max_level: [14, 14, 13, 12, 11, 10, 8.5, 9.6, 10.7, 11.8, 12.9, 14, 14]
- name: r7
  capacity: 30
  initial: 15
  spill_cost: 1000
  min_level: [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 15]
  min_level_cost: 1000
- name: r8
  capacity: 13.18
  initial: 6
  spill_cost: 1000
  min_level: [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 6]
  min_level_cost: 1000
  max_level: [13.18, 13.16, 12.23, 11.37, 10.2, 9.6, 9, 9.6, 10.2, 11.58, 12.96, 13.18, 13.18]
- name: r9
  capacity: 8
  initial: 5
  spill_cost: 1000
  min_level: [0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 5]
  min_level_cost: 1000
  max_level: [8, 7.9, 7.3, 6.8, 6.4, 6, 6.1, 6.4, 6.7, 7, 7.4, 8, 8]
- name: r10
  capacity: 30
  initial: 15
  spill_cost: 1000
  min_level: [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 15]
  min_level_cost: 1000
waterways:
- {name: w1, from: r1, max_flow: 4, to: r7}
- {name: w2, from: r2, max_flow: 4.5, to: r4}
- {name: w3, from: r3, max_flow: 2.12, to: r4}
- {name: w4, from: r4, max_flow: 7, to: r7}
- {name: w5, from: r5, max_flow: 6.43, to: r7}
- {name: w6, from: r6, max_flow: 4.21, to: r7}
- {name: w7, from: r7, max_flow: 17.1, to: r10}
- {name: w8, from: r8, max_flow: 3.1, to: r9}
- {name: w9, from: r9, max_flow: 4.2, to: r10}
- {name: w10, from: r10, max_flow: 18.9}
minimum_flows:
- waterways: [w1]
  min_flow: 0.005
  cost: 1000
- waterways: [w2]
  min_flow: 0.005
  cost: 1000
- waterways: [w3]
  min_flow: 0.005
  cost: 1000
- waterways: [w4]
  min_flow: 0.005
  cost: 1000
- waterways: [w5]
  min_flow: 0.006
  cost: 1000
- waterways: [w6]
  min_flow: 0.006
  cost: 1000
- waterways: [w7]
  min_flow: 0.01
  cost: 1000
- waterways: [w8]
  min_flow: 0.008
  cost: 1000
- waterways: [w9]
  min_flow: 0.008
  cost: 1000
- waterways: [w10]
  min_flow: 0.01
  cost: 1000
process:
  scenarios:
  - probability: 1
    price:
      r1: [1.1, 1, 1, 1.2, 1.8, 2.5, 2.2, 2, 1.8, 2.2, 1.8, 1.4, 0]
      r2: [1.4, 1.1, 1, 1, 1.2, 1.8, 2.5, 2.2, 2, 1.8, 2.2, 1.8, 0]
      r3: [1, 1, 1.2, 1.8, 2.5, 2.2, 2, 1.8, 2.2, 1.8, 1.4, 1.1, 0]
      r4: [1.1, 1, 1, 1.2, 1.8, 2.5, 2.2, 2, 1.8, 2.2, 1.8, 1.4, 0]
      r5: [1, 1.1, 1.2, 1.3, 1.4, 1.5, 1.67, 1.56, 1.45, 1.34, 1.25, 1.14, 0]
      r6: [1.4, 1.1, 1, 1, 1.2, 1.8, 2.5, 2.2, 2, 1.8, 2.2, 1.8, 0]
      r7: [2.6, 2.9, 3.6, 4.4, 4.2, 4, 3.8, 4.1, 3.6, 3.1, 2.7, 2.5, 0]
      r8: [1, 1.1, 1.2, 1.3, 1.4, 1.5, 1.67, 1.56, 1.45, 1.34, 1.25, 1.14, 0]
      r9: [1, 1, 1.2, 1.8, 2.5, 2.2, 2, 1.8, 2.2, 1.8, 1.4, 1.1, 0]
      r10: [2.7, 3, 2.8, 3.2, 2.9, 3.9, 4, 3.6, 3.7, 2.8, 3.5, 2.1, 0]
    inflow:
      r1: [0.5, 1, 2, 3, 3.5, 2.5, 2, 1.25, 1.25, 0.75, 1.75, 1]
      r2: [0.4, 0.7, 2, 2, 4, 3.5, 3, 2.5, 1.3, 1.2, 1, 0.7]
      r3: [0.8, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8]
      r5: [1.5, 2, 2.5, 2.5, 3, 3.5, 3.5, 3, 2.5, 2.5, 2, 1.5]
      r6: [0.32, 0.81, 1.53, 2.16, 2.31, 4.32, 4.81, 2.24, 1.63, 1.91, 0.8, 0.46]
      r8: [0.71, 0.83, 1, 1.25, 1.67, 2.5, 2.8, 1.87, 1.45, 1.2, 0.93, 0.81]
