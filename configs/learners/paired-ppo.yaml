steps: 10000000
envs: 256
paired: 4
observation: belief
action: water_value_and_sharpness
calendar: true
shaping: true
checkpoints: 8
validation_episodes: 2048
learning_rate: 3e-3
arguments:
  n_steps: 128
  batch_size: 2048
  n_epochs: 2
  gae_lambda: 0.8
  policy_kwargs: {net_arch: [64, 64], activation_fn: ReLU}
