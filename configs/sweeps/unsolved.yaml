# hydrogym benchmark unsolved --out runs/unsolved
tasks: [brazil-droughts, waitaki-cautious]
target_gaps: {brazil-droughts: 0.06, waitaki-cautious: 0.015}
seeds: [0]
agents:
  - oracle
  - pathwise
  - {agent: paired-ppo, name: ppo-values}
  - {agent: ppo, name: ppo-flows}
  - mpc
  - threshold
  - even
