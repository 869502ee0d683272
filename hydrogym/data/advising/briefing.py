"""All that advice on a plant goes by on one morning: the files as they were known, and the model fitted to them."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from hydrogym.data.advising.day_ahead import published_prices
from hydrogym.data.evidence.evidence import Evidence
from hydrogym.data.evidence.files import files_of
from hydrogym.data.evidence.forecasts import forecast_label, read_forecasts
from hydrogym.data.evidence.levels import morning_levels
from hydrogym.data.fitting.plant_model import PlantModel, Settings, fit_plant
from hydrogym.data.options import Files, ModelOptions, Stated
from hydrogym.data.periods import typed_date
from hydrogym.data.plant.plant import Plant
from hydrogym.data.tasks.starts import assumed_today
from hydrogym.reading.forecasts.ensembles import Ensemble
from hydrogym.reading.known import Moment
from hydrogym.reading.resampling import row_hours
from hydrogym.reading.steps import STEPS
from hydrogym.support.errors import HydrogymError, without_warnings

SHORT_STEPS = {"hour": pd.Timedelta(weeks=1), "day": pd.Timedelta(weeks=4)}  # and the least that advice looks ahead
_WEEK = STEPS["week"]
_WEEKLY_BLOCKS = 6


@dataclass(frozen=True, eq=False)
class Briefing:
    plant: Plant
    options: ModelOptions
    settings: Settings
    model: PlantModel
    evidence: Evidence
    today: pd.Timestamp
    stated: Stated  # with the levels that the files have
    ensembles: Mapping[str, Ensemble]
    published: pd.Series  # the prices that are known ahead, by the start of their period
    notes: list[str]
    weekly: "Briefing | None" = None  # by the hour or day, the one that gives the last water its worth

    def horizons(self) -> list[int]:
        """Ever longer ones to try. With a weekly model one will do, which ends when a week does."""
        if self.weekly is None or self.settings.horizon:
            return self.model.horizons(self.settings)
        step = self.settings.step
        end = _WEEK.times(self.today.normalize() + SHORT_STEPS[step.name], 0, 2)
        end = end[end >= self.today + SHORT_STEPS[step.name]][0]
        return [len(step.between(step.start_of(self.today), end)) - 1]


def briefing_of(
    plant: Plant, stated: Stated, given: Files, options: ModelOptions, like: PlantModel | None = None
) -> Briefing:
    """`like` is as for `fit_plant`."""
    files = files_of(plant, given, ["levels", "forward", "inflow_forecast"])
    is_hourly = (options.step or plant.spec.model.step) == "hour"
    settings = Settings.of(plant, dataclasses.replace(options, blocks=1) if is_hourly else options)
    notes: list[str] = []
    evidence, today = _evidence(plant, files, settings, stated, notes)
    model = fit_plant(plant, settings, evidence, settings.histories(evidence), evidence.notes, like)
    notes += evidence.stale_notes()
    if files.levels is not None and (stated.levels is None or isinstance(stated.levels, Mapping)):
        in_files = morning_levels(evidence, settings.bare, stated.levels or (), notes)
        stated = dataclasses.replace(stated, levels={**in_files, **(stated.levels or {})})
    ensembles = _ensembles(plant, evidence, notes)
    published = pd.Series(index=pd.DatetimeIndex([]), dtype=float)
    briefing = Briefing(plant, options, settings, model, evidence, today, stated, ensembles, published, notes)
    if settings.step.name not in SHORT_STEPS:
        return briefing
    weekly = None if _states_its_own_end(plant, settings) else _weekly(briefing)
    return dataclasses.replace(briefing, published=published_prices(evidence, today, notes), weekly=weekly)


def by_the_week(plant: Plant, options: ModelOptions, prices: pd.Series) -> Plant:
    """From an hourly or daily model to a weekly one. Blocks stand in for the hours, and ramps are left out."""
    model = plant.spec.model.model_copy(update=options.given())
    blocks = model.blocks
    if blocks == 1 and model.step == "hour" and row_hours(prices.index) * _WEEKLY_BLOCKS <= _WEEK.hours:
        blocks = _WEEKLY_BLOCKS
    return plant.revised(model=model.model_copy(update={"step": "week", "horizon": None, "blocks": blocks}), ramps=[])


def _states_its_own_end(plant: Plant, settings: Settings) -> bool:
    has_a_worth = "terminal_weight" in plant.spec.model_fields_set or any(
        dam.end_value for dam in plant.spec.reservoirs
    )
    return bool(settings.horizon) and has_a_worth


def _weekly(short: Briefing) -> Briefing | None:
    plant = by_the_week(short.plant, short.options, short.evidence.prices)
    evidence = short.evidence.by(_WEEK)
    try:
        with without_warnings():
            settings = Settings.of(plant, ModelOptions())
            model = fit_plant(plant, settings, evidence, settings.histories(evidence), evidence.notes)
    except HydrogymError as error:
        short.notes.append(f"the last water is paid the last price, since no weekly model can be fitted ({error})")
        return None
    system = short.settings.bare.system
    if system.ramps and (system.ramps.max_change < system.largest_changes).any():
        short.notes.append(
            "the weekly model has no ramps, so the cash and the last water's worth do not allow for them"
        )
    return dataclasses.replace(
        short, plant=plant, options=ModelOptions(), settings=settings, model=model, evidence=evidence, notes=[]
    )


def _evidence(
    plant: Plant, files: Files, settings: Settings, stated: Stated, notes: list[str]
) -> tuple[Evidence, pd.Timestamp]:
    step = settings.step
    if stated.date is not None:
        today = typed_date(stated.date)
        return Evidence.for_plant(plant, files, step, Moment.of(today, step)), today
    everything = Evidence.for_plant(plant, files, step, None)
    today = assumed_today(everything)
    later = max(everything.ends().values()).normalize()
    if later > today:
        notes.append(
            f"the files go on into the {step.name} from {today:%Y-%m-%d}, and those days are not used. For advice that "
            f"uses them, give --date {later:%Y-%m-%d}"
        )
    return everything.at(today, is_assumed=True), today


def _ensembles(plant: Plant, evidence: Evidence, notes: list[str]) -> dict[str, Ensemble]:
    if evidence.files.inflow_forecast is None:
        return {}
    label = forecast_label(evidence)
    if not plant.rivers:
        raise HydrogymError(f"{label}: is a forecast, but no reservoir has an `inflow` section to take it")
    ensembles = read_forecasts(evidence)
    for name in plant.rivers:
        if name not in ensembles:
            notes.append(f"{label}: has no forecast for {name!r}, or none that was issued by today")
    return ensembles
