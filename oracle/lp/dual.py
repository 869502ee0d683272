"""The solver `highs-dual`: problems (5), (9) and (12), generalised, as an LP of their own.

In the blocks of `oracle.lp.program`, with every multiplier weighted by its node's probability:

    minimise       μ·inflow + λ·early_inflow + ν·shared_max_flow + v·max_flow + w·capacity + σ·deficit
    each flow      -movedᵀ μ + drawnᵀ λ + sharedᵀ ν + v - γ = flow_gain
    each volume    volume_changeᵀ μ - at_handᵀ λ + w - floor = volume_gain
    each spill     μ ≥ -spill_cost
    each deficit   suppliedᵀ μ + earlyᵀ λ - σ ≤ shortfall_cost

The volume rows make μ the paper's sum of λ - w over later times, so the flow rows are its constraints
without their dense sums. The flows are the shadow prices of those rows (Remark 4.4).
"""

import numpy as np
from scipy import sparse

from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from oracle.lp.highs import assemble, run_highs, split
from oracle.lp.plan import Plan, scaled
from oracle.lp.program import build_program


def solve_dual(system: System, tree: Tree) -> Plan:
    system, tree, water, price = scaled(system, tree)
    p = build_program(system, tree)
    flows, volumes, deficits = (sparse.eye_array(len(like)) for like in (p.max_flow, p.capacity, p.deficit))
    # Each multiplier's cost, in the order of the columns: μ, λ, ν, v, γ, w, floor, σ.
    costs = [p.inflow, p.early_inflow, p.shared_max_flow, p.max_flow, 0 * p.max_flow, p.capacity, 0 * p.capacity]
    lowest_value = np.where(p.spilled.sum(axis=1) > 0, -(p.spilled @ p.spill_cost), -np.inf)
    dual = assemble(
        [
            [-p.moved.T, p.drawn.T, p.shared.T, flows, -flows, None, None, None],
            [p.volume_change.T, -p.at_hand.T, None, None, None, volumes, -volumes, None],
            [p.supplied.T, p.early.T, None, None, None, None, None, -deficits],
        ],
        columns=[(-p.inflow, lowest_value, np.inf), *((-cost, 0, np.inf) for cost in (*costs[1:], p.deficit))],
        rows=[(p.flow_gain, True), (p.volume_gain, True), (p.shortfall_cost, False)],
    )
    optimum = run_highs(dual)
    _, draw, shared, _, _, w, floor, _ = split(optimum.columns, *costs)
    flow = -optimum.row_duals[: len(p.flow_gain)]
    return p.plan(flow, draw, w - floor, shared, -optimum.objective).unscaled(water, price)
