# hydrogym benchmark benchmarks/leaderboard.yaml --out runs/leaderboard
tasks:
  - nordic-season
  - nordic-year
  - pumped-week
  - waitaki-year
  - waitaki-licensed
  - basin-10
  - nordic-continuous
  - waitaki-continuous
  - snowmelt
target_gaps: {pumped-week: 0.0005, waitaki-year: 0.001, basin-10: 0.001, nordic-continuous: 0.002}
seeds: [0, 1]
agents:
  - pathwise
  - {agent: pathwise, name: pathwise-raw, observation: raw, tasks: [snowmelt]}
  - {agent: pathwise, name: pathwise-raw-no-memory, observation: raw, settings: {memory: 0}, tasks: [snowmelt]}
  - agent: ppo
    name: ppo-values
    settings: {action: water_value, calendar: true, steps: 2500000}
    tasks: [nordic-year, pumped-week, waitaki-year]
  - agent: sac
    name: sac-values
    settings: {action: water_value, calendar: true, steps: 1000000}
    tasks: [pumped-week]
  - {agent: mpc, tasks: [nordic-season, nordic-year, pumped-week, waitaki-year]}
  - threshold
  - even
  - max
  - oracle
