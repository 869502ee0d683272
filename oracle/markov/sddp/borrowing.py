"""A backward pass's work at one stage, where many nodes are alike. A few are solved, and the rest borrow their cuts.

The trial points are taken in *clusters* of neighbours. A node borrows from a *pool* that has its group's lasting cuts
and those made for the last clusters, so the search does not grow with the number of points. Any cut of the group
is valid for the node, so the search is in single precision and may miss the lowest.
"""

import math
from typing import NamedTuple

import numpy as np

from hydrogym.lp import simplex
from hydrogym.lp.basis import copy
from hydrogym.lp.form import Form
from hydrogym.support.arrays import Array
from oracle.markov.sddp.cuts import Store, offer
from oracle.markov.sddp.lattice import Lattice
from oracle.markov.sddp.node import ROUNDING, Room, arrive, cut_of_node, solve_node
from oracle.markov.sddp.passes import expect_before, points_at

_MOST_POOLED = 2048  # a power of two, since a cut's number goes into the low bits of its height
_NUMBER_BITS = np.uint32(_MOST_POOLED - 1)
_HEIGHT_BITS = ~_NUMBER_BITS
_GOLDEN = (5**0.5 - 1) / 2


class Round(NamedTuple):
    kept: Store
    lasting: Store  # for each group, as it was before this round
    arrived: Store  # the same, which the first thread adds to
    trials: Array  # (T, paths, entries), cluster by cluster
    cluster: int  # the number of points in one
    threads: int  # which take the clusters in turn
    solved: float  # nodes for each point, in each group
    lent: float  # the share of the first thread's cuts that it offers to `arrived`
    means: Array  # (futures of the stage before, paths, entries + 1): the result


class Pool(NamedTuple):
    """One thread's, for the groups of a stage. The lasting cuts come first, and new ones take turns after them."""

    exact: Array  # (groups, places, entries + 1)
    rough: Array  # (groups, entries + 2, places): the slopes, the intercept, and a row of zeros
    lasting: Array  # (groups,), like the next
    made: Array
    recent: int  # the number of places for new cuts
    chosen: Array  # (nodes of a stage,): the place from which each last borrowed
    cuts: Array  # (nodes of a stage, cluster, entries + 1)
    arrived: Array  # (nodes of a stage, entries + 2): their points in the group, and then two zeros
    varying: Array  # (entries + 4,): the entries in which those differ, padded with the row of zeros
    shared: Array  # (places,): the heights without those entries
    heights: Array  # (places,): with some of them


class _Cluster(NamedTuple):
    """The work on one group at one cluster."""

    time: int
    group: int
    nodes: Array
    points: Array
    first: int  # the number of the first point
    chance: float  # that a node is solved at a point
    lent: float  # as in `Round`, for this thread


def make_pool(lattice: Lattice, round_: Round) -> Pool:
    groups = np.diff(lattice.group_starts).max()
    nodes = np.diff(lattice.starts).max()
    columns = round_.means.shape[2]
    lasting = int(round_.lasting.counts.max())
    recent = min(math.ceil(round_.solved * round_.cluster) + 8, _MOST_POOLED - lasting)
    places = lasting + recent
    return Pool(
        exact=np.zeros((groups, places, columns)),
        rough=np.zeros((groups, columns + 1, places), dtype=np.float32),
        lasting=np.zeros(groups, dtype=np.int64),
        made=np.zeros(groups, dtype=np.int64),
        recent=recent,
        chosen=np.zeros(nodes, dtype=np.int64),
        cuts=np.zeros((nodes, round_.cluster, columns)),
        arrived=np.zeros((nodes, columns + 1)),
        varying=np.zeros(columns + 3, dtype=np.int64),
        shared=np.zeros(places, dtype=np.float32),
        heights=np.zeros(places, dtype=np.float32),
    )


def in_clusters(trials: Array, cluster: int) -> Array:
    """Each stage's points as the leaves of a k-d tree: every set is halved across the entry in which it varies most."""
    stages, size, entries = trials.shape
    while size > cluster:
        sets = trials.reshape(-1, size, entries)
        widest = sets[:, :: max(size // 64, 1)].var(axis=1).argmax(axis=1)
        each = np.arange(len(sets))
        order = np.argpartition(sets[each, :, widest], size // 2, axis=1)
        trials = sets[each[:, None], order].reshape(stages, -1, entries)
        size //= 2
    return trials


def stage_cuts(form: Form, lattice: Lattice, round_: Round, time: int, thread: int, pool: Pool, room: Room) -> int:
    """Fill in `round_.means` for a thread's clusters, and count the solves that fail."""
    simplex.set_time(form, time, room.work)
    _fill_pool(lattice, round_.lasting, time, pool)
    lent = round_.lent if thread == 0 else 0.0
    paths = points_at(lattice, time, round_.trials)
    failed = 0
    for first in range(thread * round_.cluster, paths, round_.threads * round_.cluster):
        points = round_.trials[time, first : min(first + round_.cluster, paths)]
        for group in range(lattice.group_starts[time], lattice.group_starts[time + 1]):
            nodes = lattice.grouped[lattice.first_grouped[group] : lattice.first_grouped[group + 1]]
            chance = min(round_.solved / len(nodes), 1.0) if time > 0 else 1.0
            work = _Cluster(time, group, nodes, points, first, chance, lent)
            failed += _solve_some(form, lattice, round_, work, pool, room)
            for trial in range(len(points) if chance < 1 else 0):
                _borrow(lattice, work, pool, trial, room.now)
        expect_before(lattice, time, pool.cuts, points, round_.means, first, room)
    return failed


def _fill_pool(lattice: Lattice, lasting: Store, time: int, pool: Pool) -> None:
    for own in range(lattice.group_starts[time + 1] - lattice.group_starts[time]):
        group = lattice.group_starts[time] + own
        pool.lasting[own] = lasting.counts[group]
        pool.made[own] = 0
        for place in range(lasting.counts[group]):
            _put(pool, own, place, lasting.exact[group, place])
    for row in range(len(pool.chosen)):
        pool.chosen[row] = 0


def _put(pool: Pool, own: int, place: int, cut: Array) -> None:
    for i in range(len(cut)):
        pool.exact[own, place, i] = cut[i]
        pool.rough[own, i, place] = cut[i]


def _turn(node: int, trial: int, now: int) -> float:
    """Between 0 and 1. The nodes take turns, by multiples of the golden ratio."""
    multiple = (node + 101 * trial + 1009 * now) * _GOLDEN
    return multiple - np.floor(multiple)


def _solve_some(form: Form, lattice: Lattice, round_: Round, work: _Cluster, pool: Pool, room: Room) -> int:
    """The nodes whose turn it is, and any one if there is no cut yet. Each solve starts from the last."""
    own = work.group - lattice.group_starts[work.time]
    failed = 0
    is_warm = False
    for node in work.nodes:
        for trial in range(len(work.points)):
            turn = _turn(node, work.first + trial, room.now)
            is_first = pool.lasting[own] + pool.made[own] == 0
            if turn >= work.chance and not is_first:
                continue
            excess = solve_node(form, lattice, round_.kept, work.time, node, work.points[trial], room, is_warm)
            if not excess <= ROUNDING:
                failed += 1
            is_warm = excess == 0

            _put(pool, own, pool.lasting[own] + pool.made[own] % pool.recent, room.cut)
            pool.made[own] += 1
            if turn < work.chance * work.lent or (is_first and work.lent > 0):
                offer(round_.arrived, work.group, room.cut, room.arrived, room.now, room.scratch, room.listed_apart)
            cut_of_node(lattice, node, room.cut, pool.cuts[node - lattice.starts[work.time], trial])
    return failed


def _borrow(lattice: Lattice, work: _Cluster, pool: Pool, trial: int, now: int) -> None:
    """Give each node that was not solved at a point the pool's lowest cut."""
    own = work.group - lattice.group_starts[work.time]
    nodes = work.nodes
    count = pool.lasting[own] + min(pool.made[own], pool.recent)
    for n in range(len(nodes)):
        arrive(lattice, nodes[n], work.points[trial], pool.arrived[n, : work.points.shape[1]])
    fours = _sum_what_is_shared(pool, pool.rough[own], count, len(nodes))

    for n in range(len(nodes)):
        if _turn(nodes[n], work.first + trial, now) < work.chance:
            continue
        row = nodes[n] - lattice.starts[work.time]
        pool.chosen[row] = _lowest(pool, pool.rough[own], count, pool.arrived[n], fours, pool.chosen[row])
        cut_of_node(lattice, nodes[n], pool.exact[own, pool.chosen[row]], pool.cuts[row, trial])


def _sum_what_is_shared(pool: Pool, rough: Array, count: int, nodes: int) -> int:
    """Fill `pool.shared` and `pool.varying`, and say how many sets of four entries the latter has."""
    entries = len(rough) - 2
    copy(rough[entries], pool.shared, count)
    varying = 0
    for i in range(entries):
        is_shared = True
        for n in range(1, nodes):
            is_shared &= pool.arrived[n, i] == pool.arrived[0, i]
        if is_shared:
            level = np.float32(pool.arrived[0, i])
            slopes = rough[i]
            for c in range(count):
                pool.shared[c] += slopes[c] * level
        else:
            pool.varying[varying] = i
            varying += 1
    for padding in range(4):
        pool.varying[varying + padding] = entries + 1
    return max((varying + 3) // 4, 1)


def _lowest(pool: Pool, rough: Array, count: int, point: Array, fours: int, guess: int) -> int:
    """The place of the lowest cut, in one pass that the compiler can vectorise.

    Heights are counted from just above that of the `guess`. As bits, a negative float is larger than any positive one,
    and the more so the lower it is. So the largest bits mark the lowest cut, and their end can carry its place.
    """
    guessed = np.float64(pool.shared[guess])
    for i in pool.varying[: 4 * fours]:
        guessed += rough[i, guess] * point[i]
    top = np.float32(guessed + 1e-5 * (1 + abs(guessed)))

    heights = pool.shared
    largest = np.uint32(0)
    for four in range(fours):
        entries = pool.varying[4 * four :]
        first = rough[entries[0]]
        second = rough[entries[1]]
        third = rough[entries[2]]
        fourth = rough[entries[3]]
        p = np.float32(point[entries[0]])
        q = np.float32(point[entries[1]])
        r = np.float32(point[entries[2]])
        s = np.float32(point[entries[3]])
        if four < fours - 1:
            for c in range(count):
                pool.heights[c] = heights[c] + first[c] * p + second[c] * q + third[c] * r + fourth[c] * s
            heights = pool.heights
            continue
        for c in range(count):
            height = np.float32(heights[c] - top + first[c] * p + second[c] * q + third[c] * r + fourth[c] * s)
            marked = np.uint32(np.uint32(height.view(np.uint32) & _HEIGHT_BITS) | np.uint32(c))
            largest = np.uint32(max(largest, marked))
    is_below = largest >= np.uint32(2**31)
    return int(largest & _NUMBER_BITS) if is_below else guess
