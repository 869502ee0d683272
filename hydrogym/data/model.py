"""A seasonal model of price and inflow, fitted to history and laid out as a task's Markov chain."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hydrogym.arrays import Array
from hydrogym.data.dynamics import Dynamics, fit_dynamics, grid, stationary, transition_matrix
from hydrogym.data.seasons import Seasons, inflow_seasons, price_seasons
from hydrogym.data.steps import Step


@dataclass(frozen=True)
class Clock:
    """Which calendar period a state's price and inflow belong to.

    Period t lies between the times t and t + 1. Its mean price is the one that settles its flows, and its
    inflow is R(t). So a state shows the period that has just ended or, where that is known ahead, the next.
    """

    step: Step
    spot: bool
    inflow_first: bool

    def price_times(self, start: pd.Timestamp, periods: int) -> pd.DatetimeIndex:
        return self.step.times(start, 0 if self.spot else -1, periods + 1)

    def inflow_times(self, start: pd.Timestamp, periods: int) -> pd.DatetimeIndex:
        return self.step.times(start, 0, periods)

    @property
    def inflow_lag(self) -> int:
        """The periods by which a state's inflow is older than its price."""
        return self.spot - self.inflow_first


@dataclass(frozen=True, eq=False)
class Model:
    """A chain whose states are a regime, a price level and an inflow level. All rivers share one wetness."""

    clock: Clock
    dynamics: Dynamics
    price: Seasons
    inflows: dict[str, Seasons]
    shape: tuple[int, int, int]  # regimes, price levels, inflow levels
    transition: Array  # (states, states)
    steady: Array  # (states,): the stationary distribution
    correction: dict[str | None, float]  # factors that give each river, and the price under None, its true mean

    @property
    def levels(self) -> Array:
        """(3, states): each state's regime, price level and inflow level."""
        return np.indices(self.shape).reshape(3, -1)

    def price_values(self, times: pd.DatetimeIndex) -> Array:
        """(states, times)"""
        return self.price.values(grid(self.shape[1])[self.levels[1]], times) * self.correction.get(None, 1)

    def inflow_values(self, name: str, times: pd.DatetimeIndex) -> Array:
        """(states, times), as a rate in the units of the history."""
        return self.inflows[name].values(grid(self.shape[2])[self.levels[2]], times) * self.correction.get(name, 1)

    def markov_section(self, start: pd.Timestamp, periods: int, water_per_hour: float) -> dict[str, Any]:
        """The `markov` section of a task file. An inflow rate of 1 brings `water_per_hour` of the task's water."""
        price, times = (
            self.price_values(self.clock.price_times(start, periods)),
            self.clock.inflow_times(start, periods),
        )
        water = self.clock.step.lengths(times) * water_per_hour
        inflow = {name: self.inflow_values(name, times) * water for name in self.inflows}
        regime, _, wetness = self.levels
        first = self.steady
        if not self.clock.inflow_first:
            # The inflow before the start is not shown, and would be a hidden state if it were uncertain.
            first = np.zeros(self.shape)
            first[:, :, (self.shape[2] - 1) // 2] = self.steady.reshape(self.shape).sum(axis=2)
        # States at one level share one list, which a task file then holds once.
        prices = {level: rounded(price[state]) for state, level in enumerate(self.levels[1])}
        inflows = {
            level: {name: rounded(inflow[name][state]) for name in inflow} for state, level in enumerate(wetness)
        }
        states = [
            {"price": prices[self.levels[1, state]]}
            | ({"inflow": inflows[wetness[state]]} if inflow else {})
            | ({"signals": {"regime": int(regime[state])}} if self.shape[0] > 1 else {})
            for state in range(len(regime))
        ]
        return {
            "stages": periods + 1,
            "start": _rounded_chances(first.ravel()),
            "transition": [_rounded_chances(row) for row in self.transition],
            "states": states,
        }


def fit_model(
    price: pd.Series, inflows: pd.DataFrame, clock: Clock, shape: tuple[int, int, int], memoryless: bool = False
) -> Model:
    """Both histories hold the mean of each period, indexed by its start. They may cover different years."""
    step = clock.step
    seasons, rivers = price_seasons(price, step), {name: inflow_seasons(inflows[name], step) for name in inflows}
    span = price.index.union(inflows.index)
    times = pd.date_range(span[0], span[-1], freq=step.frequency)
    wetness = pd.Series(0.0, times)
    if rivers:  # the mean of the rivers' anomalies, weighted by their size
        sizes = inflows.abs().mean() + 1e-12
        for name in rivers:
            wetness += rivers[name].standardised(inflows[name]).reindex(times) * sizes[name]
        wetness = (wetness / max(wetness.std(), 1e-3 * sizes.sum())).shift(clock.inflow_lag)
    dynamics = fit_dynamics(
        seasons.standardised(price).reindex(times).to_numpy(), wetness.to_numpy(), shape[0], memoryless
    )
    transition = transition_matrix(dynamics, *shape[1:])
    model = Model(clock, dynamics, seasons, rivers, shape, transition, stationary(transition), {})

    # A few levels of a logarithm miss the tail that carries the mean, and the mean is what a plant earns on.
    histories: dict[str | None, pd.Series] = {name: inflows[name].dropna() for name in rivers}
    if seasons.shift is not None:
        histories[None] = price.dropna()
    for name, history in histories.items():
        values = model.price_values(history.index) if name is None else model.inflow_values(name, history.index)
        mean = float((model.steady @ values).mean())
        model.correction[name] = float(history.mean()) / mean if mean > 0 < history.mean() else 1.0
    return model


def rounded(values: Array) -> list[float]:
    return [float(f"{value:.5g}") + 0.0 for value in values]


def _rounded_chances(chances: Array) -> list[float]:
    parts = np.round(chances * 1e6)
    parts[parts.argmax()] += 1e6 - parts.sum()
    return [part / 1e6 if part else 0 for part in parts.tolist()]
