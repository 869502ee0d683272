"""Kernels that run episodes on factors.

A copy's state is the belief and the unknowns of `hydrogym.information.kalman`. Its draws follow from the episode's
key and the stage, so the future never depends on the actions. Each step fills one of two rows of cells in the `World`,
from which the period is played as on any other process. The logarithm and the exponential of a C library would keep
the loops from filling vector registers, so they are written out where they are hot.
"""

import math
from typing import NamedTuple

import numpy as np

from hydrogym.model.physics import Physics
from hydrogym.simulation.episodes import (
    CELL,
    CELL_BEFORE,
    GOLDEN,
    LOOK,
    PERIOD,
    Episodes,
    World,
    begin,
    finish_step,
    mix,
    observe,
    take_action,
)
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import exp

_AT_ONCE = 512  # copies, so that their rows stay in the first cache
_TAIL = 0.47575


class FactorTables(NamedTuple):
    moves: Array  # (T, states, states + draws + 1): the next state from the state, the draws and a constant
    weights: Array  # (T, sources, factors + 1): each distinct u from the belief and a constant
    log: Array  # (sources,)
    source: Array  # (columns,): the source of each of the World's series, and then of each observation entry
    scaling: Array  # (T, columns, 4): gain, add, lowest and highest value


class Draws(NamedTuple):
    key: Array  # (batch,): of each episode
    state: Array  # (states, batch)
    room: Array  # (states + draws + sources + 1, _AT_ONCE)


def make_draws(tables: FactorTables, batch: int) -> Draws:
    _, states, inputs = tables.moves.shape
    room = np.zeros((inputs + len(tables.log), min(batch, _AT_ONCE)))
    return Draws(np.zeros(batch, dtype=np.uint64), np.zeros((states, batch)), room)


def normals(key: Array, counter: int, out: Array, centred: Array) -> None:
    """By Acklam's inverse of the normal distribution, whose relative error is about 1e-9."""
    offset = np.uint64(counter) * GOLDEN
    for b in range(len(key)):
        centred[b] = (np.int64(mix(key[b] + offset) >> np.uint64(12)) + 0.5) * 2.0**-52 - 0.5
    for b in range(len(key)):
        q = centred[b]
        r = q * q
        above = (-39.69683028665376 * r + 220.9460984245205) * r - 275.9285104469687
        above = ((above * r + 138.3577518672690) * r - 30.66479806614716) * r + 2.506628277459239
        below = (-54.47609879822406 * r + 161.5858368580409) * r - 155.6989798598866
        out[b] = q * above / (((below * r + 66.80131188771972) * r - 13.28068155288572) * r + 1)
    for b in range(len(key)):
        if abs(centred[b]) > _TAIL:
            q = math.sqrt(-2 * math.log(0.5 - abs(centred[b])))
            above = (-0.007784894002430293 * q - 0.3223964580411365) * q - 2.400758277161838
            above = ((above * q - 2.549732539343734) * q + 4.374664141464968) * q + 2.938163982698783
            below = ((0.007784695709041462 * q + 0.3224671290700398) * q + 2.445134137142996) * q + 3.754408661907416
            out[b] = math.copysign(above / (below * q + 1), centred[b])


def _combine(out: Array, weights: Array, rows: Array) -> None:
    """The last weight is the constant."""
    constant = weights[len(weights) - 1]
    for b in range(len(out)):
        out[b] = constant
    for j in range(len(weights) - 1):
        weight = weights[j]
        row = rows[j]
        if weight != 0:
            for b in range(len(out)):
                out[b] += weight * row[b]


def move(tables: FactorTables, draws: Draws, stage: int, first: int, end: int) -> None:
    """Take the state of the copies from `first` up to `end` to `stage`."""
    moves = tables.moves[stage]
    room = draws.room
    states = len(moves)
    count = moves.shape[1] - len(moves) - 1
    for j in range(states):
        _copy(room[j], draws.state[j, first:end])
    for j in range(count):
        normals(draws.key[first:end], stage * count + j, room[states + j], room[len(room) - 1])
    for j in range(states):
        _combine(draws.state[j, first:end], moves[j], room)


def _copy(target: Array, source: Array) -> None:
    for b in range(len(source)):
        target[b] = source[b]


def _scale(out: Array, source: Array, scaling: Array) -> None:
    gain = scaling[0]
    add = scaling[1]
    lowest = scaling[2]
    highest = scaling[3]
    for b in range(len(out)):
        out[b] = min(max(gain * source[b] + add, lowest), highest)


def _arrive(tables: FactorTables, draws: Draws, world: World, stage: int, first: int, end: int) -> None:
    move(tables, draws, stage, first, end)
    room = draws.room
    factors = tables.weights.shape[2] - 1
    count = end - first
    for j in range(factors):
        _copy(room[j], draws.state[j, first:end])
    for source in range(len(tables.log)):
        u = room[factors + source, :count]
        _combine(u, tables.weights[stage, source], room)
        if tables.log[source]:
            for b in range(count):
                u[b] = exp(u[b])
    cell = stage % 2 * len(draws.key) + first
    reservoirs = world.series.shape[1]
    for column in range(len(tables.source)):
        values = room[factors + tables.source[column]]
        scaling = tables.scaling[stage, column]
        if column >= 3 * reservoirs:
            entry = column - 3 * reservoirs
            _scale(world.features[entry + reservoirs * (entry > 0), 0, cell : cell + count], values, scaling)
        elif column < 2 * reservoirs or stage == len(tables.moves) - 1:
            _scale(world.series[column // reservoirs, column % reservoirs, cell : cell + count], values, scaling)


def restart(
    physics: Physics,
    world: World,
    run: Episodes,
    tables: FactorTables,
    draws: Draws,
    keys: Array,
    copies: Array,
    initial: Array,
) -> None:
    for b in copies:
        keys[b] += GOLDEN
        draws.key[b] = mix(keys[b])
        run.place[CELL, b] = b
        run.place[LOOK, b] = b
    begin(run, copies, initial)
    first = 0
    for n in range(1, len(copies) + 1):
        if n == len(copies) or n - first == _AT_ONCE or copies[n] != copies[n - 1] + 1:
            _arrive(tables, draws, world, 0, copies[first], copies[n - 1] + 1)
            first = n
    observe(physics, world, run)


def step(physics: Physics, world: World, run: Episodes, tables: FactorTables, draws: Draws) -> int:
    """As `hydrogym.simulation.episodes.step`."""
    if not take_action(physics, run.flow):
        return -1
    place = run.place
    last = len(run.path) - 1
    batch = len(run.stage)
    for b in range(batch):
        stage = min(run.stage[b] + 1, last)
        cell = (stage & 1) * batch + b
        run.stage[b] = stage
        place[PERIOD, b] = stage - 1
        place[CELL_BEFORE, b] = place[CELL, b]
        place[CELL, b] = cell
        place[LOOK, b] = cell
    first = 0
    for b in range(1, batch + 1):
        if b == batch or b - first == _AT_ONCE or run.stage[b] != run.stage[first]:
            _arrive(tables, draws, world, run.stage[first], first, b)
            first = b
    return finish_step(physics, world, run)


def trace(tables: FactorTables, draws: Draws, beliefs: Array, first_stage: int) -> None:
    """Fill `beliefs: (T, factors, batch)` from `first_stage` on. `draws` has the state of the stage before."""
    for first in range(0, len(draws.key), _AT_ONCE):
        end = min(first + _AT_ONCE, len(draws.key))
        for stage in range(first_stage, len(beliefs)):
            move(tables, draws, stage, first, end)
            for j in range(beliefs.shape[1]):
                _copy(beliefs[stage, j, first:end], draws.state[j, first:end])
