"""Task files as variants. Those of whole years are repeated, and the others are taken as they stand."""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from hydrogym.data.fitting.inference import is_steady
from hydrogym.data.periods import Periods
from hydrogym.data.plant.units import TaskUnits
from hydrogym.data.variants.lineup import (
    PLAYED_YEARS,
    Lineup,
    Window,
    first_water,
    has_the_same_chances,
    on_other_figures,
    refusal,
    require_the_same_units,
    with_a_plain_end,
    years_beyond,
)
from hydrogym.model.process import extreme_figures
from hydrogym.reading.units.quantities import HOURS_A_YEAR
from hydrogym.support.errors import HydrogymError
from hydrogym.support.text import counted
from hydrogym.task.repeating import repeated
from hydrogym.task.task import Task, inflow_cases

_NEARLY_WHOLE = 0.025  # of a year
_MOST_PERIODS_A_YEAR = 366


def task_lineup(base_name: str, base: Task, variants: Mapping[str, Task]) -> Lineup:
    notes: list[str] = []
    for name, task in {base_name: base, **variants}.items():
        if task.price_delay or task.inflow_delay or task.system.paper_rules:
            raise HydrogymError(f"{name}: a comparison needs physical rules, and reports without delays")
    for name, task in variants.items():
        _require_comparable(base, task, name, base_name)
        notes += on_other_figures(base, task, name)
    tasks = {name: _from_the_water_of(base, task, name, base_name, notes) for name, task in variants.items()}

    periods = base.stages - 1
    years = _years_of(base)
    if not years or not _can_be_repeated(base, years):
        scaled = ", and the figures are scaled to a year" if years else ", and the figures are for that whole time"
        notes.append(
            f"the tasks are not whole years of a steady chain or of factors. So they are compared over their own "
            f"{counted(periods, 'period')}, with the water left at the worth that they give it{scaled}"
        )
        whole = Window((0, periods), years)
        return Lineup(base, tasks, whole, dict.fromkeys(tasks, whole), notes)
    whole_years = round(years)
    in_store = max(_years_in_store(task, whole_years) for task in (base, *tasks.values()))
    times = math.ceil((PLAYED_YEARS + years_beyond(in_store)) / whole_years)
    first_year = 1 if base.system.discount == 1 else 0  # with a discount, the water that all start from matters
    edges = tuple(round(year * periods / whole_years) for year in range(first_year, PLAYED_YEARS + 1))
    window = Window(edges, len(edges) - 1)
    longer = {name: with_a_plain_end(repeated(task, times)) for name, task in tasks.items()}
    return Lineup(with_a_plain_end(repeated(base, times)), longer, window, dict.fromkeys(tasks, window), notes)


def _require_comparable(base: Task, task: Task, name: str, base_name: str) -> None:
    if task.stages != base.stages:
        raise refusal(name, base_name, f"it has {counted(task.stages - 1, 'period')}, and not {base.stages - 1}")
    if _calendar(task) != _calendar(base):
        raise refusal(name, base_name, f"it has {_calendar(task)}, and not {_calendar(base)}")
    require_the_same_units(base.units, task.units, name, base_name)
    if task.system.discount != base.system.discount:
        raise refusal(name, base_name, "its `discount` is another")
    if not has_the_same_chances(base.process, task.process):
        raise refusal(name, base_name, "its process has other states or chances, so they cannot meet the same weather")


def _calendar(task: Task) -> str:
    return f"{task.history.step}s from {Periods.of(task).labels()[0]}" if task.history else "no dates"


def _from_the_water_of(base: Task, task: Task, name: str, base_name: str, notes: list[str]) -> Task:
    levels = first_water(base.system, task.system, name, base_name, notes)
    ways = task.system.waterways
    under_way = {base.system.waterways[k]: flows for k, flows in base.system.past_flows.items()}
    past_flows = {ways.index(way): flows for way, flows in under_way.items() if way in ways}
    ramps = task.system.ramps and task.system.ramps.after(past_flows)
    system = dataclasses.replace(
        task.system, initial=np.array(list(levels.values())), past_flows=past_flows, ramps=ramps
    )
    return dataclasses.replace(task, system=system.with_most_water(extreme_figures(task.process)[1]))


def _years_of(task: Task) -> float | None:
    if task.history:
        return float(Periods.of(task).hours.sum() / HOURS_A_YEAR)
    step = TaskUnits(task).step
    return (task.stages - 1) * step.hours / HOURS_A_YEAR if step else None


def _can_be_repeated(task: Task, years: float) -> bool:
    """Where the chances change with time, a state may mean something else at the year's start than at its end."""
    is_whole = round(years) >= 1 and abs(years - round(years)) <= _NEARLY_WHOLE
    return is_whole and is_steady(task) and task.stages - 1 <= _MOST_PERIODS_A_YEAR * round(years)


def _years_in_store(task: Task, years: int) -> float:
    """That it takes to fill all lakes or, without rivers, to empty them."""
    system = task.system
    energy = system.energy_weights
    inflow, chance = inflow_cases(task)
    renewed = np.maximum(np.einsum("ct,ctl->l", chance, inflow), 0) @ energy
    renewed = renewed or (task.stages - 1) * system.max_flow.max() * energy.max()
    return float(years * (system.capacity @ energy) / (renewed or 1))
