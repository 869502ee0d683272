"""The price's slow and fast factor, by the likelihood of their sum, which also passes over gaps.

A fit takes the likelihood thousands of times. A general state-space library spends over ten times as long on each as
this filter for two factors does.
"""

import math

import numpy as np
from scipy.optimize import minimize

from hydrogym.support.arrays import Array
from hydrogym.support.compiled import compiled

_MOST_PERIODS = 20_000  # the latest ones
_STARTS = ([3, 1.5, 0, 0, 0.7, 0.7], [0, 0.3, 0, 0, 0.9, 0.3])
_STEP = 1e-5  # of the differences that give the gradient


def fit_price(price: Array, wetness: Array, least: float) -> tuple[Array, Array, Array]:
    """The persistence, the inflow effect and the noise's variance, each for the slow and the fast factor."""
    (known,) = np.nonzero(np.isfinite(price))
    kept = slice(max(known[0], known[-1] - _MOST_PERIODS), known[-1] + 1)
    price, wetness = price[kept].copy(), wetness[kept].copy()
    if np.nanstd(price) < 1e-3:
        return np.zeros(2), np.zeros(2), np.zeros(2)
    slowest = 1 - 2 / len(price)  # a history cannot show a memory that is longer than itself
    fastest = min(least, slowest**2)

    def unpacked(free: Array) -> Array:
        slow = fastest + (slowest - fastest) * (1 + np.tanh(free[:, 0] / 2)) / 2
        persistence = np.column_stack([slow, slow * np.tanh(free[:, 1])])
        fresh = 1 - persistence**2
        return np.hstack([persistence, free[:, 2:4] * np.sqrt(fresh), (free[:, 4:] ** 2 + 1e-4) * fresh])

    nearby = _STEP * np.eye(7, 6, k=-1)

    def loss(free: Array) -> tuple[float, Array]:
        losses = np.empty(len(nearby))
        compiled(mean_losses)(unpacked(free + nearby), price, wetness, losses)
        return losses[0], (losses[1:] - losses[0]) / _STEP

    found = [minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": 200}) for start in _STARTS]
    best = min(found, key=lambda search: np.nan_to_num(search.fun, nan=np.inf))
    persistence, effect, variance = unpacked(best.x[None]).reshape(3, 2)
    return persistence, effect, variance


def mean_losses(figures: Array, price: Array, wetness: Array, losses: Array) -> None:
    """Kalman's filter: the negative log-likelihood a period, for each row of `figures`, as `fit_price` gives them."""
    for row in range(len(figures)):
        own = figures[row]
        slow, fast, total = 0.0, 0.0, 0.0
        slow_variance, fast_variance, covariance = 0.5, 0.5, 0.0
        for t in range(len(price)):
            if t:
                slow = own[0] * slow + own[2] * wetness[t]
                fast = own[1] * fast + own[3] * wetness[t]
                slow_variance = own[0] ** 2 * slow_variance + own[4]
                fast_variance = own[1] ** 2 * fast_variance + own[5]
                covariance *= own[0] * own[1]
            if math.isnan(price[t]):
                continue
            error, variance = price[t] - slow - fast, slow_variance + fast_variance + 2 * covariance
            total += math.log(2 * math.pi * variance) + error**2 / variance
            gain = (slow_variance + covariance) / variance
            slow, fast = slow + gain * error, fast + (1 - gain) * error
            # Their sum is known now, so all doubt about the one is doubt about the other.
            slow_variance = fast_variance = slow_variance - gain**2 * variance
            covariance = -slow_variance
        losses[row] = total / (2 * len(price))
