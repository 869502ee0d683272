"""The price's dynamics, fitted to what a plant decides by: whether it will be dearer later than next.

A fit to the next period alone takes the price's passing swings for reversion, and then expects every dear spell to end
too soon. So the slow part is fitted to forecasts of several reaches. Regimes that set the price's level take its place
as far as they clearly forecast better.
"""

import dataclasses

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtr

from hydrogym.data.fitting.chains.dynamics import MOST_PERSISTENCE, Dynamics, stationary
from hydrogym.data.fitting.chains.regimes import Moves, filter_regimes, fit_regimes
from hydrogym.support.arrays import Array

_REACHES = np.array([1, 2, 4, 8, 12, 16])  # periods after the one that is decided
_NEXT_PERIOD_WEIGHT = 0.3  # of the forecast of the next price itself, beside 1 for each reach
_LEAST_NOISE_SHARE = 0.25  # of what moves the price from one period to the next, this much at least lasts
_CLEAR_LEAD = 3.5  # standard errors by which regimes must forecast better to count half
_BLOCK = 32  # periods, between which the forecasts' errors count as independent
_FEWEST_BLOCKS = 4


def fit_dynamics(price: Array, wetness: Array, inflow_persistence: float, regimes: int, spot: bool) -> Dynamics:
    """Both series are on one grid of periods, with NaN where they are unknown.

    With `spot`, the price of the period that is decided is known already.
    """
    moves = Moves.of(price, wetness)
    with_regimes = fit_regimes(moves, inflow_persistence, regimes)
    if np.nanvar(price) < 1e-6:
        return with_regimes
    with_parts = _slow_and_fast(price, wetness, moves, inflow_persistence, spot)
    weight = _weight_of_regimes(price, moves, with_regimes, with_parts) if regimes > 1 else 0.0

    def mixed(name: str) -> float:
        return float(weight * getattr(with_regimes, name) + (1 - weight) * getattr(with_parts, name))

    # Calm and wild spells are kept in any case, but by half: the grid's edges cut a wild one's moves short.
    variance = with_regimes.regime_noise**2
    wildness = variance / (stationary(with_regimes.regime_transition) @ variance)
    noise = with_parts.regime_noise * np.sqrt((1 + wildness) / 2)
    return dataclasses.replace(
        with_regimes,
        price_persistence=mixed("price_persistence"),
        inflow_effect=mixed("inflow_effect"),
        passing_inflow_effect=mixed("passing_inflow_effect"),
        regime_drift=weight * with_regimes.regime_drift,
        regime_noise=weight * with_regimes.regime_noise + (1 - weight) * noise,
    )


def _slow_and_fast(price: Array, wetness: Array, moves: Moves, inflow_persistence: float, spot: bool) -> Dynamics:
    """Without regimes. The price keeps its variance, and its covariance with the wetness."""
    variance = float(np.nanmean(price**2))
    products = (price * wetness)[np.isfinite(price * wetness)]
    covariance = float(products.mean()) if len(products) else 0.0
    has_wetness = bool(products.any())

    def dynamics_of(free: Array) -> Dynamics:
        persistence = float(free[0])
        passing = float(free[1]) * has_wetness
        both = persistence * inflow_persistence
        effect = (covariance - passing) * (1 - both)
        slow_variance = variance - 2 * passing * covariance + passing**2
        fresh = slow_variance * (1 - persistence**2)
        from_wetness = effect**2 * (1 + both) / (1 - both)
        noise = np.sqrt([max(fresh - from_wetness, _LEAST_NOISE_SHARE * fresh, 1e-8)])
        return Dynamics(inflow_persistence, persistence, effect, np.zeros(1), noise, np.ones((1, 1)), passing)

    decided = 0 if spot else 1
    known = np.column_stack([moves.price, moves.causes[:, 1], np.ones(len(moves.price))])
    next_price = _later(price, moves, np.array([1]))
    rises = _later(price, moves, decided + _REACHES) - _later(price, moves, np.array([decided]))
    outcomes = np.hstack([next_price, rises])
    is_seen = np.isfinite(outcomes)
    changes = np.nan_to_num(np.hstack([next_price - moves.price[:, None], rises]))
    weights = is_seen / np.sqrt((changes**2).sum(axis=0) + 1e-9)
    weights[:, 0] *= _NEXT_PERIOD_WEIGHT

    def misses(free: Array) -> Array:
        dynamics = dynamics_of(free)
        rules = _forecast_rules(dynamics, np.array([1, decided, *(decided + _REACHES)]))
        of_outcomes = np.column_stack([rules[:, 0], rules[:, 2:] - rules[:, [1]]])
        return ((np.nan_to_num(outcomes) - known @ of_outcomes) * weights).ravel()

    plain = fit_regimes(moves, inflow_persistence, 1).price_persistence
    slowest = min(np.sqrt(1 - _LEAST_NOISE_SHARE * (1 - plain**2)), MOST_PERSISTENCE)
    limits = np.array([slowest, 1.0])
    start = np.clip([plain, covariance / 2], -0.999 * limits, 0.999 * limits)
    return dynamics_of(least_squares(misses, start, bounds=(-limits, limits)).x)


def _later(price: Array, moves: Moves, reaches: Array) -> Array:
    """(moves, reaches): the price so many periods after each move, or NaN."""
    return np.append(price, np.full(reaches.max(), np.nan))[moves.period[:, None] + reaches]


def _forecast_rules(dynamics: Dynamics, reaches: Array) -> Array:
    """(2 + regimes, reaches): what today's price, wetness and chances of regimes count in a later price's mean."""
    passing = dynamics.passing_inflow_effect
    onward = np.zeros((2 + len(dynamics.regime_drift),) * 2)  # from the row's figure today to the column's next
    onward[0, 0] = dynamics.price_persistence
    onward[1, 0] = (dynamics.inflow_effect + passing) * dynamics.inflow_persistence
    onward[1, 0] -= passing * dynamics.price_persistence
    onward[1, 1] = dynamics.inflow_persistence
    onward[2:, 0] = dynamics.regime_transition @ dynamics.regime_drift
    onward[2:, 2:] = dynamics.regime_transition
    return np.column_stack([np.linalg.matrix_power(onward, reach)[:, 0] for reach in reaches])


def _weight_of_regimes(price: Array, moves: Moves, with_regimes: Dynamics, with_parts: Dynamics) -> float:
    """From 0 to 1, by how surely they forecast better. So no single period swaps one model for the other."""
    blocks = len(moves.price) // _BLOCK
    if blocks < _FEWEST_BLOCKS:
        return 0.0
    outcomes = _later(price, moves, _REACHES)

    def squared_errors(dynamics: Dynamics) -> Array:
        regime_chances = filter_regimes(moves, dynamics).pairs.sum(axis=1)
        known = np.column_stack([moves.price, moves.causes[:, 1], regime_chances])
        return np.nan_to_num(outcomes - known @ _forecast_rules(dynamics, _REACHES)) ** 2

    of_regimes = squared_errors(with_regimes)
    of_parts = squared_errors(with_parts)
    lead = ((of_parts - of_regimes) / ((of_parts + of_regimes).mean(axis=0) + 1e-12)).sum(axis=1)
    by_block = np.array([block.mean() for block in np.array_split(lead, blocks)])
    stderr = by_block.std(ddof=1) / np.sqrt(blocks)
    return float(ndtr(by_block.mean() / (stderr + 1e-12) - _CLEAR_LEAD))
