"""Sharp evaluation: take the luck out of sampled returns.

Let U(look, state) be any guess at what the policy goes on to earn. A step's *luck* is U at the look that came,
less its mean over all the looks that could have come, or over a sample of them. That has mean zero for any
policy and any U, so a return less its luck is unbiased. If U were exact, no noise would be left.

U is the oracle's value function, plus a correction for how this policy falls short of it: a polynomial in the
price, the inflow and the state, fitted backwards stage by stage. Each half of the paths is corrected by the fit
to the other half, so that U never depends on the draws that it is used on.
"""

from collections.abc import Callable

import numpy as np

from hydrogym.information.base import FiniteInformation
from hydrogym.simulation.replay import Replay, replay
from hydrogym.support.arrays import Array, group_sums
from oracle.solution import Solution
from oracle.value_policy import Outlook, to_unit

Lookout = Callable[[Replay, int, Array], Outlook]  # as `ValuePolicy.outlook`

_FAR_OFF = 10.0  # times the size of a return
_PATHS_PER_TERM = 8  # with fewer paths than this, the correction would add more noise than it removes


def sharp_returns(outlook: Lookout, played: Replay) -> Array:
    """(paths,): each path's return at expected prices, less its luck.

    Under a huge fine U can be so far off that it adds noise, by orders of magnitude. The luck is then left in.
    """
    plain = played.path_returns()
    sharp = _less_luck(outlook, played)
    information = played.course.information
    size = np.abs(plain).mean() + information.water_worth * information.usual_water
    return plain if sharp.std() > _FAR_OFF * size else sharp


def _less_luck(outlook: Lookout, played: Replay) -> Array:
    tree = played.course.tree
    rewards = played.reward.reshape(tree.stages, -1)
    halves = np.arange(tree.roots) % 2
    returns = rewards.sum(axis=0)
    ahead = np.zeros((2, tree.roots))
    earned = np.zeros(tree.roots)
    for stage in reversed(range(tree.stages)):
        earned_before, state = played.outcome(stage - 1) if stage else (0 * earned, tree.initial)
        came, expected = _terms(outlook(played, stage, state), played, stage, state)
        # What arriving at this stage was worth, by each half's fit to the stages after it.
        worth = rewards[stage] - earned_before + earned + ahead
        for half in (0, 1):
            own = halves == half
            weights = np.eye(came.shape[1])[0]
            if own.sum() >= _PATHS_PER_TERM * len(weights):
                weights = weights + _ridge(came[own], worth[half, own] - came[own, 0])
            ahead[half] = expected @ weights
            returns[~own] -= (came[~own] - expected[~own]) @ weights
        earned = earned_before
    return returns


def _ridge(terms: Array, target: Array) -> Array:
    """Least squares, kept from large weights on terms that barely vary. The second term is the constant."""
    mean = terms.mean(axis=0)
    spread = terms.std(axis=0)
    spread = np.maximum(spread, [1e-3 * abs(mean[0]) + 1e-300, *[0.1] * (len(mean) - 1)])
    scaled = (terms - mean) / spread
    weights = np.linalg.solve(scaled.T @ scaled + 1e-4 * len(terms) * np.eye(len(mean)), scaled.T @ target) / spread
    weights[1] = target.mean() - mean @ weights
    return weights


def _terms(outlook: Outlook, played: Replay, stage: int, state: Array) -> tuple[Array, Array]:
    """The terms of U, first the oracle's, at the look that came and in expectation. Both are (paths, terms)."""
    tree = played.course.tree
    system = played.course.information.system
    running = ~played.violated[tree.stage(stage - 1)] if stage else np.ones(tree.roots, bool)
    p = outlook.price
    q = outlook.inflow
    hidden = outlook.hidden
    square = p * p
    powers = [np.ones(len(p)), p, q, square, p * q, q * q, square * p, square * square, square * square * p]
    terms = np.vstack([*powers, hidden.T, hidden.T * p, hidden.T**2]).T
    means = group_sums(outlook.before, outlook.chance[:, None] * terms, outlook.before.max() + 1)
    fill = np.clip(2 * state / np.where(system.state.high > 0, system.state.high, 1) - 1, -2, 2)

    def with_water(value: Array, own: Array) -> Array:
        mixed = (own[:, :3, None] * fill[:, None], own[:, :2, None] * fill[:, None] ** 2, own[:, 3:4] * fill)
        return np.column_stack([value, own, *(part.reshape(tree.roots, -1) for part in mixed)]) * running[:, None]

    expected = means[outlook.before[outlook.came]]
    return with_water(outlook.value, terms[outlook.came]), with_water(outlook.expected, expected)


def lookout_on_tree(solution: Solution, rows: Array) -> Lookout:
    """For paths `along` those rows. U is what the oracle earns, plus the value of any water beyond its own."""
    information = solution.task.information
    tree = solution.task.tree
    assert isinstance(information, FiniteInformation)
    oracle = replay(information.course, solution.policy)
    nodes = information.nodes_along(rows)
    to_come = oracle.reward[:, None].copy()  # from the period that led to each node on
    for stage in reversed(range(tree.stages - 1)):
        to_come[tree.stage(stage)] += tree.expected_next(stage, to_come[tree.stage(stage + 1)])
    price = np.vstack([tree.price, tree.terminal_value]).sum(axis=1)

    def outlook(played: Replay, stage: int, state: Array) -> Outlook:
        now = tree.stage(stage)
        earned = np.zeros(1)
        left = tree.initial[:1]
        before = np.zeros(tree.roots, dtype=int)
        chance = tree.probability[now]
        if stage:
            earned, left = oracle.outcome(stage - 1)
            before = tree.parent[now] - tree.starts[stage - 1]
            chance = chance / tree.probability[tree.parent[now]]
        water_values = information.system.discounts[stage] * solution.water_values[now]
        figures = np.column_stack([to_come[now, 0] - earned[before], water_values])
        came = nodes[stage] - now.start
        more_water = information.system.state.water_by_lake(state - left[before[came]])
        amounts = np.column_stack([np.ones(len(state)), more_water])
        means = group_sums(before, chance[:, None] * figures, len(left))[before[came]]
        value = (figures[came] * amounts).sum(axis=1)
        expected = (means * amounts).sum(axis=1)
        shown = to_unit(price[now]), to_unit(tree.inflow[now].sum(axis=1))
        return Outlook(value, expected, came, before, chance, *shown, np.empty((len(chance), 0)))

    return outlook
