name: sample-river
reservoirs:
  - name: lake
    capacity: 400 Mm³
    initial: 70 %
    inflow: {unit: m³/s}
waterways:
  - {name: turbine, from: lake, max_flow: 90 m³/s, power: 200 MW}
