"""Read real figures on a chain whose price is a sum of parts, as that of a fitted one is.

Its states make no grid: the prices lean with the inflow and swing with the regime, and the rivers part. But for each
*family* of states with the same inflows, and each *kind* of state within it, the prices rise like a ladder's rungs. So
the inflows are placed first. Then the price is placed on each kind's ladder, and a kind counts by how near that is to
where the past would put it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hydrogym.information.real.shares import AFRESH, axes_of, shares_of
from hydrogym.model.process import MarkovChain, transition_at
from hydrogym.support.arrays import Array

RUNG = "price_level"  # the hidden signal by which a chain says that it has this form
_MOST_BLUR = 0.25  # the variance of a place that is shared evenly between two rungs
_LEAST_VARIANCE = 0.01  # in squared rungs
_UNFORESEEN = 0.05  # the weight of the families' usual chances, which keeps a regression on them from being singular
_RIDGE = 1e-4
_BETWEEN_KINDS = 0.3  # of the variance between the kinds' places counts as noise, as a real swing has any size


class Ladders(NamedTuple):
    states: Array  # (families, kinds, rungs)
    groups: Sequence[slice]  # the columns of the prices, and of the other kinds of series

    @classmethod
    def of(cls, chain: MarkovChain, shown: Array, groups: Sequence[slice]) -> "Ladders | None":
        """None for a chain of another form, and for a plain grid. `shown` is (states, stages, series)."""
        if RUNG not in chain.signals:
            return None
        entered = np.flatnonzero(transition_at(chain, 0).any(axis=0))
        prices, others = np.split(np.nan_to_num(shown[entered]), [groups[0].stop], axis=2)
        family = _numbered(others)
        of_ladders = [values * (name != RUNG) for name, values in chain.signals.items()]
        signals = _numbered(np.stack(of_ladders, axis=1)[entered])
        ladder = _numbered(np.column_stack([family, signals]))
        families, ladders = family.max() + 1, ladder.max() + 1
        if ladders % families or np.ptp(np.bincount(family)) or np.ptp(np.bincount(ladder)):
            return None
        rungs = len(entered) // ladders
        is_a_grid = _numbered(prices).max() < rungs and len(axes_of(others.mean(axis=1))) <= 1
        if rungs == 1 or is_a_grid:
            return None
        order = np.lexsort([chain.signals[RUNG][entered, 0], signals, family])
        return cls(entered[order].reshape(families, -1, rungs), groups)

    def beliefs(self, earlier: Array, transition: Array, prior: Array, model: Array, real: Array) -> Array | None:
        """(paths, states), from the belief `earlier`, which `transition` leads on from, and `real: (paths, series)`.

        `prior` is the states' chance without any figures, and `model: (states, series)` has their own. All paths
        lack the same figures, which are NaN.
        The result is None where the possible states do not make whole ladders whose prices rise.
        """
        states = self.states[(prior[self.states] > 0).any(axis=(1, 2))]
        prices = model[states][..., self.groups[0]]
        if not len(real) or not (prior[states] > 0).all() or states.size != np.count_nonzero(prior):
            return None
        is_priced = np.isfinite(real[0, self.groups[0]]).all()
        if is_priced and not (np.diff(prices, axis=2) > 0).all():
            return None

        # (paths, the earlier kind, family, kind, rung), and then given the inflows.
        kinds = np.zeros(len(prior), dtype=int)
        kinds[self.states] = np.arange(states.shape[1])[:, None]
        by_kind = [earlier * (kinds == kind) @ transition for kind in range(states.shape[1])]
        joint = np.stack(by_kind, axis=1)[:, :, states] + AFRESH * prior[states]
        others = np.nan_to_num(model[states[:, 0, 0]])
        others[:, self.groups[0]] = 0
        of_prior = prior[states].sum(axis=(1, 2))
        foreseen = joint.sum(axis=(1, 3, 4))
        chances = (1 - _UNFORESEEN) * foreseen + _UNFORESEEN * of_prior
        others, figures = _completed(others, chances, real)
        share, alike = shares_of(others, self.groups, figures, keeping_means=True)
        expected = foreseen @ np.eye(share.shape[1])[alike]
        joint *= (share / expected)[:, None, alike, None, None]

        beliefs = np.zeros(earlier.shape)
        if not is_priced:
            beliefs[:, states] = joint.sum(axis=1)
            return beliefs
        of_families = joint.sum(axis=(1, 3, 4))
        place = _places(np.tensordot(of_families, prices, axes=1), real[:, self.groups[0]])
        _, blur = _moments(earlier[:, self.states].sum(axis=1))
        of_kinds = _chances_of_kinds(joint.sum(axis=2), np.minimum(blur, _MOST_BLUR), place)
        rungs = np.arange(states.shape[2])
        of_rungs = np.maximum(1 - np.abs(place.clip(0, rungs[-1])[:, :, None] - rungs), 0)
        beliefs[:, states] = of_families[:, :, None, None] * (of_kinds[:, :, None] * of_rungs)[:, None]
        return beliefs


def _completed(model: Array, chances: Array, real: Array) -> tuple[Array, Array]:
    """`model: (families, series)` and `real`, with the missing figures filled in, or left out of both if all are.

    One river alone would seem to tell the family, and so what the others have. A regression under the families'
    `chances: (paths, families)` takes from it only what their correlation allows.
    """
    spread = np.ptp(model, axis=0)
    is_known = np.isfinite(real[0]) & (spread > 0)
    if not is_known.any():
        return np.zeros(model.shape), np.zeros(real.shape)
    if np.isfinite(real[0, spread > 0]).all():
        return model, np.nan_to_num(real)
    mean = chances @ model
    deviations = model - mean[:, None]
    covariance = (deviations * chances[:, :, None]).swapaxes(1, 2) @ deviations[:, :, is_known]
    among_known = covariance[:, is_known] + np.diag(_RIDGE * spread[is_known] ** 2)
    news = np.clip(real, model.min(axis=0), model.max(axis=0)) - mean
    expected = mean + (covariance @ np.linalg.solve(among_known, news[:, is_known, None]))[:, :, 0]
    return model, np.where(np.isnan(real), expected, real)


def _places(ladders: Array, price: Array) -> Array:
    """(paths, kinds), in rungs and up to one beyond the ends, on `ladders: (paths, kinds, rungs, price columns)`."""
    climbed = (price[:, None, None] - ladders[:, :, :-1]) / np.diff(ladders, axis=2)
    below = climbed[:, :, 0].clip(-1, 0)
    above = (climbed[:, :, -1] - 1).clip(0, 1)
    return (below + climbed.clip(0, 1).sum(axis=2) + above).mean(axis=2)


def _chances_of_kinds(expected: Array, blur: Array, place: Array) -> Array:
    """(paths, kinds), by Bayes' rule with a normal density, from `expected: (paths, earlier kind, kind, rung)`.

    The earlier place was known exactly, so the `blur` from sharing it between two rungs is no real uncertainty.
    """
    mean, variance = _moments(expected)
    variance = np.maximum(variance - blur[:, :, None], _LEAST_VARIANCE)
    variance += _BETWEEN_KINDS * place.var(axis=1)[:, None, None]
    log_density = -((place[:, None] - mean) ** 2) / (2 * variance) - np.log(variance) / 2
    log_chance = np.log(expected.sum(axis=3) + 1e-300) + log_density
    chance = np.exp(log_chance - log_chance.max(axis=(1, 2), keepdims=True)).sum(axis=1)
    return chance / chance.sum(axis=1, keepdims=True)


def _moments(weights: Array) -> tuple[Array, Array]:
    """The mean and the variance of the rung, which is the last axis."""
    rungs = np.arange(weights.shape[-1])
    chances = weights / (weights.sum(axis=-1, keepdims=True) + 1e-300)
    mean = chances @ rungs
    return mean, chances @ rungs**2 - mean**2


def _numbered(tables: Array) -> Array:
    """A number for each, which equal ones share."""
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(table.tobytes(), len(numbers)) for table in tables])
