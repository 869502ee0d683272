"""How the standardised price p and wetness q move, and a Markov chain that moves likewise.

    q(t) = inflow_persistence q(t-1) + noise
    s(t) = regime_drift[r(t)] + price_persistence s(t-1) + inflow_effect q(t) + regime_noise[r(t)] ε
    p(t) = s(t) + passing_inflow_effect q(t) + regime_swing[r(t)]

So the price has a slow part s, and a fast one that comes and goes with the wetness and with the regime r, which is a
Markov chain. A regime may also set the level to which the slow part reverts, and how much it moves.
"""

import functools
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

from hydrogym.support.arrays import Array

MOST_PERSISTENCE = 0.9995
_DRAWS = 101
_WIDEST = 3


@dataclass(frozen=True, eq=False)
class Dynamics:
    inflow_persistence: float
    price_persistence: float
    inflow_effect: float
    regime_drift: Array  # (regimes,), ascending
    regime_noise: Array  # (regimes,)
    regime_transition: Array  # (regimes, regimes)
    passing_inflow_effect: float = 0.0
    regime_swing: Array = field(default_factory=lambda: np.zeros(1))  # (regimes,), or one figure for all


def grid(levels: int) -> Array:
    """Evenly spaced values of a standardised series, as wide as Rouwenhorst's but within ±3."""
    return np.linspace(-1, 1, levels) * min(np.sqrt(levels - 1), _WIDEST)


def level_transition(persistence: float, levels: int) -> Array:
    """(levels, levels): a standardised autoregression on its grid.

    Where the grid is Rouwenhorst's, so are the chances, which keep the variance and the persistence exactly. A level is
    then the number of switches that are on, and each switch keeps its position with one chance.
    """
    if levels > _WIDEST**2 + 1:
        points = grid(levels)
        return onto_grid(persistence * points, np.sqrt(1 - persistence**2), points)
    kept = (1 + persistence) / 2
    rows = []
    for on in range(levels):
        switches = [[1 - kept, kept]] * on + [[kept, 1 - kept]] * (levels - 1 - on)
        rows.append(functools.reduce(np.convolve, switches, np.ones(1)))
    return np.array(rows)


def transition_matrix(dynamics: Dynamics, price_levels: int, wetness_moves: Array) -> Array:
    """(states, states), for states in the order regime, level of the price's slow part, level of the wetness."""
    slow = grid(price_levels)
    wetness = grid(len(wetness_moves))
    pushes = dynamics.regime_drift[:, None] + dynamics.inflow_effect * wetness
    means = dynamics.price_persistence * slow[:, None, None] + pushes
    price_moves = onto_grid(means, dynamics.regime_noise[:, None], slow)
    joint = np.einsum("rR,qQ,pRQP->rpqRPQ", dynamics.regime_transition, wetness_moves, price_moves)
    return joint.reshape(len(dynamics.regime_drift) * price_levels * len(wetness), -1)


def stationary(transition: Array, start: Array | None = None) -> Array:
    """The chance of each state in the long run, from `start` or from all states alike."""
    lazy = (transition + np.eye(len(transition))) / 2
    for _ in range(20):
        lazy = lazy @ lazy
        lazy /= lazy.sum(axis=1, keepdims=True)
    return lazy.mean(axis=0) if start is None else start @ lazy


def onto_grid(mean: Array, deviation: Array, points: Array) -> Array:
    """(..., points): distributions on a grid with the given mean and, as far as the grid allows, deviation.

    Splitting a normal draw between its two neighbours keeps its mean and adds variance, so the draw is
    narrowed, by bisection, until the variance is right.
    """
    if len(points) == 1:
        return np.ones((*mean.shape, 1))
    spacing = points[1] - points[0]
    draws = ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)
    draws /= draws.std()
    means, deviations = (np.ravel(each) for each in np.broadcast_arrays(mean, deviation))
    row_starts = len(points) * np.arange(len(means))[:, None]

    def chances(width: Array) -> Array:
        place = np.clip((means[:, None] + width[:, None] * draws - points[0]) / spacing, 0, len(points) - 1)
        below = np.minimum(place.astype(int), len(points) - 2)
        cells = (row_starts + below).ravel()
        share_above = (place - below).ravel()
        size = len(means) * len(points)
        total = np.bincount(cells, 1 - share_above, size) + np.bincount(cells + 1, share_above, size)
        return total.reshape(len(means), -1) / _DRAWS

    low = np.zeros(len(means))
    high = deviations
    for _ in range(25):
        width = (low + high) / 2
        chance = chances(width)
        is_wide = chance @ points**2 - (chance @ points) ** 2 > deviations**2
        low = np.where(is_wide, low, width)
        high = np.where(is_wide, width, high)
    return chance.reshape(*mean.shape, -1)
