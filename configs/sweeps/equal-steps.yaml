# hydrogym benchmark equal-steps --out runs/equal-steps
tasks: [nordic-year, waitaki-licensed, basin-10]
target_gaps: {basin-10: 0.001}
seeds: [0, 1, 2]
agents:
  - even
  - {agent: pathwise, settings: {steps: 1000000}}
  - {agent: paired-ppo, name: ppo-values, settings: {steps: 1000000}}
  - {agent: ppo, name: ppo-flows, settings: {steps: 1000000}}
  - {agent: sac, name: sac-flows, settings: {steps: 1000000}}
