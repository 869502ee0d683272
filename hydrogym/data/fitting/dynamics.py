"""How the standardised price p and wetness q move, and a Markov chain that moves likewise.

    q(t) = inflow_persistence q(t-1) + noise
    p(t) = regime_drift[r(t)] + price_persistence p(t-1) + inflow_effect q(t) + regime_noise[r(t)] ε

The regime r is a hidden Markov chain. It sets the level to which the price reverts, and how much it moves.
"""

import logging
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from hydrogym.support.arrays import Array

_MOST_PERSISTENCE = 0.9995
_LEAST_VARIANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Dynamics:
    inflow_persistence: float
    price_persistence: float
    inflow_effect: float
    regime_drift: Array  # (regimes,), ascending
    regime_noise: Array  # (regimes,)
    regime_transition: Array  # (regimes, regimes)


def fit_dynamics(price: Array, wetness: Array, regimes: int, memoryless: bool = False) -> Dynamics:
    """Both series are on one grid of periods, with NaN where they are unknown.

    `memoryless` holds `price_persistence` at zero, so that the regime carries all the persistence of prices.
    """
    pairs = np.column_stack([wetness[:-1], wetness[1:]])
    pairs = pairs[np.isfinite(pairs).all(axis=1)]
    inflow_persistence = pairs[:, 0] @ pairs[:, 1] / max((pairs**2).sum() / 2, 1e-12)

    known = np.isfinite(price[1:] + price[:-1])
    target, causes = (
        price[1:][known],
        np.column_stack([price[:-1] * (not memoryless), np.nan_to_num(wetness[1:])])[known],
    )
    slopes, drift, variance = _regress(target, causes, np.ones((len(target), 1)), np.ones(1))
    transition = np.ones((1, 1))
    if regimes > 1:
        # The likelihood has several peaks: regimes may differ in level or in noise. Start near each kind.
        ladder = np.linspace(-1, 1, regimes)
        starts = [(slopes * [keep, 1], ladder * (1 - keep * slopes[0]), variance + 0 * ladder) for keep in (0.5, 0.9)]
        starts.append((slopes, 0 * ladder, variance * 3.0**ladder))
        lengths = np.diff(np.flatnonzero(np.diff(known, prepend=False, append=False)))[::2]  # of the runs between gaps
        _, slopes, drift, variance, transition = max(
            (_climb(target, causes, lengths, *start) for start in starts), key=lambda found: found[0]
        )
    order = np.argsort(drift)
    return Dynamics(
        inflow_persistence=float(np.clip(inflow_persistence, -_MOST_PERSISTENCE, _MOST_PERSISTENCE)),
        price_persistence=float(np.clip(slopes[0], -_MOST_PERSISTENCE, _MOST_PERSISTENCE)),
        inflow_effect=float(slopes[1]),
        regime_drift=drift[order],
        regime_noise=np.sqrt(variance[order]),
        regime_transition=transition[np.ix_(order, order)],
    )


def _regress(target: Array, causes: Array, membership: Array, variance: Array) -> tuple[Array, Array, Array]:
    """Weighted least squares with common slopes and an intercept for each regime."""
    count = membership.sum(axis=0) + 1e-9
    mean_target, mean_causes = membership.T @ target / count, membership.T @ causes / count[:, None]
    root = np.sqrt(membership / variance).T
    centred = (root[:, :, None] * (causes - mean_causes[:, None])).reshape(-1, causes.shape[1])
    slopes = np.linalg.lstsq(centred, (root * (target - mean_target[:, None])).ravel(), rcond=1e-5)[0]
    drift = mean_target - mean_causes @ slopes
    error = (target - causes @ slopes)[:, None] - drift
    return slopes, drift, np.maximum((membership * error**2).sum(axis=0) / count, _LEAST_VARIANCE)


def _climb(
    target: Array, causes: Array, lengths: Array, slopes: Array, drift: Array, variance: Array
) -> tuple[float, Array, Array, Array, Array]:
    """Expectation-maximisation: hmmlearn infers the regimes from the residuals, and the regression is redone."""
    from hmmlearn.hmm import GaussianHMM

    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    regimes = len(drift)
    # Two imagined stays in each regime keep a short history from making one that lasts a single period.
    prior = 1.05 + 2 * np.eye(regimes)
    model = GaussianHMM(regimes, n_iter=1, params="t", init_params="", transmat_prior=prior)
    model.startprob_, model.transmat_ = np.full(regimes, 1 / regimes), 0.9 * np.eye(regimes) + 0.1 / regimes
    likelihood = -np.inf
    for _ in range(200):
        residual = (target - causes @ slopes)[:, None]
        model.n_features, model.means_, model.covars_ = 1, drift[:, None], variance[:, None]
        before, (likelihood, membership) = likelihood, model.fit(residual, lengths).score_samples(residual, lengths)
        slopes, drift, variance = _regress(target, causes, membership, variance)
        if abs(likelihood - before) < 1e-6 * len(target):
            break
    return likelihood, slopes, drift, variance, model.transmat_


def grid(levels: int) -> Array:
    """Evenly spaced values of a standardised series, as wide as Rouwenhorst's but within ±3."""
    return np.linspace(-1, 1, levels) * min(np.sqrt(levels - 1), 3)


def transition_matrix(dynamics: Dynamics, price_levels: int, inflow_levels: int) -> Array:
    """(states, states), for states in the order regime, price level, inflow level."""
    p, q, d = grid(price_levels), grid(inflow_levels), dynamics
    wetness = _onto_grid(d.inflow_persistence * q, np.sqrt(1 - d.inflow_persistence**2), q)
    mean = d.price_persistence * p[:, None, None] + d.regime_drift[:, None] + d.inflow_effect * q
    price = _onto_grid(mean, d.regime_noise[:, None], p)
    joint = np.einsum("rR,qQ,pRQP->rpqRPQ", d.regime_transition, wetness, price)
    return joint.reshape(len(d.regime_drift) * price_levels * inflow_levels, -1)


def stationary(transition: Array, start: Array | None = None) -> Array:
    """The chance of each state in the long run, from `start` or from all states alike."""
    lazy = (transition + np.eye(len(transition))) / 2
    for _ in range(20):
        lazy = lazy @ lazy
        lazy /= lazy.sum(axis=1, keepdims=True)
    return lazy.mean(axis=0) if start is None else start @ lazy


def _onto_grid(mean: Array, deviation: Array, points: Array) -> Array:
    """(..., points): distributions on a grid with the given mean and, as far as the grid allows, deviation.

    Splitting a normal draw between its two neighbours keeps its mean and adds variance, so the draw is
    narrowed, by bisection, until the variance is right.
    """
    if len(points) == 1:
        return np.ones((*mean.shape, 1))
    draws = ndtri((np.arange(101) + 0.5) / 101)
    draws /= draws.std()
    low, high = np.zeros(mean.shape), np.broadcast_to(deviation, mean.shape)
    for _ in range(25):
        width = (low + high) / 2
        value = np.clip(mean[..., None] + width[..., None] * draws, points[0], points[-1])
        chance = np.maximum(1 - np.abs(value[..., None] - points) / (points[1] - points[0]), 0).mean(axis=-2)
        wide = chance @ points**2 - (chance @ points) ** 2 > deviation**2
        low, high = np.where(wide, low, width), np.where(wide, width, high)
    return chance
