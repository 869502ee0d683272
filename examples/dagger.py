"""DAgger (Ross, Gordon and Bagnell, 2011) from a replay buffer. It needs the `rl` extra.

The network plays, the critic labels all that the buffer holds with the best action, and the network is fitted to those.
"""

import gymnasium
import numpy as np
import torch
from stable_baselines3.common.buffers import ReplayBuffer

import agents
import oracle

TASK = "nordic-season"
COPIES = 64
ROUNDS = 5

critic = oracle.Critic(TASK)
periods = critic.task.stages - 1
envs = gymnasium.make_vec("hydrogym/Hydro-v0", num_envs=COPIES, task=TASK)
spaces = envs.single_observation_space, envs.single_action_space
buffer = ReplayBuffer(ROUNDS * periods * COPIES, *spaces, n_envs=COPIES, handle_timeout_termination=False)

torch.manual_seed(0)
layers = [torch.nn.Linear(spaces[0].shape[0], 64), torch.nn.SiLU(), torch.nn.Linear(64, 64), torch.nn.SiLU()]
network = torch.nn.Sequential(*layers, torch.nn.Linear(64, spaces[1].shape[0]), torch.nn.Tanh())
optimiser = torch.optim.Adam(network.parameters(), lr=0.01)


def act(observations):
    with torch.no_grad():
        return network(torch.as_tensor(observations)).numpy()


for round_number in range(ROUNDS):
    observations, _ = envs.reset(seed=round_number * COPIES)
    lost = np.zeros(COPIES)
    for _ in range(periods):
        actions = act(observations)
        lost += critic.value(observations) - critic.action_value(observations, actions)
        following, rewards, ended, _, _ = envs.step(actions)
        buffer.add(observations, following, actions, rewards, ended, [])
        observations = following
    print(f"round {round_number}: an episode loses {lost.mean():,.0f} ± {lost.std() / COPIES**0.5:,.0f}")

    seen = buffer.observations[: buffer.size()]
    labels = torch.as_tensor(critic.action(seen))
    for _ in range(200):
        optimiser.zero_grad()
        torch.nn.functional.mse_loss(network(torch.as_tensor(seen)), labels).backward()
        optimiser.step()

result = agents.evaluate(TASK, act)
print(result)
