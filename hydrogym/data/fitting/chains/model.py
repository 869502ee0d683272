"""A seasonal model of price and inflow, fitted to history and laid out as a task's Markov chain."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hydrogym.data.fitting.chains.dynamics import Dynamics
from hydrogym.data.fitting.chains.estimation import fit_dynamics
from hydrogym.data.fitting.chains.regimes import Moves, fit_regimes
from hydrogym.data.fitting.chains.rivers import fit_rivers
from hydrogym.data.fitting.chains.states import Shape, States, most_patterns
from hydrogym.data.fitting.seasons import Seasons, inflow_seasons, price_seasons
from hydrogym.data.periods import Clock, Periods
from hydrogym.information.real.mixing import filter_states
from hydrogym.model.process import MarkovChain
from hydrogym.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Model:
    """Series are named by their river, and the price by None."""

    clock: Clock
    states: States
    seasons: dict[str | None, Seasons]  # the price's first
    correction: dict[str | None, float]  # factors that give each river its true mean. The price's is in its seasons

    @property
    def dynamics(self) -> Dynamics:
        return self.states.dynamics

    def _rows(self, name: str | None) -> tuple[Array, Array]:
        """The standardised figure of each row, and the row of each state."""
        states = self.states
        if name is None:
            return states.price_anomalies, states.price_row
        return states.inflow_anomalies[:, list(self.seasons).index(name) - 1], states.inflow_row

    def values(self, name: str | None, times: pd.DatetimeIndex) -> Array:
        """(rows, times): the price, or a river's inflow as a rate in the units of its history."""
        return self.seasons[name].values(self._rows(name)[0], times) * self.correction.get(name, 1)

    def persistence(self, river: str) -> float:
        """Of its inflow, from one period to the next."""
        rivers = self.states.rivers
        shared = rivers.loading[list(self.seasons).index(river) - 1] ** 2
        return float(shared * rivers.persistence + (1 - shared) * rivers.pattern_persistence)

    def run(self, periods: int, copies: int) -> Array:
        return self.states.simulate(periods, copies)

    def along(self, name: str | None, times: pd.DatetimeIndex, path: Array) -> Array:
        """(times, copies): a series on rows of `run`."""
        return self.values(name, times)[self._rows(name)[1][path], np.arange(len(times))[:, None]]

    def anomalies_along(self, path: Array) -> Array:
        """(periods, copies, series): the standardised series on rows of `run`."""
        return self.states.anomalies[path]

    def forecasts(self, anomalies: Array, ahead: int) -> Array:
        """Like `anomalies: (periods, paths, series)`: what each period leads one to expect so many periods later."""
        states = self.states
        shown = np.repeat(states.anomalies[:, None], len(anomalies), axis=1)
        signals = {name: np.broadcast_to(index[:, None], shown.shape[:2]) for name, index in states.signals.items()}
        chain = MarkovChain(states.steady, states.transition[None], shown[:, :, :1], shown[:, 1:, 1:], signals)
        beliefs = filter_states(chain, states.steady, shown, [slice(0, 1), slice(1, None)], anomalies)
        return beliefs @ (np.linalg.matrix_power(states.transition, ahead) @ states.anomalies)

    def seasons_record(self, name: str | None) -> dict[str, Any]:
        anomalies, row = self._rows(name)
        return self.seasons[name].record(self.correction.get(name, 1), anomalies[row])

    def section(self, periods: Periods, water_per_hour: Mapping[str, float]) -> dict[str, Any]:
        """A task's `process`. An inflow rate of 1 brings `water_per_hour` of its water."""
        rivers = [name for name in self.seasons if name is not None]
        inflow = {name: self.values(name, periods.starts) * periods.hours * water_per_hour[name] for name in rivers}
        price = self.values(None, self.clock.price_times(periods))
        return {"markov": self.states.markov_section(price, inflow, self.clock.inflow_first)}


def fit_model(price: pd.Series, inflows: pd.DataFrame, clock: Clock, shape: Shape, memoryless: bool = False) -> Model:
    """Both histories hold the mean of each period, indexed by its start. They may cover different years.

    `memoryless` holds the price's own persistence at zero, so that the regime carries it all.
    """
    step = clock.step
    regimes, price_levels, inflow_levels = shape
    span = price.index.union(inflows.index)
    times = step.between(span[0], span[-1])
    seasons: dict[str | None, Seasons] = {None: price_seasons(price, step)}
    anomalies = np.empty((inflows.shape[1], 1, len(times)))
    for row, name in enumerate(inflows):
        seasons[name] = inflow_seasons(inflows[name], step)
        anomalies[row, 0] = seasons[name].standardised(inflows[name]).reindex(times).shift(clock.inflow_lag)
    rivers = fit_rivers(anomalies, inflows.abs().mean().to_numpy(), step.in_a_year, most_patterns(shape))

    standardised = seasons[None].standardised(price).reindex(times).to_numpy()
    wetness = rivers.wetness[0] * (min(price_levels, inflow_levels) > 1)
    if memoryless:
        moves = Moves.of(standardised, wetness)
        dynamics = fit_regimes(moves._replace(causes=moves.causes * [0, 1]), rivers.persistence, regimes)
    else:
        dynamics = fit_dynamics(standardised, wetness, rivers.persistence, regimes, clock.spot)
    states = States(dynamics, shape, rivers)

    # A few levels of a logarithm miss the tail that carries the mean, and the mean is what a plant earns on.
    seasons[None] = seasons[None].with_the_mean_of(price.dropna(), states.price_anomalies, states.price_chances)
    model = Model(clock, states, seasons, {})
    for name in inflows:
        history = inflows[name].dropna()
        mean = float((states.inflow_chances @ model.values(name, history.index)).mean())
        model.correction[name] = float(history.mean()) / mean if mean > 0 < history.mean() else 1.0
    return model
