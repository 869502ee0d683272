"""SDDP's passes as kernels: the decisions along paths, and the cuts of each stage. `node.py` solves one node."""

from typing import NamedTuple

import numpy as np

from hydrogym.lp import simplex
from hydrogym.lp.basis import (
    add_times,
    amount_of,
    clear,
    copy,
    dot,
)
from hydrogym.lp.form import NONE, Form, row_count
from hydrogym.model.state.layout import Given
from hydrogym.support.arrays import Array
from oracle.markov.sddp.cuts import Store, offer, offer_to_future
from oracle.markov.sddp.lattice import Lattice
from oracle.markov.sddp.money import height_at
from oracle.markov.sddp.node import ROUNDING, Room, cut_of_node, solve, solve_for_money, solve_node


class Money(NamedTuple):
    """A batch's money so far. `before` and `left` are empty unless the risk is over the total."""

    before: Array  # (batch,), like the next
    interest: Array  # the factor on that
    pay: Array  # (batch, entries or 0): as in `Lattice`
    left: Array  # (batch,): the result


class Batch(NamedTuple):
    time: Array  # (batch,)
    future: Array  # (batch, corners): whose cuts bound each θ
    weight: Array  # (batch, corners)
    given: Given
    remembered: Array  # (batch, entries of the memory)
    money: Money
    jumps: Array  # (batch,): whether `left` is to stay as it is
    left: Array  # (batch, entries): the results
    flow: Array  # (batch, flows), or without columns where it is not wanted, like the next
    dual: Array  # (batch, the form's rows)


class Round(NamedTuple):
    kept: Store  # for each future, on the state that a decision leaves
    arrived: Store  # for each group of nodes that are alike, on the state that they are given and their own memory
    arrived_step: int  # one in so many of the paths gives cuts to `arrived`
    trials: Array  # (T, paths, entries): the points at which cuts are made, which the stage before has left
    cuts: Array  # (nodes of a stage, paths, entries + 1), like the next
    means: Array  # for the futures of the stage before


def decide(form: Form, store: Store, batch: Batch, highest: Array, room: Room) -> int:
    """Solve the batch's problems in order, and count those that fail. These leave a state between 0 and `highest`."""
    given = batch.given
    failed = 0
    for b in range(len(batch.future)):
        time = batch.time[b]
        if b == 0 or time != batch.time[b - 1]:
            simplex.set_time(form, time, room.work)
        simplex.pose(form, time, given.state[b], given.noise[b], given.price[b], room.work)
        copy(batch.remembered[b], room.left[len(form.left) :], batch.remembered.shape[1])
        if len(batch.money.before) > 0 and batch.future.shape[1] > 0:
            pay = batch.money.pay[b]
            money = batch.money.before[b] * batch.money.interest[b] + dot(pay, given.state[b], len(pay))
            excess = solve_for_money(form, store, time, batch.future[b], given.state[b], money, room, False)
            batch.money.left[b] = -room.work.value[row_count(form)]
        else:
            excess = solve(form, store, batch.future[b], batch.weight[b], given.state[b], room, False)
        if not excess <= ROUNDING:
            failed += 1

        for k in range(batch.flow.shape[1]):
            batch.flow[b, k] = amount_of(room.basis, room.work, k)
        for row in range(batch.dual.shape[1]):
            batch.dual[b, row] = room.work.dual[row]
        if batch.jumps[b]:
            continue
        for i in range(len(highest)):
            left = amount_of(room.basis, room.work, form.left[i])
            if excess != 0:
                left = min(left, highest[i]) if left > 0 else 0.0
            batch.left[b, i] = left
    return failed


def backward(form: Form, lattice: Lattice, round_: Round, first: int, last: int, room: Room) -> int:
    """Make cuts from the stage `last` back to `first`, and count the solves that fail.

    At each trial state, a future's new cut is the discounted mean of the cuts of the nodes that can follow it. Those
    for the futures before `first` are not offered, but stay in `round_.means`.
    """
    failed = 0
    for time in range(last, first - 1, -1):
        simplex.set_time(form, time, room.work)
        trials = points_at(lattice, time, round_.trials)
        for future in range(lattice.future_starts[time], lattice.future_starts[time + 1]):
            failed += _make_cuts(form, lattice, round_, time, future, trials, room)
        expect_before(lattice, time, round_.cuts, round_.trials[time, :trials], round_.means, 0, room)
        if time == first:
            continue

        earliest = lattice.future_starts[time - 1]
        for future in range(earliest, lattice.future_starts[time]):
            for trial in range(trials):
                cut = round_.means[future - earliest, trial]
                point = round_.trials[time, trial]
                entry = lattice.money_entry
                offer_to_future(round_.kept, future, cut, point, entry, room.now, room.scratch, room.listed_apart)
    return failed


def points_at(lattice: Lattice, time: int, trials: Array) -> int:
    """How many of the paths' points count. At the first stage they are the same, but for any threshold."""
    return trials.shape[1] if time > 0 or lattice.money_entry != NONE else 1


def _make_cuts(form: Form, lattice: Lattice, round_: Round, time: int, future: int, trials: int, room: Room) -> int:
    """For the nodes that share a future. Each solve starts from the one before it."""
    members = lattice.members[lattice.first_member[future] : lattice.first_member[future + 1]]
    failed = 0
    is_warm = False
    for trial in range(trials):
        for node in members:
            excess = solve_node(form, lattice, round_.kept, time, node, round_.trials[time, trial], room, is_warm)
            if not excess <= ROUNDING:
                failed += 1
            is_warm = excess == 0
            if trial % round_.arrived_step == 0:
                group = lattice.alike[node]
                offer(round_.arrived, group, room.cut, room.arrived, room.now, room.scratch, room.listed_apart)
            cut_of_node(lattice, node, room.cut, round_.cuts[node - lattice.starts[time], trial])
    return failed


def expect_before(
    lattice: Lattice, time: int, cuts: Array, points: Array, means: Array, first: int, room: Room
) -> None:
    """For each future before `time`, the discounted mean of the nodes' cuts. They go to the trials from `first` on."""
    moves = lattice.moves
    trials = len(points)
    earliest = lattice.future_starts[time - 1] if time > 0 else -1
    for future in range(earliest, lattice.future_starts[time]):
        row = lattice.members[lattice.first_member[future]] + 1 if time > 0 else 0
        for trial in range(trials):
            clear(means[future - earliest, first + trial], means.shape[2])
        for entry in range(moves.start[row], moves.start[row + 1]):
            of_node = cuts[moves.column[entry] - lattice.starts[time]]
            for trial in range(trials):
                add_times(means[future - earliest, first + trial], moves.value[entry], of_node[trial], means.shape[2])
        for trial in range(trials if lattice.risk_weight > 0 else 0):
            _weigh_the_tail(
                lattice, row, time, cuts, trial, points[trial], means[future - earliest, first + trial], room
            )


def _weigh_the_tail(
    lattice: Lattice, row: int, time: int, cuts: Array, trial: int, point: Array, mean: Array, room: Room
) -> None:
    """Turn a plain `mean` into the one under the chances that are worst at `point`.

    The measure is the least of such means, so this one lies above it at every other point too.
    """
    moves = lattice.moves
    chances = moves.value[moves.start[row] : moves.start[row + 1]]
    nodes = moves.column[moves.start[row] : moves.start[row + 1]]
    heights = room.heights
    unfilled = 0.0
    for n in range(len(nodes)):
        cut = cuts[nodes[n] - lattice.starts[time], trial]
        heights[n] = height_at(cut, point)
        unfilled += chances[n] * lattice.risk_tail  # which has the discount, as the chances do
    for i in range(len(mean)):
        mean[i] *= 1 - lattice.risk_weight

    for _ in range(len(nodes)):
        worst = 0
        for n in range(len(nodes)):
            if heights[n] < heights[worst]:
                worst = n
        taken = min(chances[worst], unfilled)
        weight = lattice.risk_weight * taken / lattice.risk_tail
        add_times(mean, weight, cuts[nodes[worst] - lattice.starts[time], trial], len(mean))
        heights[worst] = np.inf
        unfilled -= taken
        if unfilled <= 0:
            break
