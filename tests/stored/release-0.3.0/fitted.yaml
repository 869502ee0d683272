# Fitted by hydrogym 0.3.0 from:
#   prices: 72 months, 2015-01-01 to 2020-12-01
#   inflow to upper: 72 months, 2015-01-01 to 2020-12-01
version: 1
name: plant
timing: decide_first
settlement: next
terminal_weight: 1
units: {water: Mm³, money: kEUR, price: EUR/MWh, period: month}
reservoirs:
- name: upper
  capacity: 300.0
  initial: 150.0
  stored_energy: 1.044974
  min_level: [0.0, 0.0, 0.0, 0.0, 0.0, 90.0, 90.0, 90.0, 90.0, 0.0, 0.0, 0.0, 0.0]
  min_level_cost: 1000.0
- {name: lower, capacity: 200.0, initial: 100.0, stored_energy: 0.1190476}
waterways:
- name: high
  from: upper
  to: lower
  max_flow: 160.704
  energy: 0.9259259
  availability: [1.0, 0.935483871, 1.0, 0.9677419355, 1.0, 0.9677419355, 1.0, 1.0, 0.9677419355, 1.0, 0.9677419355, 1.0]
  travel_time: 0.04928131
  past_flows: [52.596]
- name: low
  from: lower
  max_flow: 187.488
  energy: 0.1190476
  availability: [1.0, 0.935483871, 1.0, 0.9677419355, 1.0, 0.9677419355, 1.0, 1.0, 0.9677419355, 1.0, 0.9677419355, 1.0]
  past_flows: [52.596]
ramps:
- waterways: [low]
  max_fall: [39.85459, 34.87795, 39.85459, 37.3248, 39.85459, 37.3248, 39.85459, 39.85459, 37.3248, 39.85459, 37.3248,
    39.85459]
  cost: 100.0
history:
  step: month
  start: '2020-01-01'
  own_hours: true
  prices:
    files: [data in memory]
    years: 2015-2020
    seasons:
      shift: 0.0
      harmonics: 2
      weekly: false
      mean: [3.67480911, 0.235259352, -0.0151829505, 0.0327099691, -0.000709762237]
      spread: [0.0864750564]
      least_spread: 0.01729501127592345
      correction: 1.0
      loading: [-1.3280991, -1.50032803, 0.0861144672, -0.0861144672, 1.50032803, 1.3280991]
  inflows:
    upper:
      unit: m³/s
      water_per_hour: 0.0036
      files: [data in memory]
      years: 2015-2020
      seasons:
        shift: 0.0
        lowest: 0.0
        harmonics: 4
        weekly: false
        mean: [3.32368254, -0.528380277, -0.0998244847, -0.0214836847, -0.00349527682, -0.135461689, -0.0713590638, -0.0333813356,
          -0.0173051193]
        spread: [0.16471331, 0.0917821378, 0.0285888433, 0.0241289694, 0.0190530173]
        least_spread: 0.03299167892159479
        correction: 0.9996046470278463
        loading: [-1.0, 1.0, -1.0, 1.0, -1.0, 1.0]
  plant:
    reservoirs:
    - name: upper
      capacity: 300 Mm³
      inflow: {unit: m³/s}
      min_level: 30 % from 06-15 to 08-31
      min_level_cost: 1 EUR/m³
    - {name: lower, capacity: 200 Mm³}
    waterways:
    - {name: high, from: upper, to: lower, max_flow: 60 m³/s, power: 200 MW, travel_time: 36 h, past_flows: 20 m³/s}
    - {name: low, from: lower, max_flow: 70 m³/s, power: 30 MW, past_flows: 20 m³/s}
    ramps:
    - waterways: [low]
      max_fall: 0.02 m³/s an hour
      cost: 0.1 EUR/m³
    currency: EUR
process:
  markov:
    stages: 13
    start: [0.217934, 0, 0.564132, 0, 0.217934, 0]
    transition:
    - [0.481612, 0.112318, 0.303946, 0.076133, 0.021115, 0.004876]
    - [0.115423, 0.468659, 0.072843, 0.317671, 0.00506, 0.020344]
    - [0.125776, 0.027378, 0.566661, 0.135805, 0.114237, 0.030143]
    - [0.030143, 0.114237, 0.135805, 0.566661, 0.027378, 0.125776]
    - [0.020344, 0.00506, 0.317671, 0.072843, 0.468659, 0.115423]
    - [0.004876, 0.021115, 0.076133, 0.303946, 0.112318, 0.481612]
    states:
    - price: [43.158, 43.911, 42.421, 39.184, 34.657, 30.578, 27.903, 27.393, 29.066, 32.534, 36.708, 40.674, 43.215]
      inflow: &id001
        upper: [26.883, 31.121, 51.149, 70.994, 91.852, 100.21, 104.6, 101.17, 86.759, 71.389, 49.916, 34.441]
      signals: {price_level: 0}
    - price: [42.52, 43.262, 41.793, 38.605, 34.145, 30.126, 27.491, 26.988, 28.637, 32.053, 36.165, 40.073, 42.576]
      inflow: &id002
        upper: [48.391, 52.841, 76.11, 92.17, 111.77, 121.78, 128.79, 124.02, 106.52, 92.767, 73.724, 58.246]
      signals: {price_level: 0}
    - price: [48.772, 49.623, 47.939, 44.281, 39.166, 34.556, 31.533, 30.957, 32.848, 36.767, 41.483, 45.966, 48.837]
      inflow: *id001
      signals: {price_level: 1}
    - price: [48.051, 48.89, 47.23, 43.627, 38.587, 34.045, 31.067, 30.499, 32.362, 36.223, 40.87, 45.286, 48.115]
      inflow: *id002
      signals: {price_level: 1}
    - price: [55.117, 56.079, 54.175, 50.042, 44.261, 39.052, 35.635, 34.984, 37.121, 41.549, 46.88, 51.945, 55.19]
      inflow: *id001
      signals: {price_level: 2}
    - price: [54.302, 55.25, 53.374, 49.302, 43.607, 38.474, 35.108, 34.467, 36.572, 40.935, 46.187, 51.177, 54.374]
      inflow: *id002
      signals: {price_level: 2}
