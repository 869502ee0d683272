"""Solve an LP whose gains span more orders of magnitude than a solver's tolerances allow.

This is iterative refinement (Gleixner, Steffy and Wolter, 2016). Given duals y, the gains c - Aᵀy have the same
optima as c. Each round scales them so that the largest one that still has the wrong sign is of ordinary size, and
clips those that are then huge. So a rare branch gets its own best decision, and a huge cost is never infinite.
An ordinary LP takes one round.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from hydrogym.lp.program import LinearProgram
from oracle.lp.highs import Optimum
from oracle.lp.plan import SolverError

_ORDINARY, _HUGE = 1e3, 1e9
_AT_BOUND, _NOISE = 1e-7, 1e-8
_ROUNDS = 50  # each gains about ten orders of magnitude


def solve_at_every_scale(lp: LinearProgram, solve: Callable[[LinearProgram], Optimum]) -> Optimum:
    """Each row of `lp` is an equation or has only an upper limit."""
    first = solve(lp._replace(gain=lp.gain.clip(-_HUGE, _HUGE)))
    slacks = sparse.eye_array(len(lp.row_high), format="csc")[:, lp.row_low < lp.row_high]
    matrix = sparse.hstack([lp.matrix, slacks], format="csc")
    spare = (0, slacks.shape[1])
    gain = np.pad(lp.gain, spare)
    low = np.pad(lp.low, spare)
    high = np.pad(lp.high, spare, constant_values=np.inf)
    point = np.append(first.columns, slacks.T @ (lp.row_high - lp.matrix @ first.columns))
    duals = first.row_duals
    least = np.abs(gain[gain != 0]).min(initial=1)
    for _ in range(_ROUNDS):
        reduced = gain - matrix.T @ duals
        reduced[np.abs(reduced) <= _NOISE * (np.abs(gain) + abs(matrix).T @ np.abs(duals) + least)] = 0
        wrong = np.where(reduced > 0, point < high - _AT_BOUND, point > low + _AT_BOUND) * np.abs(reduced)
        if not wrong.any():
            reduced = lp.gain - lp.matrix.T @ duals
            inside = (point > low + _AT_BOUND) & (point < high - _AT_BOUND)
            columns = point[: len(lp.gain)]
            column_duals = np.where(inside[: len(lp.gain)], 0, reduced)
            return Optimum(float(lp.gain @ columns), columns, column_duals, duals)
        unit = wrong.max() / _ORDINARY
        scaled = reduced.clip(-_HUGE * unit, _HUGE * unit) / unit
        found = solve(LinearProgram(scaled, matrix, lp.row_high, lp.row_high, low, high))
        point = found.columns
        duals = duals + unit * found.row_duals
    raise SolverError("the probabilities and costs span too many orders of magnitude")
