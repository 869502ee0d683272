"""The decisions that follow from a surface: the stage simplex, with its water values on what each lake leaves.

A lake's values depend on the other lakes' levels after the decision. So a decision is made from a guess at those and
then once more, or from a neighbour's answer.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from hydrogym.lp.form import BASE, EDGE, FIRST, OWED, SECOND, Form, form_of
from hydrogym.lp.simplex import (
    Basis,
    Work,
    amount_of,
    copy_basis,
    make_basis,
    make_work,
    money,
    optimise,
    pose,
    start_cold,
    take_up,
    water_values,
)
from hydrogym.lp.stage import Kinks, Stage
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import Repeated
from hydrogym.support.threads import in_parallel
from oracle.continuous.surface import Room, Surface, integral, make_room, rest_of_worth, set_belief, set_tables

_STEPS = 6  # between two knots, so that the water value falls nearly smoothly
_ROWS_PER_THREAD = 512, 8192


class Situations(NamedTuple):
    belief: Array  # (batch, factors)
    carried: Array  # (batch, reservoirs), like the next two
    inflow: Array
    price: Array


class Decisions(NamedTuple):
    flow: Array  # (batch, waterways)
    left: Array  # (batch, reservoirs), like the next
    water_value: Array
    worth: Array  # (batch,): of the period and all after it, but for a constant


class _Scratch(NamedTuple):
    basis: Basis
    leader: Basis
    work: Work
    room: Room
    guess: Array  # (reservoirs,)


def form_with_values(stage: Stage, knots: Array, capacity: Array) -> Form:
    """For a stage of one time. After the prices, the figures are each lake's water values at its `knots`."""
    lakes, count = knots.shape
    steps = np.arange((count - 1) * _STEPS + 1) / _STEPS
    fine = np.column_stack([[np.interp(steps, np.arange(count), own) for own in knots], capacity])
    column = np.repeat(stage.left, fine.shape[1])
    plain = Kinks(np.full(fine.size, ""), column, np.zeros(fine.size), fine.reshape(1, -1))
    kinks = Kinks._make(np.concatenate(pair, axis=-1) for pair in zip(stage.kinks, plain, strict=True))
    form = form_of(dataclasses.replace(stage, kinks=kinks))
    for i, column in enumerate(stage.left):
        segments = slice(form.first_point[column], form.first_point[column + 1] - 1)
        points, ends = form.points[0, segments], form.points[0, segments.start + 1 : segments.stop + 1, EDGE]
        position = np.interp((points[:, EDGE] + ends) / 2, knots[i], np.arange(count))
        knot = np.minimum(position.astype(int), count - 2)
        form.figure[segments] = lakes + i * count + knot
        points[:, FIRST], points[:, SECOND] = 1 - (position - knot), position - knot
        if ends[-1] > capacity[i]:  # what is left above it will spill
            spill_gain = stage.gain[0, stage.spill[i]]
            points[-1, [BASE, FIRST, SECOND, OWED]] = spill_gain, 0, 0, spill_gain * capacity[i]
    return form


def decide(surface: Surface, form: Form, situations: Situations, flows: int, group: int) -> Decisions:
    """Each run of `group` rows starts from the answer to its first, so a row's answer depends on no other row."""
    situations, (rows, lakes) = Situations._make(map(np.ascontiguousarray, situations)), situations.carried.shape
    decisions = Decisions(np.empty((rows, flows)), np.empty((rows, lakes)), np.empty((rows, lakes)), np.empty(rows))

    def solve(share: slice) -> None:
        given, found = Situations._make(a[share] for a in situations), Decisions._make(a[share] for a in decisions)
        scratch = _Scratch(
            make_basis(form),
            make_basis(form),
            make_work(form, figures=lakes + surface.knots.size),
            make_room(surface),
            np.zeros(lakes),
        )
        _DECIDE.call(surface, form, given, group, found, scratch)

    size = group * -(-int(np.clip(rows // 2, *_ROWS_PER_THREAD)) // group)
    in_parallel(solve, [slice(first, first + size) for first in range(0, rows, size)])
    return decisions


def _decide(surface: Surface, form: Form, given: Situations, group: int, found: Decisions, scratch: _Scratch) -> None:
    (basis, first, work, room, guess), lakes, knots = scratch, len(form.left), surface.knots.shape[1]
    tables = work.figures[lakes:]
    for b in range(len(given.belief)):
        leader = b - b % group
        pose(form, 0, given.carried[b], given.inflow[b], given.price[b], work)
        set_belief(surface, given.belief[b], room)
        if b == leader:
            start_cold(form, basis, work)
        else:
            copy_basis(first, basis)
        for i in range(lakes):
            change = found.left[leader, i] - given.carried[leader, i] - given.inflow[leader, i]
            guess[i] = work.water[i] + (surface.levels[i, 2] if b == leader else change)
        for _ in range(2 if lakes > 1 and b == leader else 1):
            set_tables(surface, guess, room, tables)
            take_up(form, basis, work)
            optimise(form, basis, work, 20 + 20 * len(form.lake))
            for i in range(lakes):
                found.left[b, i] = guess[i] = amount_of(basis, work, form.left[i])
        if b == leader:
            copy_basis(basis, first)

        for k in range(found.flow.shape[1]):
            found.flow[b, k] = amount_of(basis, work, k)
        water_values(form, work, found.water_value[b])
        found.worth[b] = money(form, 0, basis, work)
        found.worth[b] += rest_of_worth(surface, guess, room)
        for i in range(lakes):
            found.worth[b] += integral(surface.knots[i], tables[i * knots :], guess[i])[0]


_DECIDE = Repeated(_decide, fastmath=True)
