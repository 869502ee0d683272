"""How several rivers move: a wetness that they share, and a few patterns in which they differ.

    a river's standardised anomaly = its loading x the wetness + its figure in the pattern

The patterns are equally likely. They are the corners of a regular simplex, so k + 1 of them hold any covariance of k
dimensions, and there are only as many as it takes to give the rivers their correlations.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.optimize import brentq

from hydrogym.data.fitting.chains.dynamics import MOST_PERSISTENCE
from hydrogym.support.arrays import Array
from hydrogym.support.randomness import stream

MOST_PATTERNS = 6
_CLOSE_CORRELATION = 0.1
_FEWEST_SHARED = 10  # periods, below which two rivers count as tied only by the wetness
_ROTATIONS = 200


class Rivers(NamedTuple):
    wetness: Array  # (runs, periods), NaN where no river is known
    persistence: float  # of the wetness
    loading: Array  # (rivers,)
    patterns: Array  # (patterns, rivers)
    pattern_persistence: float

    def anomalies(self, wetness: Array) -> Array:
        """(len(wetness) x patterns, rivers): for each wetness in turn, with each pattern."""
        return np.concatenate(wetness[:, None, None] * self.loading + self.patterns)

    @property
    def pattern_transition(self) -> Array:
        count = len(self.patterns)
        return self.pattern_persistence * np.eye(count) + (1 - self.pattern_persistence) / count


def fit_rivers(anomalies: Array, sizes: Array, year: int, most_patterns: int) -> Rivers:
    """From `anomalies: (rivers, runs, periods)`, where NaN is unknown. A `year` has so many periods."""
    wetness = weighted_mean(anomalies, sizes)
    count = len(anomalies)
    if not count or np.nanvar(wetness) < 0.5:  # it is 1 where any river varies
        return Rivers(np.zeros(wetness.shape), 0.0, np.ones(count), np.zeros((1, count)), 0.0)

    series = np.vstack([wetness.ravel(), anomalies.reshape(count, -1)])
    correlation = _correlations(series)
    loading = np.nan_to_num(correlation[0, 1:], nan=1.0)
    shared = np.outer(loading, loading)
    wanted = np.where(np.isnan(correlation[1:, 1:]), shared, correlation[1:, 1:])
    varies = np.isfinite(correlation.diagonal()[1:])
    for dimensions in range(min(count, most_patterns)):
        own = _own_parts(wanted - shared, 1 - loading**2, sizes, dimensions)
        scale = np.sqrt(loading**2 + (own**2).sum(axis=1)) + 1e-12
        reached = (shared + own @ own.T) / np.outer(scale, scale)
        if np.abs(reached - wanted)[np.ix_(varies, varies)].max(initial=0) <= _CLOSE_CORRELATION:
            break

    rest = anomalies - loading[:, None, None] * wetness
    pattern_persistence = max(persistence(rest.reshape(-1, rest.shape[2]), year), 0) if dimensions else 0.0
    patterns = _corners(own / scale[:, None])
    return Rivers(wetness, persistence(wetness, year), loading / scale, patterns, pattern_persistence)


def weighted_mean(anomalies: Array, sizes: Array) -> Array:
    """Over the first axis, of those that are known, and standardised again. Without any series it is 0."""
    is_known = np.isfinite(anomalies)
    if not is_known.any():
        return np.zeros(anomalies.shape[1:])
    weight = is_known * (sizes[:, None, None] + 1e-12)
    mean = np.nansum(weight * anomalies, axis=0) / np.where(is_known.any(axis=0), weight.sum(axis=0), np.nan)
    return mean / max(np.nanstd(mean, ddof=1), 1e-3)


def persistence(runs: Array, year: int) -> float:
    """Of the autoregression that stands for `runs: (runs, periods)`.

    It is their correlation from one period to the next. But dry spells may last longer than that implies. It is then
    raised until a year's sums vary as much as theirs, as far as chance does not explain the difference.
    """
    from scipy.signal import fftconvolve  # slow to import, and only a fit needs it

    is_known = np.isfinite(runs)
    window = max(min(year, runs.shape[1], int(is_known.sum()) // 4), 2)

    def lagged_sums(values: Array) -> Array:
        return fftconvolve(values, values[:, ::-1], axes=1).sum(axis=0)[runs.shape[1] - 1 :][:window]

    covariances = lagged_sums(np.nan_to_num(runs)) / np.maximum(lagged_sums(is_known.astype(float)), 1)
    correlations = covariances / max(covariances[0], 1e-12)
    plain = float(np.clip(correlations[1], -MOST_PERSISTENCE, MOST_PERSISTENCE))
    lags = np.arange(1, window)

    def log_spread(of_lags: Array) -> float:
        """The variance of a window's sum, over what it would be without any memory."""
        return float(np.log(np.maximum(1 + 2 * (1 - lags / window) @ of_lags, 1e-9)))

    window_share = window / is_known.sum()
    excess = log_spread(correlations[1:]) - np.log(1 - window_share) - log_spread(plain**lags)
    by_chance = 2 * 4 / 3 * window_share  # twice the variance of that estimate
    if excess <= np.sqrt(by_chance):
        return plain
    aim = log_spread(plain**lags) + excess - by_chance / excess
    if aim >= log_spread(MOST_PERSISTENCE**lags):
        return MOST_PERSISTENCE
    return float(brentq(lambda raised: log_spread(raised**lags) - aim, plain, MOST_PERSISTENCE))


def _correlations(series: Array) -> Array:
    """Of each pair of rows, wherever both are known. NaN where that is too seldom, or one does not vary."""
    is_known = np.isfinite(series).astype(float)
    values = np.nan_to_num(series)
    shared = is_known @ is_known.T
    squares = values**2 @ is_known.T
    is_telling = (shared >= _FEWEST_SHARED) & (np.minimum(squares, squares.T) > 1e-3 * shared)
    return np.where(is_telling, values @ values.T / np.sqrt(squares * squares.T + 1e-300), np.nan)


def _own_parts(covariance: Array, variances: Array, sizes: Array, dimensions: int) -> Array:
    """(rivers, dimensions): a root of the covariance that the wetness leaves, as far as so few dimensions allow.

    Each river keeps its variance, and the parts cancel in the total, whose spread the wetness holds alone.
    """
    values, vectors = linalg.eigh(covariance)
    own = (vectors * np.sqrt(values.clip(0)))[:, ::-1][:, :dimensions]
    weights = sizes / (np.linalg.norm(sizes) or 1)
    for _ in range(50):
        own = own - np.outer(weights, weights @ own)
        own *= (np.sqrt(variances.clip(0)) / (np.linalg.norm(own, axis=1) + 1e-12))[:, None]
    return own


def _corners(own: Array) -> Array:
    """(dimensions + 1, rivers), with the covariance `own @ own.T`. The simplex is turned to skew the rivers least."""
    dimensions = own.shape[1]
    if not dimensions:
        return np.zeros((1, len(own)))
    simplex = linalg.helmert(dimensions + 1).T * np.sqrt(dimensions + 1)
    rotations, _ = np.linalg.qr(stream("patterns").standard_normal((_ROTATIONS, dimensions, dimensions)))
    candidates = simplex @ rotations @ own.T
    skew = (candidates**3).mean(axis=1)
    return candidates[(skew**2).sum(axis=1).argmin()]
