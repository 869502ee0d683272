# Lake Pukaki, with Tekapo above it, from the Electricity Authority's figures. docs/backtests.md has its backtest.
# The six stations from Ohau A to Waitaki are one waterway, as wide as Ohau B. Spilled water earns nothing.
currency: NZD
reservoirs:
  - {name: Tekapo, capacity: 823.4 Mm³, inflow: {unit: m³/s, column: Lake_Tekapo}}
  - {name: Pukaki, capacity: 2444.7 Mm³, inflow: {unit: m³/s, column: Lake_Pukaki}}
waterways:
  - {name: tekapo-stations, from: Tekapo, to: Pukaki, max_flow: 116.3 m³/s, energy: 1.5169 MW/(m³/s)}
  - {name: waitaki-stations, from: Pukaki, max_flow: 508.8 m³/s, energy: 2.6239 MW/(m³/s)}
