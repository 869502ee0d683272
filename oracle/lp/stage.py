"""One node's share of the LP as a small dense problem, for the solvers that go node by node.

A node takes the water y that its parent left, chooses its own variables u, and leaves water for its children.
Every quantity is an affine function of the columns [u, y, inflow, deficit, 1], so there are no equations.

    decide_first    u = flows, shortfall, V     spill = y + inflow + shortfall - V           leaves V + balance·flows
    inflow_first    u = flows, shortfall, V'    spill = y + inflow + shortfall + balance·flows - V'    leaves V'
    paper rules     u = flows                   V = y + inflow

Operating rules add to u what each minimum is missed by: the minimum flows, and the targets for the node's own level.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from hydrogym.model.system import System
from hydrogym.support.arrays import Array


@dataclass(frozen=True, eq=False, repr=False)
class Stage:
    flows: int  # the number of flow variables, which come first
    own: int  # the number of variables u
    first_level: int  # the first of them that is a level, where there is spill
    rows: Array  # (rows, columns): each is at most zero
    row_slices: dict[str, slice]
    leaves: Array  # (reservoirs, columns)
    gain: Array  # (columns,): the costs of spill, shortfall and misses; flows earn their price on top of this
    highest: Array  # (own, columns): each variable lies between zero and this
    aimed_at: Array  # (rows of "targets", reservoirs): 1 for the reservoir of each

    @property
    def width(self) -> int:
        """The number of columns u and y."""
        return self.own + len(self.leaves)

    def without(self, group: str) -> "Stage":
        """The same, less one group of rows."""
        return dataclasses.replace(
            self, **_in_a_row({name: self.rows[rows] for name, rows in self.row_slices.items() if name != group})
        )


def _in_a_row(groups: dict[str, Array]) -> dict[str, Any]:
    ends = np.cumsum([len(rows) for rows in groups.values()]).tolist()
    slices = {name: slice(end - len(rows), end) for (name, rows), end in zip(groups.items(), ends, strict=True)}
    return {"rows": np.vstack(list(groups.values())), "row_slices": slices}


def draw_is_implied(system: System) -> bool:
    """Under inflow_first and without pumps, the rows "draw" follow from a level and a spill that are not negative."""
    return system.inflow_first and bool((system.draw == -system.balance).all())


def data_columns(inflow: Array) -> Array:
    """The columns [inflow, deficit, 1] for `inflow: (nodes, reservoirs)`."""
    return np.column_stack([inflow, np.maximum(-inflow, 0), np.ones(len(inflow))])


def build_stages(system: System, dries: Array, soft: bool) -> list[Stage]:
    """One for each time. Those that make a decision differ only in their constants, but for end values."""
    last = len(system.open_flow)
    inner = [_build_stage(system, t, dries, soft) for t in range(last if system.regulated else 1)]
    return [*inner * (last // len(inner)), _build_stage(system, last, dries, False)]


def _build_stage(system: System, stage: int, dries: Array, soft: bool) -> Stage:
    """`dries: (reservoirs,)` marks those that ever have a negative inflow. The last stage makes no decision.

    With `soft`, paper rules allow spill and shortfall at `system.violation_cost`. That relaxes the task,
    so bounds stay valid, and it gives every stage a solution.
    """
    count, soft = len(system.reservoirs), soft and system.paper_rules
    spills = soft or not system.paper_rules
    # Under paper rules a gate or a pump can overdraw a reservoir.
    overdraft = soft * (np.maximum(-system.balance - system.draw, 0) @ system.max_flow)
    short = (dries | (overdraft > 0)) & spills
    rules, targets, last = system.operating, system.operating.targets, len(system.open_flow)
    leaf, time = stage == last, stage + system.inflow_first  # `time` is that of the level among u
    aims = slice(0 if time > last else None if time == last else targets.minimums)
    aimed_at, aim = np.eye(count)[targets.reservoir[aims]], targets.level[min(time, last), aims, None]
    most_flow, least_flow = (
        np.empty((0, 1)) if leaf else table[stage, :, None] for table in (system.open_flow, rules.min_flow)
    )
    sizes = [len(most_flow), short.sum(), count * spills, len(least_flow), len(aim), count, count, count, 1]
    columns = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    flow, bought, level, flow_missed, level_missed, carried, inflow, deficit, one = columns
    shortfall, moved = np.eye(count)[:, short] @ bought, 0 if leaf else system.balance @ flow
    supply = carried + inflow + shortfall
    volume = level if spills else supply
    spill = supply + (moved if system.inflow_first else 0) - volume
    capacity = (rules.max_level[time] if time <= last else system.capacity)[:, None] * one
    most_bought, max_flow = (deficit + overdraft[:, None] * one)[short], most_flow * one
    missed, most_missed = np.vstack([flow_missed, level_missed]), (np.vstack([least_flow, aim]) + 1) * one

    groups = {
        "boxes": np.vstack([-flow, flow - max_flow, -bought, bought - most_bought, -missed]),
        "capacity": volume - capacity,
        "targets": aim * one - aimed_at @ volume - level_missed,
    }
    if spills:
        groups["spill"] = -spill
    if leaf or system.inflow_first:
        groups["floor"] = -volume
    if not leaf:
        groups["draw"] = system.draw @ flow - (supply if system.inflow_first else volume)
        groups["shared"] = system.shared @ flow - system.open_shared_flow[stage, :, None] * one
        groups["min_flow"] = least_flow * one - rules.covers @ flow - flow_missed
    costs = np.full((2, count), system.violation_cost) if soft else (system.spill_cost, system.shortfall_cost)
    charges = np.concatenate([rules.min_flow_cost[: len(least_flow)], targets.cost[aims]]) @ missed
    return Stage(
        flows=len(flow),
        own=int(sum(sizes[:5])),
        first_level=int(sum(sizes[:2])),
        **_in_a_row(groups),
        leaves=volume + (0 if system.inflow_first else moved),
        gain=targets.bonus * (time == last) * one[0] - (costs[0] @ spill + costs[1] @ shortfall + charges),
        highest=np.vstack([max_flow, most_bought, capacity[: len(level)], most_missed]),
        aimed_at=aimed_at,
    )
