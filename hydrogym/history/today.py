"""Where a task stands today, from figures given by name and from files."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hydrogym.history.records import Files, Records
from hydrogym.plant.units import TaskUnits, plain_number
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, listing, suggestion
from hydrogym.task.task import Task

Figures = float | str | Mapping[str, float | str] | None


@dataclass(frozen=True, eq=False)
class Today:
    time: int
    date: str | None
    volume: Array  # (reservoirs,)
    seen: Array  # (time, series), as `remainder` takes it
    notes: list[str]


def find_today(
    task: Task,
    when: tuple[int | None, str | datetime.date | None],
    levels: Figures,
    shown: tuple[Figures, Figures, Figures],
    files: Files,
) -> Today:
    """`when` is the time or the date, and `shown` the price, the inflow and the signals. These overrule the files."""
    (time, date), (price, inflow, signals), names = when, shown, task.system.reservoirs
    if (time is None) == (date is None):
        raise HydrogymError("say when it is with either --time or --date")
    dated = task.history or date is not None or files.prices is not None or files.inflows is not None
    records = Records(task, files) if dated else None
    if records and date is not None:
        time = records.time_of(date)
    if time is None or time not in range(1, task.stages):
        raise HydrogymError(
            f"{task.name}: the time {time} is outside the task, which decides at 1 to {task.stages - 1}"
        )
    time, notes = int(time), records.sources.notes if records else []
    prices, inflows, visible = task.information.shown_groups()
    seen = np.full((time, visible.stop), np.nan)
    if records:
        past_price, past_inflow = records.so_far(time - 1, price is None, inflow is None)
        seen[:, prices], seen[:, inflows] = past_price[:, None], past_inflow

    if isinstance(price, Mapping) and prices.stop == 1 and len(set(price.values())) > 1:
        raise HydrogymError(f"{task.name}: has one price for all reservoirs, so give one")
    for i, value in _by_name(price, names, "price", for_all=True).items():
        seen[-1, i % prices.stop] = plain_number(value, "the price")
    for i, value in _by_name(inflow, names, "inflow").items():
        seen[-1, inflows.start + i] = TaskUnits(task).inflow(value, i, f"the inflow to {names[i]!r}")
    for i, value in _by_name(signals, task.sees, "visible signal").items():
        seen[-1, visible.start + i] = plain_number(value, f"the signal {task.sees[i]!r}")
    return Today(time, records.dates()[time - 1] if records else None, _volume(task, time, levels), seen, notes)


def _volume(task: Task, time: int, levels: Figures) -> Array:
    system, names = task.system, task.system.reservoirs
    given, volume = _by_name(levels, names, "level"), system.initial.copy()
    if time > 1 and (absent := [name for i, name in enumerate(names) if i not in given and system.capacity[i]]):
        raise HydrogymError(f"the level of {listing(absent)} is needed, as in --level {absent[0]}=50%")
    for i, value in given.items():
        what, capacity = f"the level of {names[i]!r}", system.capacity[i]
        level = TaskUnits(task).level(value, i, what)
        if not 0 <= level <= capacity * (1 + 1e-9):
            cause = (
                "below zero" if level < 0 else f"above its capacity of {capacity:.10g} {task.units.get('water', '')}"
            )
            raise HydrogymError(f"{what} is {value}, which is {cause.strip()}")
        volume[i] = min(level, capacity)
    return volume


def _by_name(figures: Figures, names: Sequence[str], what: str, for_all: bool = False) -> dict[int, float | str]:
    """By the number of each name. A bare figure will do where there is no choice."""
    if figures is None:
        return {}
    if not isinstance(figures, Mapping):
        if len(names) != 1 and not for_all:
            raise HydrogymError(f"say whose {what} {figures} is, as NAME={figures}; {suggestion('', names)}")
        return dict.fromkeys(range(len(names)), figures)
    for name in figures:
        if name not in names:
            raise HydrogymError(f"{what}: the task has no {name!r}; {suggestion(str(name), names)}")
    return {names.index(name): value for name, value in figures.items()}
