"""Sharp evaluation by a solution on the tree, as `oracle.sharp` does it by a value function.

The guess U at a node is what the oracle goes on to earn there, plus the water value times the water that the policy
holds beyond the oracle's. A correction in these terms, the price and the inflow is fitted on one half of the paths,
and used on the other.
"""

import numpy as np

from hydrogym.information.base import FiniteInformation
from hydrogym.simulation.replay import Replay, replay
from hydrogym.support.arrays import Array
from oracle.solution import Solution

_PATHS_PER_TERM = 8


def sharp_returns_on_tree(solution: Solution, played: Replay, rows: Array) -> Array:
    """(paths,): each path's return at expected prices, less its luck. `rows` are as for `Information.along`."""
    information = solution.task.information
    assert isinstance(information, FiniteInformation)
    nodes = information.nodes_along(rows)
    tree, paths = solution.task.tree, played.course.tree
    oracle = replay(information.course, solution.policy)
    price = np.vstack([tree.price, tree.terminal_value]).mean(axis=1)
    to_come, luck, terms = np.zeros((tree.nodes - tree.inner, 1)), np.zeros(paths.roots), []
    for stage in reversed(range(tree.stages)):
        now = tree.stage(stage)
        figures = np.column_stack(
            [oracle.reward[now, None] + to_come, price[now], tree.inflow[now].sum(axis=1), solution.water_values[now]]
        )
        surprise = figures[nodes[stage] - now.start]
        if stage:
            means, parent = tree.expected_next(stage - 1, figures), nodes[stage - 1] - tree.starts[stage - 1]
            surprise = (surprise - means[parent]) * ~played.violated[paths.stage(stage - 1), None]
            beyond, to_come = played.outcome(stage - 1)[1] - oracle.outcome(stage - 1)[1][parent], means[:, :1]
        else:
            surprise, beyond = surprise - tree.probability[now] @ figures, 0 * paths.initial
        gain = (surprise[:, 3:] * beyond).sum(axis=1)
        luck += surprise[:, 0] + gain
        terms += [*surprise[:, :3].T, gain]
    returns, features = played.path_returns() - luck, np.column_stack(terms)
    # A term that is zero but for rounding would get a huge weight.
    features = features[:, np.ptp(features, axis=0) > 1e-9 * np.abs(features).max()]
    if paths.roots < 2 * _PATHS_PER_TERM * features.shape[1] or not features.size:
        return returns
    features /= features.std(axis=0)
    sharper = returns.copy()
    for own, other in ((slice(0, None, 2), slice(1, None, 2)), (slice(1, None, 2), slice(0, None, 2))):
        weights = np.linalg.lstsq(
            features[own] - features[own].mean(axis=0), returns[own] - returns[own].mean(), rcond=1e-3
        )[0]
        sharper[other] -= features[other] @ weights
    return sharper
