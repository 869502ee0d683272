# Prices: Nord Pool, Elspot area NO5 (Bergen). Inflow: NVE, the Bulken gauge on the Vosso.
# Both are fitted to weekly means for 2013 to 2019. The plant is invented: water is counted in GWh,
# the river is scaled to 1,000 GWh a year, and the turbine has 300 MW.
# The hidden signal `regime` is 0 in a cheap spell and 1 in a dear one. It carries all the persistence.
# Written by tools/calibrate.py; change that, not this file.
version: 1
name: nordic-season
description: A Norwegian reservoir from June to November, with a hidden price regime.
units: {water: GWh, money: kEUR, price: EUR/MWh, period: month}
settlement: spot
reservoirs:
- {name: lake, capacity: 250, initial: 200}
waterways:
- {name: turbine, from: lake, max_flow: 219.2}
history:
  step: month
  start: '2019-06-01'
  prices: {column: Bergen, years: 2013-2019}
  inflows:
    lake: {years: 2013-2019, water_per_hour: 0.001521388}
process:
  markov:
    stages: 7
    start: [0, 0, 0.6993, 0, 0, 0, 0, 0, 0.3007, 0, 0, 0]
    transition:
    - [0.195366, 0.176141, 0.413916, 0.164033, 0.025338, 0.00448, 0, 0, 0.003896, 0.003897, 0.009535, 0.003398]
    - [0.106101, 0.324334, 0.224792, 0.302038, 0.013761, 0.008249, 0, 0, 0.002116, 0.007175, 0.005178, 0.006256]
    - [0.195366, 0.176141, 0.413916, 0.164033, 0.025338, 0.00448, 0, 0, 0.003896, 0.003897, 0.009535, 0.003398]
    - [0.106101, 0.324334, 0.224792, 0.302038, 0.013761, 0.008249, 0, 0, 0.002116, 0.007175, 0.005178, 0.006256]
    - [0.195366, 0.176141, 0.413916, 0.164033, 0.025338, 0.00448, 0, 0, 0.003896, 0.003897, 0.009535, 0.003398]
    - [0.106101, 0.324334, 0.224792, 0.302038, 0.013761, 0.008249, 0, 0, 0.002116, 0.007175, 0.005178, 0.006256]
    - [0.007027, 0.006335, 0.014887, 0.0059, 0.000911, 0.000161, 0, 0, 0.181377, 0.181386, 0.44385, 0.158166]
    - [0.003816, 0.011665, 0.008085, 0.010863, 0.000495, 0.000297, 0, 0, 0.098503, 0.333993, 0.241048, 0.291235]
    - [0.007027, 0.006335, 0.014887, 0.0059, 0.000911, 0.000161, 0, 0, 0.181377, 0.181386, 0.44385, 0.158166]
    - [0.003816, 0.011665, 0.008085, 0.010863, 0.000495, 0.000297, 0, 0, 0.098503, 0.333993, 0.241048, 0.291235]
    - [0.007027, 0.006335, 0.014887, 0.0059, 0.000911, 0.000161, 0, 0, 0.181377, 0.181386, 0.44385, 0.158166]
    - [0.003816, 0.011665, 0.008085, 0.010863, 0.000495, 0.000297, 0, 0, 0.098503, 0.333993, 0.241048, 0.291235]
    states:
    - price: &id001 [16.472, 16.095, 16.798, 18.301, 19.837, 20.851, 21.175]
      inflow: &id002
        lake: [110.19, 60.561, 45.584, 44.002, 39.373, 33.22]
      signals: {regime: 0}
    - price: *id001
      inflow: &id004
        lake: [202.36, 136.31, 143.61, 170.61, 150.94, 115.1]
      signals: {regime: 0}
    - price: &id003 [26.112, 25.515, 26.629, 29.011, 31.446, 33.053, 33.567]
      inflow: *id002
      signals: {regime: 0}
    - price: *id003
      inflow: *id004
      signals: {regime: 0}
    - price: &id005 [41.393, 40.447, 42.213, 45.989, 49.849, 52.396, 53.211]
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
