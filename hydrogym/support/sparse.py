"""Sparse matrices in the form that kernels read."""

from typing import NamedTuple

import numpy as np

from hydrogym.support.arrays import Array


class Sparse(NamedTuple):
    """A matrix, row by row."""

    start: Array  # (rows + 1,)
    column: Array
    value: Array


def sparse_of(matrix: Array) -> Sparse:
    row, column = np.nonzero(matrix)
    start = np.searchsorted(row, np.arange(len(matrix) + 1))
    return Sparse(start.astype(np.uint32), column.astype(np.uint32), matrix[row, column].astype(float))


def row_times(matrix: Sparse, row: int, vector: Array) -> float:
    total = 0.0
    for entry in range(matrix.start[row], matrix.start[row + 1]):
        total += matrix.value[entry] * vector[matrix.column[entry]]
    return total


def add_row(matrix: Sparse, row: int, factor: float, target: Array) -> None:
    """Add `factor` times a row to `target`."""
    for entry in range(matrix.start[row], matrix.start[row + 1]):
        target[matrix.column[entry]] += factor * matrix.value[entry]
