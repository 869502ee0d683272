"""Reward shaping that leaves the optimal policy unchanged.

Selling water earns money and uses up an asset, and the raw reward shows only the first half. Marking stored
water to the observed price adds Φ(next) - Φ(now), with Φ = Σ stored_energy x price x volume and Φ = 0 at the
end. With gamma 1 this changes every return by the same constant (Ng, Harada and Russell, 1999).

Under physical rules two kinds of noise are taken out as well. The worth of the inflow does not depend on the
actions. The gain on stored water from a price surprise has mean zero whatever the policy; removing it needs
the expected price, so prices must not be late and the observation must not be raw.
"""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from hydrogym.support.arrays import Array

__all__ = ["ShapeReward", "ShapeVectorReward"]


class _Marking:
    def __init__(self, env: Any) -> None:
        task, names = env.task, env.observation_names
        self.centre, self.scale, self.energy = env.observation_centre, env.observation_scale, task.system.stored_energy
        self.volume, self.price, self.inflow, self.expected = (
            [entry for entry, name in enumerate(names) if name.split(":")[0] == kind]
            for kind in ("volume", "price", "inflow", "expected_price")
        )
        self.quiet = not task.system.paper_rules  # where episodes can end early, nothing is free of the actions
        self.unsurprised = self.quiet and self.expected and not task.price_delay
        self.inflow_first = task.system.inflow_first

    def bonus(self, before: Array, after: Array, ended: Any) -> Array:
        now, then = before * self.scale + self.centre, after * self.scale + self.centre
        held, price = now[..., self.volume], then[..., self.price]
        gain = price * then[..., self.volume] * ~np.asarray(ended)[..., None] - now[..., self.price] * held
        if self.quiet:
            gain -= price * (now if self.inflow_first else then)[..., self.inflow]
        if self.unsurprised:
            gain -= (price - now[..., self.expected]) * held
        return gain @ self.energy


class ShapeReward(gymnasium.Wrapper[Array, Array, Array, Array], gymnasium.utils.RecordConstructorArgs):
    """Mark stored water to the price in a scalar environment. Use it with gamma 1."""

    def __init__(self, env: gymnasium.Env[Array, Array]) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._marking = _Marking(env.unwrapped)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        self._before, info = self.env.reset(seed=seed, options=options)
        return self._before.copy(), info

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        shaped = float(reward) + float(self._marking.bonus(self._before, observation, terminated))
        self._before = observation.copy()
        return observation, shaped, terminated, truncated, info


class ShapeVectorReward(VectorWrapper):
    """`ShapeReward` for the native vector environment, in either autoreset mode."""

    def __init__(self, env: VectorEnv[Array, Array, Array]) -> None:
        super().__init__(env)
        self._marking = _Marking(env.unwrapped)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        self._before, info = self.env.reset(seed=seed, options=options)
        return self._before.copy(), info

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(actions)
        bonus = self._marking.bonus(self._before, info.get("final_obs", observation), terminated)
        self._before = observation.copy()
        return observation, reward + bonus * info["_flows"], terminated, truncated, info
