steps: 1500000
envs: 256
observation: belief
shaping: true
checkpoints: 10
validation_episodes: 2048
learning_rate: 2e-3
arguments:
  n_steps: 64
  batch_size: 1024
  n_epochs: 4
  gae_lambda: 0.75
  policy_kwargs: {net_arch: [64, 64], log_std_init: -0.3}
