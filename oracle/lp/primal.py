"""The solver `highs`: problems (1), (7) and (10), generalised, as one sparse LP."""

from collections.abc import Callable

import numpy as np

from hydrogym.lp.program import LinearProgram, build_program
from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from hydrogym.support.arrays import group_means
from oracle.lp.highs import Optimum, run_highs
from oracle.lp.plan import Plan, scaled
from oracle.lp.rescaling import solve_at_every_scale


def solve_primal(
    system: System, tree: Tree, soft: bool = False, solve: Callable[[LinearProgram], Optimum] = run_highs
) -> Plan:
    """With `soft`, a level that paper rules forbid is allowed at a high cost."""
    stage, tree, water, price = scaled(system, tree, soft)
    program, inner = build_program(stage, tree), slice(tree.inner)
    optimum = solve_at_every_scale(program.lp, solve)
    flow = (program.variables @ optimum.columns).reshape(tree.nodes, -1)[inner, : stage.flows]
    weighted = program.variables @ optimum.column_duals + program.limits.T @ optimum.row_duals
    net = weighted.reshape(tree.nodes, -1) / program.chance
    if tree.shared_decision is not None:  # a row of flows alone is the same at all nodes that share them
        same, decision = ~stage.sums[:, stage.flows :].any(axis=1), tree.decision
        net[inner, same] = group_means(decision, tree.probability[inner], net[inner, same], decision.max() + 1)[
            decision
        ]
    return Plan(flow, np.ascontiguousarray(net.T), program.objective(optimum.columns)).unscaled(water, price)
