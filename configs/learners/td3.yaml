steps: 750000
envs: 64
observation: belief
shaping: true
checkpoints: 10
validation_episodes: 2048
learning_rate: 7e-4
action_noise: 0.4
arguments:
  buffer_size: 500000
  learning_starts: 20000
  batch_size: 256
  gradient_steps: 1
  tau: 0.05
  target_policy_noise: 0.1
  policy_kwargs: {net_arch: [64, 64]}
