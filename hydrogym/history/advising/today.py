"""Where a task stands today, from figures given by name and from files."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hydrogym.fitting.inference import has_seasons, infer, is_conditioned
from hydrogym.history.advising.past_inflows import PastInflows, on_missing_inflows, with_past_inflows
from hydrogym.history.assumptions import floor_notes, gauge_notes, series_names, stand_in_notes
from hydrogym.history.records import Files, Records
from hydrogym.information.base import Inferred
from hydrogym.plant.units import TaskUnits, inflow_units, plain_number
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, listing, suggestion
from hydrogym.task.task import Task

Figures = float | str | Mapping[str, float | str] | None


@dataclass(frozen=True, eq=False)
class Today:
    time: int
    date: str | None
    volume: Array  # (reservoirs,)
    figures: Array  # (series,), as in `Information.shown_groups`. The model's stand in where there are none
    inferred: Inferred  # of one path, up to today
    notes: list[str]


class Situation(NamedTuple):
    task: Task
    today: Today
    rest: Task  # what is left of it
    share: float = 1.0  # of today's period that is left


def find_today(
    task: Task,
    when: tuple[int | None, str | datetime.date | None],
    levels: Figures,
    shown: tuple[Figures, Figures, Figures],
    history: Files | Array,
    past_inflows: PastInflows = None,
) -> Today:
    """`when` is the time or the date, and `shown` the price, the inflow and the signals. These and
    `past_inflows` overrule the history, which may be read already, as `Records.so_far` gives it.
    """
    files = history if isinstance(history, Files) else Files()
    (time, date), (price, inflow, _) = when, shown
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
    typed = _typed(task, time, *shown)
    real = np.full((time, len(typed)), np.nan) if isinstance(history, Files) else history.copy()
    if records and isinstance(history, Files):
        real = records.so_far(time - 1, price is None, inflow is None)
    real = with_past_inflows(task, time, real, past_inflows)
    real[-1] = np.where(np.isnan(typed), real[-1], typed)
    volume, earlier = _volume(task, time, levels, notes), len(real) - time
    notes += gauge_notes(task, time, real[-1], np.isfinite(typed))

    news = _news(task, real, earlier, notes)
    inferred = infer(task, news[:, None], earlier)
    today = np.where(np.isnan(real[-1]), news[-1], real[-1])
    notes += stand_in_notes(task, today, news[-1], inferred)
    notes += on_missing_inflows(task, real, inferred)
    notes += floor_notes(task, news[earlier:-1, None], inferred.taken[:-1], "earlier")
    figures = np.where(np.isnan(today), inferred.taken[-1, 0], today)
    return Today(time, records.dates()[time - 1] if records else None, volume, figures, inferred, notes)


def _typed(task: Task, time: int, price: Figures, inflow: Figures, signals: Figures) -> Array:
    """(series,), with NaN for what is not given."""
    names, (prices, inflows, visible) = task.system.reservoirs, task.information.shown_groups()
    typed, units = np.full(visible.stop, np.nan), inflow_units(task, time)
    if isinstance(price, Mapping) and prices.stop == 1 and len(set(price.values())) > 1:
        raise HydrogymError(f"{task.name}: has one price for all reservoirs, so give one")
    for i, value in _by_name(price, names, "price", for_all=True).items():
        typed[i % prices.stop] = plain_number(value, "the price")
    for i, value in _by_name(inflow, names, "inflow").items():
        typed[inflows.start + i] = units.inflow(value, i, f"the inflow to {names[i]!r}")
    for i, value in _by_name(signals, task.sees, "visible signal").items():
        typed[visible.start + i] = plain_number(value, f"the signal {task.sees[i]!r}")
    return typed


def _news(task: Task, real: Array, earlier: int, notes: list[str]) -> Array:
    """The figures that the belief is filtered from. A forward curve allows for earlier prices already."""
    history, news = task.history, real.copy()
    if history is None or not history.forward:
        return news
    news[:earlier, 0] = np.nan
    if not has_seasons(task) and not task.system.spot and np.isfinite(news[earlier, 0]):
        news[earlier, 0] = np.nan
        notes.append("the forward curve allows for the price before the task's start, so that does not move the future")
    first_inflow, names = task.information.shown_groups()[1].start, task.system.reservoirs
    origins = {0: history.prices} | {first_inflow + names.index(name): r for name, r in history.inflows.items()}
    for column, origin in origins.items() if is_conditioned(task) else ():
        seen = np.array(origin.seen[-earlier - 1 :], dtype=float)
        own = news[earlier + 1 - len(seen) : earlier + 1, column]
        if len(real) == earlier + 1 and np.isnan(own[-1:]).any() and np.isfinite(seen[-1]):
            notes.append(f"no {series_names(task)[column]} was given, so the {seen[-1]:.5g} that the fit saw stands in")
        own[:] = np.where(np.isnan(own), seen, own)
    return news


def _volume(task: Task, time: int, levels: Figures, notes: list[str]) -> Array:
    system, names = task.system, task.system.reservoirs
    given, volume = _by_name(levels, names, "level"), system.initial.copy()
    absent = {name: i for i, name in enumerate(names) if i not in given and system.capacity[i]}
    if time > 1 and absent:
        raise HydrogymError(f"the level of {listing(absent)} is needed, as in --level {next(iter(absent))}=50%")
    for name, i in absent.items():
        amount = f"{volume[i]:.6g} {task.units.get('water', '')}".strip()
        notes.append(
            f"no level was given for {name!r}, so the task's initial {amount} stands in, which is "
            f"{volume[i] / system.capacity[i]:.0%} of its capacity"
        )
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
