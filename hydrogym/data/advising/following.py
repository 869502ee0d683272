"""Move a process's inflows onto a forecast.

An inflow I becomes a multiple of I^k. The multiple sets its mean and k its spread, and it stays positive. After the
forecast both return to the model's own, at the pace at which a river forgets.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd

from hydrogym.data.periods import Periods
from hydrogym.model.factors import FactorModel, Readout
from hydrogym.model.process import MarkovChain, marginals
from hydrogym.reading.resampling import covered_means
from hydrogym.support.arrays import Array

_POWERS = np.geomspace(0.01, 4, 400)  # above 0, so that states can still be told apart
_FURTHEST = 3.0  # the logarithm of the largest ratio to the model's mean that is carried on


class InflowForecast(NamedTuple):
    """Of one river, in the water of each period."""

    mean: Array  # (periods,), like the next two
    spread: Array  # an ensemble's standard deviation, or NaN
    covered: Array  # the share of each period that it is for
    share: float  # of the model's spread, where there is no ensemble
    persistence: float


def over_periods(members: pd.DataFrame, periods: Periods, share: float, persistence: float) -> InflowForecast:
    """From members in water an hour."""
    known = [members.iloc[:, number].dropna() for number in range(members.shape[1])]
    means, shares = zip(*(covered_means(member, periods.step, periods.start) for member in known), strict=True)
    water = pd.concat(means, axis=1, sort=True).reindex(periods.starts).mul(periods.hours, axis=0)
    of_whole_periods = pd.concat(shares, axis=1, sort=True).reindex(periods.starts).max(axis=1).fillna(0).to_numpy()
    covered = of_whole_periods * periods.step.lengths(periods.starts) / periods.hours
    mean = water.mean(axis=1).to_numpy(copy=True)
    return InflowForecast(mean, water.std(axis=1).to_numpy(), covered.clip(0, 1), share, persistence)


def following(
    process: MarkovChain | FactorModel, inflow_first: bool, reservoir: int, forecast: InflowForecast
) -> MarkovChain | FactorModel:
    chance = marginals(process)[:, :-1] if inflow_first else marginals(process)[:, 1:]
    inflow = process.inflow[:, :, reservoir]
    usual = (chance * inflow).sum(axis=0)
    usual_spread = np.sqrt((chance * (inflow - usual) ** 2).sum(axis=0))
    floor = 1e-3 * np.abs(inflow).mean() + 1e-300
    relative = np.maximum(inflow, floor) / np.maximum(usual, floor)
    mean = usual.copy()
    power = np.ones(len(usual))
    excess = 0.0
    variance = 1.0
    for t, covered in enumerate(forecast.covered):
        excess = forecast.persistence * excess
        variance = 1 - forecast.persistence**2 * (1 - variance)
        mean[t] = usual[t] * np.exp(excess)
        power[t] = np.sqrt(variance)
        if covered > 0:
            told = max(forecast.mean[t], 1e-3 * floor)
            excess = float(np.clip(np.log(told / max(usual[t], floor)), -_FURTHEST, _FURTHEST))
            mean[t] = covered * told + (1 - covered) * usual[t] * np.exp(forecast.persistence * excess)
            spread = forecast.share * usual_spread[t] if np.isnan(forecast.spread[t]) else forecast.spread[t]
            spread = covered * spread + (1 - covered) * usual_spread[t]
            power[t] = _power_for(relative[:, t], chance[:, t], spread / max(mean[t], floor))
            variance = min(power[t], 1) ** 2
    moved = np.abs(mean - usual) + np.abs(power - 1) * usual_spread > 1e-6 * floor
    if isinstance(process, FactorModel):
        return _moved_factors(process, reservoir, np.flatnonzero(moved), mean, power)
    inflows = process.inflow.copy()
    shape = relative**power
    inflows[:, moved, reservoir] = (shape * mean / (chance * shape).sum(axis=0))[:, moved]
    return dataclasses.replace(process, inflow=inflows)


def _power_for(values: Array, chance: Array, variation: float) -> float:
    """That gives the values this ratio of their standard deviation to their mean."""
    powers = values ** _POWERS[:, None]
    ratios = np.sqrt((powers / (powers @ chance)[:, None] - 1) ** 2 @ chance)
    return float(np.interp(variation, ratios, _POWERS)) if ratios[-1] > 1e-9 else _POWERS[0]


def _moved_factors(process: FactorModel, reservoir: int, periods: Array, mean: Array, power: Array) -> FactorModel:
    inflows = Readout(process.inflows.log, *(table.copy() for table in process.inflows[1:]))
    at = (periods + (not process.inflow_first), reservoir)
    inflows.weights[at] *= power[periods, None]
    centre, deviation = (table[at] for table in process.normals(inflows))
    if inflows.log[reservoir]:
        inflows.gain[at] = mean[periods] / np.exp(centre + deviation**2 / 2)
        inflows.add[at] = 0
    else:
        inflows.add[at] = mean[periods] - inflows.gain[at] * centre
    return dataclasses.replace(process, inflows=inflows)
