"""How the lakes of some rivers lie to each other.

Water is counted in the mean flow of a river's largest lake, and energy in that of its best plant.
"""

import numpy as np
from scipy import sparse

from hydrogym.model.system import OUTSIDE
from hydrogym.rivers.rows import entries_of
from hydrogym.support.arrays import Array

RELATIONS = 4
_LEAST_STEP = 0.15  # of energy, so that a lake without a plant can still set a price


class Graph:
    def __init__(self, river: Array, below: Array, rows: Array) -> None:
        """The first two are as in `LakeTable`, and `rows: (lakes, entries)` may be of any time."""
        self.river = river
        self.below = below
        self.mean_flow = rows[:, entries_of("mean_flow")].copy()
        self.energy = rows[:, entries_of("energy")].copy()
        self.capacity = rows[:, entries_of("storage")] * self.mean_flow
        self.step = np.maximum(self.energy, _LEAST_STEP)

        upper, lower = _pairs(below)
        lakes = len(below)
        self.depth = np.bincount(upper)
        ones = np.ones(len(upper), dtype=np.float32)
        self.way_down = sparse.csr_array((ones, (upper, lower)), shape=(lakes, lakes))  # with the lake itself
        self.catchment = sparse.csr_array(self.way_down.T)
        self.energy_below = np.maximum(self.way_down @ self.energy, _LEAST_STEP)
        self.capacity_above = self.catchment @ self.capacity

        # Each is a mean, or a part of one, so that a large river looks like a small one.
        (feeder,) = np.nonzero(below != OUTSIDE)
        fed = below[feeder]
        upper = upper[lakes:]
        lower = lower[lakes:]
        relations = [
            (feeder, fed, np.ones(len(fed))),
            (fed, feeder, self.mean_flow[feeder] / self.mean_flow[fed]),
            (upper, lower, self.step[lower] / (self.way_down @ self.step)[upper]),
            (lower, upper, self.capacity[upper] / self.capacity_above[lower]),
        ]
        hearer = np.concatenate([RELATIONS * lake + number for number, (lake, _, _) in enumerate(relations)])
        _, speaker, weight = map(np.concatenate, zip(*relations, strict=True))
        shape = (RELATIONS * lakes, lakes)
        self.relations = sparse.csr_array((weight.astype(np.float32), (hearer, speaker)), shape=shape)


def _pairs(below: Array) -> tuple[Array, Array]:
    """Each lake with itself, and then with each one on its way to the sea."""
    upper = [np.arange(len(below))]
    lower = [np.arange(len(below))]
    while len(lower[-1]):
        goes_on = below[lower[-1]] != OUTSIDE
        upper.append(upper[-1][goes_on])
        lower.append(below[lower[-1][goes_on]])
    return np.concatenate(upper), np.concatenate(lower)
