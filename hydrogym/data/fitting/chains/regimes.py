"""Hidden regimes of the price: which one a history was in, and the figures that make it likeliest.

The filter is Hamilton's (1989). Libraries for hidden Markov models give the regimes with hindsight, and a forecast
needs them as they were known at the time.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from hydrogym.data.fitting.chains.dynamics import MOST_PERSISTENCE, Dynamics
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import compiled

_LEAST_VARIANCE = 1e-4
_ROUNDS = 200


class Moves(NamedTuple):
    """The periods whose price is known, and that of the period before."""

    period: Array
    price: Array
    causes: Array  # (moves, 2): the price before, and the wetness
    earlier_wetness: Array
    follows_a_gap: Array

    @classmethod
    def of(cls, price: Array, wetness: Array) -> "Moves":
        """Both series are on one grid of periods, with NaN where they are unknown."""
        period = 1 + np.flatnonzero(np.isfinite(price[1:] + price[:-1]))
        wetness = np.nan_to_num(wetness)
        causes = np.column_stack([price[period - 1], wetness[period]])
        return cls(period, price[period], causes, wetness[period - 1], np.diff(period, prepend=-1) > 1)


class _Filtered(NamedTuple):
    pairs: Array  # (moves, regimes, regimes): the chance of the regime before and the one now, given all up to now
    log_likelihood: float


def _filtered(moves: Moves, dynamics: Dynamics) -> _Filtered:
    pairs = np.empty((len(moves.price), *dynamics.regime_transition.shape))
    slopes = np.array([dynamics.price_persistence, dynamics.inflow_effect])
    log_likelihood = compiled(_forward)(
        moves.price - moves.causes @ slopes,
        moves.follows_a_gap,
        dynamics.regime_drift,
        dynamics.regime_noise,
        dynamics.regime_transition,
        pairs,
    )
    return _Filtered(pairs, log_likelihood)


def regime_forecasts(moves: Moves, dynamics: Dynamics, reaches: Array) -> Array:
    """(moves, reaches): the price so many periods after each, by dynamics from `fit_regimes`."""
    # From the row's figure today to the column's next: the price, the wetness, and the chance of each regime.
    onward = linalg.block_diag(dynamics.price_persistence, dynamics.inflow_persistence, dynamics.regime_transition)
    onward[1, 0] = dynamics.inflow_effect * dynamics.inflow_persistence
    onward[2:, 0] = dynamics.regime_transition @ dynamics.regime_drift
    rules = np.column_stack([np.linalg.matrix_power(onward, reach)[:, 0] for reach in reaches])
    chances = _filtered(moves, dynamics).pairs.sum(axis=1)
    return np.column_stack([moves.price, moves.causes[:, 1], chances]) @ rules


def _forward(
    residuals: Array, follows_a_gap: Array, drift: Array, noise: Array, transition: Array, pairs: Array
) -> float:
    """Bayes' rule for each move in turn. After a gap, all regimes are alike. Fills `pairs`."""
    regimes = len(noise)
    log_likelihood = 0.0
    for move in range(len(residuals)):
        total = 0.0
        for before in range(regimes):
            chance = 1 / regimes
            if not follows_a_gap[move]:
                chance = 0.0
                for earlier in range(regimes):
                    chance += pairs[move - 1, earlier, before]
            for now in range(regimes):
                surprise = (residuals[move] - drift[now]) / noise[now]
                density = math.exp(-(surprise**2) / 2) / noise[now] + 1e-100
                pairs[move, before, now] = chance * transition[before, now] * density
                total += pairs[move, before, now]
        for before in range(regimes):
            for now in range(regimes):
                pairs[move, before, now] /= total
        log_likelihood += math.log(total)
    return log_likelihood


def _backward(follows_a_gap: Array, pairs: Array) -> None:
    """Make `pairs` the chances given the whole history. Later moves tell of a regime only through the next one."""
    regimes = pairs.shape[1]
    for move in range(len(pairs) - 2, -1, -1):
        if follows_a_gap[move + 1]:
            continue
        for now in range(regimes):
            at_the_time = 1e-300
            with_hindsight = 0.0
            for other in range(regimes):
                at_the_time += pairs[move, other, now]
                with_hindsight += pairs[move + 1, now, other]
            for before in range(regimes):
                pairs[move, before, now] *= with_hindsight / at_the_time


def fit_regimes(moves: Moves, inflow_persistence: float, regimes: int) -> Dynamics:
    """One autoregression of the price, whose drift and noise the regime sets."""
    plain = _regressed(moves, inflow_persistence, np.ones((len(moves.price), 1)), np.ones((1, 1)))
    if regimes == 1:
        return plain

    # The likelihood has several peaks: regimes may differ in level or in noise. Start near each kind.
    ladder = np.linspace(-1, 1, regimes)
    alike = dataclasses.replace(
        plain,
        regime_drift=np.zeros(regimes),
        regime_noise=np.repeat(plain.regime_noise, regimes),
        regime_transition=0.9 * np.eye(regimes) + 0.1 / regimes,
    )
    starts = [
        dataclasses.replace(alike, price_persistence=persistence, regime_drift=ladder * (1 - persistence))
        for persistence in (0.5 * plain.price_persistence, 0.9 * plain.price_persistence)
    ]
    starts.append(dataclasses.replace(alike, regime_noise=plain.regime_noise * 3.0 ** (ladder / 2)))
    _, best = max((_climb(moves, start) for start in starts), key=lambda found: found[0])
    order = np.argsort(best.regime_drift)
    return dataclasses.replace(
        best,
        regime_drift=best.regime_drift[order],
        regime_noise=best.regime_noise[order],
        regime_transition=best.regime_transition[np.ix_(order, order)],
    )


def _climb(moves: Moves, dynamics: Dynamics) -> tuple[float, Dynamics]:
    """Expectation-maximisation: the regimes are inferred, and the regression is redone. Gives the likelihood too."""
    # Two imagined stays in each regime keep a short history from making one that lasts a single period.
    imagined = 0.05 + 2 * np.eye(len(dynamics.regime_drift))
    reached = -np.inf
    for _ in range(_ROUNDS):
        before = reached
        pairs, reached = _filtered(moves, dynamics)
        compiled(_backward)(moves.follows_a_gap, pairs)
        counts = pairs.sum(axis=0) + imagined
        transition = counts / counts.sum(axis=1, keepdims=True)
        dynamics = _regressed(moves, dynamics.inflow_persistence, pairs.sum(axis=1), transition)
        if abs(reached - before) < 1e-6 * len(pairs):
            break
    return reached, dynamics


def _regressed(moves: Moves, inflow_persistence: float, membership: Array, transition: Array) -> Dynamics:
    """Least squares with common slopes, and an intercept for each regime of `membership: (moves, regimes)`.

    All moves count alike. Weighted by their regimes' noise, the calmest ones would set the slopes alone, and a price
    that stands still between jumps would seem never to revert.
    """
    count = membership.sum(axis=0) + 1e-9
    mean_price = membership.T @ moves.price / count
    mean_causes = membership.T @ moves.causes / count[:, None]
    squares = moves.causes.T @ moves.causes - (count * mean_causes.T) @ mean_causes
    products = moves.causes.T @ moves.price - (count * mean_causes.T) @ mean_price
    slopes = np.linalg.lstsq(squares, products, rcond=1e-9)[0]
    slopes[0] = np.clip(slopes[0], -MOST_PERSISTENCE, MOST_PERSISTENCE)
    drift = mean_price - mean_causes @ slopes
    errors = (moves.price - moves.causes @ slopes)[:, None] - drift
    variance = np.maximum((membership * errors**2).sum(axis=0) / count, _LEAST_VARIANCE)
    persistence, effect = slopes.tolist()
    return Dynamics(inflow_persistence, persistence, effect, drift, np.sqrt(variance), transition)
