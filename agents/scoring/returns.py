"""How an agent's returns are distributed."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from hydrogym.information.knowledge import Policy
from hydrogym.model.risk import Risk, edge_error, quantile, sampled_measure
from hydrogym.simulation.replay import Replay
from hydrogym.support.arrays import Array, estimate, read_only
from oracle.markov.cautious_policy import CautiousPolicy

SHARES = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)
_WORST_TENTH = Risk(weight=1, tail=0.1, over="total")


class Returns(NamedTuple):
    """A row is one independent sample: a drawn path, or a play of the whole tree with an episode for each leaf."""

    money: Array  # (samples, episodes of one)
    chance: Array  # (episodes of one,)

    @property
    def pooled(self) -> tuple[Array, Array]:
        """All episodes, and their chances."""
        return self.money.ravel(), np.tile(self.chance / len(self.money), len(self.money))

    def measure(self, risk: Risk) -> tuple[float, float]:
        """Of these very episodes, with its standard error."""
        value, stderr = estimate(risk.utility(self.money, quantile(*self.pooled, risk.tail)) @ self.chance)
        is_drawn = len(self.chance) == 1
        return value, math.hypot(stderr, edge_error(risk, self.money.ravel()) if is_drawn else 0)

    def quantile_stderrs(self) -> Array:
        """On drawn paths, the share that lies below a quantile is binomial."""
        shares = np.array(SHARES)
        if len(self.chance) > 1:
            by_play = np.array([quantile(money, self.chance, shares) for money in self.money])
            return np.array([estimate(column)[1] for column in by_play.T])
        reach = np.sqrt(shares * (1 - shares) / len(self.money))
        return (quantile(*self.pooled, shares + reach) - quantile(*self.pooled, shares - reach)) / 2


def returns_of(plays: list[Replay]) -> Returns:
    if not plays[0].course.is_whole_tree:
        return drawn_returns(plays[0].paid_returns())
    money, chances = zip(*(played.episodes() for played in plays), strict=True)
    return Returns(np.array(money), chances[0])


def drawn_returns(money: Array) -> Returns:
    return Returns(money[:, None], np.ones(1))


def distribution(returns: Returns) -> dict[str, Any]:
    """The attributes of a `Result` that describe it."""
    money, chance = returns.pooled
    worst_tenth, stderr = returns.measure(_WORST_TENTH)
    return {
        "returns": read_only(money),
        "probabilities": read_only(chance),
        "quantiles": dict(zip(SHARES, quantile(money, chance, np.array(SHARES)).tolist(), strict=True)),
        "quantile_stderrs": dict(zip(SHARES, returns.quantile_stderrs().tolist(), strict=True)),
        "worst_tenth": worst_tenth,
        "worst_tenth_stderr": stderr,
    }


def measure_of(risk: Risk, plays: list[Replay], returns: Returns, oracle: Policy | None) -> tuple[float, float]:
    """With its standard error. By the period, drawn paths say nothing of it, so it is NaN.

    The `oracle` may take luck out of drawn paths.
    """
    is_exact = plays[0].course.is_whole_tree
    if risk.over == "total":
        luck = functools.partial(oracle.luck, plays[0]) if isinstance(oracle, CautiousPolicy) else None
        return returns.measure(risk) if is_exact else sampled_measure(risk, returns.money.ravel(), luck)
    return estimate(np.array([played.measure for played in plays])) if is_exact else (np.nan, 0.0)
