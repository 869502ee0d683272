"""Train with a loop of your own on the vector environment: here, evolution strategies on a linear policy."""

import gymnasium
import numpy as np

import agents
import hydrogym
from hydrogym.wrappers import ShapeVectorReward

COPIES = 4096
task = hydrogym.load("nordic-season")
envs = ShapeVectorReward(gymnasium.make_vec("hydrogym/Hydro-v0", num_envs=COPIES, task=task, autoreset_mode="SameStep"))
random, weights = np.random.default_rng(0), np.zeros(envs.single_observation_space.shape[0] + 1)

observation, _ = envs.reset(seed=0)
for _ in range(300):
    noise, returns = random.normal(size=(COPIES, len(weights))), np.zeros(COPIES)
    trial = weights + 0.2 * noise
    for _ in range(task.stages - 1):  # all copies end together, and start again by themselves
        action = (trial[:, 1:] * observation).sum(axis=1, keepdims=True) + trial[:, :1]
        observation, reward, terminated, truncated, info = envs.step(action)
        returns += reward
    weights += 0.3 * noise.T @ (returns - returns.mean()) / (COPIES * returns.std())

result = agents.evaluate(task, lambda observation: [weights[0] + weights[1:] @ observation])
print(result)
assert result.score > 75
