tasks: [hidden-inflow]
seeds: [0, 1]
agents:
  - even
  - random
  - {agent: ppo, seeds: [0], settings: {steps: 256, envs: 8, n_steps: 16, batch_size: 32, checkpoints: 2, policy_kwargs.net_arch: [4]}}
