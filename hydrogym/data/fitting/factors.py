"""Seasonal prices and inflows on continuous factors, fitted to history.

Seasons are taken out as for the chain. What is left of the rivers, q, and of the price, p, moves as

    q(t) = river_transition q(t-1) + noise            with the rivers' own correlations
    p(t) = slow(t) + fast(t),    each = its persistence x itself(t-1) + its inflow effect x wetness(t) + noise

where the wetness is the mean of q, weighted by size. Only the sum p is seen.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from hydrogym.data.fitting.chains.states import rounded_list
from hydrogym.data.fitting.price_factors import fit_price
from hydrogym.data.fitting.seasons import Seasons, inflow_seasons, price_seasons
from hydrogym.data.periods import Clock, Periods
from hydrogym.information.factors import filter_factors
from hydrogym.information.kalman import root
from hydrogym.model.factors import FactorModel, Readout
from hydrogym.support.arrays import Array
from hydrogym.support.randomness import stream

_HALF_LIVES = (0.25, 0.5, 1.0)  # in years
_SINGULAR, _LONGEST_MEMORY = 1e-4, 0.9999
_SHARED_PERIODS = 10  # for each river


@dataclass(frozen=True, eq=False)
class FactorDynamics:
    """The factors are the price's slow one, its fast one, and then each river's."""

    transition: Array
    noise: Array
    covariance: Array  # in the long run

    def variance_within(self, loading: Array, periods: int) -> float:
        """The expected variance of a run around its own mean, which a slow factor takes some of the variance from."""
        identity, matrix = np.eye(len(loading)), self.transition
        total = np.linalg.inv(identity - matrix)
        lagged = matrix @ total @ (periods * identity - total @ (identity - np.linalg.matrix_power(matrix, periods)))
        of_the_mean = loading @ (periods * identity + 2 * lagged) @ self.covariance @ loading / periods**2
        return float(loading @ self.covariance @ loading - of_the_mean)

    @property
    def price_persistence(self) -> Array:
        return self.transition.diagonal()[:2]

    @property
    def river_correlation(self) -> Array:
        sizes = np.sqrt(self.covariance.diagonal()[2:])
        return self.covariance[2:, 2:] / np.maximum(np.outer(sizes, sizes), 1e-300)


@dataclass(frozen=True, eq=False)
class FittedFactors:
    """Series are named by their river, and the price by None."""

    clock: Clock
    dynamics: FactorDynamics
    seasons: dict[str | None, Seasons]
    lengths: dict[str | None, int]  # of the histories
    correction: dict[str | None, float]  # to the logarithm, which gives each series its true mean

    def loading(self, name: str | None) -> Array:
        """Scaled so that a run as long as the history varies around its own mean as much as the history does."""
        count = len(self.dynamics.noise)
        loading = np.arange(count) < 2 if name is None else np.arange(count) == 1 + list(self.seasons).index(name)
        variance = self.dynamics.variance_within(loading, self.lengths[name])
        return loading / np.sqrt(variance) if variance > 1e-9 else 0.0 * loading

    def _series(self, name: str | None, times: pd.DatetimeIndex, unit: Array | float = 1) -> dict[str, Any]:
        seasons, loading = self.seasons[name], rounded_list(self.loading(name), 7)
        mean, spread = seasons.moments(times)
        if seasons.shift is None:
            return {"mean": _over_time(mean * unit), "scale": _over_time(spread * unit), "loading": loading}
        if not np.all(unit):
            return {}
        figures = {"mean": _over_time(mean + self.correction[name] + np.log(unit)), "scale": _over_time(spread)}
        return {"form": "log", **figures, "loading": loading}

    def seasons_record(self, name: str | None) -> dict[str, Any]:
        return self.seasons[name].record(self.correction[name], self.loading(name))

    def section(self, periods: Periods, water_per_hour: Mapping[str, float]) -> dict[str, Any]:
        """A task's `process`. An inflow rate of 1 brings `water_per_hour` of its water."""
        times, hours, dynamics = periods.starts, periods.hours, self.dynamics

        def matrix(values: Array) -> list[list[float]]:
            return [rounded_list(row, 10) for row in values]

        factors = {
            "stages": len(periods) + 1,
            "start": {"mean": [0] * len(dynamics.noise), "covariance": matrix(dynamics.covariance)},
            "transition": matrix(dynamics.transition),
            "noise": matrix(dynamics.noise),
            "price": self._series(None, self.clock.price_times(periods)),
            "inflow": {name: self._series(name, times, hours * water) for name, water in water_per_hour.items()},
        }
        return {"factors": factors}

    def persistence(self, river: str) -> float:
        """Of its inflow, from one period to the next."""
        return float(self.dynamics.transition.diagonal()[1 + list(self.seasons).index(river)])

    def run(self, periods: int, copies: int) -> Array:
        """(periods, copies, factors): independent runs in the long run."""
        generator, dynamics = stream("fitted model"), self.dynamics
        first, noise = root(dynamics.covariance), root(dynamics.noise)
        path = [generator.standard_normal((copies, first.shape[1])) @ first.T]
        for draws in generator.standard_normal((periods - 1, copies, noise.shape[1])):
            path.append(path[-1] @ dynamics.transition.T + draws @ noise.T)
        return np.array(path)

    def along(self, name: str | None, times: pd.DatetimeIndex, path: Array) -> Array:
        """(times, copies): a series on rows of `run`, in the units of its history."""
        mean, spread = self.seasons[name].moments(times)
        u = mean[:, None] + spread[:, None] * (path @ self.loading(name))
        return u if self.seasons[name].shift is None else np.exp(u + self.correction[name])

    @property
    def _loadings(self) -> Array:
        """(series, factors)."""
        return np.array([self.loading(name) for name in self.seasons])

    def anomalies_along(self, path: Array) -> Array:
        """(periods, copies, series): the standardised series on rows of `run`."""
        return path @ self._loadings.T

    def forecasts(self, anomalies: Array, ahead: int) -> Array:
        """Like `anomalies: (periods, paths, series)`: what each period leads one to expect so many periods later."""
        dynamics = self.dynamics
        periods, _, series = anomalies.shape

        def each_period(table: Array) -> Array:
            return np.broadcast_to(table, (periods, *table.shape))

        loadings = each_period(self._loadings)
        nothing = each_period(np.zeros(series))
        seen = Readout(np.zeros(series, dtype=bool), loadings, nothing, nothing + 1, nothing)
        moves = (each_period(dynamics.transition)[1:], each_period(dynamics.noise)[1:])
        process = FactorModel(np.zeros(len(dynamics.noise)), dynamics.covariance, *moves, seen, seen, (), seen, False)
        beliefs = filter_factors(process, seen, anomalies).belief
        return self.anomalies_along(beliefs @ np.linalg.matrix_power(dynamics.transition, ahead).T)


def _over_time(values: Array) -> float | list[float]:
    figures = rounded_list(values, 6)
    return figures[0] if len(set(figures)) == 1 else figures


def fit_factors(price: pd.Series, inflows: pd.DataFrame, clock: Clock) -> FittedFactors:
    """Both histories hold the mean of each period, indexed by its start. They may cover different years."""
    step, span = clock.step, price.index.union(inflows.index)
    times = step.between(span[0], span[-1])
    histories: dict[str | None, pd.Series] = {None: price.dropna()} | {name: inflows[name].dropna() for name in inflows}
    seasons: dict[str | None, Seasons] = {None: price_seasons(price, step, may_shift=False)}
    anomalies = np.empty((len(times), inflows.shape[1]))
    for column, name in enumerate(inflows):
        history = histories[name]
        seasons[name] = inflow_seasons(history, step, may_shift=False)
        anomalies[:, column] = seasons[name].standardised(history).reindex(times).shift(clock.inflow_lag)

    sizes = inflows.abs().mean().to_numpy()
    rivers, weights = _fit_rivers(anomalies), sizes / (sizes.sum() or 1)
    standardised = seasons[None].standardised(price).reindex(times)
    wetness, year = np.nan_to_num(anomalies) @ weights, step.in_a_year
    years = standardised.groupby(step.years(times))
    whole = years.var(ddof=0)[years.count() > 0.9 * year]

    def miss(dynamics: FactorDynamics) -> float:
        """In the share of the price's variance that lies within years."""
        within, overall = (dynamics.variance_within(np.arange(len(sizes) + 2) < 2, n) for n in (year, len(price)))
        return abs(within / max(overall, 1e-12) - whole.mean() / max(standardised.var(ddof=0), 1e-12))

    # The likelihood weighs the next period above all, and may spend both factors on it. So it is maximised under
    # several least half-lives of the slow one, and the fit whose years differ most like history's is kept.
    least = [0.0, *(0.5 ** (1 / (half_life * year)) for half_life in _HALF_LIVES if len(whole) >= 4)]
    fits = (fit_price(standardised.to_numpy(), wetness, persistence) for persistence in least)
    dynamics = min((_joined(*figures, *rivers, weights) for figures in fits), key=miss)

    model = FittedFactors(clock, dynamics, seasons, {name: len(history) for name, history in histories.items()}, {})
    for name, history in histories.items():
        mean, spread = seasons[name].moments(history.index)
        logged = seasons[name].shift is not None and history.mean() > 0
        variances = spread**2 * (model.loading(name) @ dynamics.covariance @ model.loading(name))
        model.correction[name] = np.log(history.mean() / np.exp(mean + variances / 2).mean()) if logged else 0.0
    return model


def _joined(
    persistence: Array, effect: Array, variance: Array, river_transition: Array, river_noise: Array, weights: Array
) -> FactorDynamics:
    """The price's factors take this period's wetness, so they share the rivers' noise."""
    mixing = np.block([[np.eye(2), np.outer(effect, weights)], [np.zeros((len(weights), 2)), np.eye(len(weights))]])
    transition = mixing @ linalg.block_diag(np.diag(persistence), river_transition)
    noise = mixing @ linalg.block_diag(np.diag(variance), river_noise) @ mixing.T
    covariance = linalg.solve_discrete_lyapunov(transition, noise)
    return FactorDynamics(transition, (noise + noise.T) / 2, (covariance + covariance.T) / 2)


def _fit_rivers(anomalies: Array) -> tuple[Array, Array]:
    """The transition and the noise, by the Yule-Walker equations, which keep the rivers' covariance as it was.

    Each pair of series counts wherever both are known, so rivers may cover different years. For rivers that are
    nearly alike, such figures can contradict each other, and then only the periods that all share count.
    """
    count = anomalies.shape[1]
    if not count:
        return np.zeros((0, 0)), np.zeros((0, 0))
    same, lagged = _covariances(anomalies)
    shared = np.isfinite(anomalies).all(axis=1, keepdims=True)
    values = np.linalg.eigvalsh(np.block([[same, lagged], [lagged.T, same]]))
    if values[0] < _SINGULAR * values[-1] and shared.sum() >= _SHARED_PERIODS * count:
        same, lagged = _covariances(np.where(shared, anomalies, np.nan))

    # In coordinates where the covariance is the identity, any transition that shrinks every vector leaves a noise.
    values, vectors = np.linalg.eigh(same)
    sizes = np.sqrt(np.maximum(values, _SINGULAR * np.abs(values).max() + 1e-12))
    outward, inward = vectors * sizes, (vectors / sizes).T
    left, memories, right = np.linalg.svd(inward @ lagged @ inward.T)
    memories = np.minimum(memories, _LONGEST_MEMORY)
    fresh = outward @ left * np.sqrt(1 - memories**2)
    return outward @ (left * memories) @ right @ inward, fresh @ fresh.T


def _covariances(anomalies: Array) -> tuple[Array, Array]:
    """Within a period, and with the one before."""
    now, seen = np.nan_to_num(anomalies), np.isfinite(anomalies).astype(float)
    return now.T @ now / np.maximum(seen.T @ seen, 1), now[1:].T @ now[:-1] / np.maximum(seen[1:].T @ seen[:-1], 1)
