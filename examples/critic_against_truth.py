"""Plot what PPO's critic has learnt against the true values. It writes critic.png, and needs the `rl` extra."""

import numpy as np
from matplotlib.figure import Figure
from stable_baselines3 import PPO

import oracle
from agents.sb3 import HydroVecEnv

TASK = "nordic-season"
COPIES = 64
REWARD_UNIT = 10_000

critic = oracle.Critic(TASK)
periods = critic.task.stages - 1
env = HydroVecEnv(TASK, COPIES, reward_unit=REWARD_UNIT)
model = PPO("MlpPolicy", env, gamma=1, n_steps=4 * periods, batch_size=4 * COPIES, learning_rate=2e-3, seed=0)
model.learn(30_000)

seen = [env.reset()]
for _ in range(periods - 1):
    seen.append(env.step(model.predict(seen[-1])[0])[0])
observations = np.concatenate(seen)

learnt = REWARD_UNIT * model.policy.predict_values(model.policy.obs_to_tensor(observations)[0]).detach().numpy()[:, 0]
true = critic.value(observations)
print(f"PPO's critic lies {np.mean(true - learnt):,.0f} below V* on average. V* is right to {critic.error:.2g}.")

# PPO's critic estimates what PPO's own policy earns, so even a perfect one lies below the line by what that loses.
figure = Figure(figsize=(5, 4), layout="constrained")
axes = figure.subplots()
points = axes.scatter(true, learnt, c=np.repeat(np.arange(periods) + 1, COPIES), s=8)
axes.axline((true.mean(), true.mean()), slope=1, color="grey")
axes.set(xlabel="optimal value V*", ylabel="PPO's critic", title=TASK)
figure.colorbar(points, label="time")
figure.savefig("critic.png", dpi=150)
