"""A bound under risk: the measure is the least of many means, so any one of those means bounds it.

Each is taken with other chances, which are the true ones times a *density*. Its optimum is that of a task without risk,
on a tree with those chances and the prices that they lead one to expect. The usual certificate bounds that.
"""

import dataclasses

import numpy as np

from hydrogym.information.base import Course
from hydrogym.model.risk import Risk
from hydrogym.model.tree import Tree
from hydrogym.support.arrays import Array, group_means

_LEAST_DENSITY = 1e-10  # so that every node keeps a chance, and its multipliers a meaning


def reweighted(course: Course, density: Array) -> Tree:
    """The whole tree under `density: (nodes,)`, which may hold any numbers.

    Over the total it is a factor on each leaf's chance. By the period it is one on each node's, given its parent.
    """
    tree = course.tree
    risk = course.information.system.risk
    assert risk
    probability = tree.probability.copy()
    if risk.over == "total":
        leaves = slice(tree.inner, None)
        one_group = np.zeros(tree.nodes - tree.inner, dtype=int)
        probability[leaves] *= _admitted(risk, density[leaves], tree.probability[leaves], one_group)
        for stage in reversed(range(tree.stages - 1)):
            then = tree.stage(stage + 1)
            probability[tree.stage(stage)] = np.bincount(tree.parent[then] - tree.starts[stage], probability[then])
    else:
        probability = tree.chance * _admitted(risk, density, tree.chance, tree.parent + 1)
        for stage in range(1, tree.stages):
            probability[tree.stage(stage)] *= probability[tree.parent[tree.stage(stage)]]
    probability = np.maximum(probability, 1e-300)
    children = slice(tree.roots, None)
    price = group_means(tree.parent[children], probability[children], course.paid_on_arrival[children], tree.inner)
    return dataclasses.replace(tree, probability=probability, price=price)


def _admitted(risk: Risk, density: Array, chance: Array, group: Array) -> Array:
    """Within its limits, and moved towards one of them until each group's mean is 1."""
    least = max(risk.least_density, _LEAST_DENSITY)
    density = np.clip(np.nan_to_num(density, nan=1, posinf=1, neginf=1), least, risk.most_density)
    mean = group_means(group, chance, density[:, None], group.max() + 1)[group, 0]
    limit = np.where(mean > 1, least, risk.most_density)
    return limit + (density - limit) * (1 - limit) / (mean - limit)
