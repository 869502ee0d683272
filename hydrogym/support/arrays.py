"""Array types, sparse matrices for kernels, and sums over groups of rows."""

import dataclasses
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Kept = TypeVar("Kept")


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


def group_sums(group: Array, values: Array, groups: int) -> Array:
    """Sum the rows of `values: (rows, columns)` by `group: (rows,)`."""
    sums = np.empty((groups, values.shape[1]))
    for column in range(values.shape[1]):
        sums[:, column] = np.bincount(group, values[:, column], groups)
    return sums


def group_means(group: Array, weight: Array, values: Array, groups: int) -> Array:
    return group_sums(group, weight[:, None] * values, groups) / np.bincount(group, weight, groups)[:, None]


def estimate(samples: Array) -> tuple[float, float]:
    """The mean and its standard error. A single entry is an exact expectation."""
    return float(samples.mean()), float(samples.std(ddof=1) / np.sqrt(len(samples))) if len(samples) > 1 else 0.0


def read_only(thing: Kept) -> Kept:
    """Forbid writing to an array, or to those in a dataclass, a tuple or a dict, however deep."""
    parts: Iterable[Any] = ()
    if isinstance(thing, np.ndarray):
        thing.flags.writeable = False
    elif dataclasses.is_dataclass(thing):
        parts = [getattr(thing, field.name) for field in dataclasses.fields(thing)]
    elif isinstance(thing, dict):
        parts = thing.values()
    elif isinstance(thing, tuple):
        parts = thing
    for part in parts:
        read_only(part)
    return thing
