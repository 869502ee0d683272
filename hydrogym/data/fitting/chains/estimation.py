"""The price's dynamics: a slow and a fast part, or regimes that set its level, as far as those forecast better."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from hydrogym.data.fitting.chains.dynamics import Dynamics
from hydrogym.data.fitting.chains.parts import REACHES, fit_parts, later
from hydrogym.data.fitting.chains.regimes import Moves, fit_regimes, regime_forecasts
from hydrogym.support.arrays import Array

_CLEAR_LEAD = 3.5  # standard errors by which the regimes must forecast better to count half
_BLOCK = 32  # periods, between which the forecasts' errors count as independent
_FEWEST_BLOCKS = 4
_FREAKS = 3
_LEAST_SWING = 0.02  # is taken off each, since the slightest one would show the regime in the price


def fit_dynamics(price: Array, wetness: Array, inflow_persistence: float, regimes: int, spot: bool) -> Dynamics:
    """Both series are on one grid of periods, with NaN where they are unknown. `spot` is the settlement."""
    price = _without_freaks(price)
    moves = Moves.of(price, wetness)
    with_regimes = fit_regimes(moves, inflow_persistence, regimes)
    if np.nanvar(price) < 1e-6:
        return with_regimes
    plain = with_regimes if regimes == 1 else fit_regimes(moves, inflow_persistence, 1)
    parts = fit_parts(price, wetness, moves, plain, regimes > 1, spot)
    with_parts = parts.dynamics(regimes)
    if regimes == 1:
        return with_parts

    outcomes = later(price, moves, REACHES)
    weight = _confidence(
        outcomes - regime_forecasts(moves, with_regimes, REACHES), outcomes - parts.forecasts(moves, REACHES)
    )
    return _mixed(with_regimes, with_parts, weight)


def _without_freaks(price: Array) -> Array:
    """The few periods that stand out most from their neighbours are cut back to the next, as no rule rests on them."""
    around = pd.Series(price).rolling(5, center=True, min_periods=1).median().to_numpy()
    sizes = np.sort(np.abs(price - around)[np.isfinite(price)])
    largest = sizes[max(len(sizes) - 1 - _FREAKS, 0)]
    return around + np.clip(price - around, -largest, largest)


def _mixed(with_regimes: Dynamics, with_parts: Dynamics, weight: float) -> Dynamics:
    """The first counts by the weight. The regimes change at the pace of the one in which they then matter more."""

    def mean(name: str, share: float) -> Any:
        return share * getattr(with_regimes, name) + (1 - share) * getattr(with_parts, name)

    figures = {field.name: mean(field.name, weight) for field in dataclasses.fields(Dynamics)}
    by_levels = np.var(figures["regime_drift"] / (1 - figures["price_persistence"])) + weight * _LEAST_SWING**2
    by_swings = np.var(figures["regime_swing"]) + (1 - weight) * _LEAST_SWING**2
    figures["regime_transition"] = mean("regime_transition", by_levels / (by_levels + by_swings))
    figures["regime_swing"] *= max(1 - _LEAST_SWING / (np.abs(figures["regime_swing"]).max() + 1e-12), 0)
    return Dynamics(**figures)


def _confidence(errors: Array, rival_errors: Array) -> float:
    """From 0 to 1, that `errors: (periods, reaches)` are the smaller. So no one period swaps a model for the other."""
    blocks = len(errors) // _BLOCK
    if blocks < _FEWEST_BLOCKS:
        return 0.0
    own = np.nan_to_num(errors) ** 2
    rival = np.nan_to_num(rival_errors) ** 2
    lead = ((rival - own) / ((rival + own).mean(axis=0) + 1e-12)).sum(axis=1)
    by_block = np.array([block.mean() for block in np.array_split(lead, blocks)])
    stderr = by_block.std(ddof=1) / np.sqrt(blocks)
    return float(ndtr(by_block.mean() / (stderr + 1e-12) - _CLEAR_LEAD))
