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
seeds: [0, 1, 2, 3, 4]
agents:
  - pathwise
  - {agent: pathwise, name: pathwise-raw, observation: raw, tasks: [snowmelt]}
  - {agent: pathwise, name: pathwise-raw-no-memory, observation: raw, settings: {memory: 0}, tasks: [snowmelt]}
  - {agent: ppo, name: ppo-values, settings: &values {action: water_value, calendar: true}, tasks: &long [nordic-year, pumped-week, waitaki-year]}
  - {agent: sac, name: sac-values, settings: *values, tasks: *long}
  - {agent: ppo, tasks: *long}
  - {agent: ppo, name: ppo-raw, observation: raw, tasks: *long}
  - {agent: recurrent-ppo, name: recurrent-ppo-raw, tasks: *long}
  - {agent: mpc, tasks: [nordic-season, nordic-year, pumped-week, waitaki-year]}
  - threshold
  - even
  - max
  - oracle
