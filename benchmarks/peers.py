"""General LP solvers on the compact LP. Only their own solve is timed, not building the matrices."""

import time
from collections.abc import Callable

import clarabel
import numpy as np
from scipy import sparse

import hydrogym
from hydrogym.lp.program import LinearProgram, build_program
from oracle.lp.highs import run_highs
from oracle.lp.plan import SolverError, scaled

ACCURACY = 1e-6  # a peer's answer counts if its objective is this near to the optimum


def _clarabel(lp: LinearProgram, limit: float) -> tuple[float, float]:
    equal, identity, finite = lp.row_low == lp.row_high, sparse.eye_array(len(lp.gain), format="csr"), lp.high < np.inf
    rows = lp.matrix.tocsr()
    matrix = sparse.csc_matrix(sparse.vstack([rows[equal], rows[~equal], -identity, identity[finite]]))
    bound = np.concatenate([lp.row_high[equal], lp.row_high[~equal], -lp.low, lp.high[finite]])
    cones = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(len(bound) - int(equal.sum()))]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.tol_gap_rel = False, limit, 1e-7
    settings.iterative_refinement_enable = False
    began = time.perf_counter()
    found = clarabel.DefaultSolver(sparse.csc_matrix(identity.shape), -lp.gain, matrix, bound, cones, settings).solve()
    return time.perf_counter() - began, -found.obj_val


def _highs(**options: str) -> Callable[[LinearProgram, float], tuple[float, float]]:
    def solve(lp: LinearProgram, limit: float) -> tuple[float, float]:
        began = time.perf_counter()
        try:
            objective = run_highs(lp, [{"time_limit": limit, **options}], interruptible=False).objective
        except SolverError:
            objective = np.nan
        return time.perf_counter() - began, objective

    return solve


PEERS = {
    "Clarabel": _clarabel,
    "HiGHS simplex": _highs(solver="simplex"),
    "HiGHS interior point": _highs(solver="ipm", run_crossover="off"),
}


def time_peers(task: hydrogym.Task, optimum: float) -> dict[str, float | None]:
    """Each peer's best time over two scalings of the objective. None is a peer that is slower than the best."""
    stage, tree, water, price = scaled(task.system, task.tree)
    program = build_program(stage, tree)
    lp, best, times = program.lp, 600.0, dict.fromkeys(PEERS)
    for name, peer in PEERS.items():
        for factor in (1e-3, 1):
            seconds, objective = peer(lp._replace(gain=lp.gain * factor), best)
            value = (objective / factor + program.constant) / program.weight * water * price
            if abs(value / optimum - 1) <= ACCURACY and seconds < best:
                times[name] = best = seconds
    return times
