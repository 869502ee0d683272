"""From observations back to the situations that they show."""

import reprlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hydrogym.information.base import Information
from hydrogym.information.observation import Layout
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError

_ROUNDING = 1e-5  # of an entry, or of 1 if that is larger. Observations are float32
_ROWS_AT_ONCE = 50_000


class Shown(NamedTuple):
    """Some of a batch's observations, all of one stage."""

    stage: int
    rows: Array  # their places in the batch
    entries: Array  # (rows, entries), as they were given
    kind: str
    layout: Layout

    def figures(self, columns: Array | list[int]) -> Array:
        """In the task's units."""
        return self.entries[:, columns] * self.layout.scale[columns] + self.layout.centre[columns]

    def columns(self, *quantities: str) -> list[int]:
        return [column for column, name in enumerate(self.layout.names) if name.split(":")[0] in quantities]

    def differs_from(self, others: Array, columns: Array | list[int]) -> Array:
        """(rows,): whether those columns differ from `others: (rows, columns)` by more than rounding."""
        return np.asarray(is_apart(self.entries[:, columns], others).any(axis=1))

    def refuse_foreign(self, is_foreign: Array) -> None:
        if is_foreign.any():
            raise foreign(self.rows[is_foreign.argmax()], f"at time {self.stage + 1} it never shows those figures")

    def refuse_undetermined(self, is_undetermined: Array, cause: str) -> None:
        if is_undetermined.any():
            advice = '. Use observation="belief"' if self.kind == "raw" else ""
            row = self.rows[is_undetermined.argmax()]
            raise HydrogymError(
                f"observation {row}, at time {self.stage + 1}, does not determine the value: {cause}{advice}"
            )


def is_apart(one: Array, other: Array) -> Array:
    return np.abs(one - other) > _ROUNDING * np.maximum(np.abs(one), 1)


def foreign(row: int, cause: str) -> HydrogymError:
    return HydrogymError(
        f"observation {row} is not one of this task: {cause}. Give observations as its environment does, "
        "without wrappers that change them and without `believes`"
    )


def as_numbers(given: Any, what: str) -> Array:
    try:
        numbers = np.asarray(given)
        if numbers.dtype.kind in "fiu" and numbers.ndim and np.isfinite(numbers).all():
            return numbers
    except (ValueError, TypeError, RuntimeError):
        pass
    raise HydrogymError(f"{what} must be an array of finite numbers, but are {reprlib.repr(given)}")


def by_stage(information: Information, observations: Array) -> Iterator[Shown]:
    """Of `observations: (batch, entries)`, those that are not of the last time, in pieces."""
    kind = _kind_of(information, observations.shape[1])
    layout = information.observer.layout(kind)
    slack = _ROUNDING * np.maximum(np.maximum(-layout.low, layout.high), 1)
    is_outside = (observations < layout.low - slack) | (observations > layout.high + slack)
    if is_outside.any():
        row, column = np.argwhere(is_outside)[0]
        raise foreign(row, f"its {layout.names[column]} lies outside the observation space")

    time = observations[:, 0] * layout.scale[0] + layout.centre[0]
    stage = np.rint(time - 1).astype(np.min_scalar_type(information.stages))
    is_between = np.abs(time - 1 - stage) > _ROUNDING * information.stages
    if is_between.any():
        raise foreign(int(is_between.argmax()), "its time is none of the task's")
    order = np.argsort(stage, kind="stable")
    starts = np.append(0, np.bincount(stage, minlength=information.stages).cumsum())
    for now in range(information.stages - 1):
        for first in range(starts[now], starts[now + 1], _ROWS_AT_ONCE):
            rows = order[first : min(first + _ROWS_AT_ONCE, starts[now + 1])]
            yield Shown(now, rows, observations.take(rows, axis=0), kind, layout)


def _kind_of(information: Information, width: int) -> str:
    widths = {kind: len(information.observer.layout(kind).names) for kind in ("belief", "raw")}
    for kind, own in widths.items():
        if width == own:
            return kind
    raise HydrogymError(
        f"an observation of {information.name} has {widths['belief']} entries, or {widths['raw']} if it is raw, "
        f"but these have {width}. Leave out any that a wrapper has added"
    )


class Nearest:
    """Finds the row of a table that each observation shows. Nearly all are found by their place along one line."""

    def __init__(self, table: Array) -> None:
        self.table = table.astype(np.float32)
        self._direction = np.sqrt(np.arange(2, table.shape[1] + 2) + np.pi)
        places = self.table @ self._direction
        self._order = np.argsort(places)
        self._edges = (places[self._order[1:]] + places[self._order[:-1]]) / 2

    def find(self, shown: Shown, columns: Array | list[int]) -> Array:
        entries = shown.entries[:, columns]
        found = self._order[np.searchsorted(self._edges, entries @ self._direction)]
        is_missed = (entries != self.table[found]).any(axis=1)
        if is_missed.any():
            from scipy.spatial import KDTree  # slow to load

            found[is_missed] = KDTree(self.table).query(entries[is_missed])[1]
            shown.refuse_foreign(shown.differs_from(self.table[found], columns))
        return found
