"""Where SDDP makes its cuts. Any choice leaves them valid, and a good one saves most of the rounds."""

from typing import Any, NamedTuple

import numpy as np

from hydrogym.support.arrays import Array
from hydrogym.support.randomness import stream
from oracle.markov.belief_grid import BeliefGrid

_EXPLORER = 12  # one path in so many jumps to random levels now and then, so that other policies' levels have cuts too
_PULL = (-0.1, 0.45)  # the share of the way to the usual levels is drawn from this range, and is at least 0
_FORGETTING = 0.1


class Paths(NamedTuple):
    node: Array  # (T - 1, paths)
    jumps: Array  # (T - 1, paths): whether the water is set to a random level there
    water: Array  # (T - 1, paths, reservoirs): those levels, and then what each decision leaves
    explores: Array  # (paths,)


class Trials:
    def __init__(self, grid: BeliefGrid, transitions: list[Any], capacity: Array) -> None:
        self.starts, self.capacity, self.generator = grid.starts, capacity, stream("trial points")
        self.moves = [
            (matrix.indptr, matrix.indices, np.append(0, matrix.data.cumsum())) for matrix in transitions[:-1]
        ]
        self.usual = np.full((grid.starts[-1], len(capacity)), np.nan)  # what each node has lately left

    def draw(self, count: int, before: int) -> Paths:
        generator, periods = self.generator, len(self.moves)
        explores = (before + np.arange(count)) % _EXPLORER == 1
        nodes, node = np.empty((periods, count), dtype=np.int64), np.zeros(count, dtype=np.int64)
        for stage, ((first, target, summed), uniform) in enumerate(
            zip(self.moves, generator.random(nodes.shape), strict=True)
        ):
            begin, end = first[node], first[node + 1]
            drawn = summed.searchsorted(summed[begin] + uniform * (summed[end] - summed[begin]), side="right") - 1
            # An explorer takes every branch equally often, so that rare ones get cuts as well.
            entry = np.where(explores, begin + (uniform * (end - begin)).astype(int), drawn)
            node = target[np.minimum(np.maximum(entry, begin), end - 1)]
            nodes[stage] = self.starts[stage] + node
        jumps = explores & (generator.random(nodes.shape) < min(8 / periods, 0.5))
        fill = generator.uniform(-0.2, 1.2, (*nodes.shape, len(self.capacity))).clip(0, 1)
        return Paths(nodes, jumps, fill * self.capacity, explores)

    def steadied(self, paths: Paths) -> Array:
        """The paths' water, pulled towards what is usual at each node.

        A policy that trusts its cuts goes to wherever they are most too high, which is further out than a good policy
        would go. A cut made a little further in serves both. Some paths are left as they are, so that SDDP converges.
        """
        usual = self.usual[paths.node]
        usual = np.where(np.isnan(usual), paths.water, usual)
        ordinary = ~paths.explores
        self.usual[paths.node[:, ordinary]] = (usual + _FORGETTING * (paths.water - usual))[:, ordinary]
        pull = self.generator.uniform(*_PULL, len(ordinary)).clip(min=0) * ordinary
        return paths.water + pull[:, None] * (usual - paths.water)
