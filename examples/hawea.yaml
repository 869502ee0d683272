# Lake Hawea, from the Electricity Authority's figures. docs/backtests.md has its backtest.
# It has no station of its own: its water earns at Clyde and Roxburgh. The cost of the minimum flow is invented.
currency: NZD
reservoirs:
  - {name: Hawea, capacity: 1142 Mm³, inflow: {unit: m³/s, column: Lake_Hawea}}
waterways:
  - {name: river, from: Hawea, max_flow: 200 m³/s, energy: 0.9197 MW/(m³/s)}
minimum_flows:
  - {waterways: [river], min_flow: 10 m³/s, cost: 100 NZD/MWh}
