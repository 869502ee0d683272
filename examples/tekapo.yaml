# Lake Tekapo with its two stations as one, from the Electricity Authority's figures. docs/backtests.md has its backtest.
currency: NZD
reservoirs:
  - {name: Tekapo, capacity: 823.4 Mm³, inflow: {unit: m³/s, column: Lake_Tekapo}}
waterways:
  - {name: stations, from: Tekapo, max_flow: 116.3 m³/s, energy: 1.5169 MW/(m³/s)}
  - {name: river, from: Tekapo, max_flow: 850 m³/s, energy: 0}
