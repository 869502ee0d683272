"""The solver `highs-dual`: problems (5), (9) and (12), generalised, as an LP of their own.

With every multiplier weighted by its node's probability, and without operating rules:

    minimise       μ·inflow + ν·shared_max_flow + v·max_flow + w·capacity + σ·deficit
    each flow      -balanceᵀ E[μ(child)] + drawᵀ λ + sharedᵀ ν + v - γ = its earnings
    each volume    μ - E[μ(child)] - λ + w - floor = 0, or at a leaf the worth of final water
    each spill     μ ≥ -spill_cost
    each deficit   μ - σ ≤ shortfall_cost

The volume rows make μ the paper's sum of λ - w over later times, so the flow rows are its constraints
without their dense sums. The flows are the shadow prices of those rows (Remark 4.4).
"""

import numpy as np
from scipy import sparse

from hydrogym.lp.program import LinearProgram
from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from oracle.lp.highs import Optimum, run_highs
from oracle.lp.plan import Plan
from oracle.lp.primal import solve_primal


def solve_dual(system: System, tree: Tree) -> Plan:
    return solve_primal(system, tree, solve=through_the_dual)


def through_the_dual(lp: LinearProgram) -> Optimum:
    """The dual has a multiplier for each row, and one for each end of each column's box."""
    has_high = np.isfinite(lp.high)
    has_low = np.isfinite(lp.low)
    each = sparse.eye_array(len(lp.gain), format="csc")
    gain = np.concatenate([-lp.row_high, -lp.high[has_high], lp.low[has_low]])
    low = np.zeros(len(gain))
    low[np.flatnonzero(lp.row_low == lp.row_high)] = -np.inf
    matrix = sparse.hstack([lp.matrix.T, each[:, has_high], -each[:, has_low]], format="csc")
    dual = LinearProgram(gain, matrix, lp.gain, lp.gain, low, np.full(len(gain), np.inf))
    optimum = run_highs(dual)
    row_duals = optimum.columns[: len(lp.row_high)]
    return Optimum(-optimum.objective, -optimum.row_duals, lp.gain - lp.matrix.T @ row_duals, row_duals)
