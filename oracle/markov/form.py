"""A `Stage` as the sparse arrays that the simplex method reads."""

from typing import NamedTuple

import numpy as np

from hydrogym.model.system import System
from hydrogym.support.arrays import Array
from oracle.lp.stage import Stage, draw_is_implied

_GENERAL_ROWS = ("spill", "draw", "shared", "min_flow", "targets")  # the others are boxes


class Sparse(NamedTuple):
    """A matrix, row by row."""

    start: Array  # (rows + 1,)
    column: Array
    value: Array


class Form(NamedTuple):
    """The rows are first those of the water that is left, and then those that are at most zero."""

    gain: Array  # (columns,): for u, and then for the given columns
    rows: Sparse  # in u
    columns: Sparse  # the same, column by column
    given: Sparse  # the rows in the given columns, and after them each variable's highest value
    level: Array  # (reservoirs,): the variable that each spill row settles, or none if there are no such rows


def form_of(stage: Stage, system: System) -> Form:
    groups = {name: stage.rows[stage.row_slices.get(name, slice(0))] for name in _GENERAL_ROWS}
    if draw_is_implied(system):
        del groups["draw"]
    rows = np.vstack([stage.leaves, *groups.values()])
    return Form(
        gain=stage.gain,
        rows=_sparse(rows[:, : stage.own]),
        columns=_sparse(rows[:, : stage.own].T),
        given=_sparse(np.vstack([rows, stage.highest])[:, stage.own :]),
        level=np.arange(stage.first_level, stage.first_level + len(groups["spill"])),
    )


def _sparse(matrix: Array) -> Sparse:
    row, column = np.nonzero(matrix)
    start = np.searchsorted(row, np.arange(len(matrix) + 1))
    return Sparse(start.astype(np.uint32), column.astype(np.uint32), matrix[row, column])
