"""For each node, a concave function of the water as the lowest of a bounded number of cuts."""

import numpy as np

from hydrogym.support.arrays import Array
from hydrogym.support.compiled import compiled
from oracle.markov.simplex import lowest_cut


class Cuts:
    def __init__(self, nodes: int, reservoirs: int, most: int) -> None:
        self.cuts = np.zeros((nodes, reservoirs + 1, most))  # the slopes, then the intercept
        self.counts = np.zeros(nodes, dtype=np.int64)
        self._made_at = np.zeros((nodes, most, reservoirs))
        self._prune_at = np.full(nodes, min(32, most))

    @classmethod
    def restored(cls, rows: Array, counts: Array) -> "Cuts":
        """The reverse of `rows`. The result can be read, but not added to."""
        restored = cls(0, 0, 0)
        restored.counts = counts.astype(np.int64)
        restored.cuts = np.zeros((len(counts), rows.shape[1], counts.max()))
        restored.cuts.swapaxes(1, 2)[np.arange(counts.max()) < counts[:, None]] = rows
        return restored

    def rows(self) -> Array:
        """(cuts, reservoirs + 1): all cuts, node by node."""
        return self.cuts.swapaxes(1, 2)[np.arange(self.cuts.shape[2]) < self.counts[:, None]]

    def inherit(self, other: "Cuts", nodes: Array, first: int, water: float, price: float) -> None:
        """From `first` on, take the newest cuts of the other's `nodes`. Its units are `water` and `price` of ours."""
        for node, source in enumerate(nodes.tolist()[first:], start=first):
            count = min(other.counts[source], self.cuts.shape[2] * 3 // 4)
            self.cuts[node, :, :count] = (
                other.cuts[source, :, other.counts[source] - count : other.counts[source]] * price
            )
            self.cuts[node, -1] *= water
            self.counts[node], self._prune_at[node] = count, self.cuts.shape[2]

    def add(self, first: int, new: Array, water: Array) -> None:
        """Offer `new: (nodes from first on, trials, reservoirs + 1)`, made at `water: (trials, reservoirs)`."""
        room = np.empty((2, self.cuts.shape[2]))
        compiled(_add)(self.cuts, self.counts, self._made_at, self._prune_at, first, new, water, room)

    def at(self, node: Array, water: Array) -> tuple[Array, Array]:
        """The value and gradient of each `node: (batch,)` at `water: (batch, reservoirs)`."""
        value, number = np.empty(len(node)), np.empty(len(node), dtype=np.int64)
        heights, water = np.empty(self.cuts.shape[2]), np.ascontiguousarray(water)
        compiled(_evaluate)(self.cuts, self.counts, np.ascontiguousarray(node), water, heights, value, number)
        return value, self.cuts[node, :-1, number]


def _evaluate(
    cuts: Array, counts: Array, node: Array, water: Array, heights: Array, value: Array, number: Array
) -> None:
    for b in range(len(node)):
        number[b], value[b] = lowest_cut(cuts[node[b]], counts[node[b]], water[b], heights)


def _add(
    cuts: Array, counts: Array, made_at: Array, prune_at: Array, first: int, new: Array, water: Array, room: Array
) -> None:
    reservoirs, most = water.shape[1], cuts.shape[2]
    for node in range(first, first + len(new)):
        for trial in range(len(water)):
            cut = new[node - first, trial]
            height = cut[reservoirs]
            for i in range(reservoirs):
                height += cut[i] * water[trial, i]
            if not height + 1e-11 * (1 + abs(height)) < lowest_cut(cuts[node], counts[node], water[trial], room[0])[1]:
                continue
            if counts[node] == prune_at[node]:
                counts[node] = _drop_dominated(cuts[node], counts[node], made_at[node], room)
                prune_at[node] = min(counts[node] + counts[node] // 2 + 16, most)
            for i in range(reservoirs + 1):
                cuts[node, i, counts[node]] = cut[i]
            for i in range(reservoirs):
                made_at[node, counts[node], i] = water[trial, i]
            counts[node] += 1


def _drop_dominated(cuts: Array, count: int, made_at: Array, room: Array) -> int:
    """Keep the cuts that are lowest at some point where one was made. If that frees too little, drop the oldest."""
    needed = room[1]
    for c in range(count):
        needed[c] = 0
    for c in range(count):
        needed[lowest_cut(cuts, count, made_at[c], room[0])[0]] = 1
    surplus = -0.8 * cuts.shape[1]
    for c in range(count):
        surplus += needed[c]
    kept = 0
    for c in range(count):
        if needed[c] and surplus > 0:
            surplus -= 1
        elif needed[c]:
            for i in range(len(cuts)):
                cuts[i, kept] = cuts[i, c]
            for i in range(len(cuts) - 1):
                made_at[kept, i] = made_at[c, i]
            kept += 1
    return kept
