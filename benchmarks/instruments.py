"""The critic's error and speed, and what accounts and a wrong model cost a step."""

import dataclasses
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium
import numpy as np

import hydrogym
import oracle
from hydrogym.support.arrays import Array

_COPIES = {"nordic-year": 20_000, "nordic-continuous": 2000, "waitaki-licensed": 1000}


def _seconds(call: Callable[[], Any]) -> float:
    """The least of three."""
    times = []
    for _ in range(3):
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return min(times)


def _random_player(name: str, copies: int, **options: Any) -> Callable[[], list[Array]]:
    """It plays an episode in each copy, and gives the observations."""
    envs = gymnasium.make_vec("hydrogym/Hydro-v0", num_envs=copies, task=name, **options)
    actions = np.random.default_rng(0).uniform(-1, 1, (hydrogym.load(name).stages - 2, *envs.action_space.shape))
    return lambda: [envs.reset()[0], *(envs.step(action)[0] for action in actions)]


def measure() -> None:
    for name, copies in _COPIES.items():
        began = time.perf_counter()
        critic = oracle.Critic(name)
        made = time.perf_counter() - began
        play = _random_player(name, copies)
        observations = np.array(play())
        valuing = _seconds(partial(critic.value, observations))
        playing = _seconds(play)
        rate = observations[..., 0].size / valuing
        print(
            f"{name}: made in {made:.1f} s; error {critic.error / critic.value(observations[0]).mean():.3%}; "
            f"{rate:,.0f} values a second, {valuing / playing:.0f} times as long as playing those episodes"
        )

    task = hydrogym.load("nordic-year")
    dearer = dataclasses.replace(task, process=dataclasses.replace(task.process, price=1.2 * task.process.price))
    plain = _seconds(_random_player(task.name, 4096))
    for option, value in {"accounts": True, "believes": dearer}.items():
        seconds = _seconds(_random_player(task.name, 4096, **{option: value}))
        print(f"nordic-year, 4,096 copies with {option}: an episode takes {seconds / plain:.1f} times as long")
