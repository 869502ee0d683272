"""For advice on a task file: its time on a date, and the real figures up to then."""

import datetime

import numpy as np
import pandas as pd

from hydrogym.data.evidence.evidence import Evidence, Histories, is_up_to_date
from hydrogym.data.fitting.inference import reach, real_figures
from hydrogym.data.options import Files, Stated
from hydrogym.data.periods import Periods, typed_date
from hydrogym.reading.known import Moment
from hydrogym.reading.sources import AS_KNOWN
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError
from hydrogym.task.task import Task


def time_of(task: Task, date: str | datetime.date, notes: list[str]) -> int:
    """The time whose period holds the date."""
    periods, day = Periods.of(task), typed_date(date)
    time, labels = int(periods.edges.searchsorted(day, side="right")), periods.labels()
    if not 1 <= time <= len(periods):
        raise HydrogymError(
            f"{task.name}: the date {date} is outside the task, which runs from {labels[0]} until {labels[-1]}. "
            "Fit it again with a --start that suits"
        )
    if day.normalize() > periods.edges[time - 1]:
        notes.append(
            f"the advice is for the whole {periods.step.name} from {labels[time - 1]}. A plant file gives advice for "
            "the days that are left"
        )
    return time


def real_up_to(task: Task, stage: int, files: Files, stated: Stated, notes: list[str]) -> Array:
    """The `real_figures` up to `stage`, from as far before the start as the task can use.

    Files must reach up to `stage` unless its figure is stated, and then to the stage before.
    """
    periods, system, earlier = Periods.of(task), task.system, reach(task)
    assert task.history is not None
    sees_inflow = system.inflow_first and not task.history.inflow_unseen
    last_moment = periods.edges[stage + 1 if system.spot or sees_inflow else stage]
    latest = Evidence.for_task(task, files, Moment.of(last_moment, periods.step))
    today = latest.at(periods.edges[stage])
    of_prices = latest if system.spot else today
    of_rivers = latest if sees_inflow else today
    gaps = AS_KNOWN._replace(kept=True)
    price = pd.Series(index=pd.DatetimeIndex([]), dtype=float)
    rivers = pd.DataFrame(index=price.index, columns=list(task.history.inflows), dtype=float)
    if files.prices is not None:
        price = of_prices.price_means(None, gaps, latest.notes)
    if files.inflows is not None:
        rivers = of_rivers.river_means(None, gaps, latest.notes)
    latest.require_where_used()
    notes += latest.notes

    if files.prices is not None:
        needed = stage - (not system.spot) - (stated.price is not None)
        _require(task, of_prices, of_prices.prices, price.rename("prices"), needed, stage, notes)
    for name in rivers if files.inflows is not None else ():
        needed = stage - (not system.inflow_first) - (stated.inflow is not None or sees_inflow != system.inflow_first)
        _require(
            task, of_rivers, of_rivers.rivers[name], rivers[name].rename(f"inflows to {name}"), needed, stage, notes
        )
    if not earlier and price.index.union(rivers.index).min() < periods.starts_from(-1, 1)[0]:
        notes.append("the task has no model of the time before its start, so that history is not used")
    real = real_figures(task, periods, range(-earlier, stage + 1), Histories(price, rivers))
    if files.inflows is None:
        real[:, task.information.shown_groups()[1]] = np.nan
    return real


def _require(
    task: Task, evidence: Evidence, rows: pd.Series, means: pd.Series, number: int, stage: int, notes: list[str]
) -> None:
    """The period with this `number`, unless no later row could have been known."""
    periods = Periods.of(task)
    known, period = means.dropna().index, periods.starts_from(number, 1)[0]
    assert task.history is not None
    assert evidence.sources.moment is not None
    if period in known or (known[-1] < period and is_up_to_date(rows, evidence.sources.moment.time)):
        return
    cause = "end too early" if known[-1] < period else "begin too late" if known[0] > period else "have a gap"
    step = periods.step.name
    message = (
        f"the {means.name} {cause}: time {stage + 1} needs the {step} from {period:%Y-%m-%d %H:%M}, and "
        f"their {step}s are from {known[0]:%Y-%m-%d %H:%M} to {known[-1]:%Y-%m-%d %H:%M}"
    )
    # The files of a fit serve on its own day: a curve, or the model, stands in for what they cannot have yet.
    is_to_come = number == 0 and known[-1] >= periods.starts_from(-1, 1)[0]
    if stage or not (is_to_come or task.history.forward):
        raise HydrogymError(message)
    notes.append(message)
