"""Check the names, numbers and series in a task file that its schema cannot."""

import numbers
import reprlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from hydrogym.support import limits
from hydrogym.support.arrays import Array
from hydrogym.support.errors import suggestion
from hydrogym.support.validation import Source
from hydrogym.support.yaml_input import Place

# What a series has one value for.
TIME, PERIOD = "time", "period between two times"


def index_of(name: str, names: Sequence[str], kind: str, source: Source, place: Place) -> int:
    if name not in names:
        raise source.error(place, f"there is no {kind} {name!r}; {suggestion(name, names)}")
    return names.index(name)


def distinct(names: Sequence[str], source: Source, place: Place) -> tuple[str, ...]:
    for row, name in enumerate(names):
        if name in names[:row]:
            raise source.error((*place, row), f"the name {name!r} is given twice")
    return tuple(names)


def covered_by(rules: Sequence[Any], waterways: Sequence[str], source: Source, section: str) -> Array:
    """(rules, waterways): 1 where the `waterways` of a section's rule name one."""
    covers = np.zeros((len(rules), len(waterways)))
    for row, rule in enumerate(rules):
        place = (section, row, "waterways")
        for name in distinct(rule.waterways, source, place):
            covers[row, index_of(name, waterways, "waterway", source, place)] = 1
    return covers


def rule_names(rules: Sequence[Any], source: Source, section: str) -> tuple[str, ...]:
    """One without a name is called after its waterways."""
    names: list[str] = []
    for row, rule in enumerate(rules):
        unnamed = " + ".join(rule.waterways)[:150]
        names.append(rule.name or (f"{unnamed} ({row + 1})" if unnamed in names else unnamed))
    return distinct(names, source, (section,))


def level_curve_at(points: Sequence[tuple[float, float]], source: Source, place: Place) -> Array:
    """(points, 2), from the bottom up. They may be listed from the top down."""
    if len(points) < 2:
        raise source.error(place, "needs at least two pairs of a height and the water at that height")
    direction = 1 if points[0][0] < points[-1][0] else -1
    for row in np.flatnonzero((direction * np.diff(points, axis=0) <= 0).any(axis=1)).tolist():
        raise source.error((*place, row + 1), "the water must rise with the height, from each pair to the next")
    return np.array(points, dtype=float)[::direction]


def series_at(entry: Any, length: int, each: str, source: Source, place: Place) -> Array:
    values = numbers_at(entry, source, place)
    if values.ndim == 1:
        values = repeated(values, length, source)
    if values.shape not in ((), (length,)):
        found = len(values) if values.ndim == 1 else "nested lists"
        cycle = f", or the {source.cycle} of a cycle" if source.cycle else ""
        raise source.error(place, f"needs one number, or {length} values, one for each {each}{cycle}, but has {found}")
    return values


def repeated(values: Array, length: int, source: Source) -> Array:
    """A list over time that is one cycle long, as a list of `length`. Any other stays as it is."""
    return values[np.arange(length) % len(values)] if len(values) == source.cycle else values


def numbers_at(entry: Any, source: Source, place: Place, depth: int = 0) -> Array:
    if isinstance(entry, list | tuple) and not all(type(item) in (int, float) for item in entry) and depth < 3:
        rows = [numbers_at(item, source, (*place, row), depth + 1) for row, item in enumerate(entry)]
        for row, values in enumerate(rows):
            if values.shape != rows[0].shape:
                raise source.error((*place, row), f"has {values.size} values, but the first has {rows[0].size}")
        return np.array(rows)
    readable = depth < 3 or isinstance(entry, numbers.Real)
    values = np.asarray(entry if readable else None)
    if values.dtype.kind == "U" and values.ndim == 0:  # a number in quotes
        try:
            values = np.asarray(float(entry))
        except ValueError:
            hint = ". Write decimals with a point" if "," in entry else ""
            raise source.error(place, f"should be a number, but is {reprlib.repr(entry)}{hint}") from None
    if values.dtype.kind not in "fiu":
        raise source.error(place, f"should be a number or a list of numbers, but is {reprlib.repr(entry)}")
    values = np.array(values, dtype=float, order="C")
    if values.size and not -limits.MAGNITUDE <= values.min() <= values.max() <= limits.MAGNITUDE:
        index = np.argwhere(~(np.abs(values) <= limits.MAGNITUDE))[0].tolist()
        cause = f"should be a finite number within ±{limits.MAGNITUDE:g}, but is {values[tuple(index)]}"
        raise source.error((*place, *index), cause)
    return values
