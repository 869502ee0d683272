"""Plant files as variants: each from today on, under the model that was fitted for the base."""

import dataclasses
import datetime
import math
from collections.abc import Mapping

import pandas as pd

from hydrogym.data.advising.briefing import SHORT_STEPS, Briefing, briefing_of, by_the_week
from hydrogym.data.advising.situations import situation_of
from hydrogym.data.evidence.evidence import Evidence
from hydrogym.data.evidence.files import files_of
from hydrogym.data.fitting.plant_model import Settings
from hydrogym.data.options import Files, ModelOptions, Stated
from hydrogym.data.periods import Periods
from hydrogym.data.plant.calendar_rules import Span
from hydrogym.data.plant.cautions import PAID_TWICE, plant_cautions
from hydrogym.data.plant.plant import Plant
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
from hydrogym.reading.steps import STEPS
from hydrogym.reading.units.quantities import HOURS_A_YEAR, quantity
from hydrogym.support.errors import listing
from hydrogym.support.text import Routine
from hydrogym.task.task import Task

_MOST_YEARS = 12  # that are played, to take in a rule that comes once
_SLACK = pd.Timedelta(days=62)  # since a year ends with a period, and a level rule holds until its period's end
_YEAR = pd.Timedelta(hours=HOURS_A_YEAR)


def plant_lineup(base: Plant, variants: Mapping[str, Plant], date: str | datetime.date | None) -> Lineup:
    notes: list[str] = []
    variants = {name: _with_the_model_of(base, plant.measured_as(base)) for name, plant in variants.items()}
    for name, plant in variants.items():
        notes += _on_capacities_in_energy(base, plant, name)
    if base.spec.model.step in SHORT_STEPS:
        base, variants = _by_the_week(base, variants, notes)
    first, others = _briefings(base, variants, Stated(date=date), notes)
    step = first.settings.step
    in_store = max(briefing.model.periods_in_store for briefing in (first, *others.values())) / step.in_a_year
    years = _years_to_play(base, variants, first.today)
    periods = Periods.starting(step, first.today, (years + years_beyond(in_store)) * step.in_a_year)
    edges = tuple(periods.nearest(first.today + pd.DateOffset(years=year)) for year in range(years + 1))
    whole, settled = (Window(own, periods.hours[own[0] : own[-1]].sum() / HOURS_A_YEAR) for own in (edges, edges[1:]))

    def task_of(briefing: Briefing) -> tuple[Task, list[str]]:
        situation = situation_of(briefing, len(periods))
        own = [*situation.today.notes, *plant_cautions(situation.task)]
        return with_a_plain_end(situation.rest), [note for note in own if note != PAID_TWICE]

    base_task, base_notes = task_of(first)
    notes += base_notes
    tasks = {}
    windows = dict.fromkeys(others, settled)
    for name, briefing in others.items():
        tasks[name], own_notes = task_of(briefing)
        require_the_same_units(base_task.units, tasks[name].units, name, base.source.name)
        if not has_the_same_chances(base_task.process, tasks[name].process):
            raise refusal(name, base.source.name, "only one of them has a forward curve, or their forecasts differ")
        notes += [f"{name}: {note}" for note in own_notes if note not in base_notes and not isinstance(note, Routine)]
        notes += on_other_figures(base_task, tasks[name], name)
        if _dated_rules(briefing.plant, first.today) != _dated_rules(base, first.today):
            windows[name] = whole
            notes.append(
                f"{name}: differs by a rule that comes once. That is spread over {years} years from today, so its "
                f"whole effect is {years} times the change"
            )
    return Lineup(base_task, tasks, settled, windows, notes)


def _on_capacities_in_energy(base: Plant, plant: Plant, name: str) -> list[str]:
    """A new figure beside a new yield may be meant for the same lake."""
    of_base = {dam.name: dam.capacity for dam in base.spec.reservoirs}
    notes = []
    for dam in plant.spec.reservoirs:
        capacity = quantity(dam.capacity)
        is_changed = dam.name in of_base and capacity != quantity(of_base[dam.name])
        if not (plant.by_volume and is_changed and capacity and capacity.kind == "energy"):
            continue
        base_yield = base.stored_energy[dam.name]
        if base_yield and not math.isclose(plant.stored_energy[dam.name], base_yield, rel_tol=1e-6):
            notes.append(
                f"{name}: the {dam.capacity} of {dam.name!r} are counted at what its water yields in the base, which "
                f"makes {capacity.size / base_yield:.4g} Mm³. If you mean another lake, give its capacity in Mm³"
            )
    return notes


def _dated_rules(plant: Plant, today: pd.Timestamp) -> set[tuple[str, Span]]:
    """The figure and the days of those that are still to come or to end, whatever their order in a rule's list."""
    return {(figure, span._replace(place=span.place[:3])) for figure, span in plant.dated_rules if span.end > today}


def _years_to_play(base: Plant, variants: Mapping[str, Plant], today: pd.Timestamp) -> int:
    """They take in every rule that comes once. One that came later would pass for a high worth of the water left."""
    last_day = today + _MOST_YEARS * _YEAR
    of_base = _dated_rules(base, today)
    ends = [span.end for _, span in of_base if span.end <= last_day]
    for name, plant in variants.items():
        for _, span in _dated_rules(plant, today) ^ of_base:
            if span.end > last_day:
                cause = (
                    f"they differ by a rule that lasts until {span.end.year}, and at most {_MOST_YEARS} years are "
                    "played. Write a rule that stays without its years"
                )
                raise refusal(name, base.source.name, cause)
            ends.append(span.end)
    return max([PLAYED_YEARS, *(math.ceil((end - today + _SLACK) / _YEAR) for end in ends)])


def _with_the_model_of(base: Plant, plant: Plant) -> Plant:
    """For the keys that it leaves out."""
    own = plant.spec.model
    model = base.spec.model.model_copy(update={key: getattr(own, key) for key in own.model_fields_set})
    if model.step != base.spec.model.step:
        raise refusal(
            plant.source.name, base.source.name, f"it goes by the {model.step}, and not by the {base.spec.model.step}"
        )
    if set(plant.rivers) != set(base.rivers):
        cause = (
            f"its rivers flow into {listing(plant.rivers) or 'no lake'}, and not into {listing(base.rivers) or 'none'}"
        )
        raise refusal(plant.source.name, base.source.name, cause)
    return plant.revised(model=model)


def _by_the_week(base: Plant, variants: Mapping[str, Plant], notes: list[str]) -> tuple[Plant, dict[str, Plant]]:
    """Years of hours or days would take too long."""
    step = base.spec.model.step
    for name, plant in variants.items():
        if plant.spec.ramps != base.spec.ramps:
            cause = (
                "their ramps differ, and plant files are compared by the week. Make a task of each with "
                "`hydrogym fit`, and compare those"
            )
            raise refusal(name, base.source.name, cause)
    prices = Evidence.for_plant(base, files_of(base, Files(), []), STEPS[step], None).prices
    notes.append(f"the plant goes by the {step}, but is compared by the week")
    weekly = {name: by_the_week(plant, ModelOptions(), prices) for name, plant in variants.items()}
    return by_the_week(base, ModelOptions(), prices), weekly


def _briefings(
    base: Plant, variants: Mapping[str, Plant], stated: Stated, notes: list[str]
) -> tuple[Briefing, dict[str, Briefing]]:
    first = briefing_of(base, stated, Files(), ModelOptions())
    start = dataclasses.replace(first.settings.bare.system, initial=situation_of(first, 1).today.volume)
    on_the_water: list[str] = []
    others = {}
    for name, plant in variants.items():
        bare = Settings.of(plant, ModelOptions()).bare
        require_the_same_units(
            {"water": first.settings.bare.units["water"]}, {"water": bare.units["water"]}, name, base.source.name
        )
        levels = first_water(start, bare.system, name, base.source.name, on_the_water)
        files = first.evidence.files if plant.spec.data.prices is None else Files()
        others[name] = briefing_of(
            plant, dataclasses.replace(stated, levels=levels), files, ModelOptions(), like=first.model
        )

    # A pond makes the fit take inflow_first. A variant must not gain or lose that foresight.
    timings = {briefing.model.process.clock.inflow_first for briefing in (first, *others.values())}
    if len(timings) > 1 and all(plant.spec.timing is None for plant in (base, *variants.values())):
        notes.append(Routine("all have the timing inflow_first, since a pond in some of them needs it"))
        alike = {name: plant.revised(timing="inflow_first") for name, plant in variants.items()}
        return _briefings(base.revised(timing="inflow_first"), alike, stated, notes)
    for name, briefing in others.items():
        if cause := _other_weather(first, briefing):
            raise refusal(name, base.source.name, cause)
    notes += on_the_water
    return first, others


def _other_weather(first: Briefing, other: Briefing) -> str | None:
    ours, its = first.model, other.model
    if its.process.clock != ours.process.clock:
        return "its `timing` or its `settlement` is another"
    if (its.shape, other.settings.years, other.settings.blocks) != (
        ours.shape,
        first.settings.years,
        first.settings.blocks,
    ):
        return "its `model` section asks for another fit. Leave that section out, and the base's holds"
    if not its.price.equals(ours.price):
        return "its history of prices is another. Leave out `data`, and the base's holds"
    if not its.rivers.equals(ours.rivers):
        return "its rivers have another history, or come in another order. For more or less water, use `inflow.scale`"
    if other.today != first.today:
        return f"its files lead up to {other.today:%Y-%m-%d}, and not to {first.today:%Y-%m-%d}"
    return None
