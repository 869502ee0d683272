"""The solver `tree`: split the system into separate parts (Remark 2.4), and solve each along the tree."""

import contextlib

import numpy as np

from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from oracle.lp.general import by_the_primal
from oracle.lp.plan import Plan, SolverError
from oracle.tree.interior_point import GAP_WANTED, solve_coupled
from oracle.tree.outlets import is_single_reservoir
from oracle.tree.single_reservoir import solve_single_reservoir

# Nodes x reservoirs below which HiGHS is done before a compiled kernel would be loaded.
SMALL = 5000


def solve_along_tree(system: System, tree: Tree, soft: bool = False, gap: float = GAP_WANTED) -> Plan:
    """With `soft`, a level that paper rules forbid is allowed at a high cost."""
    if tree.shared_decision is not None:
        raise SolverError("the solver 'tree' does not cover late inflow reports")
    soft, parts, plans = soft and system.paper_rules, system.parts(), []
    for numbers in parts:
        branch = tree.part(numbers.reservoirs)
        part = system.part(numbers).within_reach(branch.supply)
        single = is_single_reservoir(part) and not soft and tree.holding is None
        plans.append(solve_single_reservoir(part, branch) if single else solve_coupled(part, branch, soft, gap))
    if len(plans) == 1:
        return plans[0]
    reservoirs, waterways, limits, minimum_flows = (
        np.argsort(np.concatenate(numbers)) for numbers in zip(*parts, strict=True)
    )
    return Plan(
        flow=np.hstack([plan.flow for plan in plans])[:, waterways],
        draw=np.hstack([plan.draw for plan in plans])[:, reservoirs],
        level=np.hstack([plan.level for plan in plans])[:, reservoirs],
        shared=np.hstack([plan.shared for plan in plans])[:, limits],
        min_flow=np.hstack([plan.min_flow for plan in plans])[:, minimum_flows],
        objective=sum(plan.objective for plan in plans),
    )


def plan_on(system: System, tree: Tree, soft: bool = False, gap: float = GAP_WANTED) -> Plan:
    """Solve the LP on any tree. With `soft`, a level that paper rules forbid is allowed at a high cost.

    A wider `gap` is for one of many plans whose multipliers are not needed.
    """
    if tree.inflow.size >= SMALL or tree.holding is not None or gap > GAP_WANTED:
        with contextlib.suppress(SolverError):
            return solve_along_tree(system, tree, soft, gap)
    return by_the_primal(system, tree, soft)
