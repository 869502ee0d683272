"""Sharp evaluation: take the luck out of sampled returns.

Let U(look, water) be any guess at what the policy goes on to earn. A step's *luck* is U at the look that came,
less its mean over all the looks that could have come, or over a sample of them. That has mean zero for any
policy and any U, so a return less its luck is unbiased. If U were exact, no noise would be left.

U is the oracle's value function, plus a correction for how this policy falls short of it: a polynomial in the
price, the inflow and the water, fitted backwards stage by stage. Each half of the paths is corrected by the fit
to the other half, so that U never depends on the draws that it is used on.
"""

import numpy as np

from hydrogym.simulation.replay import Replay
from hydrogym.support.arrays import Array, group_sums
from oracle.value_policy import ValuePolicy

_PATHS_PER_TERM = 8  # with fewer paths than this, the correction would add more noise than it removes


def sharp_returns(oracle: ValuePolicy, played: Replay) -> Array:
    """(paths,): each path's return at expected prices, less its luck."""
    tree = played.course.tree
    rewards, halves = played.reward.reshape(tree.stages, -1), np.arange(tree.roots) % 2
    returns, ahead, earned = rewards.sum(axis=0), np.zeros((2, tree.roots)), np.zeros(tree.roots)
    for stage in reversed(range(tree.stages)):
        earned_before, water = played.outcome(stage - 1) if stage else (0 * earned, tree.initial)
        came, expected = _terms(oracle, played, stage, water)
        # What arriving at this stage was worth, by each half's fit to the stages after it.
        worth = rewards[stage] - earned_before + earned + ahead
        for half in (0, 1):
            own, weights = halves == half, np.eye(came.shape[1])[0]
            if own.sum() >= _PATHS_PER_TERM * len(weights):
                weights = weights + _ridge(came[own], worth[half, own] - came[own, 0])
            ahead[half] = expected @ weights
            returns[~own] -= (came[~own] - expected[~own]) @ weights
        earned = earned_before
    return returns


def _ridge(terms: Array, target: Array) -> Array:
    """Least squares, kept from large weights on terms that barely vary. The second term is the constant."""
    mean, spread = terms.mean(axis=0), terms.std(axis=0)
    spread = np.maximum(spread, [1e-3 * abs(mean[0]) + 1e-300, *[0.1] * (len(mean) - 1)])
    scaled = (terms - mean) / spread
    weights = np.linalg.solve(scaled.T @ scaled + 1e-4 * len(terms) * np.eye(len(mean)), scaled.T @ target) / spread
    weights[1] = target.mean() - mean @ weights
    return weights


def _terms(oracle: ValuePolicy, played: Replay, stage: int, water: Array) -> tuple[Array, Array]:
    """The terms of U, first the oracle's, at the look that came and in expectation. Both are (paths, terms)."""
    tree, system = played.course.tree, played.course.information.system
    running = ~played.violated[tree.stage(stage - 1)] if stage else np.ones(tree.roots, bool)
    row, chance, came, value, p, q, hidden = oracle.outlook(played.course, stage, water)
    terms = np.column_stack(
        [value, p**0, p, q, p * p, p * q, q * q, p**3, p**4, p**5, hidden, hidden * p[:, None], hidden**2]
    )
    fill = np.clip(2 * water / np.where(system.capacity > 0, system.capacity, 1) - 1, -2, 2)

    def with_water(means: Array) -> Array:
        mixed = (
            means[:, 1:4, None] * fill[:, None],
            means[:, 1:3, None] * fill[:, None] ** 2,
            means[:, 4:5, None] * fill[:, None],
        )
        return np.hstack([means, *(part.reshape(tree.roots, -1) for part in mixed)]) * running[:, None]

    return with_water(terms[came]), with_water(group_sums(row, chance[:, None] * terms, tree.roots))
