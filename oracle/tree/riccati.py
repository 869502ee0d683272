"""One interior-point iteration on a tree, with the Newton system solved by a Riccati recursion.

Each node has columns z = [u, y], where y holds the *entries* of the state that it is given. It has rows
G z + slack = limit with multipliers `dual`, and leaves the state E z to its children (see `oracle.tree.inequalities`).
With W = dual / slack, its part of the system H dz = q is

    H = Gᵀ W G + Eᵀ P E,    q = gain - Gᵀ (dual·residual + target) / slack + Eᵀ p,

where P and p are the means, over its children, of what is left of their H and q once u is eliminated. The
backward pass eliminates, and the forward pass substitutes and takes the step. Multipliers are conditional on
reaching the node, so a common target for slack·dual weights the barrier by probability.

Nodes of one stage are handled LANES at a time, with the node as the last axis, so that every inner loop is
a vector operation and the loops over the sparse pattern are paid once for all lanes. Quantities that one
loop touches lie in one array at constant offsets, which lets the compiler see that they do not overlap.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.support.arrays import Array

LANES = 64
SLACK, DUAL, RESIDUAL = (part * LANES for part in range(3))
# The parts of a thread's `tally`. The last four add up over its blocks; all but WORST are weighted.
CHANGE, TARGET, PRODUCT, CUT, MISSED, GAP, INFEASIBILITY, OBJECTIVE, WORST, TALLY = (part * LANES for part in range(10))
COLUMNS, ROWS, ELEMENTS = range(3)  # of `Iterate.starts`
_REGULARISATION = 1e-11
# Each row is widened by this multiple of its target. An empty dam or a shut waterway has no interior
# otherwise, and its multipliers would grow without end.
_WIDENING = 0.1


class Pace(NamedTuple):
    """How boldly to step.

    On a large tree some row always blocks, so the usual ratio test gives short steps. Here every node takes
    the same long step, and a slack or multiplier that would fall too far is held up. That leaves a local
    residual, and the node keeps a higher target of its own until later steps have removed it.
    """

    step: float
    floor: float  # no slack or multiplier falls below this share of itself
    common: float  # the target for slack·dual is at least this share of its mean over the tree
    own: float  # and at least this share of its mean over the node's rows,
    caution: float  # plus this multiple of what has lately been held up there
    first: float = 1.0  # slack·dual at the start
    memory: float = 0.5  # the share of what was held up that still counts a step later. No target falls faster


class Patterns(NamedTuple):
    """For each kind of node: one with children in the problem, and one without."""

    sizes: Array  # (kinds, 2): rows, and own variables
    rows: Array  # (kinds, rows, columns): G
    leaves: Array  # (kinds, entries, columns): E
    entry: Array  # (kinds, columns, columns): where H[i, j], i ≥ j, is stored, or -1 if it stays zero


class Links(NamedTuple):
    blocks: Array  # (blocks, 3): kind, first node, number of nodes. Spare lanes repeat the last node
    parent: Array  # (nodes,)
    first_child: Array  # (nodes + 1,)
    branch: Array  # (nodes,): the probability given the parent
    chance: Array  # (blocks, LANES): the probability, and 0 in spare lanes
    upward: Array  # (entries + their pairs, nodes): p, then the lower triangle of P
    downward: Array  # (entries, nodes): the step in the state that each node leaves


class Iterate(NamedTuple):
    """Each block takes as many rows of a table as its kind needs, so that a pass reads memory without gaps."""

    starts: Array  # (blocks + 1, 3): where each block's COLUMNS, ROWS and ELEMENTS begin
    gain: Array  # (columns of all blocks, LANES), like the next two
    point: Array
    step: Array
    rows: Array  # (rows of all blocks, 3 LANES): SLACK, DUAL and RESIDUAL
    own: Array  # (blocks, 2, LANES): each node's own target, and what has lately been held up
    factor: Array  # (stored elements of all blocks, LANES): L of H = L D Lᵀ, with 1 / D on the diagonal


def backward(patterns: Patterns, links: Links, it: Iterate, blocks: Array, room: Array, target: float) -> None:
    """Build and factorise the Newton system. `room` has two rows more than `links.upward`."""
    entries = patterns.leaves.shape[1]
    below = room[: len(links.upward)]
    weight = room[-1]
    pull = room[-2]
    for block in blocks[::-1]:
        kind = links.blocks[block, 0]
        first = links.blocks[block, 1]
        count = links.blocks[block, 2]
        own = patterns.sizes[kind, 1]
        matrix = patterns.rows[kind]
        entry = patterns.entry[kind]
        width = own + entries
        starts = it.starts[block]
        q = it.step[starts[COLUMNS] :]
        factor = it.factor[starts[ELEMENTS] :]
        clear(factor, entry[width - 1, width - 1] + 1)
        clear(q, width)
        for j in range(width):
            add_times(q[j], 1.0, it.gain[starts[COLUMNS] + j])
        for c in range(patterns.sizes[kind, 0]):
            row = it.rows[starts[ROWS] + c]
            own_target = it.own[block, 0]
            for n in range(LANES):
                weight[n] = 1 / row[SLACK + n]
            for n in range(LANES):
                aim = max(target, own_target[n])
                pull[n] = (row[DUAL + n] * (row[RESIDUAL + n] - _WIDENING * aim) + aim) * weight[n]
            _multiply(weight, row[DUAL:])
            for i in range(width):
                if matrix[c, i]:
                    add_times(q[i], -matrix[c, i], pull)
                    for j in range(i + 1):
                        add_times(factor[entry[i, j]], matrix[c, i] * matrix[c, j], weight)
        if links.first_child[first + 1] > links.first_child[first]:
            _gather(links, first, count, below)
            _add_children(patterns.leaves[kind], entry, width, below, q, factor)
        _eliminate(entry, own, width, q, factor, weight)
        pair = entries
        for i in range(entries):
            _hand_up(links, i, first, count, q, own + i)
            for j in range(i + 1):
                _hand_up(links, pair, first, count, factor, entry[own + i, own + j])
                pair += 1


def forward(
    patterns: Patterns, links: Links, it: Iterate, blocks: Array, tally: Array, target: float, pace: Pace
) -> None:
    """Find the step and take it."""
    entries = patterns.leaves.shape[1]
    for block in blocks:
        kind = links.blocks[block, 0]
        first = links.blocks[block, 1]
        count = links.blocks[block, 2]
        rows = patterns.sizes[kind, 0]
        own = patterns.sizes[kind, 1]
        entry = patterns.entry[kind]
        width = own + entries
        starts = it.starts[block]
        step = it.step[starts[COLUMNS] :]
        factor = it.factor[starts[ELEMENTS] :]
        chance = links.chance[block]
        for i in range(entries):
            for n in range(LANES):
                parent = links.parent[first + min(n, count - 1)]
                step[own + i, n] = links.downward[i, parent] if parent >= 0 else 0.0
        for j in range(own - 1, -1, -1):
            _multiply(step[j], factor[entry[j, j]])
            for i in range(j + 1, width):
                if entry[i, j] >= 0:
                    _subtract_product(step[j], factor[entry[i, j]], step[i])
        for i in range(entries if links.first_child[first + 1] > links.first_child[first] else 0):
            _combine(tally, patterns.leaves[kind, i], step, width)
            for n in range(count):
                links.downward[i, first + n] = tally[CHANGE + n]
        for j in range(width):
            point = it.point[starts[COLUMNS] + j]
            gain = it.gain[starts[COLUMNS] + j]
            add_times(point, pace.step, step[j])
            for n in range(LANES):
                tally[OBJECTIVE + n] += chance[n] * gain[n] * point[n]

        own_target = it.own[block, 0]
        held = it.own[block, 1]
        for n in range(LANES):
            tally[TARGET + n] = max(target, own_target[n])
            tally[PRODUCT + n] = tally[CUT + n] = tally[MISSED + n] = 0.0
        for c in range(rows):
            _combine(tally, patterns.rows[kind, c], step, width)
            _step_row(it.rows[starts[ROWS] + c], tally, pace.step, pace.floor)
        for n in range(LANES):
            held[n] = pace.memory * held[n] + tally[CUT + n]
            own_target[n] = (pace.own * tally[PRODUCT + n] + pace.caution * held[n]) / rows
            tally[GAP + n] += chance[n] * tally[PRODUCT + n]
            tally[INFEASIBILITY + n] += chance[n] * tally[MISSED + n]


def _step_row(row: Array, tally: Array, step: float, floor: float) -> None:
    for n in range(LANES):
        slack = row[SLACK + n]
        dual = row[DUAL + n]
        residual = row[RESIDUAL + n]
        product = slack * dual
        inverse = 1 / product
        excess = residual - _WIDENING * tally[TARGET + n]
        rate = -(excess + tally[CHANGE + n]) * dual * inverse
        slack_factor = 1 + step * rate
        dual_factor = 1 + step * (tally[TARGET + n] * inverse - rate - 1)
        slack_held = max(floor - slack_factor, 0.0)
        dual_held = max(floor - dual_factor, 0.0)
        residual += slack * slack_held - step * excess
        slack = slack * max(slack_factor, floor)
        dual = dual * max(dual_factor, floor)
        row[SLACK + n] = slack
        row[DUAL + n] = dual
        row[RESIDUAL + n] = residual
        tally[PRODUCT + n] += slack * dual
        tally[CUT + n] += product * (slack_held + dual_held)
        tally[MISSED + n] += abs(residual) * (1 + dual)
        tally[WORST + n] = max(tally[WORST + n], abs(residual))


def _gather(links: Links, first: int, count: int, below: Array) -> None:
    for n in range(LANES):
        node = first + min(n, count - 1)
        begin = np.uint64(links.first_child[node])
        end = np.uint64(links.first_child[node + 1])
        for e in range(len(below)):
            below[e, n] = links.upward[e, begin]
        for child in range(begin + np.uint64(1), end):
            for e in range(len(below)):
                below[e, n] += links.upward[e, child]


def _hand_up(links: Links, e: int, first: int, count: int, source: Array, row: int) -> None:
    out = links.upward[e][first:]
    branch = links.branch[first:]
    for n in range(count if row >= 0 else 0):
        out[n] = branch[n] * source[row, n]


def _add_children(leaves: Array, entry: Array, width: int, below: Array, q: Array, factor: Array) -> None:
    for a in range(len(leaves)):
        for i in range(width):
            add_times(q[i], leaves[a, i], below[a])
            for b in range(len(leaves) if leaves[a, i] else 0):
                pair = len(leaves) + max(a, b) * (max(a, b) + 1) // 2 + min(a, b)
                for j in range(i + 1):
                    add_times(factor[entry[i, j]], leaves[a, i] * leaves[b, j], below[pair])


def _eliminate(entry: Array, own: int, width: int, q: Array, factor: Array, column: Array) -> None:
    """Eliminate the own variables in place, which leaves P and p in the last rows."""
    for j in range(own):
        pivot = factor[entry[j, j]]
        for n in range(LANES):
            pivot[n] = pivot[n] * (1 + 1e-15) + _REGULARISATION
    for j in range(own):
        pivot = factor[entry[j, j]]
        for n in range(LANES):  # a pivot lost to cancellation freezes its variable for this step
            pivot[n] = 1 / pivot[n] if pivot[n] > 0 else 0.0
        for i in range(width - 1, j, -1):
            if entry[i, j] >= 0:
                lower = factor[entry[i, j]]
                for n in range(LANES):
                    column[n] = lower[n] * pivot[n]
                for k in range(j + 1, i + 1):
                    if entry[k, j] >= 0:
                        _subtract_product(factor[entry[i, k]], column, factor[entry[k, j]])
                _multiply(lower, pivot)
                _subtract_product(q[i], column, q[j])


def _combine(tally: Array, coefficients: Array, step: Array, width: int) -> None:
    for n in range(LANES):
        tally[CHANGE + n] = 0.0
    for j in range(width):
        add_times(tally, coefficients[j], step[j])


def clear(target: Array, rows: int) -> None:
    for i in range(rows):
        for n in range(LANES):
            target[i, n] = 0.0


def add_times(target: Array, times: float, source: Array) -> None:
    if times:
        for n in range(LANES):
            target[n] += times * source[n]


def _multiply(target: Array, source: Array) -> None:
    for n in range(LANES):
        target[n] *= source[n]


def _subtract_product(target: Array, one: Array, other: Array) -> None:
    for n in range(LANES):
        target[n] -= one[n] * other[n]
