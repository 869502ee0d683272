"""What a period does to water and money. The environments and every evaluation run these kernels.

    flows   x is cut to the available share of max_flow, then to each shared limit, then to the water at hand
    level   V' = V + R + arrivals - releases, less any spill above the highest level, plus any shortfall
    money   energy x head factor x price_factor x flow x price, less the costs of spill, shortfall and missed minimums

The money is that of the period's own time, in which the water left at the end counts `discount` times its worth. A
market is cleared afterwards, by `hydrogym.lp.clearing`.

`period: (batch,)` is the stage at which each copy's period starts. The batch is the last axis of every array, so
that the inner loops fill vector registers.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.model.system import System
from hydrogym.support.arrays import Array

# Under paper rules, the share of a reservoir's size by which a level may pass a limit. An optimal policy
# sits exactly on its limits, and float32 actions cannot.
VIOLATION_TOLERANCE = 1e-6
# The share of a reservoir's size, or of a minimum flow, up to which a miss is the simulator's own rounding and is free.
ROUNDING = 1e-12


class Schedule(NamedTuple):
    """The operating rules, by period. Levels are those at the period's end."""

    levels: Array  # (reservoirs, 2, T - 1): the highest level and the minimum
    flows: Array  # (waterways, 2, T - 1): the most flow, and the paid energy
    shared: Array  # (limits, T - 1): the most flow under each shared limit
    min_flow: Array  # (minimum flows, T - 1)
    covers: Array  # (minimum flows, waterways + 1): the waterways that count, then the cost
    blocks: Array  # (reservoirs, blocks + 1, 2): each end block's volume and value; the last holds min_level_cost


class Physics(NamedTuple):
    """A system in the form that kernels take. It has few arrays, because each one costs time in a call."""

    reservoirs: Array  # (reservoirs, 4): capacity, spill cost, shortfall cost, and by how much a limit may be passed
    waterways: Array  # (waterways, 3): max_flow, the energy that is paid the price, source
    balance: Array  # (reservoirs, waterways)
    draw: Array  # (reservoirs, waterways)
    shared: Array  # (limits, waterways + 1): the waterways covered, then the limit
    order: Array  # (reservoirs,)
    paper: bool
    inflow_first: bool
    schedule: Schedule | None  # kernels are compiled apart for None, so a task without rules pays nothing
    head: Array | None  # likewise. (waterways, pieces, 4): `Head.pieces`, with a factor of 1 where there is no curve


def physics_of(system: System) -> Physics:
    tolerance = _violation_tolerance(system) if system.paper_rules else ROUNDING * sizes_of(system)
    tables = (
        np.column_stack([system.capacity, system.spill_cost, system.shortfall_cost, tolerance]),
        np.column_stack([system.max_flow, system.energy * system.takes_price, system.source]),
        system.balance,
        system.draw,
        np.column_stack([system.shared, system.shared_max_flow]),
        system.order,
    )
    reservoirs, waterways, balance, draw, shared, order = map(np.ascontiguousarray, tables)
    schedule, head = _schedule_of(system) if system.regulated else None, None
    if system.head:
        head = np.tile([0.0, 1.0, 0.0, 0.0], (len(system.waterways), system.head.pieces.shape[1], 1))
        head[system.head.waterway] = system.head.pieces
    return Physics(
        reservoirs, waterways, balance, draw, shared, order, system.paper_rules, system.inflow_first, schedule, head
    )


def _violation_tolerance(system: System) -> Array:
    throughput = np.abs(system.balance) @ np.minimum(system.max_flow, system.capacity.max() or np.inf)
    return VIOLATION_TOLERANCE * np.minimum(np.maximum(system.capacity, throughput), 10 * system.most_water or 1)


def sizes_of(system: System) -> Array:
    """(reservoirs,): the amounts of water that are added and subtracted in each, which set its rounding."""
    held = np.minimum(system.capacity, system.most_water)
    throughput = np.abs(system.balance) @ np.minimum(system.max_flow, system.most_water)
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


def _most_flow(schedule: Schedule | None, k: int, period: int, max_flow: float) -> float:
    return max_flow if schedule is None else schedule.flows[k, 0, period]


def _most_shared(schedule: Schedule | None, limit: int, period: int, max_flow: float) -> float:
    return max_flow if schedule is None else schedule.shared[limit, period]


def _paid_energy(schedule: Schedule | None, k: int, period: int, energy: float) -> float:
    return energy if schedule is None else schedule.flows[k, 1, period]


def _highest_level(schedule: Schedule | None, i: int, period: int, capacity: float) -> float:
    return capacity if schedule is None else schedule.levels[i, 0, period]


def _beyond(miss: float, rounding: float) -> float:
    return miss if miss > rounding else 0.0


def make_feasible(physics: Physics, period: Array, flow: Array, volume: Array, inflow: Array, scratch: Array) -> None:
    """Cut `flow: (waterways, batch)` in place. Flows that compete for a limit shrink by one factor.

    `volume` is the guaranteed level. `inflow` counts only under inflow_first, when it is known.
    """
    waterways, batch = flow.shape
    for k in range(waterways):
        most = physics.waterways[k, 0]
        for b in range(batch):
            flow[k, b] = min(max(flow[k, b], 0.0), _most_flow(physics.schedule, k, period[b], most))
    for limit in range(len(physics.shared)):
        most = physics.shared[limit, waterways]
        for b in range(batch):
            scratch[0, b] = _most_shared(physics.schedule, limit, period[b], most)
        _share(flow, physics.shared, limit, scratch)
    for i in physics.order:
        for b in range(batch):
            scratch[0, b] = volume[i, b] + inflow[i, b] if physics.inflow_first else volume[i, b]
        _share(flow, physics.draw, i, scratch)


def _share(flow: Array, matrix: Array, row: int, scratch: Array) -> None:
    """Shrink the flows with a positive entry in `matrix[row]` to `scratch[0]` plus those with a negative one."""
    waterways, batch = flow.shape
    for b in range(batch):
        scratch[1, b] = 0.0
    for k in range(waterways):
        if matrix[row, k] != 0:
            side = 1 if matrix[row, k] > 0 else 0
            for b in range(batch):
                scratch[side, b] += flow[k, b]
    for k in range(waterways):
        if matrix[row, k] > 0:
            for b in range(batch):
                allowed, wanted = max(scratch[0, b], 0.0), scratch[1, b]
                flow[k, b] = allowed * (flow[k, b] / wanted) if wanted > allowed else flow[k, b]


def move_water(
    physics: Physics, period: Array, volume: Array, flow: Array, inflow: Array, spill: Array, shortfall: Array
) -> None:
    """Take `volume: (reservoirs, batch)` through one period, in place."""
    waterways, batch = flow.shape
    for i in range(len(volume)):
        for b in range(batch):
            volume[i, b] += inflow[i, b]
        # Under inflow_first a deficit is made good when the inflow comes, which is before pumped water arrives.
        first = physics.draw if physics.inflow_first else physics.balance
        for k in range(waterways):
            change = -first[i, k] if physics.inflow_first else first[i, k]
            if change != 0:
                for b in range(batch):
                    volume[i, b] += change * flow[k, b]
        if physics.paper:
            continue
        rounding = physics.reservoirs[i, 3]
        for b in range(batch):
            shortfall[i, b] = _beyond(min(-volume[i, b], -inflow[i, b]), rounding)
            volume[i, b] = max(volume[i, b], 0.0)
        for k in range(waterways):
            if physics.inflow_first and physics.balance[i, k] + physics.draw[i, k] > 0:
                for b in range(batch):
                    volume[i, b] += flow[k, b]
        capacity = physics.reservoirs[i, 0]
        for b in range(batch):
            highest = _highest_level(physics.schedule, i, period[b], capacity)
            spill[i, b] = _beyond(volume[i, b] - highest, rounding)
            volume[i, b] = min(volume[i, b], highest)


def settle(
    physics: Physics, period: Array, flow: Array, price: Array, spill: Array, shortfall: Array, money: Array
) -> None:
    """Put the period's earnings at `price: (reservoirs, batch)` into `money: (batch,)`."""
    waterways, batch = flow.shape
    for b in range(batch):
        money[b] = 0.0
    for k in range(waterways):
        energy, source = physics.waterways[k, 1], int(physics.waterways[k, 2])
        for b in range(batch):
            money[b] += _paid_energy(physics.schedule, k, period[b], energy) * flow[k, b] * price[source, b]
    for i in range(len(spill)):
        spill_cost, shortfall_cost = physics.reservoirs[i, 1], physics.reservoirs[i, 2]
        for b in range(batch):
            money[b] -= spill_cost * spill[i, b] + shortfall_cost * shortfall[i, b]


def charge_head(
    head: Array | None,
    physics: Physics,
    period: Array,
    before: Array,
    after: Array,
    flow: Array,
    price: Array,
    money: Array,
) -> None:
    """Take from `money` what the head loses. `before` and `after` are the levels at the period's two ends."""
    if head is None:
        return
    waterways, batch = flow.shape
    for k in range(waterways):
        energy, i = physics.waterways[k, 1], int(physics.waterways[k, 2])
        for b in range(batch if energy > 0 else 0):
            left = after[i, b] if physics.inflow_first else before[i, b]
            for other in range(0 if physics.inflow_first else waterways):
                left += physics.balance[i, other] * flow[other, b]
            level, factor = (before[i, b] + min(max(left, 0.0), physics.reservoirs[i, 0])) / 2, head[k, 0, 1]
            for piece in range(head.shape[1]):
                factor += head[k, piece, 3] * min(max(level - head[k, piece, 0], 0.0), head[k, piece, 2])
            money[b] -= (1 - factor) * _paid_energy(physics.schedule, k, period[b], energy) * flow[k, b] * price[i, b]


def keep_levels(head: Array | None, volume: Array, before: Array) -> None:
    """For `charge_head`."""
    if head is None:
        return
    for i in range(len(volume)):
        for b in range(volume.shape[1]):
            before[i, b] = volume[i, b]


def charge_flows(schedule: Schedule | None, period: Array, flow: Array, money: Array) -> None:
    """Take the cost of missed minimum flows from `money`."""
    if schedule is None:
        return
    waterways, batch = flow.shape
    for m in range(len(schedule.covers)):
        for b in range(batch):
            least = missed = schedule.min_flow[m, period[b]]
            for k in range(waterways):
                missed -= schedule.covers[m, k] * flow[k, b]
            money[b] -= schedule.covers[m, waterways] * _beyond(missed, ROUNDING * least)


def charge_levels(schedule: Schedule | None, physics: Physics, period: Array, volume: Array, money: Array) -> None:
    """Take the cost of levels below their minimum from `money`, and after the last period add the end values."""
    if schedule is None:
        return
    blocks, last = schedule.blocks.shape[1] - 1, schedule.levels.shape[2] - 1
    for i in range(len(volume)):
        cost, rounding = schedule.blocks[i, blocks, 1], physics.reservoirs[i, 3]
        for b in range(len(money)):
            left = volume[i, b]
            money[b] -= cost * _beyond(schedule.levels[i, 1, period[b]] - left, rounding)
            for block in range(blocks if period[b] == last else 0):
                filled = min(left, schedule.blocks[i, block, 0])
                money[b] += schedule.blocks[i, block, 1] * filled
                left -= filled


def find_violations(physics: Physics, volume: Array, violated: Array) -> None:
    """Mark the levels that paper rules forbid before the last time."""
    for b in range(len(violated)):
        violated[b] = False
    for i in range(len(volume) if physics.paper else 0):
        capacity, tolerance = physics.reservoirs[i, 0], physics.reservoirs[i, 3]
        for b in range(len(violated)):
            violated[b] |= (volume[i, b] < -tolerance) | (volume[i, b] > capacity + tolerance)
