# hydrogym benchmark benchmarks/leaderboard.yaml --out runs/leaderboard
tasks: [nordic-season, nordic-year, pumped-storage, pumped-week, waitaki-year]
seeds: [0, 1, 2, 3, 4]
agents:
  - ppo
  - {agent: ppo, name: ppo-raw, observation: raw}
  - {agent: recurrent-ppo, name: recurrent-ppo-raw}
  - sac
  - td3
  - mpc
  - threshold
  - even
  - max
  - hold
  - random
  - oracle
