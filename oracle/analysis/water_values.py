"""Water values as a table by time and level."""

import numpy as np

from hydrogym.simulation.replay import Replay
from hydrogym.support.arrays import Array
from oracle.solution import Solution
from oracle.value_policy import ValuePolicy

_BANDS, _SITUATIONS = 20, 200


def by_time_and_level(solution: Solution, played: Replay, reservoir: int) -> Array:
    """(T - 1, bands of level from empty to full): the mean over what the oracle meets in `played`.

    A value function gives every band, with the other reservoirs at the oracle's levels. A solution on the
    tree gives only the bands that the oracle reaches, and the rest are NaN.
    """
    course, tree, capacity = played.course, played.course.tree, solution.task.system.capacity[reservoir]
    if not isinstance(solution.policy, ValuePolicy):
        inner = slice(tree.inner)
        band = np.clip(played.volume[inner, reservoir] / (capacity or 1) * _BANDS, 0, _BANDS - 1).astype(int)
        cell, chance, cells = tree.stage_of[inner] * _BANDS + band, tree.probability[inner], (tree.stages - 1) * _BANDS
        mass = np.bincount(cell, chance, cells)
        total = np.bincount(cell, chance * solution.water_values[inner, reservoir], cells)
        return (total / np.where(mass > 0, mass, np.nan)).reshape(-1, _BANDS)
    table = []
    for stage in range(tree.stages - 1):
        now = tree.stage(stage)
        shares = (np.arange(_SITUATIONS) + 0.5) / _SITUATIONS  # evenly through the stage's probability
        nodes = np.repeat(now.start + np.searchsorted(tree.probability[now].cumsum(), shares), _BANDS)
        water = played.volume[nodes]
        water[:, reservoir] = np.tile((np.arange(_BANDS) + 0.5) / _BANDS * capacity, _SITUATIONS)
        values = solution.policy.water_values(stage, course.look[nodes], course.belief[nodes], water)
        table.append(values[:, reservoir].reshape(-1, _BANDS).mean(axis=0))
    return np.array(table)
