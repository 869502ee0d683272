"""Score agents that `agents.evaluate` cannot play, with `agents.RecordScore`. Needs the `rl` extra.

Neither is trained to speak of. Each result is set beside the plain mean of the same episodes.
"""

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO

import agents
import oracle

solution = oracle.solve("nordic-season")


def on_stacked_frames(episodes: int = 200) -> tuple[agents.Result, np.ndarray]:
    def stacked(env: gymnasium.Env) -> gymnasium.Env:
        return gymnasium.wrappers.FrameStackObservation(env, 4)

    model = PPO("MlpPolicy", stacked(gymnasium.make("hydrogym/Hydro-v0", observation="raw")), n_steps=64).learn(64)
    recorder = agents.RecordScore(gymnasium.make("hydrogym/Hydro-v0", observation="raw"), solution)
    env, returns = stacked(recorder), np.zeros(episodes)
    for episode in range(episodes):
        (observation, _), ended = env.reset(seed=episode), False
        while not ended:
            observation, reward, ended, _, _ = env.step(model.predict(observation, deterministic=True)[0])
            returns[episode] += reward
    return recorder.result(), returns


def from_a_single_file_script(episodes: int = 1000) -> tuple[agents.Result, np.ndarray]:
    recorder = agents.RecordScore(gymnasium.make_vec("hydrogym/Hydro-v0", num_envs=episodes), solution)
    envs = gymnasium.wrappers.vector.NormalizeObservation(recorder)  # give it the statistics from training
    actor = torch.nn.Linear(envs.single_observation_space.shape[0], 1)  # and the trained network
    (observations, _), returns = envs.reset(seed=0), np.zeros(episodes)
    for _ in range(solution.task.stages - 1):
        observations, rewards, *_ = envs.step(actor(torch.as_tensor(observations)).detach().numpy())
        returns += rewards
    return recorder.result(), returns


scored = [on_stacked_frames(), from_a_single_file_script()]
for result, returns in scored:
    print(result, f"and the plain mean is {returns.mean():.0f} ± {returns.std() / len(returns) ** 0.5:.0f}")
