steps: 15000000
envs: 64
observation: belief
shaping: false
checkpoints: 10
validation_episodes: 512
learning_rate: 3e-2
arguments:
  width: 96
  layers: 2
