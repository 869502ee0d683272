"""Paired paths for PPO: groups of copies meet the same weather, and are judged against each other.

What the others in a group earn does not depend on a copy's own actions. So their mean is a baseline, which leaves the
direction of the expected policy gradient as it was, and with it the best policy. The critic too is fitted only to the
differences within a group. It then learns what a fuller lake is worth, and spends nothing on what the weather is worth.
Needs the `rl` extra.
"""

from collections.abc import Generator, Sequence
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import RolloutBufferSamples

from agents.sb3 import HydroVecEnv
from hydrogym.support.arrays import Array


def within_groups(figures: Any, group: int) -> Any:
    """Each figure less the mean of its `group` of neighbours, for an array or a tensor."""
    grouped = figures.reshape(-1, group)
    return (grouped - grouped.mean(1)[:, None]).reshape(figures.shape)


class PairedEnv(HydroVecEnv):
    """Neighbours share a seed, and so all their episodes. In groups of one it is a `HydroVecEnv`."""

    def __init__(self, group: int, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.group = group

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        own = super().seed(seed)
        self._seeds = [own[copy // self.group] for copy in range(self.num_envs)]
        return self._seeds

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        """Under paper rules a copy can end early. Its next episode then starts where one of its group stands."""
        observation, reward, ended, infos = super().step_wait()
        running = ~ended.reshape(-1, self.group)
        group, member = np.nonzero(~running & running.any(axis=1, keepdims=True))
        if len(group):
            sources, targets = group * self.group + running.argmax(axis=1)[group], group * self.group + member
            self._stepper.unwrapped._simulator.duplicate(sources, targets)
            observation[targets] = observation[sources]
        return observation, reward, ended, infos


class PairedBuffer(RolloutBuffer):
    def __init__(self, *arguments: Any, group: int, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.group = group

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: Array) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        self.advantages, self.returns, self.values = (
            within_groups(figures, self.group) for figures in (self.advantages, self.returns, self.values)
        )

    def get(self, batch_size: int | None = None) -> Generator[RolloutBufferSamples, None, None]:
        """Batches of whole groups, each at one time."""
        next(super().get(1))  # which lays the steps out copy by copy
        copies = np.arange(self.n_envs * self.buffer_size).reshape(-1, self.group, self.buffer_size)
        groups = copies.swapaxes(1, 2).reshape(-1, self.group)
        rows = groups[torch.randperm(len(groups)).numpy()].ravel()
        for first in range(0, len(rows), size := batch_size or len(rows)):
            yield self._get_samples(rows[first : first + size])


class PairedPolicy(ActorCriticPolicy):
    def __init__(self, *arguments: Any, group: int, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.group = group

    def evaluate_actions(
        self, obs: Any, actions: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor | None]:
        values, log_chances, entropy = super().evaluate_actions(obs, actions)
        return within_groups(values, self.group), log_chances, entropy

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"group": self.group}
