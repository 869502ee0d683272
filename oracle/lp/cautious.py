"""The LP of a tree under risk, in the form of Rockafellar and Uryasev. Money is discounted to the first time.

To the plain LP it adds a worth v for each node, a threshold η for each set of outcomes that is measured, and the
shortfall s ≥ max(η - v, 0) of each outcome. The measure of a set is then the mean of
(1 - weight) v + weight (η - s / tail).

    over the total    v = the parent's v + the node's money, and the one set is the leaves
    by the period     v = the node's money + the measure of its children, and the roots are a set too

The duals of the shortfalls' rows are the chances that the worst case adds, which `oracle.lp.reweighting` takes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hydrogym.lp.program import LinearProgram, Program, build_program
from hydrogym.lp.stage import Stage
from hydrogym.model.risk import Risk
from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from hydrogym.support.arrays import Array
from oracle.lp.highs import Optimum, run_highs
from oracle.lp.plan import InfeasibleError, SolverError, scaled
from oracle.lp.rescaling import solve_at_every_scale

_INDIFFERENT = 1e-4  # a weight on the mean below which the measure says too little about the good outcomes
_SLACK = 1e-10


class CautiousPlan(NamedTuple):
    flow: Array  # (inner nodes, waterways)
    density: Array  # (nodes,)


class _Measured(NamedTuple):
    """The outcomes, by their nodes."""

    node: Array
    set_: Array
    chance: Array  # within its set


def solve_cautious(
    system: System,
    tree: Tree,
    thresholds: Array | None = None,
    soft: bool = False,
    solve: Callable[[LinearProgram], Optimum] = run_highs,
) -> CautiousPlan:
    """`tree.paid` must be there. Over the total, `thresholds: (roots,)` fixes η for the money from each root on."""
    risk = system.risk
    assert risk
    assert tree.paid is not None
    # Every tail that is thinner than the rarest outcome is the worst case, and a thinner one would only cost precision.
    risk = risk._replace(tail=max(risk.tail, _measured(risk, tree).chance.min()))
    stage, in_units, water, price = scaled(system, tree, soft)
    program = build_program(stage, in_units, kinks_apart=solve is not run_highs)
    money, certain = _money(stage, in_units, program, tree.paid / price)
    fixed = None if thresholds is None else thresholds / (water * price)
    lp = _with_risk(risk, tree, program, money, certain, fixed)
    optimum = solve_at_every_scale(lp, solve)
    columns = optimum.columns if risk.least_density > _INDIFFERENT else _best_mean(lp, optimum, program.lp.gain, solve)
    cells = program.variables @ columns[: len(program.lp.gain)]
    added = optimum.row_duals[-len(_measured(risk, tree).node) :] / program.weight
    return CautiousPlan(cells.reshape(tree.nodes, -1)[: tree.inner, : stage.flows] * water, _density(risk, tree, added))


def _money(stage: Stage, tree: Tree, program: Program, paid: Array) -> tuple[sparse.csr_array, Array]:
    """Each node's, as a matrix on the variables and a constant. It has the surprise in its parent's price."""
    columns = len(stage.name)
    child = np.arange(tree.roots, tree.nodes)
    parent = tree.parent[child]
    surprise = stage.per_price[tree.stage_of[parent]] * (paid[child] - tree.price[parent])[:, stage.owner]
    gain = np.vstack([program.cell_gain, surprise / stage.discount])
    earner, owner = (np.append(np.arange(tree.nodes), each) for each in (child, parent))
    row, column = np.nonzero(gain)
    entries = (earner[row], owner[row] * columns + column)
    of_cells = sparse.csr_array((gain[row, column], entries), shape=(tree.nodes, tree.nodes * columns))
    discount = float(stage.discount) ** tree.stage_of
    matrix = sparse.diags_array(discount) @ (of_cells @ program.cells - program.fines)
    return sparse.csr_array(matrix), discount * (of_cells @ program.cell_constants + stage.constant[tree.stage_of])


def _measured(risk: Risk, tree: Tree) -> _Measured:
    if risk.over == "period":
        return _Measured(np.arange(tree.nodes), tree.parent + 1, tree.chance)
    leaves = np.arange(tree.inner, tree.nodes)
    return _Measured(leaves, 0 * leaves, tree.probability[leaves])


def _with_risk(
    risk: Risk, tree: Tree, program: Program, money: sparse.csr_array, certain: Array, thresholds: Array | None
) -> LinearProgram:
    """The new variables are v, η and s, in this order, and the shortfalls' rows come last."""
    node, set_, chance = _measured(risk, tree)
    each = np.arange(len(node))
    sets = set_.max() + 1
    picks = sparse.csr_array((np.ones(len(node)), (each, node)), shape=(len(node), tree.nodes))
    member = sparse.csr_array((np.ones(len(node)), (each, set_)), shape=(len(node), sets))
    means = member.T @ sparse.diags_array(chance)
    measures = sparse.hstack(
        [risk.least_density * means @ picks, risk.weight * sparse.eye_array(sets), -risk.weight / risk.tail * means],
        format="csr",
    )
    worth = sparse.eye_array(tree.nodes, measures.shape[1], format="csr")
    if risk.over == "period":
        others = sparse.vstack([measures[1:], sparse.csr_array((tree.nodes - tree.inner, measures.shape[1]))])
    else:
        others = sparse.diags_array(1.0 * (tree.parent >= 0)) @ worth[np.maximum(tree.parent, 0)]
    shortfalls = sparse.hstack([-picks, member, -sparse.eye_array(len(node))])

    low = np.append(np.full(tree.nodes + sets, -np.inf), np.zeros(len(node)))
    high = np.full(len(low), np.inf)
    if thresholds is not None:  # counting each root's money from its own threshold puts the common one at 0
        certain = certain - np.pad(thresholds, (0, tree.nodes - tree.roots))
        low[tree.nodes] = high[tree.nodes] = 0
    plain = program.lp
    return LinearProgram(
        gain=np.append(0 * plain.gain, program.weight * measures[[0]].toarray()),
        matrix=sparse.block_array([[plain.matrix, None], [-money, worth - others], [None, shortfalls]], format="csc"),
        row_low=np.concatenate([plain.row_low, certain, np.full(len(node), -np.inf)]),
        row_high=np.concatenate([plain.row_high, certain, np.zeros(len(node))]),
        low=np.append(plain.low, low),
        high=np.append(plain.high, high),
    )


def _best_mean(lp: LinearProgram, optimum: Optimum, mean: Array, solve: Callable[[LinearProgram], Optimum]) -> Array:
    """Of the plans that are best by the measure, the one with the best `mean`. If rounding leaves none, the first."""
    size = np.abs(lp.gain).max()
    least = optimum.objective / size - _SLACK * (1 + abs(optimum.objective) / size)
    second = lp._replace(
        gain=np.pad(mean, (0, len(lp.gain) - len(mean))),
        matrix=sparse.vstack([lp.matrix, sparse.csr_array(-lp.gain[None] / size)], format="csc"),
        row_low=np.append(lp.row_low, -np.inf),
        row_high=np.append(lp.row_high, -least),
    )
    try:
        return solve(second).columns
    except (InfeasibleError, SolverError):
        return optimum.columns


def _density(risk: Risk, tree: Tree, added: Array) -> Array:
    """From the chance that the worst case has `added` to each outcome."""
    density = np.ones(tree.nodes)
    if risk.over == "total":
        density[tree.inner :] = risk.least_density + added / tree.probability[tree.inner :]
        return density
    reached = np.ones(tree.nodes + 1)  # in the worst case. The last entry is for the roots' parent
    for stage in range(tree.stages):
        now = tree.stage(stage)
        plain = np.maximum(reached[tree.parent[now]] * tree.chance[now], 1e-300)
        density[now] = np.clip(risk.least_density + added[now] / plain, 0, risk.most_density)
        reached[now] = plain * density[now]
    return density
