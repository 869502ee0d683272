"""Make a Markov chain of a fan of scenarios, such as weather years.

At each time the scenarios' ranks, as normal scores, take the place of a history, so that a few prices near zero weigh
no more than other low ones. The levels follow the scenarios' quantiles, with their mean and spread. The effect of
inflow on the price is then set so that the chain has the fan's correlation.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtri

from hydrogym.data.fitting.chains.regimes import Moves, fit_regimes
from hydrogym.data.fitting.chains.rivers import fit_rivers, weighted_mean
from hydrogym.data.fitting.chains.states import Shape, States, most_patterns
from hydrogym.data.fitting.diagnostics import REPLICAS, correlation, table
from hydrogym.model.process import Scenarios
from hydrogym.support.arrays import Array


class _Stagewise:
    def __init__(self, values: Array, chance: Array, has_floor: bool) -> None:
        """`values: (scenarios, times)`. With `has_floor`, no level may fall below zero or the lowest of them."""
        self.values, self.mean, self.floor = values, chance @ values, min(values.min(), 0) if has_floor else None
        varies = np.ptp(values, axis=0) > 0
        self.spread = np.sqrt(chance @ (values - self.mean) ** 2) * varies
        self.scores = np.column_stack([_normal_scores(column, chance) for column in values.T])
        self.z = np.where(varies, self.scores / np.sqrt(chance @ self.scores**2 + 1e-300), np.nan)

    def levels(self, points: Array, chances: Array) -> Array:
        """(points, times): for these normal scores, with the scenarios' mean and spread at each time."""
        pairs = zip(np.sort(self.scores.T), np.sort(self.values.T), strict=True)
        quantiles = np.column_stack([np.interp(points, scores, values) for scores, values in pairs])
        quantiles += 0.05 * self.spread * (points - points.min() + 0.1)[:, None]  # so that no two levels are alike

        def spread_of(table: Array) -> Array:
            return np.sqrt(chances @ (table - chances @ table) ** 2)

        if self.floor is None:
            return self.mean + (quantiles - chances @ quantiles) * self.spread / (spread_of(quantiles) + 1e-300)
        above = np.maximum(quantiles - self.floor, 1e-300)
        low, high = np.zeros(len(self.mean)), np.full(len(self.mean), 4.0)
        for _ in range(30):  # a power widens the levels and keeps them above the floor
            power = (low + high) / 2
            table = (above / above.max(axis=0)) ** power
            table *= (self.mean - self.floor) / (chances @ table)
            wide = spread_of(table) > self.spread
            low, high = np.where(wide, low, power), np.where(wide, power, high)
        return self.floor + table


def _normal_scores(values: Array, chance: Array) -> Array:
    _, rank = np.unique(values, return_inverse=True)
    mass = np.bincount(rank, chance)
    scores = ndtri((mass.cumsum() - mass / 2).clip(1e-9, 1 - 1e-9))[rank]
    return scores - chance @ scores


def _correlation(price: Array, inflow: Array, chance: Array) -> float:
    """Around each time's mean, for two tables of (rows, times)."""
    price, inflow = price - chance @ price, inflow - chance @ inflow
    both, first, second = (float((chance @ product).sum()) for product in (price * inflow, price**2, inflow**2))
    return both / math.sqrt(first * second) if first * second > 0 else 0.0


def _inflow_tables(states: States, rivers: Sequence[_Stagewise]) -> list[Array]:
    return [river.levels(z, states.inflow_chances) for river, z in zip(rivers, states.inflow_anomalies.T, strict=True)]


def _with_the_correlation(
    states: States, price: _Stagewise, rivers: list[_Stagewise], shown: slice, chance: Array
) -> States:
    """The chain whose price goes with its total inflow as the fan's does, as far as it can."""
    dynamics = states.dynamics
    wanted = _correlation(price.values[:, shown], np.sum([river.values for river in rivers], axis=0), chance)
    total_inflow = np.sum(_inflow_tables(states, rivers), axis=0)[states.inflow_row]

    def with_effect(effect: float) -> States:
        return States(dataclasses.replace(dynamics, inflow_effect=effect), states.sizes[:3], states.rivers)

    def miss(effect: float) -> float:
        tried = with_effect(effect)
        prices = price.levels(tried.price_anomalies, tried.price_chances)[tried.price_row, shown]
        return _correlation(prices, total_inflow, tried.steady) - wanted

    reach = float(dynamics.regime_noise.max())  # a larger effect would swamp the price's own dynamics
    low, high = dynamics.inflow_effect - reach, dynamics.inflow_effect + reach
    effect = (
        brentq(miss, low, high, xtol=1e-3) if miss(low) * miss(high) < 0 else min(low, high, key=lambda e: abs(miss(e)))
    )
    return with_effect(effect)


def chain_from_fan(
    fan: Scenarios, reservoirs: Sequence[str], inflow_first: bool, shape: Shape
) -> tuple[dict[str, Any], States, pd.DataFrame]:
    """The `markov` section of a task file, its states, and how it compares with the fan."""
    chance, (scenarios, stages) = fan.probability, fan.price.shape[:2]
    prices = [_Stagewise(fan.price[:, :, i], chance, fan.price.min() >= 0) for i in range(fan.price.shape[2])]
    fed = [i for i in range(len(reservoirs)) if fan.inflow[:, :, i].any()]
    rivers = {reservoirs[i]: _Stagewise(fan.inflow[:, :, i], chance, True) for i in fed}
    shown = slice(0, -1) if inflow_first else slice(1, None)  # the stages whose state has each inflow

    def anomalies(parts: Sequence[_Stagewise], where: slice) -> tuple[Array, Array]:
        """`(parts, scenarios, stages + 1)`, where a last unknown time keeps the scenarios apart, and their sizes."""
        lines = np.full((len(parts), scenarios, stages + 1), np.nan)
        for line, part in zip(lines, parts, strict=True):
            line[:, :-1][:, where] = part.z
        return lines, np.array([abs(part.mean).mean() for part in parts])

    price = weighted_mean(*anomalies(prices, slice(None)))
    fitted = fit_rivers(*anomalies(list(rivers.values()), shown), stages - 1, most_patterns(shape))
    regimes, price_levels, inflow_levels = shape
    shape = (*((regimes, price_levels) if price.any() else (1, 1)), inflow_levels if fitted.wetness.any() else 1)
    dynamics = fit_regimes(Moves.of(price.ravel(), fitted.wetness.ravel()), fitted.persistence, shape[0])
    states = States(dynamics, shape, fitted)
    if min(shape[1:]) > 1:
        states = _with_the_correlation(states, prices[0], list(rivers.values()), shown, chance)
    price_tables = [part.levels(states.price_anomalies, states.price_chances) for part in prices]
    inflow_tables = dict(zip(rivers, _inflow_tables(states, list(rivers.values())), strict=True))
    by_name = price_tables[0] if len(prices) == 1 else dict(zip(reservoirs, price_tables, strict=True))

    path = states.simulate(stages, REPLICAS * min(scenarios, 200))
    pairs = {"price": (fan.price[:, :, 0], price_tables[0][states.price_row[path], np.arange(stages)[:, None]])}
    for i, (name, levels) in zip(fed, inflow_tables.items(), strict=True):
        pairs[f"inflow to {name}"] = (
            fan.inflow[:, :, i],
            levels[states.inflow_row[path[shown]], np.arange(stages - 1)[:, None]],
        )
    counted = np.searchsorted(chance.cumsum(), (np.arange(1000) + 0.5) / 1000) if np.ptp(chance) > 1e-9 else slice(None)
    fans = {name: [real[counted].T, *np.split(runs, REPLICAS, axis=1)] for name, (real, runs) in pairs.items()}
    return states.markov_section(by_name, inflow_tables, inflow_first), states, _comparison(fans, shown)


def _comparison(fans: dict[str, list[Array]], shown: slice) -> pd.DataFrame:
    """Each list holds the real fan and then simulated ones, as (times, scenarios)."""

    def flat(arrays: list[Array], times: slice = slice(None)) -> pd.DataFrame:
        return pd.DataFrame(
            {n: pd.Series((a - a.mean(axis=1, keepdims=True))[times].ravel()) for n, a in enumerate(arrays)}
        )

    rows: dict[tuple[str, str], pd.Series] = {}
    for name, arrays in fans.items():
        figures = {
            "mean": pd.Series([array.mean() for array in arrays]),
            "standard deviation around each time's mean": flat(arrays).std(),
            "autocorrelation": correlation(flat(arrays, slice(1, None)), flat(arrays, slice(-1))),
            "spread of totals": pd.Series([array.sum(axis=0).std() for array in arrays]),
        }
        if name != "price":
            figures["correlation with the price"] = correlation(flat(arrays), flat(fans["price"], shown))
        for other in list(fans)[1 : list(fans).index(name)]:
            figures[f"correlation with {other.removeprefix('inflow to ')}"] = correlation(
                flat(arrays), flat(fans[other])
            )
        rows |= {(name, statistic): row for statistic, row in figures.items()}
    return table(rows)
