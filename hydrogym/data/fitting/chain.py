"""A seasonal model of price and inflow, fitted to history and laid out as a task's Markov chain."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hydrogym.data.fitting.dynamics import Dynamics, fit_dynamics, grid, stationary, transition_matrix
from hydrogym.data.fitting.seasons import Seasons, inflow_seasons, price_seasons
from hydrogym.data.periods import Clock, Periods
from hydrogym.support.arrays import Array
from hydrogym.support.randomness import stream

Shape = tuple[int, int, int]  # regimes, price levels, inflow levels


class States:
    """The chain's states, each a regime, a price level and an inflow level, and how they move."""

    def __init__(self, dynamics: Dynamics, shape: Shape) -> None:
        self.dynamics, self.shape = dynamics, shape
        self.transition = transition_matrix(dynamics, *shape[1:])
        self.steady = stationary(self.transition)
        self.regime, self.price_level, self.inflow_level = np.indices(shape).reshape(3, -1)
        self.price_chances, self.inflow_chances = (
            np.bincount(n, self.steady) for n in (self.price_level, self.inflow_level)
        )

    def markov_section(
        self, price: Array | Mapping[str, Array], inflow: Mapping[str, Array], inflow_first: bool
    ) -> dict[str, Any]:
        """The `markov` section of a task file, from tables of (levels, times)."""
        first = self.steady
        if not inflow_first:
            # The inflow before the start is not shown, and would be a hidden state if it were uncertain.
            first = np.zeros(self.shape)
            first[:, :, (self.shape[2] - 1) // 2] = self.steady.reshape(self.shape).sum(axis=2)

        def by_level(tables: Array | Mapping[str, Array], levels: int) -> list[Any]:
            if isinstance(tables, Mapping):
                return [{name: rounded_list(table[level]) for name, table in tables.items()} for level in range(levels)]
            return [rounded_list(row) for row in tables]

        # States at one level share one list, which a task file then holds once.
        prices, inflows = by_level(price, self.shape[1]), by_level(inflow, self.shape[2])
        states = [
            {"price": prices[p]}
            | ({"inflow": inflows[q]} if inflow else {})
            | ({"signals": {"regime": r}} if self.shape[0] > 1 else {})
            for r, p, q in np.ndindex(self.shape)
        ]
        return {
            "stages": (next(iter(price.values())) if isinstance(price, Mapping) else price).shape[1],
            "start": _rounded_chances(first.ravel()),
            "transition": [_rounded_chances(row) for row in self.transition],
            "states": states,
        }


def simulate(states: States, periods: int, copies: int) -> Array:
    """(periods, copies): the states of independent runs of the stationary chain."""
    uniform, cumulative = stream("fitted model").random((periods, copies, 1)), states.transition.cumsum(axis=1)
    path, onward = np.empty((periods, copies), dtype=np.int64), states.steady.cumsum()[None]
    for period in range(periods):
        path[period] = (onward > uniform[period] * onward[:, -1:]).argmax(axis=1)
        onward = cumulative[path[period]]
    return path


@dataclass(frozen=True, eq=False)
class Model:
    """All rivers share one wetness."""

    clock: Clock
    states: States
    price: Seasons
    inflows: dict[str, Seasons]
    correction: dict[str | None, float]  # factors that give each river, and the price under None, its true mean

    def values(self, river: str | None, times: pd.DatetimeIndex) -> Array:
        """(levels, times): a river's inflow, as a rate in the units of its history, or the price for None."""
        seasons, levels = (
            (self.price, self.states.shape[1]) if river is None else (self.inflows[river], self.states.shape[2])
        )
        return seasons.values(grid(levels), times) * self.correction.get(river, 1)

    @property
    def dynamics(self) -> Dynamics:
        return self.states.dynamics

    def persistence(self, river: str) -> float:
        """Of its inflow, from one period to the next."""
        return self.dynamics.inflow_persistence

    def run(self, periods: int, copies: int) -> Array:
        return simulate(self.states, periods, copies)

    def along(self, river: str | None, times: pd.DatetimeIndex, path: Array) -> Array:
        """(times, copies): a series on rows of `run`."""
        level = (self.states.price_level if river is None else self.states.inflow_level)[path]
        return self.values(river, times)[level, np.arange(len(times))[:, None]]

    def seasons_record(self, river: str | None) -> dict[str, Any]:
        states = self.states
        if river is None:
            return self.price.record(self.correction.get(None, 1), grid(states.shape[1])[states.price_level])
        return self.inflows[river].record(self.correction[river], grid(states.shape[2])[states.inflow_level])

    def section(self, periods: Periods, water_per_hour: Mapping[str, float]) -> dict[str, Any]:
        """A task's `process`. An inflow rate of 1 brings `water_per_hour` of its water."""
        times, hours = periods.starts, periods.hours
        inflow = {name: self.values(name, times) * (hours * water_per_hour[name]) for name in self.inflows}
        price = self.values(None, self.clock.price_times(periods))
        return {"markov": self.states.markov_section(price, inflow, self.clock.inflow_first)}


def fit_model(price: pd.Series, inflows: pd.DataFrame, clock: Clock, shape: Shape, memoryless: bool = False) -> Model:
    """Both histories hold the mean of each period, indexed by its start. They may cover different years."""
    step = clock.step
    seasons, rivers = price_seasons(price, step), {name: inflow_seasons(inflows[name], step) for name in inflows}
    span = price.index.union(inflows.index)
    times = step.between(span[0], span[-1])
    anomalies = [rivers[name].standardised(inflows[name]).reindex(times).to_numpy() for name in rivers]
    wet = pd.Series(wetness(anomalies, inflows.abs().mean().to_numpy()), times).shift(clock.inflow_lag)
    dynamics = fit_dynamics(seasons.standardised(price).reindex(times).to_numpy(), wet.to_numpy(), shape[0], memoryless)
    model = Model(clock, states := States(dynamics, shape), seasons, rivers, {})

    # A few levels of a logarithm miss the tail that carries the mean, and the mean is what a plant earns on.
    histories: dict[str | None, pd.Series] = {name: inflows[name].dropna() for name in rivers}
    if seasons.shift is not None:
        histories[None] = price.dropna()
    for name, history in histories.items():
        chances = states.price_chances if name is None else states.inflow_chances
        mean = float((chances @ model.values(name, history.index)).mean())
        model.correction[name] = float(history.mean()) / mean if mean > 0 < history.mean() else 1.0
    return model


def wetness(anomalies: list[Array], sizes: Array) -> Array | float:
    """The rivers' standardised anomalies, averaged by size over those that are known, and standardised again."""
    if not anomalies:
        return 0.0
    weight = np.isfinite(anomalies) * (sizes[:, None] + 1e-12)
    mean = np.nansum(weight * anomalies, axis=0) / np.where(weight.any(axis=0), weight.sum(axis=0), np.nan)
    return mean / max(np.nanstd(mean, ddof=1), 1e-3)


def rounded_list(values: Array, digits: int = 5) -> list[float]:
    return [float(f"{value:.{digits}g}") + 0.0 for value in values]


def _rounded_chances(chances: Array) -> list[float]:
    parts = np.round(chances * 1e6)
    parts[parts.argmax()] += 1e6 - parts.sum()
    return [part / 1e6 if part else 0 for part in parts.tolist()]
