"""Aversion to risk: the aim is (1 - weight) x the mean + weight x the mean of the worst share `tail` of the outcomes.

That measure has two other forms, and the solvers use both:

    the most, over a threshold η, of the mean of   (1 - weight) x + weight (η - max(η - x, 0) / tail)
    the least, over densities d with mean 1 that lie between `least_density` and `most_density`, of the mean of d x

The first is Rockafellar and Uryasev's (2000). Its best threshold is the edge of the tail.
"""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from hydrogym.support.arrays import Array, estimate

_FOLDS = 10
_FEWEST_IN_THE_TAIL = 20
_REACH = 2.5  # standard errors, within which the true edge of a tail is looked for
_FAR_OFF = 2.0  # times the noise of plain utilities, from which the luck is better left in


class Risk(NamedTuple):
    weight: float
    tail: float
    over: Literal["total", "period"]  # the measure is taken once of the return, or at each step of all that follows

    @property
    def least_density(self) -> float:
        return 1 - self.weight

    @property
    def most_density(self) -> float:
        return 1 - self.weight + self.weight / self.tail

    def utility(self, outcomes: Array, threshold: Array | float) -> Array:
        """Its mean is at most the measure, and equal to it at the best threshold."""
        below = np.maximum(threshold - outcomes, 0)
        return (1 - self.weight) * outcomes + self.weight * (threshold - below / self.tail)

    def of(self, outcomes: Array, chance: Array) -> float:
        return float(chance @ self.utility(outcomes, quantile(outcomes, chance, self.tail)))

    def worst_chances(self, outcomes: Array, chance: Array, group: Array) -> Array:
        """Those under which each group's mean is its measure. Within a group, chances add up to 1."""
        order = np.lexsort((outcomes, group))
        group = group[order]
        chance = chance[order]
        summed = chance.cumsum() - chance
        worse = summed - summed[np.searchsorted(group, group)]
        in_the_tail = np.clip(self.tail - worse, 0, chance)
        worst = np.empty(len(order))
        worst[order] = (1 - self.weight) * chance + self.weight * in_the_tail / self.tail
        return worst


def sampled_measure(risk: Risk, returns: Array, luck: Callable[[Array], Array] | None = None) -> tuple[float, float]:
    """Over the total, from independent `returns`, with its standard error.

    A threshold that was picked on the scored paths would flatter the agent. So each tenth of them is scored at the
    threshold of the others, which errs a little on the low side. `luck` takes each path's threshold, and gives a
    part of its utility that has the mean 0.
    """
    fold = np.arange(len(returns)) % _FOLDS
    others = (returns[fold != n] for n in range(fold.max() + 1))
    thresholds = np.array([np.quantile(each, risk.tail, method="inverted_cdf") for each in others])[fold]
    plain = risk.utility(returns, thresholds)
    sharp = plain - luck(thresholds) if luck else plain
    value, stderr = estimate(sharp if sharp.std() < _FAR_OFF * plain.std() else plain)
    return value, math.hypot(stderr, edge_error(risk, returns))


def edge_error(risk: Risk, returns: Array) -> float:
    """About what a measure is off by, because the edge of the tail is only estimated from these `returns`.

    The utility's slope in the threshold is weight / tail times the error in the share below it, and that share is
    binomial. Where returns come in lumps, the edge may jump to the next lump, so the further side counts.
    """
    share_error = math.sqrt(risk.tail * (1 - risk.tail) / len(returns))
    shares = np.clip(risk.tail + _REACH * share_error * np.array([-1, 0, 1]), 0, 1)
    distance = np.diff(np.quantile(returns, shares, method="inverted_cdf")).max()
    return float(risk.weight / risk.tail * share_error * distance / _REACH)


def on_a_thin_tail(risk: Risk, paths: int) -> tuple[str, ...]:
    """A note for a measure over the total that was estimated from so many paths."""
    if paths * risk.tail >= _FEWEST_IN_THE_TAIL:
        return ()
    return (
        f"only about {paths * risk.tail:.2g} of the {paths:,} paths fall into the tail, so the value may be far too "
        "high, and its standard error too small",
    )


def quantile(outcomes: Array, chance: Array, share: Array | float) -> Array:
    """The least outcome at or below which that share lies."""
    order = np.argsort(outcomes)
    place = np.searchsorted(chance[order].cumsum(), np.multiply(share, 1 - 1e-12))
    return outcomes[order[np.minimum(place, len(order) - 1)]]
