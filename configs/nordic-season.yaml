# Prices: Nord Pool, Elspot area NO5 (Bergen). Inflow: NVE, the Bulken gauge on the Vosso.
# Both are fitted to weekly means for 2013 to 2019. The plant is invented: water is counted in GWh,
# the river is scaled to 1,000 GWh a year, and the turbine has 300 MW.
# The hidden signal `regime` is 0 in a volatile market and 1 in a calm one.
# Written by tools/calibrate.py; change that, not this file.
version: 1
name: nordic-season
description: A Norwegian reservoir from June to November, with a hidden price regime.
units: {water: GWh, money: kEUR, price: EUR/MWh, period: month}
reservoirs:
- {name: lake, capacity: 250, initial: 200}
waterways:
- {name: turbine, from: lake, max_flow: 219.2}
process:
  markov:
    stages: 7
    start: [0, 0, 0.3452, 0, 0, 0, 0, 0, 0.6548, 0, 0, 0]
    transition:
    - [0.327757, 0.231322, 0.162714, 0.037145, 0, 0, 0.103069, 0.083245, 0.05272, 0.002028, 0, 0]
    - [0.179403, 0.422608, 0.089064, 0.067861, 0, 0, 0.056417, 0.152084, 0.028857, 0.003706, 0, 0]
    - [0.001266, 0.051035, 0.400674, 0.217431, 0.088532, 0, 0, 0.015643, 0.127034, 0.06963, 0.028755, 0]
    - [0.000693, 0.093238, 0.219314, 0.397233, 0.048459, 0, 0, 0.028579, 0.069534, 0.12721, 0.01574, 0]
    - [0, 0, 0.070665, 0.092333, 0.419805, 0.176134, 0, 0, 0.003706, 0.02876, 0.152084, 0.056513]
    - [0, 0, 0.038679, 0.168686, 0.229787, 0.321786, 0, 0, 0.002028, 0.052543, 0.083245, 0.103246]
    - [0.049405, 0.034868, 0.024527, 0.005599, 0, 0, 0.378651, 0.305821, 0.193678, 0.007451, 0, 0]
    - [0.027042, 0.063703, 0.013425, 0.010229, 0, 0, 0.20726, 0.558715, 0.106013, 0.013613, 0, 0]
    - [0.000191, 0.007693, 0.060396, 0.032775, 0.013345, 0, 0, 0.057468, 0.466689, 0.255804, 0.105639, 0]
    - [0.000104, 0.014054, 0.033059, 0.059877, 0.007305, 0, 0, 0.104991, 0.255449, 0.467338, 0.057823, 0]
    - [0, 0, 0.010652, 0.013918, 0.06328, 0.02655, 0, 0, 0.013613, 0.105658, 0.558715, 0.207614]
    - [0, 0, 0.00583, 0.025427, 0.034637, 0.048505, 0, 0, 0.007451, 0.193031, 0.305821, 0.379298]
    states:
    - price: &id001 [17.599, 16.326, 15.952, 16.649, 18.138, 19.661, 20.666]
      inflow: &id002
        lake: [110.19, 60.561, 45.584, 44.002, 39.373, 33.22]
      signals: {regime: 0}
    - price: *id001
      inflow: &id004
        lake: [202.36, 136.31, 143.61, 170.61, 150.94, 115.1]
      signals: {regime: 0}
    - price: &id003 [27.898, 25.88, 25.288, 26.392, 28.753, 31.167, 32.759]
      inflow: *id002
      signals: {regime: 0}
    - price: *id003
      inflow: *id004
      signals: {regime: 0}
    - price: &id005 [44.224, 41.025, 40.087, 41.838, 45.58, 49.406, 51.931]
      inflow: *id002
      signals: {regime: 0}
    - price: *id005
      inflow: *id004
      signals: {regime: 0}
    - price: *id001
      inflow: *id002
      signals: {regime: 1}
    - price: *id001
      inflow: *id004
      signals: {regime: 1}
    - price: *id003
      inflow: *id002
      signals: {regime: 1}
    - price: *id003
      inflow: *id004
      signals: {regime: 1}
    - price: *id005
      inflow: *id002
      signals: {regime: 1}
    - price: *id005
      inflow: *id004
      signals: {regime: 1}
