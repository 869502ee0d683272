"""Inflows that remember, in SDDP. They are entries of every cut, after those of the system's state.

No decision changes them, so they need no column and no row. A node's LP gets each cut with the memory filled in, and
its own cut has a slope for each: the active cuts' slopes by their duals, plus the worth of a lake's inflow.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.information.lagged import LaggedInformation
from hydrogym.lp.form import NONE
from hydrogym.model.system import Part
from hydrogym.support.arrays import Array
from oracle.markov.belief_grid import BeliefGrid


class Memory(NamedTuple):
    """The entries of `Lags` that bear on one part, in its units. Without lags there are none."""

    cell: Array  # (nodes,): the row of `rule`
    rule: Array  # (cells, latest entries, entries + 1): the weights, and then the offset
    younger: Array  # (older entries,), as in `Lags`
    own: Array  # (T, reservoirs): the entry that comes in as each one's inflow, or NONE


def memory_of(grid: BeliefGrid, part: Part, water_unit: float) -> Memory:
    memory = _of_inflows(grid, part, water_unit)
    return _after_money(memory, grid) if grid.task.system.counts_money else memory


def _after_money(inflows: Memory, grid: BeliefGrid) -> Memory:
    """The money so far is handed on like an inflow that follows itself, with interest. It comes first."""
    stages = grid.task.stages
    stage_of = np.repeat(np.arange(stages), np.diff(grid.starts))
    kinds, cell = np.unique(2 * inflows.cell + (stage_of > 0), return_inverse=True)
    rule = np.pad(inflows.rule[kinds // 2], ((0, 0), (1, 0), (1, 0)))
    rule[:, 0, 0] = 1 / grid.task.system.discount ** (kinds % 2)
    return Memory(cell, rule, inflows.younger + 1, np.where(inflows.own == NONE, NONE, inflows.own + 1))


def _of_inflows(grid: BeliefGrid, part: Part, water_unit: float) -> Memory:
    chain = grid.chain
    entries = grid.remembered_for(part)
    own = np.full((chain.stages, len(part.reservoirs)), NONE)
    if not len(entries):
        return Memory(np.zeros(grid.starts[-1], dtype=np.int64), np.zeros((1, 0, 1)), entries, own)

    assert isinstance(chain, LaggedInformation)
    lags = chain.lags
    place = np.full(len(lags), NONE)
    place[entries] = np.arange(len(entries))
    latest = entries[entries < lags.rivers]
    older = entries[entries >= lags.rivers]
    weights = lags.weights[:, :, latest][..., entries]
    rule = np.concatenate([weights, lags.offset[:, :, latest, None] / water_unit], axis=3)
    own[lags.arrives] = place[part.reservoirs]
    return Memory(
        cell=np.concatenate([grid.states(stage) * chain.stages + stage for stage in range(chain.stages)]),
        rule=np.ascontiguousarray(rule).reshape(-1, *rule.shape[2:]),
        younger=place[lags.younger[older - lags.rivers]],
        own=own,
    )


def after_arriving(memory: Memory, node: Array, before: Array) -> Array:
    """`remember` for a batch: (batch, entries), from `node: (batch,)`."""
    rule = memory.rule[memory.cell[node]]
    latest = np.einsum("ble,be->bl", rule[:, :, :-1], before) + rule[:, :, -1]
    return np.hstack([latest, before[:, memory.younger]])


def along_paths(memory: Memory, nodes: Array, before: Array) -> Array:
    """(stages, paths, entries): what is remembered at `nodes: (stages, paths)`, from the first stage on."""
    remembered = np.empty((*nodes.shape, len(before)))
    latest = np.tile(before, (nodes.shape[1], 1))
    for stage in range(len(nodes) if len(before) else 0):
        remembered[stage] = latest = after_arriving(memory, nodes[stage], latest)
    return remembered


def with_inflows(memory: Memory, remembered: Array, noise: Array) -> Array:
    """The nodes' `noise: (stages, paths, columns)`, with the inflows that are `remembered` in place of their means."""
    stage, lake = np.nonzero(memory.own[: len(noise)] != NONE)
    noise = noise.copy()
    noise[stage, :, lake] = remembered[stage, :, memory.own[stage, lake]]
    return noise


def remember(memory: Memory, node: int, before: Array, after: Array) -> None:
    """What is remembered on arriving at a node."""
    rule = memory.rule[memory.cell[node]]
    for latest in range(len(rule)):
        inflow = rule[latest, len(before)]
        for entry in range(len(before)):
            inflow += rule[latest, entry] * before[entry]
        after[latest] = inflow
    for older in range(len(memory.younger)):
        after[len(rule) + older] = before[memory.younger[older]]


def before_arriving(memory: Memory, node: int, after: Array, before: Array) -> None:
    """The same linear function of the memory before a node as `after` is of that at it: slopes, then the intercept."""
    rule = memory.rule[memory.cell[node]]
    intercept = len(after) - 1
    for entry in range(intercept):
        before[entry] = 0.0
    before[intercept] = after[intercept]
    for latest in range(len(rule)):
        for entry in range(intercept + 1):
            before[entry] += after[latest] * rule[latest, entry]
    for older in range(len(memory.younger)):
        before[memory.younger[older]] += after[len(rule) + older]
