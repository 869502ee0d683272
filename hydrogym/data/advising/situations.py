"""What advice is asked for: a time of a task, or a day of a plant."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hydrogym.data.advising.briefing import Briefing, briefing_of
from hydrogym.data.advising.past_flows import after_past_flows
from hydrogym.data.advising.rolling import plant_situation
from hydrogym.data.advising.short_period import with_arrivals_timed
from hydrogym.data.advising.task_history import real_up_to, time_of
from hydrogym.data.advising.today import Situation, find_today
from hydrogym.data.fitting.known import Known
from hydrogym.data.options import Files, Stated, with_plant_keys
from hydrogym.data.plant.plant import Plant
from hydrogym.data.plant.telling import is_plant
from hydrogym.information.chain import ChainInformation
from hydrogym.information.factors import FactorInformation
from hydrogym.support.errors import HydrogymError
from hydrogym.task.loading import load
from hydrogym.task.remainder import remainder
from hydrogym.task.task import Task


def subject_of(given: Any, stated: Stated, files: Files, plant_keys: Mapping[str, Any]) -> Briefing | Situation:
    """A plant's briefing, or a task's one situation. The keys overrule those of a plant file."""
    files, options = with_plant_keys(files, plant_keys)
    if is_plant(given):
        if stated.time is not None:
            raise HydrogymError("a plant file has dates and no times, so give --date in place of --time")
        if stated.past_inflows is not None:
            raise HydrogymError("a plant's past inflows come from its data files, so leave out --past-inflows")
        return briefing_of(Plant(given), stated, files, options)
    task = load(given)
    for key in plant_keys:
        raise HydrogymError(f"{task.name}: is a task, and --{key.replace('_', '-')} is for a plant file")
    return _with_water_under_way(task_situation(task, stated, files), stated)


def situation_of(briefing: Briefing, count: int) -> Situation:
    """Over so many periods."""
    return _with_water_under_way(plant_situation(briefing, count), briefing.stated)


def _with_water_under_way(situation: Situation, stated: Stated) -> Situation:
    situation = after_past_flows(situation, stated.past_flows)
    return situation._replace(rest=with_arrivals_timed(situation.rest, situation.share))


def task_situation(task: Task, stated: Stated, files: Files) -> Situation:
    if not isinstance(task.information, ChainInformation | FactorInformation):
        raise HydrogymError(
            f"{task.name}: advice needs a chain or factors, with no delays. `hydrogym fit --scenarios` makes a chain"
        )
    if (stated.time is None) == (stated.date is None):
        raise HydrogymError("say when it is with either --time or --date")
    notes: list[str] = []
    time = stated.time if stated.date is None else time_of(task, stated.date, notes)
    if time is None or time not in range(1, task.stages):
        raise HydrogymError(
            f"{task.name}: the time {time} is outside the task, which decides at 1 to {task.stages - 1}"
        )
    time = int(time)
    if task.history or files.prices is not None or files.inflows is not None:
        real = real_up_to(task, time - 1, files, stated, notes)
    else:
        real = np.full((time, task.information.shown_groups()[2].stop), np.nan)
    today = find_today(task, time, stated, Known(real), notes)
    return Situation(task, today, remainder(task, today.volume, today.figures, today.inferred))
