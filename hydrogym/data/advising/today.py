"""Where a task stands today, from figures that are stated and from files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hydrogym.data.advising.past_inflows import on_missing_inflows, with_past_inflows
from hydrogym.data.fitting.assumptions import floor_notes, gauge_notes, series_names, stand_in_notes
from hydrogym.data.fitting.inference import has_seasons, infer, is_conditioned, river_columns
from hydrogym.data.fitting.known import Known, SoFar, allowing_for, is_known_ahead
from hydrogym.data.options import Figures, Stated
from hydrogym.data.periods import Periods
from hydrogym.data.plant.units import TaskUnits, inflow_units, plain_number
from hydrogym.information.base import Inferred
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, listing, suggestion
from hydrogym.support.text import Routine
from hydrogym.task.remainder import Coming
from hydrogym.task.task import Task


@dataclass(frozen=True, eq=False)
class Today:
    time: int
    date: str | None
    volume: Array  # (reservoirs,)
    figures: Array  # (series,), as in `Information.shown_groups`. The model's stand in where there are none
    latest: Array  # likewise for the user: with the days so far, and with inflows for a whole period
    inferred: Inferred  # of one path, up to today
    coming: Coming | None
    notes: list[str]
    real: Array  # (stages up to today, series): what the files and the user gave, or NaN


class Situation(NamedTuple):
    task: Task
    today: Today
    rest: Task  # what is left of it
    share: float = 1.0  # of today's period that is left
    published: Array | None = None  # (periods,): the prices that are known ahead, or NaN


def find_today(task: Task, time: int, stated: Stated, known: Known, notes: list[str]) -> Today:
    """What is `stated` overrules what is `known` from files. The `notes` are added to, and become today's."""
    typed = _typed(task, time, stated.price, stated.inflow, stated.signals)
    real = with_past_inflows(task, time, known.real.copy(), stated.past_inflows)
    real[-1] = np.where(np.isnan(typed), real[-1], typed)
    volume, earlier = _volume(task, time, stated.levels, notes), len(real) - time

    news = _news(task, real, earlier, notes)
    inferred = infer(task, news[:, None], earlier)
    today = np.where(np.isnan(real[-1]), news[-1], real[-1])
    latest, coming = today, None
    if known.so_far is not None:
        ahead = is_known_ahead(task)
        so_far = known.so_far.without(np.isfinite(typed) | (ahead & np.isfinite(today)))
        expected, coming = allowing_for(so_far, task, news)
        today = np.where(ahead & (so_far.share > 0), expected, today)
        latest = np.where(~ahead & np.isfinite(so_far.latest), so_far.latest, today)
        notes += _on_days_so_far(task, so_far)
    notes += gauge_notes(task, time, real[-1] if known.so_far is None else latest, np.isfinite(typed))
    notes += stand_in_notes(task, latest, news, inferred)
    notes += on_missing_inflows(task, real, inferred)
    notes += floor_notes(task, news[earlier:-1, None], inferred.taken[:-1], "earlier")
    figures, latest = (np.where(np.isnan(each), inferred.taken[-1, 0], each) for each in (today, latest))
    latest[task.information.shown_groups()[1]] /= inflow_units(task, time).share
    date = Periods.of(task).labels()[time - 1] if task.history else None
    return Today(time, date, volume, figures, latest, inferred, coming, notes, real)


def _on_days_so_far(task: Task, so_far: SoFar) -> list[str]:
    shares = [
        f"{share:.0%} for the {name}" for name, share in zip(series_names(task), so_far.share, strict=True) if share
    ]
    step = Periods.of(task).step.name
    note = Routine(f"the part of this {step} that has passed counts by its share: {', '.join(shares)}")
    return [note] if shares else []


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
    origins = {0: history.prices} | {column: history.inflows[name] for name, column in river_columns(task).items()}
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
