"""A belief grid's nodes as the arrays that SDDP's kernels read.

Nodes that move on with the same chances have the same *future*, so one set of cuts serves them all. Those of
them that differ only in their inflow are *alike*: they have one problem, and pose it with different water. So a
cut of one holds for all: a few are solved for each path, and the others take the lowest cut at hand. An inflow
that is remembered is an entry of the cuts, so nodes may differ in it in any way.
"""

from typing import Any, NamedTuple

import numpy as np

from hydrogym.lp.form import NONE
from hydrogym.model.risk import Risk
from hydrogym.model.state.layout import padded
from hydrogym.model.system import Part, System
from hydrogym.support.arrays import Array, Sparse
from hydrogym.support.progress import Tick
from oracle.markov.belief_grid import BeliefGrid
from oracle.markov.sddp.memory import Memory

_NEUTRAL = Risk(0, 1, "period")
# Over the total, a cut is divided by its slope in the money. A milder measure can only raise the bound.
_MOST_WEIGHT, _LEAST_TAIL = 0.9999, 1e-4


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
    pay: Array  # (nodes, entries): what a unit of each brings on arriving, where flows are paid then
    money_entry: int  # under risk over the total, that of the money so far, like the next two. Otherwise it is NONE
    least_density: float
    most_density: float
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
    pay = _pay(grid, len(part.entries))
    system = grid.task.system
    if system.risk and not system.spot:
        price[: grid.starts[-2]] = 0
    marks = np.column_stack([future, price, demand, pay, fixed if apart else fixed.clip(max=0)]) + 0.0
    alike = _numbered([row.tobytes() for row in marks])
    shift = fixed - fixed[np.unique(alike, return_index=True)[1][alike]]
    by_period = system.risk if system.risk and not system.counts_money else _NEUTRAL
    of_total = system.risk or _NEUTRAL
    of_total = of_total._replace(weight=min(of_total.weight, _MOST_WEIGHT), tail=max(of_total.tail, _LEAST_TAIL))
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
        pay=pay / price_unit,
        money_entry=len(part.entries) if system.counts_money else NONE,
        least_density=float(of_total.least_density),
        most_density=float(of_total.most_density),
        risk_weight=float(by_period.weight),
        risk_tail=float(by_period.tail),
    )


def paid_later(system: System) -> Array:
    """The waterways whose flows are paid a price that is not yet known, where a measure of risk makes that count."""
    return np.flatnonzero(system.paid_energy.any(axis=0) & (system.risk is not None and not system.spot))


def _pay(grid: BeliefGrid, entries: int) -> Array:
    """`Lattice.pay`. The last entries are the flows that are `paid_later`, and the pay has a period's interest."""
    system = grid.task.system
    sold = paid_later(system)
    pay = np.zeros((grid.starts[-1], entries))
    for stage in range(1, grid.task.stages if len(sold) else 1):
        price = grid.chain.per_reservoir(grid.chain.process.price[grid.states(stage), stage])
        pay[grid.stage(stage), -len(sold) :] = system.unit_earnings(stage - 1, price)[:, sold] / system.discount
    return pay


def _row_keys(matrix: Any) -> list[bytes]:
    """Chances that differ only in their last byte count as the same, since beliefs round them differently."""
    entries = np.column_stack([matrix.indices, (matrix.data.view(np.int64) + 128) >> 8])
    ends = matrix.indptr.tolist()
    return [entries[begin:end].tobytes() for begin, end in zip(ends, ends[1:], strict=False)]


def _numbered(keys: list[bytes]) -> Array:
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])
