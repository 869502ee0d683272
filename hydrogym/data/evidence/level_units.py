"""Turn a lake's real levels into the task's water, from amounts, fillings or heights."""

import re

import numpy as np
import pandas as pd

from hydrogym.data.plant.heights import NEEDS_A_CURVE, water_at
from hydrogym.data.plant.units import TaskUnits
from hydrogym.reading.layout.words import says_filling, says_height, says_store
from hydrogym.reading.units.quantities import Quantity, unit_named
from hydrogym.reading.units.stated import Said, unit_of
from hydrogym.support.errors import HydrogymError, warn
from hydrogym.support.text import Routine
from hydrogym.task.task import Task

SLACK = 0.1  # of the capacity, by which a real level may lie outside the lake
_KINDS = ("volume", "energy", "share", "height")
_SETTLE = "Say what the figures are with --level-unit, such as Mm3, GWh, %, fraction or m"
_FRACTION, _PERCENT, _METRE = Quantity(1, "share"), Quantity(0.01, "share"), Quantity(1, "height")
_SMALL_LAKE = 5  # up to which figures from 0 to 1 may well be water


def in_water(series: pd.Series, task: Task, lake: int, asked: str | None, notes: list[str]) -> pd.Series:
    """`asked` is the user's word for the unit, which holds where the file states none that is understood."""
    curve, name = task.level_curves.get(task.system.reservoirs[lake]), series.name
    own = re.compile(re.escape(task.system.reservoirs[lake]), re.IGNORECASE)
    said = [each._replace(name=own.sub("", each.name)) for each in series.attrs["said"]]
    stated = {each.unit or each.text: each for each in (unit_of(text, _KINDS) for text in said) if each}
    if len(stated) > 1:
        raise HydrogymError(f"{name}: the files state the units {' and '.join(each.text for each in stated.values())}")
    text, unit = next(iter(stated.values()), ("", None))
    if unit == _PERCENT and series.max() <= 1 + SLACK:  # as a spreadsheet holds percentages
        unit = _FRACTION
    if unit is None and asked:
        unit = _FRACTION if asked == "fraction" else unit_named(asked)
        if unit is None or unit.kind not in _KINDS:
            raise HydrogymError(f"{asked!r} is no unit of a level. {_SETTLE}")
    if unit is None and text:
        raise HydrogymError(f"{name}: the unit {text!r} is not understood. {_SETTLE}")
    unit = unit or _unstated(series, said[0], task, lake)
    if unit is None:
        return series

    if unit.kind == "height":
        if curve is None:
            raise HydrogymError(f"{name}: {NEEDS_A_CURVE}")
        notes.append(Routine(f"{name}: heights turned into water by the level_curve"))
        return pd.Series(water_at(curve, series.to_numpy() * unit.size), series.index, name=name)
    if unit == _FRACTION:
        notes.append(Routine(f"{name}: read as a filling from 0 to 1"))
    elif text or unit == _PERCENT:
        notes.append(Routine(f"{name}: read in {text or '%'}"))
    return series * TaskUnits(task).water(unit, lake, name, text or asked or "")


def _unstated(series: pd.Series, said: Said, task: Task, lake: int) -> Quantity | None:
    """By the words of the header and the size of the figures. None is the task's water."""
    capacity, curve = task.system.capacity[lake], task.level_curves.get(task.system.reservoirs[lake])
    header, (low, high) = said.texts[1], np.nanquantile(series, [0.01, 0.99])
    words = f"{header} {said.title}"
    if low >= -SLACK and 0 < high <= 1 + SLACK and not says_height(header):
        if says_filling(words) or capacity > _SMALL_LAKE:
            if not says_filling(words):
                warn(f"{series.name}: its figures lie from 0 to 1, and are taken for a filling. {_SETTLE}")
            return _FRACTION
        if capacity > 2:
            warn(f"{series.name}: its figures lie from 0 to 1, and are taken for water in store. {_SETTLE}")
    elif says_filling(header, surely=True) and high <= 100 * (1 + SLACK):
        return _PERCENT
    if says_store(header):
        return None
    if says_height(header) or (says_height(said.title) and not says_store(said.title)):
        return _METRE
    if curve is not None and (np.abs(water_at(curve, np.array([low, high])) / capacity - 0.5) <= 0.5 + SLACK).all():
        if high <= (1 + SLACK) * capacity:
            warn(f"{series.name}: its figures fit the level_curve, and are taken for heights in metres. {_SETTLE}")
        return _METRE
    if 0 < high - low < 0.05 * high and high <= (1 + SLACK) * capacity:
        warn(f"{series.name}: hardly moves, as a height would, and is taken for water in store. {_SETTLE}")
    return None
