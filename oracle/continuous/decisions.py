"""The decisions that follow from a surface: the stage simplex, with its water values on what each lake leaves.

A lake's values depend on the other lakes' levels after the decision. So a decision is made from a guess at those and
then once more, or from a neighbour's answer.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from hydrogym.lp import simplex
from hydrogym.lp.basis import ROWS, Basis, Work, amount_of, copy_basis, make_basis, make_work
from hydrogym.lp.columns.groups import Kinks
from hydrogym.lp.form import BASE, EDGE, FIRST, OWED, SECOND, Form, form_of, row_count
from hydrogym.lp.stage import Stage
from hydrogym.model.state.layout import Given
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import Repeated
from oracle.continuous.surface import Surface, belief_variables, integrals, term_values, value_tables, variables_at

_STEPS = 4  # between two knots, so that the water value falls nearly smoothly


class Decisions(NamedTuple):
    flow: Array  # (batch, waterways)
    left: Array  # (batch, reservoirs), like the next
    water_value: Array
    worth: Array  # (batch,): of the period and all after it, but for a constant
    area_price: Array  # (batch, areas): for the energy of a unit of water


def form_with_values(stage: Stage, knots: Array, capacity: Array) -> Form:
    """For a stage of one time. After the prices, the figures are each lake's water values at its `knots`."""
    lakes, count = knots.shape
    steps = np.arange((count - 1) * _STEPS + 1) / _STEPS
    fine = np.column_stack([[np.interp(steps, np.arange(count), own) for own in knots], capacity])
    column = np.repeat(stage.left, fine.shape[1])
    level = fine.reshape(1, -1)
    plain = Kinks(np.full(fine.size, ""), column, np.zeros(fine.size), level, level > 0)
    form = form_of(dataclasses.replace(stage, kinks=stage.kinks.joined(plain)))
    for i, column in enumerate(stage.left):
        segments = slice(form.first_point[column], form.first_point[column + 1] - 1)
        points = form.points[0, segments]
        ends = form.points[0, segments.start + 1 : segments.stop + 1, EDGE]
        position = np.interp((points[:, EDGE] + ends) / 2, knots[i], np.arange(count))
        knot = np.minimum(position.astype(int), count - 2)
        form.figure[segments] = lakes + i * count + knot
        points[:, FIRST] = 1 - (position - knot)
        points[:, SECOND] = position - knot
        if ends[-1] > capacity[i]:  # what is left above it will spill
            spill_gain = stage.discount * stage.gain[0, stage.spill[i]]
            points[-1, [BASE, FIRST, SECOND, OWED]] = spill_gain, 0, 0, spill_gain * capacity[i]
    return form


def decide(surface: Surface, stage: Stage, form: Form, belief: Array, given: Given, group: int) -> Decisions:
    """Each run of `group` rows starts from the answer to its first, so a row's answer depends on no other row."""
    given = given.rows(slice(None))
    rows, lakes = given.state.shape
    areas = stage.columns("area") - stage.chosen  # their rows
    found = Decisions(
        flow=np.empty((rows, stage.flows)),
        left=np.empty((rows, lakes)),
        water_value=np.empty((rows, lakes)),
        worth=np.empty(rows),
        area_price=np.empty((rows, len(areas))),
    )
    basis = make_basis(form)
    work = make_work(form, figures=lakes + surface.knots.size)
    bases = Basis._make(np.zeros((rows // group + 1, *table.shape), table.dtype) for table in basis)
    directions = belief_variables(surface, np.ascontiguousarray(belief))
    water = given.state + given.inflow

    def solve(step: int, change: Array) -> Array:
        tables = value_tables(surface, variables_at(surface, directions[::step], water[::step] + change))
        _SOLVE.call(form, given, tables.reshape(len(tables), -1), step, areas, bases, work, found)
        return tables

    change = surface.levels[:, 2]
    if lakes > 1:
        solve(group, change)
        change = np.repeat(found.left[::group] - water[::group], group, axis=0)
    tables = solve(1, change)
    found.worth[:] += integrals(surface, tables, found.left)[1]
    terms = term_values(surface.remainder_terms, variables_at(surface, directions, found.left))
    found.worth[:] += np.einsum("f,fn->n", surface.remainder.astype(np.float32), terms)[:rows]
    return found


def _solve(
    form: Form, given: Given, tables: Array, step: int, areas: Array, bases: Basis, work: Work, found: Decisions
) -> None:
    """Solve every `step`-th row. `bases` has the latest of each group's first row, or one of size 0, and a spare."""
    group = len(given.state) // (len(bases.size) - 1)
    basis = _one_of(bases, -1)
    figures = work.figures[len(form.left) :]
    for b in range(0, len(given.state), step):
        simplex.pose(form, 0, given.state[b], given.noise[b], given.price[b], work)
        table = tables[b // step]
        leader = _one_of(bases, b // group)
        for n in range(len(table)):
            figures[n] = table[n]
        if leader.size[ROWS]:
            copy_basis(leader, basis)
        else:
            simplex.start_cold(form, basis, work)
        simplex.take_up(form, basis, work)
        simplex.optimise(form, basis, work, 20 + 20 * row_count(form))
        if b % group == 0:
            copy_basis(basis, leader)
        for k in range(found.flow.shape[1]):
            found.flow[b, k] = amount_of(basis, work, k)
        for i in range(len(form.left)):
            found.left[b, i] = amount_of(basis, work, form.left[i])
        for area in range(len(areas)):
            found.area_price[b, area] = work.dual[areas[area]]
        simplex.state_values(form, work, found.water_value[b])
        found.worth[b] = simplex.money(form, 0, basis, work)


def _one_of(bases: Basis, n: int) -> Basis:
    size, inverse, column, place, point, cut, future, number = bases
    return Basis(size[n], inverse[n], column[n], place[n], point[n], cut[n], future[n], number[n])


_SOLVE = Repeated(_solve, fastmath=True)
