"""One node in SDDP's kernels: the stage simplex, with the cuts of its future as the worth of what it leaves.

A new cut is the maximum of the Lagrangian over the columns' limits, as in `oracle.lp.certificate`. It is valid for any
multipliers, so a solve that stops early gives a weaker cut and never a wrong one.

A *point* is the system's state, followed by the inflows that are remembered, and a cut has a slope for each entry.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.lp import simplex
from hydrogym.lp.basis import (
    ROWS,
    Basis,
    Work,
    add_times,
    amount_of,
    clear,
    copy,
    dot,
    make_basis,
    make_work,
    price_columns,
    slope_at,
)
from hydrogym.lp.form import EDGE, NONE, OWED, Form, column_count, row_count
from hydrogym.lp.simplex import TOLERANCE
from hydrogym.support.arrays import Array, add_row
from oracle.markov.sddp.cuts import SHORTLIST, Scratch, Store, lowest_listed, shortlist
from oracle.markov.sddp.lattice import Lattice
from oracle.markov.sddp.memory import before_arriving, remember
from oracle.markov.sddp.money import CLOSE, MOST_STEPS, invert, take_utility

ROUNDING = 1e-7  # a solve that stops this near to feasible has not failed


class Room(NamedTuple):
    """One thread's."""

    basis: Basis
    work: Work
    scratch: Scratch
    listed: Array  # (corners, SHORTLIST): for each θ
    listed_apart: Array  # (SHORTLIST,): for other searches, so that a warm start still has its own
    left: Array  # (entries,), like the next: the point that a solve leaves
    arrived: Array  # the point of a node in its group
    noise: Array  # (the form's noise,), like the next
    noise_values: Array
    cut: Array  # (entries + 1,): on the point `arrived`
    filled_in: Array  # (the system's entries + 1,): a cut at the memory in `left`
    heights: Array  # (nodes of a stage,)
    worth: Array  # (1,): what the last solve for money found, from which the next one starts
    whole: Array  # the weight of a single corner
    pivots: int  # the most for a solve
    now: int  # the round in which to mark the cuts that decide a solve as used, or 0
    leeway: float = 0.0  # by which a solve may leave a cut violated. Its own cut is then too high by no more


def make_room(
    form: Form, corners: int, entries: int, noise: int, nodes: int, scratch: Scratch, pivots: int, now: int
) -> Room:
    return Room(
        basis=make_basis(form, corners),
        work=make_work(form, corners),
        scratch=scratch,
        listed=np.zeros((corners, SHORTLIST), dtype=np.uint32),
        listed_apart=np.zeros(SHORTLIST, dtype=np.uint32),
        left=np.zeros(entries),
        arrived=np.zeros(entries),
        noise=np.zeros(noise),
        noise_values=np.zeros(noise),
        cut=np.zeros(entries + 1),
        filled_in=np.zeros(len(form.left) + 1),
        heights=np.zeros(nodes),
        worth=np.zeros(1),
        whole=np.ones(1),
        pivots=pivots,
        now=now,
    )


def solve_node(
    form: Form, lattice: Lattice, kept: Store, time: int, node: int, point: Array, room: Room, is_warm: bool
) -> float:
    """Make `room.cut`, which holds for the node's group, at `room.arrived`. It gives the excess, as `solve` does."""
    corners = 1 if time < len(lattice.starts) - 2 else 0  # the last time has no θ
    arrive(lattice, node, point, room.arrived)
    _pose(form, lattice, time, node, point, room)
    future = lattice.future[node : node + corners]
    pay = lattice.pay[node]
    entry = lattice.money_entry
    if entry == NONE or corners == 0:
        excess = solve(form, kept, future, room.whole, point, room, is_warm)
        lagrangian_cut(form, time, room, room.cut)
    else:
        money = room.arrived[entry] + dot(pay, point, len(pay))
        excess = solve_for_money(form, kept, time, future, point, money, room, is_warm)
    _add_slopes_of_memory(form, lattice.memory.own[time], kept, lattice.future[node], room)
    add_times(room.cut, 1.0, pay, len(pay))
    _shift_cut(room.cut, lattice.shift[node], -1.0)
    if entry != NONE and corners == 0:
        take_utility(room.cut, room.arrived, entry, room.arrived[entry], lattice.least_density, lattice.most_density)
    elif entry != NONE:
        invert(room.cut, entry)
    return excess


def solve_for_money(
    form: Form, kept: Store, time: int, future: Array, state: Array, money: float, room: Room, is_warm: bool
) -> float:
    """`solve` and `lagrangian_cut`, at the worth for which the inverted cuts ask just so much `money`."""
    entry = len(form.left)
    room.left[entry] = room.worth[0]
    for step in range(MOST_STEPS):
        excess = solve(form, kept, future, room.whole, state, room, is_warm)
        is_warm = excess == 0
        lagrangian_cut(form, time, room, room.cut)
        miss = dot(room.cut, state, entry) + room.cut[len(room.cut) - 1] + money
        if abs(miss) <= CLOSE * (1 + abs(money)) or not is_warm or step == MOST_STEPS - 1:
            break
        slope = 0.0
        for row in range(row_count(form), room.basis.size[ROWS]):
            slope += room.work.dual[row] * kept.exact[future[0], room.basis.number[row], entry]
        room.left[entry] -= miss / slope
    room.worth[0] = room.left[entry]
    return excess


def arrive(lattice: Lattice, node: int, point: Array, arrived: Array) -> None:
    """A node at a point is its group's first with the node's shift added to the state, and with the node's memory."""
    shift = lattice.shift[node]
    for i in range(len(shift)):
        arrived[i] = point[i] + shift[i]
    remember(lattice.memory, node, point[len(shift) :], arrived[len(shift) :])


def cut_of_node(lattice: Lattice, node: int, of_group: Array, cut: Array) -> None:
    """The group's cut, as one on the point that the node is given."""
    shift = lattice.shift[node]
    copy(of_group, cut, len(shift))
    before_arriving(lattice.memory, node, of_group[len(shift) :], cut[len(shift) :])
    _shift_cut(cut, shift, 1.0)


def _pose(form: Form, lattice: Lattice, time: int, node: int, state: Array, room: Room) -> None:
    """After `arrive`."""
    remembered = room.arrived[len(form.left) :]
    copy(remembered, room.left[len(form.left) :], len(remembered))
    copy(lattice.noise[node], room.noise, len(room.noise))
    own = lattice.memory.own[time]
    for lake in range(len(own)):
        if own[lake] != NONE:
            room.noise[lake] = remembered[own[lake]]
    simplex.pose(form, time, state, room.noise, lattice.price[node], room.work)


def _shift_cut(cut: Array, shift: Array, sign: float) -> None:
    intercept = len(cut) - 1
    for i in range(len(shift)):
        cut[intercept] += sign * cut[i] * shift[i]


def solve(form: Form, store: Store, future: Array, weight: Array, guess: Array, room: Room, is_warm: bool) -> float:
    """Solve the posed problem, adding the most violated cut until there is none. It gives the excess that is left.

    The memory is that in `room.left`.
    """
    basis = room.basis
    work = room.work
    if is_warm and len(room.left) > len(form.left):
        for row in range(row_count(form), basis.size[ROWS]):
            _fill_in(store.exact[future[basis.future[row]], basis.number[row]], room)
            basis.cut[row, len(form.left)] = room.filled_in[len(form.left)]
    while True:  # a loop, so that `take_up` is compiled into the kernel only once
        if not is_warm:
            _start_cold(form, store, future, weight, guess, room)
        if simplex.take_up(form, basis, work) or not is_warm:
            break
        is_warm = False

    pivots = room.pivots
    while True:
        excess, pivots = simplex.optimise(form, basis, work, pivots)
        if excess > 0:
            return excess
        excess, corner, number = _most_violated(form, store, future, room)
        if corner == NONE:
            break
        if basis.size[ROWS] == len(basis.column):  # only rounding lets so many cuts be active
            return excess
        _fill_in(store.exact[future[corner], number], room)
        simplex.add_cut(form, basis, work, corner, room.filled_in, number, excess)

    if room.now > 0:
        for row in range(row_count(form), basis.size[ROWS]):
            store.used[future[basis.future[row]], basis.number[row]] = room.now
    return 0.0


def _start_cold(form: Form, store: Store, future: Array, weight: Array, guess: Array, room: Room) -> None:
    """With each θ's lowest cut at the state `guess`, which gets most flows right."""
    simplex.start_cold(form, room.basis, room.work)
    copy(guess, room.left, len(form.left))
    for corner in range(len(future)):
        shortlist(store, future[corner], room.left, room.scratch, room.listed[corner])
        number, _ = lowest_listed(store, future[corner], room.left, room.listed[corner])
        _fill_in(store.exact[future[corner], number], room)
        simplex.add_future(form, room.basis, room.work, weight[corner], room.filled_in, number)


def _fill_in(cut: Array, room: Room) -> None:
    """Make `room.filled_in` the cut on the system's state alone, at the memory in `room.left`."""
    entries = len(room.filled_in) - 1
    copy(cut, room.filled_in, entries)
    intercept = cut[len(room.left)]
    for i in range(entries, len(room.left)):
        intercept += cut[i] * room.left[i]
    room.filled_in[entries] = intercept


def _most_violated(form: Form, store: Store, future: Array, room: Room) -> tuple[float, int, int]:
    """By how much a θ passes a cut, which θ or NONE, and the cut's number. The last shortlists are tried first."""
    left = room.left
    for i in range(len(form.left)):
        left[i] = amount_of(room.basis, room.work, form.left[i])
    worst = max(TOLERANCE, room.leeway)
    worst_corner = NONE
    worst_number = 0
    for attempt in range(2):
        for corner in range(len(future)):
            if attempt > 0:
                if store.counts[future[corner]] <= SHORTLIST:  # all of its cuts were on the list
                    continue
                shortlist(store, future[corner], left, room.scratch, room.listed[corner])
            number, height = lowest_listed(store, future[corner], left, room.listed[corner])
            theta = room.work.value[row_count(form) + corner]
            if theta - height > max(worst, 1e-12 * abs(height)):
                worst = theta - height
                worst_corner = corner
                worst_number = number
        if worst_corner != NONE:
            break
    return worst, worst_corner, worst_number


def lagrangian_cut(form: Form, time: int, room: Room, cut: Array) -> None:
    """With duals y on the rows, and shares p of the active cuts that sum to 1, the value at any state is at most

        y · (of_state · state + of_noise · noise) + p · intercepts + Σ over columns of max (worth - price x amount).

    So the slopes are of_stateᵀ y, and the rest is the intercept.
    """
    work = room.work
    intercept = form.constant[time] + _mix_of_intercepts(form, room.basis, work)
    price_columns(form, room.basis, work, work.dual, work.price)
    if _mend_duals(form, time, work):
        price_columns(form, room.basis, work, work.dual, work.price)
    for j in range(column_count(form)):
        intercept += _best_gain(form, time, work, j)
    for row in range(row_count(form)):
        intercept += work.dual[row] * work.from_noise[row]
    simplex.state_values(form, work, cut)
    cut[len(cut) - 1] = intercept


def _add_slopes_of_memory(form: Form, own: Array, kept: Store, future: int, room: Room) -> None:
    """To `room.cut`, which `lagrangian_cut` has made at the memory in `room.left`."""
    entries = len(form.left)
    remembered = room.left[entries:]
    if len(remembered) == 0:
        return
    slopes = room.cut[entries:]
    clear(slopes, len(remembered))
    for row in range(row_count(form), room.basis.size[ROWS]):
        active = kept.exact[future, room.basis.number[row]]
        add_times(slopes, room.work.dual[row], active[entries:], len(remembered))

    clear(room.noise_values, len(room.noise_values))
    for row in range(row_count(form)):
        add_row(form.of_noise, row, room.work.dual[row], room.noise_values)
    for lake in range(len(own)):
        if own[lake] != NONE:
            slopes[own[lake]] += room.noise_values[lake]
    room.cut[len(room.cut) - 1] -= dot(slopes, remembered, len(remembered))


def _mix_of_intercepts(form: Form, basis: Basis, work: Work) -> float:
    """Make the active cuts' duals into shares, whatever rounding has done to them."""
    total = 0.0
    for row in range(row_count(form), basis.size[ROWS]):
        work.dual[row] = max(work.dual[row], 0.0)
        total += work.dual[row]
    intercept = 0.0
    for row in range(row_count(form), basis.size[ROWS]):
        work.dual[row] /= total
        intercept += work.dual[row] * basis.cut[row, len(form.left)]
    return intercept


def _mend_duals(form: Form, time: int, work: Work) -> bool:
    """A row's own column must gain nothing towards a limit that it lacks. It says whether a dual had to move."""
    has_moved = False
    for row in range(row_count(form)):
        j = simplex.own_column(form, row)
        bottom = form.first_point[j]
        top = form.first_point[j + 1] - 1
        price = work.price[j]
        if form.points[time, top, EDGE] == np.inf:
            price = max(price, slope_at(form, work, top - 1))
        if form.points[time, bottom, EDGE] == -np.inf:
            price = min(price, slope_at(form, work, bottom))
        change = price - work.price[j]
        work.dual[row] += change
        has_moved |= change != 0
    return has_moved


def _best_gain(form: Form, time: int, work: Work, j: int) -> float:
    """The most that a column gains over its price, which is at one of its points. One without any gains nothing."""
    best = -np.inf
    for point in range(form.first_point[j], form.first_point[j + 1]):
        if abs(form.points[time, point, EDGE]) < np.inf:
            margin = slope_at(form, work, point) - work.price[j]
            best = max(best, margin * work.points[point, EDGE] - work.points[point, OWED])
    return best if best > -np.inf else 0.0
