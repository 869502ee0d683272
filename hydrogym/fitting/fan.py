"""Make a Markov chain of a fan of scenarios, such as weather years.

Each stage's mean and spread over the scenarios take the place of the seasons, and the scenarios, end to end,
take the place of a history.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hydrogym.fitting.chain import Shape, States, simulate, wetness
from hydrogym.fitting.diagnostics import REPLICAS, correlation, table
from hydrogym.fitting.dynamics import fit_dynamics, grid
from hydrogym.model.process import Scenarios
from hydrogym.support.arrays import Array


class _Stagewise:
    def __init__(self, values: Array, chance: Array, logarithm: bool) -> None:
        """`values: (scenarios, times)`."""
        self.true_mean, self.lowest = chance @ values, min(values.min(), 0) if logarithm else -np.inf
        self.shift = 0.1 * (values.mean() - self.lowest or 1) - self.lowest if logarithm else None
        transformed = values if self.shift is None else np.log(values + self.shift)
        self.mean = chance @ transformed
        self.spread = np.sqrt(chance @ (transformed - self.mean) ** 2)
        varies = np.ptp(values, axis=0) > 0
        self.z = np.where(varies, (transformed - self.mean) / np.where(self.spread > 0, self.spread, 1), np.nan)
        self.spread *= varies

    def levels(self, chances: Array) -> Array:
        """(levels, times), with the scenarios' mean at each time."""
        values = self.mean + self.spread * grid(len(chances))[:, None]
        if self.shift is None:
            return values - chances @ values + self.true_mean
        above = np.maximum(np.exp(values) - self.shift - self.lowest, 1e-12)
        return self.lowest + above * (self.true_mean - self.lowest) / (chances @ above)


def chain_from_fan(
    fan: Scenarios, reservoirs: Sequence[str], inflow_first: bool, shape: Shape
) -> tuple[dict[str, Any], States, pd.DataFrame]:
    """The `markov` section of a task file, its states, and how it compares with the fan."""
    chance, (scenarios, stages) = fan.probability, fan.price.shape[:2]
    prices = [_Stagewise(fan.price[:, :, i], chance, fan.price.min() > 0) for i in range(fan.price.shape[2])]
    fed = [i for i in range(len(reservoirs)) if fan.inflow[:, :, i].any()]
    rivers = {reservoirs[i]: _Stagewise(fan.inflow[:, :, i], chance, True) for i in fed}
    shown = slice(0, -1) if inflow_first else slice(1, None)  # the stages whose state has each inflow

    def end_to_end(parts: Sequence[_Stagewise], where: slice) -> Array:
        lines = np.full((len(parts), scenarios, stages + 1), np.nan)  # a gap keeps the scenarios apart
        lines[:, :, :-1][:, :, where] = np.reshape([part.z for part in parts], lines[:, :, :-1][:, :, where].shape)
        if not np.isfinite(lines).any():
            return np.zeros(scenarios * (stages + 1))
        return np.asarray(
            wetness(list(lines.reshape(len(parts), -1)), np.array([abs(p.true_mean).mean() for p in parts]))
        )

    price, wet = end_to_end(prices, slice(None)), end_to_end(list(rivers.values()), shown)
    regimes, price_levels, inflow_levels = shape
    shape = (*((regimes, price_levels) if price.any() else (1, 1)), inflow_levels if wet.any() else 1)
    states = States(fit_dynamics(price, wet, shape[0]), shape)
    price_tables = [part.levels(states.price_chances) for part in prices]
    inflow_tables = {name: part.levels(states.inflow_chances) for name, part in rivers.items()}
    by_name = price_tables[0] if len(prices) == 1 else dict(zip(reservoirs, price_tables, strict=True))

    path = simulate(states, stages, REPLICAS * min(scenarios, 200))
    pairs = {"price": (fan.price[:, :, 0], price_tables[0][states.price_level[path], np.arange(stages)[:, None]])}
    for i, (name, levels) in zip(fed, inflow_tables.items(), strict=True):
        pairs[f"inflow to {name}"] = (
            fan.inflow[:, :, i],
            levels[states.inflow_level[path[shown]], np.arange(stages - 1)[:, None]],
        )
    fans = {name: [real.T, *np.split(runs, REPLICAS, axis=1)] for name, (real, runs) in pairs.items()}
    return states.markov_section(by_name, inflow_tables, inflow_first), states, _comparison(fans, shown)


def _comparison(fans: dict[str, list[Array]], shown: slice) -> pd.DataFrame:
    """Each list holds the real fan and then simulated ones, as (times, scenarios). Scenarios count equally."""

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
        rows |= {(name, statistic): row for statistic, row in figures.items()}
    return table(rows)
