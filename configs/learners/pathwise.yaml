steps: 5000000
envs: 80
observation: belief
action: water_value
calendar: true
shaping: false
checkpoints: 4
validation_episodes: 2048
learning_rate: 2e-2
arguments:
  width: 64
  memory: 16
