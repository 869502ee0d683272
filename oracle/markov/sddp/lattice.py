"""A belief grid's nodes as the arrays that SDDP's kernels read.

Nodes that move on with the same chances have the same *future*, so one set of cuts serves them all. Those of
them that differ only in their inflow are *alike*: they have one problem, and pose it with different water. So a
cut of one holds for all: a few are solved for each path, and the others take the lowest cut at hand. An inflow
that is remembered is an entry of the cuts, so nodes may differ in it in any way.
"""

from typing import Any, NamedTuple

import numpy as np

from hydrogym.lp.form import NONE
from hydrogym.model.state.layout import padded
from hydrogym.model.system import Part
from hydrogym.support.arrays import Array, Sparse
from hydrogym.support.progress import Tick
from oracle.markov.belief_grid import BeliefGrid
from oracle.markov.sddp.memory import Memory


class Lattice(NamedTuple):
    """For one part, and in its units."""

    starts: Array  # (T + 1,): the first node of each stage, like the next for futures
    future_starts: Array
    future: Array  # (nodes,)
    members: Array  # (nodes,): future by future, from the driest to the wettest
    first_member: Array  # (futures + 1,)
    alike: Array  # (nodes,): the number of each one's group
    group_starts: Array  # (T + 1,): the first group of each stage
    grouped: Array  # (nodes,): group by group, from the driest to the wettest
    first_grouped: Array  # (groups + 1,)
    shift: Array  # (nodes, entries): by how much its inflow is above that of the group's first, unless remembered
    noise: Array  # (nodes, reservoirs + the market's signals), with the mean of an inflow that is remembered
    price: Array  # (nodes, reservoirs)
    moves: Sparse  # row n + 1 has the discounted chance of each node after node n, and row 0 that of each first node
    memory: Memory
    risk_weight: float  # like the next, as in `Risk` by the period
    risk_tail: float


def lattice_of(
    grid: BeliefGrid, part: Part, memory: Memory, water_unit: float, price_unit: float, apart: bool, tick: Tick
) -> Lattice:
    """With `apart`, an inflow is not the same as water in store, so nodes that differ in it are not alike."""
    stages = range(grid.task.stages)
    inflow, price = (
        np.concatenate(each).take(part.reservoirs, 1) for each in zip(*map(grid.figures, stages), strict=True)
    )
    matrices = []
    for stage in stages:
        matrices.append(grid.transition_to(stage))
        tick((stage + 1) / len(stages))
    moves = Sparse(
        start=np.append(0, np.concatenate([np.diff(matrix.indptr) for matrix in matrices]).cumsum()),
        column=np.concatenate([matrix.indices + grid.starts[stage] for stage, matrix in enumerate(matrices)]),
        value=np.concatenate([matrix.data for matrix in matrices]),
    )
    final = [row.tobytes() for row in price[grid.stage(stages[-1])]]
    kinds = [_numbered(keys) for keys in (*map(_row_keys, matrices[1:]), final)]
    future_starts = np.cumsum([0, *(kind.max() + 1 for kind in kinds)])
    future = np.concatenate([kind + first for kind, first in zip(kinds, future_starts, strict=False)])
    demand = np.concatenate([grid.demand(stage) for stage in stages])
    fixed = inflow * (memory.own == NONE).all(axis=0)
    alike = _numbered(
        [row.tobytes() for row in np.column_stack([future, price, demand, fixed if apart else fixed.clip(max=0)]) + 0.0]
    )
    shift = fixed - fixed[np.unique(alike, return_index=True)[1][alike]]
    risk = grid.task.system.risk
    return Lattice(
        starts=grid.starts,
        future_starts=future_starts,
        future=future,
        members=np.lexsort((inflow.sum(axis=1), future)),
        first_member=np.append(0, np.bincount(future).cumsum()),
        alike=alike,
        group_starts=np.append(alike[grid.starts[:-1]], alike.max() + 1),
        grouped=np.lexsort((inflow.sum(axis=1), alike)),
        first_grouped=np.append(0, np.bincount(alike).cumsum()),
        shift=padded(shift, len(part.entries)) / water_unit,
        noise=np.ascontiguousarray(np.hstack([inflow, demand])) / water_unit,
        price=price / price_unit,
        moves=moves,
        memory=memory,
        risk_weight=float(risk.weight) if risk else 0.0,
        risk_tail=float(risk.tail) if risk else 1.0,
    )


def _row_keys(matrix: Any) -> list[bytes]:
    """Chances that differ only in their last byte count as the same, since beliefs round them differently."""
    entries = np.column_stack([matrix.indices, (matrix.data.view(np.int64) + 128) >> 8])
    ends = matrix.indptr.tolist()
    return [entries[begin:end].tobytes() for begin, end in zip(ends, ends[1:], strict=False)]


def _numbered(keys: list[bytes]) -> Array:
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])
