# An invented lake, for Nord Pool's Bergen prices and NVE's Bulken gauge. docs/backtests.md has its backtest.
reservoirs:
  - {name: lake, capacity: 250 GWh, inflow: {yearly_mean: 500 GWh}}
waterways:
  - {name: turbine, from: lake, power: 120 MW}
