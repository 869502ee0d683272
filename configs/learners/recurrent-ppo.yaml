steps: 400000
envs: 128
observation: raw
shaping: true
checkpoints: 10
validation_episodes: 2048
learning_rate: 4e-3
arguments:
  n_steps: 32
  batch_size: 1024
  n_epochs: 4
  gae_lambda: 0.75
  policy_kwargs: {net_arch: [64], lstm_hidden_size: 32, log_std_init: -0.3}
