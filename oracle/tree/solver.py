"""The solver `tree`: split the system into separate parts (Remark 2.4), and solve each along the tree."""

import contextlib

import numpy as np

from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from oracle.lp.plan import Plan, SolverError
from oracle.lp.primal import solve_primal
from oracle.tree.interior_point import solve_coupled
from oracle.tree.outlets import is_single_reservoir
from oracle.tree.single_reservoir import solve_single_reservoir

# Nodes x reservoirs below which HiGHS is done before a compiled kernel would be loaded.
SMALL = 5000


def solve_along_tree(system: System, tree: Tree, soft: bool = False) -> Plan:
    """With `soft`, a level that paper rules forbid is allowed at a high cost."""
    if tree.shared_decision is not None:
        raise SolverError("the solver 'tree' does not cover late inflow reports")
    soft, parts, plans = soft and system.paper_rules, system.parts(), []
    for numbers in parts:
        branch = tree.part(numbers.reservoirs)
        part = system.part(numbers).within_reach(branch.supply)
        single = is_single_reservoir(part) and not soft and tree.holding is None
        plans.append(solve_single_reservoir(part, branch) if single else solve_coupled(part, branch, soft))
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


def plan_on(system: System, tree: Tree, soft: bool = False) -> Plan:
    """Solve the LP on any tree. With `soft`, a level that paper rules forbid is allowed at a high cost."""
    if tree.inflow.size >= SMALL or tree.holding is not None:
        with contextlib.suppress(SolverError):
            return solve_along_tree(system, tree, soft)
    return solve_primal(system, tree, soft)
