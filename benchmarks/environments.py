"""Steps a second of our environments, beside Gymnasium's, in alternating rounds."""

import time
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

import hydrogym

COPIES, ROUNDS = 4096, 7


def _scalar(env: Any) -> Callable[[], float]:
    env.reset(seed=0)
    actions = [env.action_space.sample() for _ in range(10_000)]

    def rate() -> float:
        began = time.perf_counter()
        for action in actions:
            if env.step(action)[2]:
                env.reset()
        return len(actions) / (time.perf_counter() - began)

    return rate


def _vector(envs: Any, sample: Callable[[], Any], steps: int = 424) -> Callable[[], float]:
    envs.reset()
    actions = [sample() for _ in range(8)]

    def rate() -> float:
        began = time.perf_counter()
        for step in range(steps):
            envs.step(actions[step % 8])
        return steps * envs.num_envs / (time.perf_counter() - began)

    return rate


def _side_by_side(ours: Callable[[], float], peer: Callable[[], float]) -> tuple[float, float]:
    rates = np.median([(ours(), peer()) for _ in range(ROUNDS + 1)][1:], axis=0)
    return rates[0], rates[1]


def measure(name: str) -> dict[str, tuple[float, float]]:
    """Our rate and the peer's, for each kind of environment. Resets are included."""
    from stable_baselines3.common.env_util import make_vec_env

    from agents.sb3 import HydroVecEnv

    task = hydrogym.load(name)
    scalar = gymnasium.make("hydrogym/Hydro-v0", task=task).unwrapped
    vector = gymnasium.make_vec("hydrogym/Hydro-v0", num_envs=COPIES, task=task)
    poles = gymnasium.make_vec("CartPole-v1", num_envs=COPIES, vectorization_mode="vector_entry_point")
    adapter, looped = HydroVecEnv(task, 256), make_vec_env("CartPole-v1", 256)
    return {
        "scalar, against unwrapped Pendulum": _side_by_side(
            _scalar(scalar), _scalar(gymnasium.make("Pendulum-v1").unwrapped)
        ),
        f"vector of {COPIES:,}, against native vector CartPole": _side_by_side(
            _vector(vector, vector.action_space.sample), _vector(poles, poles.action_space.sample)
        ),
        "Stable-Baselines3 adapter of 256, against its DummyVecEnv of CartPole": _side_by_side(
            _vector(adapter, lambda: vector.action_space.sample()[:256]),
            _vector(looped, lambda: poles.action_space.sample()[:256], steps=40),
        ),
    }
