"""The solver `tree`: split the system into separate parts (Remark 2.4), and solve each along the tree."""

import contextlib

import numpy as np

from hydrogym.lp.merit_order import is_apart
from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from oracle.lp.general import by_the_primal
from oracle.lp.plan import Plan, SolverError, stage_on
from oracle.tree.interior_point import GAP_WANTED, solve_coupled
from oracle.tree.one_lake.outlets import is_single_reservoir
from oracle.tree.one_lake.programme import solve_single_reservoir

# Nodes x reservoirs below which HiGHS is done before a compiled kernel would be loaded.
SMALL = 5000


def solve_along_tree(system: System, tree: Tree, soft: bool = False, gap: float = GAP_WANTED) -> Plan:
    """With `soft`, a level that paper rules forbid is allowed at a high cost."""
    if tree.shared_decision is not None:
        raise SolverError("the solver 'tree' does not cover late inflow reports")
    parts = system.parts()
    if len(parts) == 1:
        return _solve_part(system, tree, soft, gap)
    plans = [_solve_part(system.part(part), tree.part(part), soft, gap) for part in parts]
    owner = stage_on(system, tree, soft).owner
    flow = np.empty((tree.inner, len(system.waterways)))
    net = np.empty((len(owner), tree.nodes))
    for part, plan in zip(parts, plans, strict=True):
        flow[:, part.waterways] = plan.flow
        net[np.isin(owner, part.reservoirs)] = plan.net
    return Plan(flow, net, sum(plan.objective for plan in plans))


def bytes_for_a_node(system: System) -> int:
    """Roughly. The interior point keeps a dense block for all that is coupled, and the parts are solved in turn."""
    entries = max(len(part.entries) for part in system.parts())
    if not system.market:
        return 40 * entries**2
    return 40 * entries**2 + 5 * int(is_apart(system.market).sum()) ** 2 + 5 * len(system.market.side)


def _solve_part(system: System, tree: Tree, soft: bool, gap: float) -> Plan:
    if len(system.state) == 1 and tree.bonus is None and is_single_reservoir(stage := stage_on(system, tree, soft)):
        return solve_single_reservoir(stage, tree)
    return solve_coupled(system, tree, soft, gap)


def plan_on(system: System, tree: Tree, soft: bool = False, gap: float = GAP_WANTED) -> Plan:
    """Solve the LP on any tree. With `soft`, a level that paper rules forbid is allowed at a high cost.

    A wider `gap` is for one of many plans whose multipliers are not needed.
    """
    if tree.inflow.size >= SMALL or tree.holding is not None or gap > GAP_WANTED:
        with contextlib.suppress(SolverError):
            return solve_along_tree(system, tree, soft, gap)
    return by_the_primal(system, tree, soft)
