# The figures are invented. A period is six hours, and the round trip keeps 78% of the energy.
version: 1
description: Two days of pumped storage, in which wind can push the price below zero.
units: {water: MWh, money: EUR, price: EUR/MWh, period: six hours}
settlement: spot
terminal_weight: 0.9
reservoirs:
  - {name: upper, capacity: 1200, initial: 400}
  - {name: lower, capacity: 1500, initial: 1000, stored_energy: 0}
waterways:
  - {name: turbine, from: upper, to: lower, max_flow: 600}
  - {name: pump, from: lower, to: upper, max_flow: 480, energy: -1.28}
process:
  markov:
    stages: 9
    start: [0.25, 0.5, 0.25]
    transition:
      - [0.65, 0.3, 0.05]
      - [0.2, 0.6, 0.2]
      - [0.05, 0.3, 0.65]
    states: # windy, ordinary, still
      - {price: [-12, 18, 6, 30, -12, 18, 6, 30, 20], inflow: {upper: 30}}
      - {price: [24, 48, 38, 60, 24, 48, 38, 60, 40], inflow: {upper: 20}}
      - {price: [38, 72, 58, 95, 38, 72, 58, 95, 55], inflow: {upper: 10}}
