"""Array types, and sums over groups of rows."""

import dataclasses
from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Kept = TypeVar("Kept")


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
