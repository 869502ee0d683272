"""The stage problem of SDDP, solved by a dense dual simplex method.

    maximise  gain·u + Σ weight θ    with  0 ≤ u ≤ highest,  rows·[u, given] ≤ 0,  θ ≤ cut·[leaves·[u, given], 1]

There are a dozen variables and hundreds of cuts, so the basis is the set of active constraints, with its
inverse kept in full. A solve costs about what one call into an LP library from Python does.

The new cut is the maximum of the Lagrangian over the boxes, as in `oracle.lp.certificate`. It is valid for any
multipliers, so a solve that stops early gives a weaker cut and never a wrong one.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.support.arrays import Array

_TOLERANCE = 1e-10
_BOX, _ROW, _CUT = range(3)


class Form(NamedTuple):
    """A `Stage` without its boxes among the rows."""

    gain: Array
    rows: Array
    leaves: Array
    highest: Array


class Batch(NamedTuple):
    node: Array  # (batch, corners): whose cuts bound each θ
    weight: Array  # (batch, corners)
    flow_gain: Array  # (batch, flows)
    given: Array  # (batch, columns after u)
    own: Array  # (batch, own): the result u
    left: Array  # (batch, reservoirs): what it leaves
    cut: Array  # (batch, reservoirs + 1): the slopes in y and the intercept; valid for a single corner only
    excess: Array  # (batch,): by how much a constraint is still violated, and 0 once the solve is finished


class Room(NamedTuple):
    inverse: Array  # (variables, variables): row i is the column of the inverse for active constraint i
    active: Array  # (variables, 3): kind, number, corner
    vectors: Array  # (7, variables + columns)
    heights: Array  # (most cuts,)


def make_room(form: Form, corners: int, most_cuts: int) -> Room:
    variables = len(form.highest) + corners
    vectors = np.zeros((7, variables + len(form.gain)))
    return Room(
        np.zeros((variables, variables)), np.zeros((variables, 3), dtype=np.int64), vectors, np.zeros(most_cuts)
    )


def solve_stages(form: Form, cuts: Array, counts: Array, batch: Batch, room: Room, most_pivots: int) -> None:
    """`cuts: (nodes, reservoirs + 1, most cuts)` holds `counts: (nodes,)` cuts for each node."""
    own, columns = len(form.highest), len(form.gain)
    point, gain, highest = room.vectors[0], room.vectors[1], room.vectors[2]
    for b in range(len(batch.node)):
        for j in range(columns):
            point[j] = batch.given[b, j - own] if j >= own else 0.0
            gain[j] = form.gain[j] + (batch.flow_gain[b, j] if j < batch.flow_gain.shape[1] else 0.0)
        for j in range(own):
            highest[j] = _dot(form.highest[j], point, columns)
        _start(form, cuts, counts, batch, b, room)
        batch.excess[b] = np.inf
        for _ in range(most_pivots):
            excess, kind, number, corner = _most_violated(form, cuts, counts, batch, b, room)
            batch.excess[b] = 0.0 if excess <= _TOLERANCE else excess
            if excess <= _TOLERANCE or not _pivot(room, excess, kind, number, corner, own, columns):
                break
        for j in range(own):
            batch.own[b, j] = point[j] = min(max(point[j], 0.0), highest[j])
        _leave(form, point, batch.left[b])
        _lagrangian_cut(form, cuts, batch, b, room)


def lowest_cut(cuts: Array, count: int, water: Array, heights: Array) -> tuple[int, float]:
    """The number and height of the lowest of one node's `cuts: (reservoirs + 1, most cuts)` at `water`."""
    intercept = cuts[len(water)]
    for c in range(count):
        heights[c] = intercept[c]
    for i in range(len(water)):
        slope, level = cuts[i], water[i]
        for c in range(count):
            heights[c] += slope[c] * level
    best, lowest = 0, np.inf
    for c in range(count):
        if heights[c] < lowest:
            best, lowest = c, heights[c]
    return best, lowest


def _dot(one: Array, other: Array, length: int) -> float:
    total = 0.0
    for j in range(length):
        total += one[j] * other[j]
    return total


def _leave(form: Form, point: Array, left: Array) -> None:
    for i in range(len(left)):
        left[i] = _dot(form.leaves[i], point, len(form.gain))


def _slope(form: Form, cuts: Array, node: int, number: int, column: int) -> float:
    """How a cut rises with one column."""
    total = 0.0
    for i in range(len(form.leaves)):
        total += cuts[node, i, number] * form.leaves[i, column]
    return total


def _start(form: Form, cuts: Array, counts: Array, batch: Batch, b: int, room: Room) -> None:
    """A basis that is dual feasible: one cut for each θ, and each u at the end of its box that then pays."""
    own, columns, reservoirs, corners = len(form.highest), len(form.gain), len(form.leaves), batch.node.shape[1]
    point, gain, highest, dual, inverse = (
        room.vectors[0],
        room.vectors[1],
        room.vectors[2],
        room.vectors[3],
        room.inverse,
    )
    for i in range(len(inverse)):
        for j in range(len(inverse)):
            inverse[i, j] = 1.0 if i == j else 0.0
    for h in range(corners):
        node = batch.node[b, h]
        number, _ = lowest_cut(cuts[node], counts[node], batch.given[b, :reservoirs], room.heights)
        room.active[own + h, 0], room.active[own + h, 1], room.active[own + h, 2] = _CUT, number, h
        dual[own + h] = batch.weight[b, h]
        for j in range(own):
            inverse[j, own + h] = _slope(form, cuts, node, number, j)
    for j in range(own):
        reduced = gain[j] + _dot(inverse[j, own:], batch.weight[b], corners)
        room.active[j, 0], dual[j], point[j] = _BOX, abs(reduced), highest[j] if reduced > 0 else 0.0
        for k in range(len(inverse) if reduced <= 0 else 0):
            inverse[j, k] = -inverse[j, k]
    left = batch.left[b]
    _leave(form, point, left)
    for h in range(corners):  # θ is kept after the columns
        cut = cuts[batch.node[b, h], :, room.active[own + h, 1]]
        point[columns + h] = cut[reservoirs] + _dot(cut, left, reservoirs)


def _most_violated(
    form: Form, cuts: Array, counts: Array, batch: Batch, b: int, room: Room
) -> tuple[float, int, int, int]:
    """Its excess and name. Its coefficients go into `room.vectors[4]`. Cuts wait until the water adds up."""
    own, columns = len(form.highest), len(form.gain)
    point, highest, normal = room.vectors[0], room.vectors[2], room.vectors[4]
    worst, kind, number, corner = 0.0, _BOX, 0, 0
    for j in range(own):
        if max(-point[j], point[j] - highest[j]) > worst:
            worst, number = max(-point[j], point[j] - highest[j]), j
    for r in range(len(form.rows)):
        excess = _dot(form.rows[r], point, columns)
        if excess > worst:
            worst, kind, number = excess, _ROW, r
    if worst <= _TOLERANCE:
        _leave(form, point, batch.left[b])
        for h in range(batch.node.shape[1]):
            c, height = lowest_cut(cuts[batch.node[b, h]], counts[batch.node[b, h]], batch.left[b], room.heights)
            excess = point[columns + h] - height
            if excess > worst and excess > 1e-12 * abs(height):
                worst, kind, number, corner = excess, _CUT, c, h
    for j in range(len(room.inverse)):
        normal[j] = 0.0
        if j < own and kind != _BOX:
            normal[j] = form.rows[number, j] if kind == _ROW else -_slope(form, cuts, batch.node[b, corner], number, j)
    if kind == _CUT:
        normal[own + corner] = 1.0
    elif kind == _BOX:
        normal[number] = -1.0 if point[number] < 0 else 1.0
    return worst, kind, number, corner


def _pivot(room: Room, excess: float, kind: int, number: int, corner: int, own: int, columns: int) -> bool:
    point, dual, normal, share, inverse = (
        room.vectors[0],
        room.vectors[3],
        room.vectors[4],
        room.vectors[5],
        room.inverse,
    )
    variables, reach = len(inverse), np.inf
    # Harris's ratio test: of the constraints that nearly tie, the one with the largest pivot leaves.
    for i in range(variables):
        share[i] = _dot(inverse[i], normal, variables)
        if share[i] > 1e-9:
            reach = min(reach, (dual[i] + 1e-11) / share[i])
    leaving, pivot = -1, 1e-9
    for i in range(variables):
        if share[i] > pivot and dual[i] <= reach * share[i]:
            leaving, pivot = i, share[i]
    if leaving < 0:
        return False
    rise, edge = dual[leaving] / pivot, inverse[leaving]
    for j in range(variables):
        edge[j] /= pivot
        point[j if j < own else columns + j - own] -= excess * edge[j]
    for i in range(variables):
        if i != leaving and share[i] != 0:
            dual[i] = max(dual[i] - rise * share[i], 0.0)
            for j in range(variables):
                inverse[i, j] -= share[i] * edge[j]
    dual[leaving] = rise
    room.active[leaving, 0], room.active[leaving, 1], room.active[leaving, 2] = kind, number, corner
    return True


def _lagrangian_cut(form: Form, cuts: Array, batch: Batch, b: int, room: Room) -> None:
    own, columns, reservoirs, node = len(form.highest), len(form.gain), len(form.leaves), batch.node[b, 0]
    point, gain, highest, dual = room.vectors[0], room.vectors[1], room.vectors[2], room.vectors[3]
    intercept = total = 0.0
    for i in range(len(room.active)):
        total += dual[i] if room.active[i, 0] == _CUT else 0.0
    for i in range(len(room.active)):
        kind, number = room.active[i, 0], room.active[i, 1]
        if kind == _ROW:
            for j in range(columns):
                gain[j] -= dual[i] * form.rows[number, j]
        elif kind == _CUT:
            intercept += dual[i] / total * cuts[node, reservoirs, number]
            for j in range(columns):
                gain[j] += dual[i] / total * _slope(form, cuts, node, number, j)
    for j in range(own):
        intercept += max(gain[j], 0.0) * highest[j]
    for j in range(own + reservoirs, columns):
        intercept += gain[j] * point[j]
    for i in range(reservoirs):
        batch.cut[b, i] = gain[own + i]
    batch.cut[b, reservoirs] = intercept
