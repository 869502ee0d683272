"""The solver `highs-dual`: problems (5), (9) and (12), generalised, as an LP of their own.

In the blocks of `oracle.lp.program`, with every multiplier weighted by its node's probability:

    minimise       μ·inflow + λ·early_inflow + ν·shared_max_flow + v·max_flow + w·capacity + σ·deficit
    each flow      -movedᵀ μ + drawnᵀ λ + sharedᵀ ν + v - γ = flow_gain
    each volume    volume_changeᵀ μ - at_handᵀ λ + w - floor = volume_gain
    each spill     μ ≥ -spill_cost
    each deficit   suppliedᵀ μ + earlyᵀ λ - σ ≤ shortfall_cost

Operating rules add a multiplier ρ for each minimum, which lies between zero and its cost.
The volume rows make μ the paper's sum of λ - w over later times, so the flow rows are its constraints
without their dense sums. The flows are the shadow prices of those rows (Remark 4.4).
"""

import numpy as np
from scipy import sparse

from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from oracle.lp.highs import LinearProgram, Optimum, assemble, run_highs
from oracle.lp.plan import Plan
from oracle.lp.primal import solve_primal


def solve_dual(system: System, tree: Tree) -> Plan:
    return solve_primal(system, tree, solve=_through_the_dual)


def _through_the_dual(lp: LinearProgram) -> Optimum:
    """The dual has a multiplier for each row, and one for each end of each column's box."""
    limited, each = lp.high < np.inf, sparse.eye_array(len(lp.gain), format="csc")
    lowest = np.where(lp.row_low < lp.row_high, 0, -np.inf)
    dual = assemble(
        [[lp.matrix.T, each[:, limited], -each]],
        columns=[(-lp.row_high, lowest, np.inf), (-lp.high[limited], 0, np.inf), (0 * lp.gain, 0, np.inf)],
        rows=[(lp.gain, True)],
    )
    optimum = run_highs(dual)
    row_duals = optimum.columns[: len(lp.row_high)]
    return Optimum(-optimum.objective, -optimum.row_duals, lp.gain - lp.matrix.T @ row_duals, row_duals)
