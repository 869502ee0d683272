steps: 500000
envs: 64
observation: belief
shaping: true
checkpoints: 10
validation_episodes: 2048
learning_rate: 3e-3
arguments:
  buffer_size: 500000
  learning_starts: 10000
  batch_size: 256
  gradient_steps: 1
  tau: 0.05
  ent_coef: auto_0.02
  policy_kwargs: {net_arch: [64, 64]}
