"""Reward shaping that leaves the optimal policy unchanged. `hydrogym.simulation.shaping` has the argument."""

import contextlib
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError

__all__ = ["ShapeReward", "ShapeVectorReward"]


class ShapeReward(gymnasium.Wrapper[Array, Array, Array, Array], gymnasium.utils.RecordConstructorArgs):
    """Mark stored water to the price in a scalar `env`, which may have any wrappers. Use it with gamma 1."""

    def __init__(self, env: gymnasium.Env[Array, Array]) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        _take_bonus(env)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        started = self.env.reset(seed=seed, options=options)
        _take_bonus(self.env)
        return started

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, float(reward) + _take_bonus(self.env).item(), terminated, truncated, info


class ShapeVectorReward(VectorWrapper):
    """`ShapeReward` for a vector `env`: the native one, or Gymnasium's over scalar ones, in any autoreset mode."""

    def __init__(self, env: VectorEnv[Array, Array, Array]) -> None:
        super().__init__(env)
        _take_bonus(env)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        started = self.env.reset(seed=seed, options=options)
        _take_bonus(self.env)
        return started

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(actions)
        return observation, reward + _take_bonus(self.env), terminated, truncated, info


def _take_bonus(env: Any) -> Array:
    """(copies,): from the environment itself, since wrappers in between may change observations or skip steps."""
    base = env.unwrapped
    if hasattr(base, "_take_bonus"):
        return base._take_bonus()
    with contextlib.suppress(AttributeError):
        return np.concatenate(base.call("_take_bonus"))
    raise HydrogymError(f"shaping needs hydrogym's environment inside, but found a {type(base).__name__}")
