"""For each node, a concave function of the state as the lowest of a bounded number of cuts.

Going through all cuts is most of the work on many lakes. So that is done on a copy in single precision, which only
draws up a shortlist: the lowest of every `SHORTLIST`-th cut. All that counts is then computed from the exact ones.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hydrogym.lp.basis import copy
from hydrogym.lp.form import NONE
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import Repeated, compiled
from hydrogym.support.threads import in_parallel
from oracle.markov.sddp.money import height_at, invert

SHORTLIST = 32


class Store(NamedTuple):
    exact: Array  # (nodes, most, entries + 1): the slopes, then the intercept
    rough: Array  # (nodes, 1 + entries padded to fours, most): the intercept, then the slopes
    counts: Array  # (nodes,)
    used: Array  # (nodes, most): the round in which each was made, or last decided a solve


class Scratch(NamedTuple):
    """Room for drawing up a shortlist, and for dropping cuts."""

    heights: Array  # (most,)
    levels: Array  # (entries padded to fours,)
    lowest: Array  # (SHORTLIST,)
    ages: Array  # (most,)
    cut: Array  # (entries + 1,), like the next: an inverted cut, and its point
    point: Array


def _in_whole_lists(count: float) -> int:
    return SHORTLIST * math.ceil(count / SHORTLIST)


def _empty(nodes: int, entries: int, most: int) -> Store:
    return Store(
        exact=np.zeros((nodes, most, entries + 1)),
        rough=np.zeros((nodes, 1 + 4 * -(-entries // 4), most), dtype=np.float32),
        counts=np.zeros(nodes, dtype=np.int64),
        used=np.zeros((nodes, most), dtype=np.int32),
    )


class Cuts:
    def __init__(self, nodes: int, entries: int, most: int) -> None:
        self.most = _in_whole_lists(most)
        self.store = _empty(nodes, entries, SHORTLIST)

    def reserve(self, more: int, most: float = math.inf) -> None:
        """Make room for more cuts at each node, up to a limit. Beyond it, new cuts push out unused ones."""
        old = self.store
        nodes, room, columns = self.store.exact.shape
        if (needed := min(old.counts.max() + more, self.most, most)) > room:
            self.store = new = _empty(nodes, columns - 1, min(_in_whole_lists(max(needed, 1.6 * room)), self.most))
            new.exact[:, :room], new.rough[:, :, :room], new.counts[:], new.used[:, :room] = old

    @staticmethod
    def size(entries: int) -> int:
        """The bytes that a cut takes."""
        return 8 * (entries + 1) + 4 * (2 + 4 * -(-entries // 4))

    @classmethod
    def restored(cls, rows: Array, counts: Array) -> "Cuts":
        """The reverse of `rows`."""
        restored = cls(len(counts), rows.shape[1] - 1, counts.max())
        restored.reserve(counts.max())
        for node, own in enumerate(np.split(rows, counts.cumsum()[:-1])):
            restored._set(node, own)
        return restored

    def __reduce__(self) -> tuple[Any, ...]:
        return Cuts.restored, (self.rows(), self.store.counts)

    def rows(self) -> Array:
        """(cuts, entries + 1): all cuts, node by node."""
        return self.store.exact[np.arange(self.store.used.shape[1]) < self.store.counts[:, None]]

    def _set(self, node: int, rows: Array) -> None:
        store = self.store
        count = len(rows)
        store.exact[node, :count] = rows
        store.counts[node] = count
        store.rough[node, 0, :count] = rows[:, -1]
        store.rough[node, 1 : rows.shape[1], :count] = rows[:, :-1].T

    def inherit(self, other: "Cuts", nodes: Array, water: float, price: float) -> None:
        """Take the newest cuts of the other's `nodes`, where -1 is none. Its units are `water` and `price` of ours."""
        self.reserve(other.store.counts.max())
        most, columns = self.store.exact.shape[1:]
        units = price * np.append(np.ones(columns - 1), water)
        for node in np.flatnonzero(nodes >= 0).tolist():
            source = nodes[node]
            self._set(node, other.store.exact[source, : other.store.counts[source]][-most:] * units)

    def scratch(self) -> Scratch:
        padded, most = self.store.rough.shape[1:]
        floats = (np.zeros(size, dtype=np.float32) for size in (most, padded - 1, SHORTLIST))
        return Scratch._make([*floats, np.zeros(most, dtype=np.int32), *np.zeros((2, self.store.exact.shape[2]))])

    def add(self, first: int, new: Array, state: Array, now: int, money_entry: int = NONE) -> None:
        """Offer `new: (futures from first on, trials, entries + 1)`, made at `state: (trials, entries)`."""
        new = np.ascontiguousarray(new)
        state = np.ascontiguousarray(state)
        listed = np.zeros(SHORTLIST, np.uint32)
        _ADD.call(self.store, first, new, state, money_entry, now, self.scratch(), listed)

    def at(self, node: Array, state: Array) -> tuple[Array, Array]:
        """The value and gradient of each `node: (batch,)` at `state: (batch, entries)`."""
        value = np.empty(len(node))
        number = np.empty(len(node), dtype=np.int64)
        node = np.ascontiguousarray(node)
        state = np.ascontiguousarray(state)

        def evaluate(rows: Array) -> None:
            listed = np.zeros(SHORTLIST, dtype=np.uint32)
            compiled(_evaluate, fastmath=True)(self.store, rows, node, state, self.scratch(), listed, value, number)

        in_parallel(evaluate, np.array_split(np.argsort(node, kind="stable"), 1 + len(node) // 2000))
        return value, self.store.exact[node, number, :-1]


def shortlist(store: Store, node: int, state: Array, scratch: Scratch, listed: Array) -> None:
    """Fill `listed` with cuts that are low at `state`. To within single precision, the lowest is among them."""
    count = store.counts[node]
    rough = store.rough[node]
    heights = scratch.heights
    levels = scratch.levels
    lowest = scratch.lowest
    for lane in range(SHORTLIST):
        listed[lane] = lane
        lowest[lane] = np.inf
    if count <= SHORTLIST:
        return
    for i in range(len(state)):
        levels[i] = state[i]
    for c in range(count):
        heights[c] = rough[0, c]
    for group in range(len(levels) // 4):
        i = 4 * group
        first = rough[i + 1]
        second = rough[i + 2]
        third = rough[i + 3]
        fourth = rough[i + 4]
        p = levels[i]
        q = levels[i + 1]
        r = levels[i + 2]
        s = levels[i + 3]
        for c in range(count):
            heights[c] += first[c] * p + second[c] * q + third[c] * r + fourth[c] * s
    blocks = (count + SHORTLIST - 1) // SHORTLIST
    for c in range(count, blocks * SHORTLIST):
        heights[c] = np.inf
    for block in range(blocks):
        start = np.uint32(block * SHORTLIST)
        these = heights[start:]
        for lane in range(len(lowest)):
            height = these[lane]
            best = lowest[lane]
            number = listed[lane]
            lowest[lane] = height if height < best else best
            listed[lane] = np.uint32(start + np.uint32(lane)) if height < best else number


def lowest_listed(store: Store, node: int, state: Array, listed: Array) -> tuple[int, float]:
    """The number and the exact height of the lowest cut on a shortlist."""
    exact = store.exact[node]
    best = np.uint32(0)
    lowest = np.inf
    for lane in range(min(store.counts[node], SHORTLIST)):
        cut = exact[listed[lane]]
        height = cut[len(state)]
        for i in range(len(state)):
            height += cut[i] * state[i]
        if height < lowest:
            best = listed[lane]
            lowest = height
    return int(best), lowest


def _evaluate(
    store: Store, rows: Array, node: Array, state: Array, scratch: Scratch, listed: Array, value: Array, number: Array
) -> None:
    for b in rows:
        shortlist(store, node[b], state[b], scratch, listed)
        number[b], value[b] = lowest_listed(store, node[b], state[b], listed)


def _add(
    store: Store, first: int, new: Array, state: Array, entry: int, now: int, scratch: Scratch, listed: Array
) -> None:
    for node in range(len(new)):
        for trial in range(len(state)):
            offer_to_future(store, first + node, new[node, trial], state[trial], entry, now, scratch, listed)


def offer_to_future(
    store: Store, node: int, cut: Array, state: Array, money_entry: int, now: int, scratch: Scratch, listed: Array
) -> None:
    """`offer`. With an entry for the money so far, the cut is inverted first, as `oracle.markov.sddp.money` tells."""
    point = scratch.point[: len(state)]
    copy(cut, scratch.cut, len(cut))
    copy(state, point, len(state))
    if money_entry != NONE:
        point[money_entry] = height_at(cut, state)
        invert(scratch.cut, money_entry)
    offer(store, node, scratch.cut, point, now, scratch, listed)


def offer(store: Store, node: int, cut: Array, state: Array, now: int, scratch: Scratch, listed: Array) -> None:
    """Keep a cut if it is the lowest at `state`."""
    height = cut[len(state)]
    for i in range(len(state)):
        height += cut[i] * state[i]
    shortlist(store, node, state, scratch, listed)
    number, lowest = lowest_listed(store, node, state, listed)
    if not height + 1e-11 * (1 + abs(height)) < lowest:
        store.used[node, number] = now
        return
    if store.counts[node] == store.used.shape[1]:
        _drop_unused(store, node, now, scratch.ages)
    _put(store, node, store.counts[node], cut, now)
    store.counts[node] += 1


def _put(store: Store, node: int, number: int, cut: Array, used: int) -> None:
    store.used[node, number] = used
    store.rough[node, 0, number] = cut[len(cut) - 1]
    for i in range(len(cut)):
        store.exact[node, number, i] = cut[i]
    for i in range(len(cut) - 1):
        store.rough[node, i + 1, number] = cut[i]


def _drop_unused(store: Store, node: int, now: int, ages: Array) -> None:
    """Make room by dropping the eighth of the cuts that has gone unused for longest."""
    count = store.used.shape[1]
    used = store.used[node]
    for age in range(count):
        ages[age] = 0
    for c in range(count):
        ages[min(now - used[c], count - 1)] += 1
    oldest = count - 1
    surplus = count // 8
    while ages[oldest] < surplus:
        oldest, surplus = oldest - 1, surplus - ages[oldest]
    kept = 0
    for c in range(count):
        age = min(now - used[c], count - 1)
        if age == oldest and surplus > 0:
            surplus -= 1
        elif age <= oldest:
            _put(store, node, kept, store.exact[node, c], used[c])
            kept += 1
    store.counts[node] = kept


_ADD = Repeated(_add, fastmath=True)
