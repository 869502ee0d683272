"""Hand a linear program to HiGHS."""

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import highspy
import numpy as np

from hydrogym.lp.program import LinearProgram
from hydrogym.support.arrays import Array
from oracle.lp.plan import InfeasibleError, SolverError


class Optimum(NamedTuple):
    """The duals are derivatives of the objective with respect to the bound that binds."""

    objective: float
    columns: Array
    column_duals: Array
    row_duals: Array


_QUICK_ENTRIES = 10_000  # up to which a solve ends before anyone would interrupt it
_TIGHT = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
_ATTEMPTS = (_TIGHT, {"presolve": "off"}, {"solver": "ipm"})


def run_highs(
    program: LinearProgram, attempts: Sequence[dict[str, Any]] = _ATTEMPTS, interruptible: bool = True
) -> Optimum:
    """Solve with each set of options in turn, until one gives an answer."""
    model = highspy.HighsLp()
    matrix = program.matrix
    model.num_row_, model.num_col_ = matrix.shape
    model.sense_ = highspy.ObjSense.kMaximize
    model.col_cost_ = program.gain
    model.col_lower_ = program.low
    model.col_upper_ = program.high
    model.row_lower_ = program.row_low
    model.row_upper_ = program.row_high
    model.a_matrix_.start_ = matrix.indptr
    model.a_matrix_.index_ = matrix.indices
    model.a_matrix_.value_ = matrix.data
    statuses = highspy.HighsModelStatus
    infeasible = False
    for options in attempts:
        highs = highspy.Highs()
        for option, setting in {"output_flag": False, **options}.items():
            highs.setOptionValue(option, setting)
        highs.passModel(model)
        _run(highs, interruptible and matrix.nnz > _QUICK_ENTRIES)
        status = highs.getModelStatus()
        if status == statuses.kOptimal:
            found = highs.getSolution()
            return Optimum(highs.getObjectiveValue(), *map(np.array, (found.col_value, found.col_dual, found.row_dual)))
        infeasible |= status in (statuses.kInfeasible, statuses.kUnbounded, statuses.kUnboundedOrInfeasible)
    if infeasible:
        raise InfeasibleError("no policy keeps every level within its limits")
    raise SolverError(f"HiGHS stopped without an optimum: {highs.modelStatusToString(status)}")


def _run(highs: highspy.Highs, interruptible: bool) -> None:
    """Python takes no signal while HiGHS holds the main thread. highspy's own handler prints, and drops Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        _run_and_let_go(highs)
        return
    if not interruptible:
        highs.run()
        return
    highs.HandleUserInterrupt = True
    with ThreadPoolExecutor(1) as pool:
        try:
            running = pool.submit(_run_and_let_go, highs)
            while not wait([running], timeout=0.1).done:  # a signal may be delivered to another thread
                pass
            running.result()
        except KeyboardInterrupt:
            highs.cancelSolve()
            raise


def _run_and_let_go(highs: highspy.Highs) -> None:
    """For a thread that may end. HiGHS keeps a scheduler for each, and one that is left can deadlock on Windows."""
    try:
        highs.run()
    finally:
        getattr(highs, "resetThreadScheduler", highs.resetGlobalScheduler)(False)  # older releases have only the latter
