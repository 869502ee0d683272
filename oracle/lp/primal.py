"""The solver `highs`: problems (1), (7) and (10), generalised, as one sparse LP."""

import dataclasses
from collections.abc import Callable

import numpy as np

from hydrogym.lp.program import LinearProgram, build_program
from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from hydrogym.support.arrays import group_means
from oracle.lp.highs import Optimum, run_highs
from oracle.lp.plan import Plan, scaled
from oracle.lp.rescaling import solve_at_every_scale

_MOSTLY_LEAVES = 10


def solve_primal(
    system: System, tree: Tree, soft: bool = False, solve: Callable[[LinearProgram], Optimum] = run_highs
) -> Plan:
    """With `soft`, a level that paper rules forbid is allowed at a high cost."""
    stage, whole, water, price = scaled(system, tree, soft)
    tree = whole
    constant = 0.0
    if stage.ends_idle and whole.nodes > _MOSTLY_LEAVES * whole.inner:
        tree, constant = _with_one_leaf_each(whole, stage.discount)
    program = build_program(stage, tree, kinks_apart=solve is not run_highs)
    inner = slice(tree.inner)
    optimum = solve_at_every_scale(program.lp, solve)
    flow = (program.variables @ optimum.columns).reshape(tree.nodes, -1)[inner, : stage.flows]
    weighted = program.variables @ optimum.column_duals + program.limits.T @ optimum.row_duals
    net = weighted.reshape(tree.nodes, -1) / program.chance
    if tree.shared_decision is not None:  # a row of flows alone is the same at all nodes that share them
        same = ~stage.sums[:, stage.flows :].any(axis=1)
        decision = tree.decision
        net[inner, same] = group_means(decision, tree.probability[inner], net[inner, same], decision.max() + 1)[
            decision
        ]
    net = np.pad(np.ascontiguousarray(net.T), ((0, 0), (0, whole.nodes - tree.nodes)))
    return Plan(flow, net, program.objective(optimum.columns) + constant).unscaled(water, price)


def _with_one_leaf_each(tree: Tree, discount: float) -> tuple[Tree, float]:
    """Idle leaves count only by their mean worth of water, and by what their own inflow is worth."""
    last = tree.stages - 2
    leaves = slice(tree.inner, None)
    parents = np.arange(tree.starts[last], tree.inner)
    kept = np.append(np.arange(tree.inner), tree.first_child[parents])
    merged = dataclasses.replace(
        tree,
        starts=np.append(tree.starts[:-1], len(kept)),
        parent=tree.parent[kept],
        probability=np.append(tree.probability[: tree.inner], tree.probability[parents]),
        inflow=np.pad(tree.inflow[: tree.inner], ((0, len(parents)), (0, 0))),
        terminal_value=tree.expected_next(last, tree.terminal_value),
    )
    worth = tree.probability[leaves] @ (tree.terminal_value * tree.inflow[leaves]).sum(axis=1)
    return merged, float(worth) * discount ** (last + 1)
