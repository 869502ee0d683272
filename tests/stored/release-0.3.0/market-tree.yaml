timing: inflow_first
settlement: spot
terminal_weight: 0
discount: 0.98
reservoirs:
- name: fell
  capacity: 90
  initial: 50
  end_value:
  - {volume: 60, value: 22}
- {name: weir, capacity: 12, initial: 6}
waterways:
- {name: fell, from: fell, to: weir, max_flow: 30, energy: 1.2, area: north}
- {name: weir, from: weir, max_flow: 32, energy: 0.4, area: south}
- {name: pump, from: weir, to: fell, max_flow: 6, energy: -1.5, area: north}
- {name: gate, from: weir, max_flow: 80, energy: 0}
areas:
- name: north
  demand: [14, 18, 22, 12]
  deficit_cost: 500
  buyers:
  - {max: 6, price_factor: 1}
  - {max: 6, price_factor: 0.7}
- name: south
  demand: {signal: load}
  deficit_cost: 500
  surplus_cost: 2
  supplies:
  - {name: coal, min: 4, max: 12, cost: 28}
  - name: gas
    max: [10, 10, 3, 10]
    cost: 5
    price_factor: 1.4
lines:
- {from: north, to: south, max: 9, cost: 0.5}
- from: south
  to: north
  max: [5, 5, 0, 5]
  cost: 0.5
information:
  sees: [load]
process:
  markov:
    stages: 5
    start: [0, 1, 0]
    transition:
    - [0.6, 0.3, 0.1]
    - [0.25, 0.5, 0.25]
    - [0.1, 0.3, 0.6]
    states:
    - price: 60
      inflow: {fell: 2}
      signals: {load: 36}
    - price: 40
      inflow: {fell: 14, weir: 1}
      signals: {load: 28}
    - price: 18
      inflow: {fell: 42, weir: 5}
      signals: {load: 19}
