# hydrogym benchmark leaderboard --out runs/leaderboard
tasks:
  - nordic-season
  - nordic-year
  - pumped-week
  - waitaki-licensed
  - basin-10
  - nordic-continuous
  - snowmelt
  - brazil
  - rio-grande
# Without a target that it can reach, the solve of brazil would go on for an hour.
target_gaps: {pumped-week: 0.0005, basin-10: 0.001, nordic-continuous: 0.002, brazil: 0.008, rio-grande: 0.015}
seeds: [0, 1, 2]
agents:
  - oracle
  - mpc
  - {agent: pathwise, seeds: [0, 1, 2, 3, 4]}
  - {agent: paired-ppo, name: ppo-values}
  - {agent: ppo, name: ppo-flows}
  - threshold
  - even
  - {agent: pathwise, name: pathwise-raw, observation: raw, tasks: [snowmelt]}
  - {agent: pathwise, name: pathwise-raw-no-memory, observation: raw, settings: {memory: 0}, tasks: [snowmelt]}
