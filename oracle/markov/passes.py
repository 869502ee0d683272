"""SDDP's passes as kernels: the stage simplex, with the cuts of each node's future as the worth of what it leaves.

A new cut is the maximum of the Lagrangian over the columns' limits, as in `oracle.lp.certificate`. It is valid for any
multipliers, so a solve that stops early gives a weaker cut and never a wrong one.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.lp import simplex
from hydrogym.lp.form import EDGE, NONE, OWED, Form, Sparse
from hydrogym.lp.simplex import DUAL, PRICE, ROWS, TOLERANCE, VALUE, Basis, Work
from hydrogym.support.arrays import Array
from oracle.markov.cuts import SHORTLIST, Search, Store, lowest_listed, offer, shortlist
from oracle.markov.lattice import Lattice

ARRIVED_TRIALS = 8  # of a round's paths, whose cuts are kept for sharp evaluation too
SOLVED = 4  # for each path, among nodes that are alike
_GOLDEN = (5**0.5 - 1) / 2
_ROUNDING = 1e-7  # a solve that stops this near to feasible has not failed


class Batch(NamedTuple):
    time: Array  # (batch,)
    future: Array  # (batch, corners): whose cuts bound each θ
    weight: Array  # (batch, corners)
    carried: Array  # (batch, reservoirs), like the next two
    inflow: Array
    price: Array
    demand: Array  # (batch, the market's signals)
    jumps: Array  # (batch,): whether `left` is to stay as it is
    left: Array  # (batch, reservoirs): the results
    flow: Array  # (batch, flows), or without columns where it is not wanted, like the next
    dual: Array  # (batch, the form's rows)


class Room(NamedTuple):
    """One thread's."""

    basis: Basis
    work: Work
    search: Search
    listed: Array  # (corners + 1, SHORTLIST): the last is for new cuts, so that a warm start still has its own
    left: Array  # (reservoirs,)
    shifted: Array  # (reservoirs,)
    whole: Array  # the weight of a single corner
    pivots: int  # the most for a solve
    now: int  # the round in which to mark the cuts that decide a solve as used, or 0


def make_room(form: Form, corners: int, search: Search, pivots: int, now: int) -> Room:
    basis, work = simplex.make_basis(form, corners), simplex.make_work(form, corners)
    listed = np.zeros((corners + 1, SHORTLIST), dtype=np.uint32)
    left, shifted = np.zeros((2, len(form.left)))
    return Room(basis, work, search, listed, left, shifted, np.ones(1), pivots, now)


def decide(form: Form, store: Store, batch: Batch, capacity: Array, room: Room) -> int:
    """Solve the batch's problems in order. It gives the number that failed."""
    failed = 0
    for b in range(len(batch.future)):
        if b == 0 or batch.time[b] != batch.time[b - 1]:
            simplex.set_time(form, batch.time[b], room.work)
        simplex.pose(form, batch.time[b], batch.carried[b], batch.inflow[b], batch.price[b], batch.demand[b], room.work)
        excess = _solve(form, store, batch.future[b], batch.weight[b], batch.carried[b], room, False)
        failed += not excess <= _ROUNDING
        for k in range(batch.flow.shape[1]):
            batch.flow[b, k] = simplex.amount_of(room.basis, room.work, k)
        for row in range(batch.dual.shape[1]):
            batch.dual[b, row] = room.work.by_row[DUAL, row]
        for i in range(0 if batch.jumps[b] else len(capacity)):
            left = simplex.amount_of(room.basis, room.work, form.left[i])
            batch.left[b, i] = left if excess == 0 else min(left, capacity[i]) if left > 0 else 0.0
    return failed


class Round(NamedTuple):
    kept: Store
    arrived: Store
    trials: Array  # (T, paths, reservoirs)
    cuts: Array  # (nodes of a stage, paths, reservoirs + 1), like the next
    means: Array  # for the futures of the stage before
    borrows: bool  # whether nodes take the cuts of those that are alike


def backward(form: Form, lattice: Lattice, round_: Round, first: int, last: int, room: Room) -> int:
    """Make cuts from the stage `last` back to `first`, whose means are not offered. It gives the number of failures."""
    kept, _, trials, cuts, means, _ = round_
    failed, starts = 0, lattice.future_starts
    for time in range(last, first - 1, -1):
        simplex.set_time(form, time, room.work)
        count = trials.shape[1] if time else 1
        for future in range(starts[time], starts[time + 1]):
            failed += _make_cuts(form, lattice, round_, time, future, count, room)
        earliest = starts[time - 1] if time else -1
        for future in range(earliest, starts[time]):
            mean, row = means[future - earliest], lattice.members[lattice.first_member[future]] + 1 if time else 0
            _expect(lattice.moves, row, lattice.starts[time], cuts, count, mean)
            for trial in range(count if time > first else 0):
                offer(kept, future, mean[trial], trials[time, trial], room.now, room.search, room.listed[-1])
    return failed


def _make_cuts(form: Form, lattice: Lattice, round_: Round, time: int, future: int, count: int, room: Room) -> int:
    """For the nodes that share a future. Each solve starts from the one before it.

    A cut holds for all nodes that are alike. So only some of them are solved, and the others take the lowest one.
    """
    kept, arrived, trials, cuts, _, _ = round_
    failed, warm, corners = 0, False, 1 if time < len(trials) - 1 else 0
    members = lattice.members[lattice.first_member[future] : lattice.first_member[future + 1]]
    for trial in range(count):
        water = trials[time, trial]
        for node in members:
            if not _is_solved(lattice, round_, node, trial, room.now):
                continue
            cut = cuts[node - lattice.starts[time], trial]
            simplex.pose(form, time, water, lattice.inflow[node], lattice.price[node], lattice.demand[node], room.work)
            excess = _solve(form, kept, lattice.future[node : node + corners], room.whole, water, room, warm)
            failed += not excess <= _ROUNDING
            warm = excess == 0
            _lagrangian_cut(form, time, lattice.inflow[node], room, cut)
            if trial < ARRIVED_TRIALS or (round_.borrows and lattice.company[node] > SOLVED):
                _shift_water(water, lattice.shift[node], room.shifted)
                _shift_cut(cut, lattice.shift[node], -1.0)
                offer(arrived, lattice.alike[node], cut, room.shifted, room.now, room.search, room.listed[-1])
                _shift_cut(cut, lattice.shift[node], 1.0)
    for trial in range(count):
        for node in members:
            if not _is_solved(lattice, round_, node, trial, room.now):
                _borrow_cut(lattice, arrived, node, trials[time, trial], room, cuts[node - lattice.starts[time], trial])
    return failed


def _is_solved(lattice: Lattice, round_: Round, node: int, trial: int, now: int) -> bool:
    """The nodes take turns, by multiples of the golden ratio. The first round solves them all."""
    turn = (node + 101 * trial + 1009 * now) * _GOLDEN % 1
    return not round_.borrows or now == 1 or node < lattice.starts[1] or turn * lattice.company[node] < SOLVED


def _borrow_cut(lattice: Lattice, arrived: Store, node: int, water: Array, room: Room, cut: Array) -> None:
    group = lattice.alike[node]
    _shift_water(water, lattice.shift[node], room.shifted)
    shortlist(arrived, group, room.shifted, room.search, room.listed[-1])
    number, _ = lowest_listed(arrived, group, room.shifted, room.listed[-1])
    arrived.used[group, number] = room.now
    for i in range(len(cut)):
        cut[i] = arrived.exact[group, number, i]
    _shift_cut(cut, lattice.shift[node], 1.0)


def _shift_water(water: Array, shift: Array, shifted: Array) -> None:
    for i in range(len(water)):
        shifted[i] = water[i] + shift[i]


def _shift_cut(cut: Array, shift: Array, sign: float) -> None:
    for i in range(len(shift)):
        cut[len(shift)] += sign * cut[i] * shift[i]


def _expect(moves: Sparse, row: int, first: int, cuts: Array, count: int, mean: Array) -> None:
    for trial in range(count):
        total = mean[trial]
        for i in range(len(total)):
            total[i] = 0.0
        for entry in range(moves.start[row], moves.start[row + 1]):
            chance, cut = moves.value[entry], cuts[moves.column[entry] - first, trial]
            for i in range(len(total)):
                total[i] += chance * cut[i]


def _solve(form: Form, store: Store, node: Array, weight: Array, guess: Array, room: Room, warm: bool) -> float:
    """The excess that is left. A cold start takes each θ's lowest cut at `guess`, which gets most flows right."""
    basis, work, pivots = room.basis, room.work, room.pivots
    while True:
        if not warm:
            simplex.start_cold(form, basis, work)
            for h in range(len(node)):
                shortlist(store, node[h], guess, room.search, room.listed[h])
                number, _ = lowest_listed(store, node[h], guess, room.listed[h])
                simplex.add_future(form, basis, work, weight[h], store.exact[node[h], number], number)
        if simplex.take_up(form, basis, work) or not warm:
            break
        warm = False
    while True:
        excess, pivots = simplex.optimise(form, basis, work, pivots)
        if excess > 0:
            return excess
        excess, h, number = _most_violated(form, store, node, room)
        if h == NONE:
            break
        if basis.size[ROWS] == len(basis.column):  # only rounding lets so many cuts be active
            return excess
        simplex.add_cut(form, basis, work, h, store.exact[node[h], number], number, excess)
    for row in range(len(form.lake), basis.size[ROWS] if room.now else 0):
        store.used[node[basis.label[row, 0]], basis.label[row, 1]] = room.now
    return 0.0


def _most_violated(form: Form, store: Store, node: Array, room: Room) -> tuple[float, int, int]:
    """By how much a θ passes a cut, which θ or NONE, and the cut's number. The last shortlists are tried first."""
    worst, future, number, left = TOLERANCE, NONE, 0, room.left
    for i in range(len(left)):
        left[i] = simplex.amount_of(room.basis, room.work, form.left[i])
    for afresh in range(2):
        for h in range(len(node)):
            if afresh and store.counts[node[h]] <= SHORTLIST:
                continue
            if afresh:
                shortlist(store, node[h], left, room.search, room.listed[h])
            cut, height = lowest_listed(store, node[h], left, room.listed[h])
            excess = room.work.by_row[VALUE, len(form.lake) + h] - height
            if excess > max(worst, 1e-12 * abs(height)):
                worst, future, number = excess, h, cut
        if future != NONE:
            break
    return worst, future, number


def _lagrangian_cut(form: Form, time: int, inflow: Array, room: Room, cut: Array) -> None:
    basis, work, rows, lakes = room.basis, room.work, len(form.lake), len(form.left)
    dual, price, limits = work.by_row[DUAL], work.by_column[PRICE], form.points[time]
    total, intercept = 0.0, form.constant[time]
    for row in range(rows, basis.size[ROWS]):
        dual[row] = max(dual[row], 0.0)
        total += dual[row]
    for row in range(rows, basis.size[ROWS]):
        dual[row] /= total
        intercept += dual[row] * basis.cut[row, lakes]
    simplex.price_columns(form, basis, work, dual, price)
    moved = False
    for row in range(rows):  # a row's own column must gain nothing towards a limit that it lacks
        j = len(form.leaves) - rows + row
        bottom, top = form.first_point[j], form.first_point[j + 1] - 1
        least = simplex.slope_at(form, work, top - 1) if limits[top, EDGE] == np.inf else -np.inf
        most = simplex.slope_at(form, work, bottom) if limits[bottom, EDGE] == -np.inf else np.inf
        change = min(max(price[j], least), most) - price[j]
        dual[row] += change
        moved |= change != 0
    if moved:
        simplex.price_columns(form, basis, work, dual, price)
    for j in range(len(form.leaves)):
        best = -np.inf
        for p in range(form.first_point[j], form.first_point[j + 1]):
            if abs(limits[p, EDGE]) < np.inf:
                best = max(
                    best, (simplex.slope_at(form, work, p) - price[j]) * work.points[p, EDGE] - work.points[p, OWED]
                )
        intercept += best if best > -np.inf else 0.0
    simplex.water_values(form, work, cut)
    for row in range(rows):
        if 0 <= form.lake[row] < lakes + form.demands:
            intercept += dual[row] * (inflow[form.lake[row]] if form.lake[row] < lakes else work.water[form.lake[row]])
    cut[lakes] = intercept
