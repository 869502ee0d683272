"""One node's share of the LP as a small dense problem, for the solvers that go node by node.

A node takes the water y that its parent left, chooses its own variables u, and leaves water for its children.
Every quantity is an affine function of the columns [u, y, inflow, deficit, 1], so there are no equations.

    decide_first    u = flows, shortfall, V     spill = y + inflow + shortfall - V           leaves V + balance·flows
    inflow_first    u = flows, shortfall, V'    spill = y + inflow + shortfall + balance·flows - V'    leaves V'
    paper rules     u = flows                   V = y + inflow
"""

from dataclasses import dataclass

import numpy as np

from hydrogym.model.system import System
from hydrogym.support.arrays import Array


@dataclass(frozen=True, eq=False, repr=False)
class Stage:
    flows: int  # the number of flow variables, which come first
    own: int  # the number of variables u
    rows: Array  # (rows, columns): each is at most zero
    row_slices: dict[str, slice]
    leaves: Array  # (reservoirs, columns)
    gain: Array  # (columns,): the costs of spill and shortfall; flows earn their price on top of this
    highest: Array  # (own, columns): each variable lies between zero and this

    @property
    def width(self) -> int:
        """The number of columns u and y."""
        return self.own + len(self.leaves)


def data_columns(inflow: Array) -> Array:
    """The columns [inflow, deficit, 1] for `inflow: (nodes, reservoirs)`."""
    return np.column_stack([inflow, np.maximum(-inflow, 0), np.ones(len(inflow))])


def build_stage(system: System, dries: Array, soft: bool = False, leaf: bool = False) -> Stage:
    """`dries: (reservoirs,)` marks those that ever have a negative inflow. A `leaf` makes no decision.

    With `soft`, paper rules allow spill and shortfall at `system.violation_cost`. That relaxes the task,
    so bounds stay valid, and it gives every stage a solution.
    """
    count, soft = len(system.reservoirs), soft and system.paper_rules
    spills = soft or not system.paper_rules
    # Under paper rules a gate or a pump can overdraw a reservoir.
    overdraft = soft * (np.maximum(-system.balance - system.draw, 0) @ system.max_flow)
    short = (dries | (overdraft > 0)) & spills
    sizes = [0 if leaf else len(system.waterways), short.sum(), count * spills, count, count, count, 1]
    flow, bought, level, carried, inflow, deficit, one = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    shortfall, moved = np.eye(count)[:, short] @ bought, 0 if leaf else system.balance @ flow
    supply = carried + inflow + shortfall
    volume = level if spills else supply
    spill = supply + (moved if system.inflow_first else 0) - volume
    capacity, most_bought = system.capacity[:, None] * one, (deficit + overdraft[:, None] * one)[short]
    max_flow = system.max_flow[: len(flow), None] * one

    groups = {
        "boxes": np.vstack([-flow, flow - max_flow, -bought, bought - most_bought]),
        "capacity": volume - capacity,
    }
    if spills:
        groups["spill"] = -spill
    if leaf or system.inflow_first:
        groups["floor"] = -volume
    if not leaf:
        groups["draw"] = system.draw @ flow - (supply if system.inflow_first else volume)
        groups["shared"] = system.shared @ flow - system.shared_max_flow[:, None] * one
    ends = np.cumsum([len(rows) for rows in groups.values()]).tolist()
    costs = np.full((2, count), system.violation_cost) if soft else (system.spill_cost, system.shortfall_cost)
    return Stage(
        flows=len(flow),
        own=int(sum(sizes[:3])),
        rows=np.vstack(list(groups.values())),
        row_slices={name: slice(end - len(rows), end) for (name, rows), end in zip(groups.items(), ends, strict=True)},
        leaves=volume + (0 if system.inflow_first else moved),
        gain=-(costs[0] @ spill + costs[1] @ shortfall),
        highest=np.vstack([max_flow, most_bought, capacity[: len(level)]]),
    )
