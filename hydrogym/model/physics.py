"""A system as the arrays that the kernels of `hydrogym.model.period` read."""

from typing import NamedTuple

import numpy as np

from hydrogym.model.state.layout import StateLayout
from hydrogym.model.system import System
from hydrogym.support.arrays import Array, Sparse, sparse_of

# Under paper rules, the share of a reservoir's size by which a level may pass a limit. An optimal policy
# sits exactly on its limits, and float32 actions cannot.
VIOLATION_TOLERANCE = 1e-6
# The share of a reservoir's size, or of a limit on flows, up to which a miss is the simulator's rounding and is free.
ROUNDING = 1e-12

CAPACITY, SPILL_COST, SHORTFALL_COST, SLACK = range(4)  # of `Physics.reservoirs`. A limit may be passed by the slack
MAX_FLOW, ENERGY, SOURCE = range(3)  # of `Physics.waterways`. The energy is what is paid the price


class Schedule(NamedTuple):
    """The operating rules, by period. Levels are those at the period's end."""

    levels: Array  # (reservoirs, 2, T - 1): the highest level and the minimum
    flows: Array  # (waterways, 2, T - 1): the most flow, and the paid energy
    shared: Array  # (limits, T - 1): the most flow under each shared limit
    min_flow: Array  # (minimum flows, T - 1)
    covers: Array  # (minimum flows, waterways + 1): the waterways that count, then the cost
    blocks: Array  # (reservoirs, blocks + 1, 2): each end block's volume and value; the last holds min_level_cost


class Carry(NamedTuple):
    """A `StateLayout` with more than levels."""

    keeps: Sparse  # (entries, entries). A lake's row has only what is delivered to it
    adds: Sparse  # (entries, waterways)
    high: Array  # (entries,), like the next
    ends_in: Array  # the lake whose water it is, or -1


class RampRules(NamedTuple):
    covers: Array  # (ramps, waterways)
    limits: Array  # (ramps, 2, T - 1): on a rise, and on a fall
    cost: Array  # (ramps,), like the next two
    last_flow: Array  # its entry of the state
    rounding: Array


class Physics(NamedTuple):
    """A system in the form that kernels take. It has few arrays, because each one costs time in a call."""

    reservoirs: Array  # (reservoirs, 4)
    waterways: Array  # (waterways, 3)
    balance: Array  # (reservoirs, waterways)
    draw: Array  # (reservoirs, waterways)
    shared: Array  # (limits, waterways + 1): the waterways covered, then the limit
    order: Array  # (reservoirs,)
    paper: bool
    inflow_first: bool
    # Kernels are compiled apart for None, so a task pays nothing for what it lacks.
    schedule: Schedule | None
    head: Array | None  # (waterways, pieces, 4): `Head.pieces`, with a factor of 1 where there is no curve
    carry: Carry | None
    ramps: RampRules | None


def physics_of(system: System) -> Physics:
    slack = _violation_tolerance(system) if system.paper_rules else ROUNDING * sizes_of(system)
    contiguous = np.ascontiguousarray
    return Physics(
        reservoirs=contiguous(np.column_stack([system.capacity, system.spill_cost, system.shortfall_cost, slack])),
        waterways=contiguous(np.column_stack([system.max_flow, system.energy * system.takes_price, system.source])),
        balance=contiguous(system.balance),
        draw=contiguous(system.draw),
        shared=contiguous(np.column_stack([system.shared, system.shared_max_flow])),
        order=contiguous(system.order),
        paper=system.paper_rules,
        inflow_first=system.inflow_first,
        schedule=_schedule_of(system) if system.regulated else None,
        head=_head_of(system),
        carry=None if system.state.is_levels_alone else _carry_of(system.state),
        ramps=_ramp_rules_of(system),
    )


def _head_of(system: System) -> Array | None:
    if not system.head:
        return None
    head = np.tile([0.0, 1.0, 0.0, 0.0], (len(system.waterways), system.head.pieces.shape[1], 1))
    head[system.head.waterway] = system.head.pieces
    return head


def _carry_of(state: StateLayout) -> Carry:
    return Carry(
        keeps=sparse_of(np.vstack([state.delivers, state.keeps[state.lakes :]])),
        adds=sparse_of(state.adds),
        high=state.high.copy(),
        ends_in=np.where(state.ends_in.any(axis=1), state.owner, -1),
    )


def _ramp_rules_of(system: System) -> RampRules | None:
    if not system.ramps:
        return None
    return RampRules(
        covers=system.ramps.covers.copy(),
        limits=system.ramps.limits.T.copy(),
        cost=system.ramps.cost.copy(),
        last_flow=system.last_flows,
        rounding=ROUNDING * system.largest_changes,
    )


def _violation_tolerance(system: System) -> Array:
    throughput = np.abs(system.routes) @ np.minimum(system.max_flow, system.capacity.max() or np.inf)
    return VIOLATION_TOLERANCE * np.minimum(np.maximum(system.capacity, throughput), 10 * system.most_water or 1)


def sizes_of(system: System) -> Array:
    """(reservoirs,): the amounts of water that are added and subtracted in each, which set its rounding."""
    held = np.minimum(system.capacity, system.most_water)
    throughput = np.abs(system.routes) @ np.minimum(system.max_flow, system.most_water)
    return np.where(held > 0, np.clip(throughput, held, 1000 * held), throughput)  # a gate may have no real limit


def _schedule_of(system: System) -> Schedule:
    operating = system.operating
    blocks = np.pad(np.dstack([operating.end_volume, system.discount * operating.end_value]), ((0, 0), (0, 1), (0, 0)))
    blocks[:, -1, 1] = operating.min_level_cost
    tables = (
        np.stack([operating.max_level[1:].T, operating.min_level[1:].T], axis=1),
        np.stack([system.open_flow.T, (system.paid_energy * system.takes_price).T], axis=1),
        system.open_shared_flow.T,
        operating.min_flow.T,
        np.column_stack([operating.covers, operating.min_flow_cost]),
        blocks,
    )
    return Schedule(*map(np.ascontiguousarray, tables))
