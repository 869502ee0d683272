version: 1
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
  - {waterways: [low], max_fall: 0.02 m³/s an hour, cost: 0.1 EUR/m³}
model: {step: month, price_levels: 3, inflow_levels: 2, regimes: 1}
