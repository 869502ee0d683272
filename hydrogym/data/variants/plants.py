"""Plant files as variants: each from today on, under the model that was fitted for the base."""

import dataclasses
from collections.abc import Mapping

import pandas as pd

from hydrogym.data.advising.briefing import SHORT_STEPS, Briefing, briefing_of, by_the_week
from hydrogym.data.advising.situations import situation_of
from hydrogym.data.evidence.evidence import Evidence
from hydrogym.data.evidence.files import files_of
from hydrogym.data.fitting.plant_model import Settings
from hydrogym.data.options import Files, ModelOptions, Stated
from hydrogym.data.periods import Periods
from hydrogym.data.plant.cautions import PAID_TWICE, plant_cautions
from hydrogym.data.plant.plant import Plant
from hydrogym.data.variants.lineup import (
    COUNTED_YEARS,
    Lineup,
    first_water,
    has_the_same_chances,
    on_other_figures,
    refusal,
    require_the_same_units,
    with_a_plain_end,
    years_beyond,
)
from hydrogym.reading.steps import STEPS
from hydrogym.reading.units.quantities import HOURS_A_YEAR
from hydrogym.support.errors import listing
from hydrogym.support.text import Routine
from hydrogym.task.task import Task


def plant_lineup(base: Plant, variants: Mapping[str, Plant]) -> Lineup:
    notes: list[str] = []
    variants = {name: _with_the_model_of(base, plant) for name, plant in variants.items()}
    if base.spec.model.step in SHORT_STEPS:
        base, variants = _by_the_week(base, variants, notes)
    first, others = _briefings(base, variants, notes)
    step = first.settings.step
    in_store = max(briefing.model.periods_in_store for briefing in (first, *others.values())) / step.in_a_year
    periods = Periods.starting(step, first.today, (COUNTED_YEARS + years_beyond(in_store)) * step.in_a_year)
    year_ends = [periods.nearest(first.today + pd.DateOffset(years=year + 1)) for year in range(COUNTED_YEARS)]

    def task_of(briefing: Briefing) -> tuple[Task, list[str]]:
        situation = situation_of(briefing, len(periods))
        own = [*situation.today.notes, *plant_cautions(situation.task)]
        return with_a_plain_end(situation.rest), [note for note in own if note != PAID_TWICE]

    base_task, base_notes = task_of(first)
    notes += base_notes
    tasks = {}
    for name, briefing in others.items():
        tasks[name], own_notes = task_of(briefing)
        require_the_same_units(base_task.units, tasks[name].units, name, base.source.name)
        if not has_the_same_chances(base_task.process, tasks[name].process):
            raise refusal(name, base.source.name, "only one of them has a forward curve, or their forecasts differ")
        notes += [f"{name}: {note}" for note in own_notes if note not in base_notes and not isinstance(note, Routine)]
        notes += on_other_figures(base_task, tasks[name], name)
        notes += _on_rules_that_come_once(name, briefing.plant, base, first.today)
    return Lineup(base_task, tasks, year_ends, periods.hours[: year_ends[-1]].sum() / HOURS_A_YEAR, notes)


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


def _briefings(base: Plant, variants: Mapping[str, Plant], notes: list[str]) -> tuple[Briefing, dict[str, Briefing]]:
    first = briefing_of(base, Stated(), Files(), ModelOptions())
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
        others[name] = briefing_of(plant, Stated(levels=levels), files, ModelOptions(), like=first.model)

    # A pond makes the fit take inflow_first. A variant must not gain or lose that foresight.
    timings = {briefing.model.process.clock.inflow_first for briefing in (first, *others.values())}
    if len(timings) > 1 and all(plant.spec.timing is None for plant in (base, *variants.values())):
        notes.append(Routine("all have the timing inflow_first, since a pond in some of them needs it"))
        alike = {name: plant.revised(timing="inflow_first") for name, plant in variants.items()}
        return _briefings(base.revised(timing="inflow_first"), alike, notes)
    for name, briefing in others.items():
        if cause := _other_weather(first, briefing):
            raise refusal(name, base.source.name, cause)
    notes += on_the_water
    return first, others


def _other_weather(first: Briefing, other: Briefing) -> str | None:
    ours, its = first.model, other.model
    if its.process.clock != ours.process.clock:
        return "its `timing` or its `settlement` is another"
    if its.shape != ours.shape or other.settings.years != first.settings.years:
        return "its `model` section asks for another fit. Leave that section out, and the base's holds"
    if not its.price.equals(ours.price):
        return "its history of prices is another. Leave out `data`, and the base's holds"
    if not its.rivers.equals(ours.rivers):
        return "its rivers have another history, or come in another order. For more or less water, use `inflow.scale`"
    if other.today != first.today:
        return f"its files lead up to {other.today:%Y-%m-%d}, and not to {first.today:%Y-%m-%d}"
    return None


def _on_rules_that_come_once(name: str, plant: Plant, base: Plant, today: pd.Timestamp) -> list[str]:
    own, of_base = ({(span.start, span.end) for span in each.dated_spans if span.end > today} for each in (plant, base))
    if own == of_base:
        return []
    return [
        f"{name}: differs by a rule that comes once. Its cost is spread over the {COUNTED_YEARS} years that are "
        "counted, and in the first of them it does not show in the energy, the spill or the worst tenth"
    ]
