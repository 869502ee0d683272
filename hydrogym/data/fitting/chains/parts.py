"""The price as a slow and a fast part, fitted to what a plant decides by: whether it will be dearer later than next.

A fit to the next period alone takes the price's passing swings for reversion, and then expects every dear spell to end
too soon. So the parts are fitted to forecasts of several reaches. The price keeps its variance, and its covariance with
the wetness.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from hydrogym.data.fitting.chains.dynamics import MOST_PERSISTENCE, Dynamics, grid, level_transition
from hydrogym.data.fitting.chains.regimes import Moves
from hydrogym.support.arrays import Array

REACHES = np.array([1, 2, 4, 8, 12, 16])  # periods after the one that is decided
_LEVEL_REACHES = np.array([1, 4, 16])  # at which the price itself is forecast too, as it sets a water value's height
_LEVEL_WEIGHT = 0.45  # of each of those, beside 1 for each rise
_LEAST_LASTING = 0.25  # of the variance of the price's moves, this share at least belongs to the slow part
_MOST_FAST = 0.8  # of the variance that the wetness leaves, and of the slow part's persistence
_USUAL_PACE = 0.4  # likewise, where the history does not tell
# Weights that hold the passing effect, the fast part's pace and its share at plain figures. A forecast's error has the
# weight 1, so a long history overrules them.
_DOUBTS = np.array([5.0, 2.0, 20.0])


class Parts(NamedTuple):
    """The fast part is the wetness' passing effect, and an autoregression of its own."""

    inflow_persistence: float
    slow_persistence: float
    slow_noise: float  # a variance, like `fast_variance`
    inflow_effect: float  # on the slow part
    passing_inflow_effect: float
    fast_persistence: float
    fast_variance: float

    def forecasts(self, moves: Moves, reaches: Array) -> Array:
        """(moves, reaches): the price so many periods after each, by Kalman's filter in its steady state."""
        from scipy.signal import lfilter  # slow to import, and only a fit needs it

        slow_pace, fast_pace = self.slow_persistence, self.fast_persistence
        earlier_price, wetness = moves.causes.T
        both = moves.price - self.passing_inflow_effect * wetness
        both_earlier = earlier_price - self.passing_inflow_effect * moves.earlier_wetness
        news = both - slow_pace * both_earlier - self.inflow_effect * wetness
        gain = self._fast_gain()
        fast = lfilter([gain], [1, -(gain * slow_pace + (1 - gain) * fast_pace)], news)

        # From the row's figure today to the column's next: the slow part, the wetness, and the fast part's own.
        onward = np.diag([slow_pace, self.inflow_persistence, fast_pace])
        onward[1, 0] = self.inflow_effect * self.inflow_persistence
        in_price = np.array([1, self.passing_inflow_effect, 1])
        rules = np.column_stack([np.linalg.matrix_power(onward, reach) @ in_price for reach in reaches])
        return np.column_stack([both - fast, wetness, fast]) @ rules

    def _fast_gain(self) -> float:
        """The share of a surprise that is put down to the fast part."""
        fast_noise = self.fast_variance * (1 - self.fast_persistence**2)
        doubt = 0.0  # their sum is seen, so all doubt about the one is doubt about the other
        for _ in range(30):
            of_slow = self.slow_persistence**2 * doubt + self.slow_noise
            of_fast = self.fast_persistence**2 * doubt + fast_noise
            covariance = -self.slow_persistence * self.fast_persistence * doubt
            of_sum = of_slow + of_fast + 2 * covariance
            gain = (of_fast + covariance) / of_sum
            doubt = of_fast - gain**2 * of_sum
        return gain

    def dynamics(self, regimes: int) -> Dynamics:
        """The regimes are the levels of the fast part's own autoregression."""
        return Dynamics(
            inflow_persistence=self.inflow_persistence,
            price_persistence=self.slow_persistence,
            inflow_effect=self.inflow_effect,
            regime_drift=np.zeros(regimes),
            regime_noise=np.full(regimes, np.sqrt(self.slow_noise)),
            regime_transition=level_transition(self.fast_persistence, regimes),
            passing_inflow_effect=self.passing_inflow_effect,
            regime_swing=np.sqrt(self.fast_variance) * grid(regimes),
        )


def later(price: Array, moves: Moves, reaches: Array) -> Array:
    """(moves, reaches): the price so many periods after each move, or NaN."""
    return np.append(price, np.full(reaches.max(), np.nan))[moves.period[:, None] + reaches]


def fit_parts(price: Array, wetness: Array, moves: Moves, plain: Dynamics, has_regimes: bool, spot: bool) -> Parts:
    """`plain` is the one autoregression. With `spot`, the price of the period that is decided is known already."""
    variance = float(np.nanmean(price**2))
    products = (price * wetness)[np.isfinite(price * wetness)]
    has_wetness = bool(products.any())
    covariance = float(products.mean()) if has_wetness else 0.0

    def parts_of(free: Array) -> Parts:
        slow_pace, passing, pace_ratio, fast_share = free.tolist()
        passing *= has_wetness
        both_paces = slow_pace * plain.inflow_persistence
        effect = (covariance - passing) * (1 - both_paces)
        left = max(variance - 2 * passing * covariance + passing**2, 1e-6)
        fast_variance = fast_share * left * has_regimes
        fresh = (left - fast_variance) * (1 - slow_pace**2)
        from_wetness = effect**2 * (1 + both_paces) / (1 - both_paces)
        noise = max(fresh - from_wetness, _LEAST_LASTING * fresh)
        return Parts(plain.inflow_persistence, slow_pace, noise, effect, passing, pace_ratio * slow_pace, fast_variance)

    decided = 0 if spot else 1
    reaches = np.array([*_LEVEL_REACHES, decided, *(decided + REACHES)])

    def outcomes(prices: Array) -> Array:
        """From prices at the `reaches`: their changes from today, and the rises after the period that is decided."""
        levels, base, ahead = np.split(prices, [len(_LEVEL_REACHES), len(_LEVEL_REACHES) + 1], axis=1)
        return np.hstack([levels - moves.price[:, None], ahead - base])

    real = outcomes(later(price, moves, reaches))
    is_seen = np.isfinite(real)
    real = np.nan_to_num(real)
    weights = is_seen / np.sqrt((real**2).sum(axis=0) / is_seen.sum(axis=0).clip(1) + 1e-9)
    weights[:, : len(_LEVEL_REACHES)] *= _LEVEL_WEIGHT

    def misses(free: Array) -> Array:
        errors = (real - outcomes(parts_of(free).forecasts(moves, reaches))) * weights
        _, passing, pace_ratio, fast_share = free
        return np.append(errors, _DOUBTS * [passing - covariance / 2, pace_ratio - _USUAL_PACE, fast_share])

    slowest = min(np.sqrt(1 - _LEAST_LASTING * (1 - plain.price_persistence**2)), MOST_PERSISTENCE)
    lowest = np.array([-slowest, -1, 0, 0])
    highest = np.array([slowest, 1, _MOST_FAST, _MOST_FAST])
    # A price that never reverts and one that does at once both foresee no rise. So the search starts near each.
    searches = []
    for slow_pace, fast_share in ((plain.price_persistence, 0.05), (0.99 * slowest, 0.2)):
        start = np.clip([slow_pace, covariance / 2, _USUAL_PACE, fast_share], lowest, highest)
        searches.append(least_squares(misses, start, bounds=(lowest, highest), ftol=1e-7))
    return parts_of(min(searches, key=lambda search: search.cost).x)
