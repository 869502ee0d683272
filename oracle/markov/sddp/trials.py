"""Where SDDP makes its cuts. Any choice leaves them valid, and a good one saves most of the rounds.

They lie a little nearer to each node's usual levels than the policy goes. Where fines are large, what counts most is
the very edge from which a long drought or flood can still be met, so some paths are *stressed* and run into those.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.lp.form import NONE
from hydrogym.model.risk import Risk
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import Repeated
from hydrogym.support.randomness import stream
from oracle.markov.sddp.lattice import Lattice

_EXPLORER = 12  # one path in so many jumps to random levels now and then, so that other policies' levels have cuts too
_WIDE_EXPLORER = 2  # likewise, where other policies' levels count as much
_PULL = (-0.1, 0.45)  # the share of the way to the usual levels is drawn from this range, and is at least 0
_PULL_WITH_MONEY = (-0.1, 0.2)  # where the money so far stays as it is, and a long way would not go with it
_SCATTER = (-0.03, 0.15)  # likewise, the standard deviation of a step aside, as a share of a size
_FORGETTING = 0.1
_PERSISTENCE = 0.9  # the chance that a stressed path takes the driest or the wettest branch
_PLAIN = 0.1  # under risk, the share of steps that are drawn by the true chances
_AT_ONCE = 128  # paths, since a few take as long to draw


class Paths(NamedTuple):
    node: Array  # (T - 1, paths)
    jumps: Array  # (T - 1, paths): whether the state is set at random there
    state: Array  # (T - 1, paths, entries): those states, and then what each decision leaves
    unusual: Array  # (paths,): whether it explores or is stressed


class Trials:
    explores_widely = False

    def __init__(self, lattice: Lattice, highest: Array, stresses: list[int]) -> None:
        """`stresses` has -1 if droughts bring large fines, and 1 if floods do."""
        self.lattice = lattice
        self.highest = highest
        self.generator = stream("trial points")
        self.usual = np.full(lattice.shift.shape, np.nan)  # what each node has lately left
        self.drawn = np.empty((len(lattice.starts) - 2, 0), dtype=np.int64)
        self.chance = lattice.moves.value
        self.extremes = np.array([_extreme_moves(lattice, sign) for sign in stresses])

    def lean_to(self, risk: Risk, worth: Array) -> None:
        """Draw mostly by the worst-case chances, given the nodes' `worth`, since those are what the bound rests on."""
        first, target, chance = self.lattice.moves
        row = np.repeat(np.arange(len(first) - 1), np.diff(first))
        chance = chance / np.bincount(row, chance)[row]
        self.chance = _PLAIN * chance + (1 - _PLAIN) * risk.worst_chances(worth[target], chance, row)

    def _stress(self, before: int, count: int) -> Array:
        """(paths,): a row of `extremes` for every other path, and -1 for the rest."""
        number = before + np.arange(count)
        if not len(self.extremes):
            return np.full(count, -1)
        return np.where(number % 2 == 0, number // 2 % len(self.extremes), -1)

    def _explorers(self, before: int, count: int) -> Array:
        return (before + np.arange(count)) % (_WIDE_EXPLORER if self.explores_widely else _EXPLORER) == 1

    def draw(self, count: int, before: int) -> Paths:
        if self.drawn.shape[1] < count:
            more = self._nodes(before + self.drawn.shape[1], max(count, _AT_ONCE))
            self.drawn = np.hstack([self.drawn, more])
        nodes = self.drawn[:, :count]
        self.drawn = self.drawn[:, count:]
        explores = self._explorers(before, count)
        jumps = explores & (self.generator.random(nodes.shape) < min(8 / len(nodes), 0.5))
        fill = self._fill(nodes.shape)
        return Paths(nodes, jumps, fill * self.highest, explores | (self._stress(before, count) >= 0))

    def _fill(self, shape: tuple[int, ...]) -> Array:
        """(*shape, entries): shares of the highest state, which are often 0 or 1."""
        fill = self.generator.uniform(-0.2, 1.2, (*shape, len(self.highest)))
        if self.explores_widely:  # poor agents fill or empty many lakes at once
            fill += self.generator.uniform(-1, 1, (*shape, 1))
        return fill.clip(0, 1)

    def widened(self, paths: Paths, state: Array, most_left: Array) -> Array:
        """Half of the unusual paths' states give way to any that a poor decision can leave, which may yet spill."""
        is_poor = paths.unusual & (self.generator.random(paths.node.shape) < 0.5)
        fill = self._fill(paths.node.shape)
        unspilled = (fill == 1) * self._fill(paths.node.shape) * np.maximum(most_left - self.highest, 0)
        return np.where(is_poor[:, :, None], fill * self.highest + unspilled, state)

    def _nodes(self, before: int, count: int) -> Array:
        explores = self._explorers(before, count)
        stress = self._stress(before, count)
        stressed = np.flatnonzero(stress >= 0)
        onset = self.generator.integers(-len(self.drawn) // 2, len(self.drawn), len(stressed))
        first, target, _ = self.lattice.moves
        summed = np.append(0, self.chance.cumsum())
        nodes = np.empty((len(self.drawn), len(explores)), dtype=np.int64)
        node = np.full(len(explores), -1)
        for stage, uniform in enumerate(self.generator.random(nodes.shape)):
            begin = first[node + 1]
            end = first[node + 2]
            drawn = summed.searchsorted(summed[begin] + uniform * (summed[end] - summed[begin]), side="right") - 1
            # An explorer takes every branch equally often, so that rare ones get cuts as well.
            entry = np.where(explores, begin + (uniform * (end - begin)).astype(int), drawn)
            pulled = stressed[(onset <= stage) & (self.generator.random(len(stressed)) < _PERSISTENCE)]
            if len(pulled):
                entry[pulled] = self.extremes[stress[pulled], node[pulled] + 1]
            nodes[stage] = node = target[np.clip(entry, begin, end - 1)]
        return nodes

    def steadied(self, paths: Paths) -> Array:
        """The paths' states, pulled towards what is usual at each node.

        A policy that trusts its cuts goes to wherever they are most too high, which is further out than a good policy
        would go. A cut made a little further in serves both. Some paths are left as they are, so that SDDP converges.
        """
        usual = self.usual[paths.node]
        usual = np.where(np.isnan(usual), paths.state, usual)
        ordinary = ~paths.unusual
        self.usual[paths.node[:, ordinary]] = (usual + _FORGETTING * (paths.state - usual))[:, ordinary]
        pulls = _PULL if self.lattice.money_entry == NONE else _PULL_WITH_MONEY
        pull = self.generator.uniform(*pulls, len(ordinary)).clip(min=0) * ordinary
        return paths.state + pull[:, None] * (usual - paths.state)


class ScatteredTrials(Trials):
    """For large rounds, whose cuts must do without the earlier ones."""

    def __init__(self, lattice: Lattice, highest: Array, stresses: list[int]) -> None:
        super().__init__(lattice, highest, stresses)
        # Water costs about the same in any lake, so a policy strays furthest in the small ones, for their size.
        self.sizes = np.minimum(np.sqrt(highest * highest.max()), 4 * highest)
        self.last_mean: Array | None = None  # (T - 1, 1, entries)

    def steadied(self, paths: Paths) -> Array:
        """Each path is moved some of the way that the mean has come since the last round, and aside at random.

        Otherwise a round with cuts at low levels is followed by one at high levels, and so on in turn. Some paths are
        left as they are, so that SDDP converges.
        """
        count = len(paths.unusual)
        mean = paths.state.mean(axis=1, keepdims=True)
        way_back = 0 * mean if self.last_mean is None else self.last_mean - mean
        scatter = self.generator.uniform(*_SCATTER, (count, 1)).clip(min=0)
        state = paths.state + self.generator.random((count, 1)) * (scatter > 0) * way_back
        self.last_mean = state.mean(axis=1, keepdims=True)
        state += scatter * self.sizes * self.generator.standard_normal(state.shape)
        # Under decide_first a decision may leave more than a lake holds, and under paper rules less than nothing.
        return state.clip(np.minimum(paths.state, 0), np.maximum(paths.state, self.highest))


def along_a_tour(trials: Array) -> Array:
    """`trials: (T, paths, entries)`, with each stage's points in an order in which each is near the one before it.

    A solve starts from the last, and then needs fewer pivots. Small lakes count for more than their size.
    """
    scaled = np.ascontiguousarray(trials / np.sqrt(trials.std(axis=1, keepdims=True) + 1e-12))
    order = np.tile(np.arange(trials.shape[1]), (len(trials), 1))
    _NEAREST_FIRST.call(scaled, order)
    return np.ascontiguousarray(np.take_along_axis(trials, order[:, :, None], axis=1))


def _nearest_first(points: Array, order: Array) -> None:
    for stage in range(len(order)):
        tour = order[stage]
        for done in range(1, len(tour)):
            last = points[stage, tour[done - 1]]
            nearest = done
            least = np.inf
            for place in range(done, len(tour)):
                point = points[stage, tour[place]]
                distance = 0.0
                for i in range(len(last)):
                    distance += (point[i] - last[i]) ** 2
                if distance < least:
                    nearest = place
                    least = distance
            tour[done], tour[nearest] = tour[nearest], tour[done]


_NEAREST_FIRST = Repeated(_nearest_first, fastmath=True)


def _extreme_moves(lattice: Lattice, sign: int) -> Array:
    """For each row of `Lattice.moves`, the entry that leads to the least inflow, or with a `sign` of 1 to the most."""
    first, target, _ = lattice.moves
    row = np.repeat(np.arange(len(first) - 1), np.diff(first))
    inflows, demands = np.hsplit(lattice.noise, [lattice.price.shape[1]])
    inflow, demand, price = (table[target].sum(axis=1) for table in (inflows, demands, lattice.price))
    return np.lexsort((sign * price, sign * demand, -sign * inflow, row))[first[:-1]]
