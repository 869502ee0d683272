"""Play a policy through the vector environment, one episode in each copy."""

from dataclasses import dataclass

import numpy as np
from gymnasium.utils import seeding

from hydrogym.information.knowledge import Policy
from hydrogym.simulation.episodes import TERMINATED
from hydrogym.simulation.simulator import Simulator
from hydrogym.support.arrays import Array
from hydrogym.task.task import Task


@dataclass(frozen=True, eq=False, repr=False)
class Rollouts:
    observation: Array  # (T, episodes, entries)
    action: Array  # (T - 1, episodes, waterways)
    reward: Array  # (T - 1, episodes): zero once an episode has ended
    length: Array  # (episodes,)


def roll_out(
    task: Task,
    policy: Policy,
    episodes: int,
    seed: int | list[int],
    observation: str = "belief",
    model: Task | None = None,
) -> Rollouts:
    """With a seed for each episode, each is the one that an environment plays after `reset` with that seed."""
    simulator = Simulator(task, episodes, observation, model)
    if isinstance(seed, list):
        for copy, own in enumerate(seed):
            simulator.seed(copy, seeding.np_random(own)[0])
    else:
        simulator.keys[:] = seeding.np_random(seed)[0].integers(2**63, size=episodes)
    simulator.restart(np.arange(episodes))
    run, running, length = simulator.run, np.ones(episodes, dtype=bool), np.zeros(episodes, dtype=int)
    observations, actions, rewards = [simulator.observation.copy()], [], []
    for _ in range(task.stages - 1):
        actions.append(task.system.action(policy(simulator.knowledge())).astype(np.float32))
        simulator.step(actions[-1], (episodes, len(task.system.waterways)))
        observations.append(simulator.observation.copy())
        rewards.append(run.reward * running)
        length += running
        running &= ~run.ended[TERMINATED]
        run.ended[:] = False  # a copy that has ended plays on unpaid, to keep the batch in step
    return Rollouts(np.array(observations), np.array(actions), np.array(rewards), length)
