"""The one way from a plant to a task. Fits, advice and each year of a backtest take it."""

from pathlib import Path
from typing import Any

from hydrogym.data.evidence.evidence import Evidence
from hydrogym.data.fitting.plant_model import PlantModel
from hydrogym.data.periods import Periods
from hydrogym.data.plant.blocks import in_blocks, require_no_split_ramp, split_waterways
from hydrogym.data.plant.plant import Plant
from hydrogym.data.plant.rules import plant_sections
from hydrogym.data.tasks.forward import following_the_curve
from hydrogym.reading.units.currencies import warn_of_two_currencies
from hydrogym.support.errors import warn
from hydrogym.support.text import Routine
from hydrogym.task.loading import build_task
from hydrogym.task.task import Task


def task_of(plant: Plant, model: PlantModel, evidence: Evidence, periods: Periods, notes: list[str]) -> Task:
    return build_task(task_sections(plant, model, evidence, periods, notes), plant.source, Path(), "task")


def task_sections(
    plant: Plant, model: PlantModel, evidence: Evidence, periods: Periods, notes: list[str], open_ended: bool = True
) -> dict[str, Any]:
    """Of a task file. Unless it is `open_ended`, a forward curve must cover all the periods."""
    contracts = evidence.contracts
    currencies = {str(evidence.prices.name): evidence.prices.attrs["currency"]}
    if contracts is not None:
        currencies["the forward curve"] = contracts.attrs.get("currency")
    if not plant.currency and not any(currencies.values()):
        notes.append(Routine("no file names a currency, so money is called EUR. The key `currency` sets another"))
    data = priced_sections(plant, periods, currencies)
    data["timing"] = "inflow_first" if model.process.clock.inflow_first else "decide_first"
    history = periods.record() | model.record
    if plant.goes_by_the_calendar or periods.step.name == "month":
        history["plant"] = plant.record()
    if model.blocks:
        require_no_split_ramp(data, plant.source)
        history["blocks"] = dict.fromkeys(split_waterways(data), model.blocks.count)
        data = in_blocks(data, model.blocks, periods)
        notes += model.blocks.notes
    data |= {"history": history, "process": model.process.section(periods, model.water)}
    if contracts is None:
        return data
    return following_the_curve(data, plant.source, model, evidence, notes, open_ended)


def priced_sections(
    plant: Plant, periods: Periods, currencies: dict[str, str | None], dated: bool = True
) -> dict[str, Any]:
    """`plant_sections`, with its warnings given, for prices that are in `currencies`."""
    sections, warnings = plant_sections(plant, periods, dated)
    for warning in warnings:
        warn(warning)
    warn_of_two_currencies({plant.source.name: plant.currency} | currencies)
    return sections | {"units": plant.units(periods.step, next(filter(None, currencies.values()), None))}
