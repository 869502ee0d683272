"""A plant's task from today on, fitted to what was known that morning."""

import dataclasses
from collections.abc import Iterator, Mapping

import pandas as pd

from hydrogym.data.advising.following import InflowForecast, following, over_periods
from hydrogym.data.advising.today import Situation, find_today
from hydrogym.data.evidence.evidence import Evidence
from hydrogym.data.evidence.files import files_of
from hydrogym.data.evidence.forecasts import forecast_label, read_forecasts
from hydrogym.data.evidence.levels import morning_levels
from hydrogym.data.fitting.inference import river_columns
from hydrogym.data.fitting.known import known_figures
from hydrogym.data.fitting.plant_model import PlantModel, Settings, fit_plant
from hydrogym.data.options import Files, ModelOptions, Stated
from hydrogym.data.periods import Periods, typed_date
from hydrogym.data.plant.plant import Plant
from hydrogym.data.plant.rules import on_outages_within
from hydrogym.data.tasks.making import task_of
from hydrogym.data.tasks.starts import assumed_today
from hydrogym.model.factors import FactorModel
from hydrogym.model.process import MarkovChain, extreme_figures
from hydrogym.reading.forecasts.ensembles import Ensemble
from hydrogym.reading.known import Moment
from hydrogym.support.errors import HydrogymError, listing
from hydrogym.support.text import counted
from hydrogym.task.remainder import remainder
from hydrogym.task.task import Task

_USUAL_SPREAD = 0.5  # of the model's, for a forecast without members


def plant_situations(plant: Plant, stated: Stated, given: Files, options: ModelOptions) -> Iterator[Situation]:
    """Over ever longer horizons."""
    files = files_of(plant, given, ["levels", "forward", "inflow_forecast"])
    settings = Settings.of(plant, options)
    notes: list[str] = []
    evidence, today = _evidence(plant, files, settings, stated, notes)
    model = fit_plant(plant, settings, evidence, settings.histories(evidence), evidence.notes)
    notes += evidence.stale_notes()
    if files.levels is not None and (stated.levels is None or isinstance(stated.levels, Mapping)):
        in_files = morning_levels(evidence, settings.bare, stated.levels or (), notes)
        stated = dataclasses.replace(stated, levels={**in_files, **(stated.levels or {})})
    ensembles = _ensembles(plant, evidence, notes)
    for count in model.horizons(settings):
        periods = Periods.starting(settings.step, today, count)
        yield _situation(plant, model, evidence, periods, stated, ensembles, list(notes))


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


def _situation(
    plant: Plant,
    model: PlantModel,
    evidence: Evidence,
    periods: Periods,
    stated: Stated,
    ensembles: Mapping[str, Ensemble],
    notes: list[str],
) -> Situation:
    task = task_of(plant, model, evidence, periods, notes)
    evidence.require_where_used()
    forecasts = _forecasts(ensembles, model, evidence, periods, notes)
    known, columns = known_figures(task, evidence), river_columns(task)
    for name, forecast in forecasts.items():
        if task.system.inflow_first and forecast.covered[0] >= 0.5:  # the period's own inflow is taken as known
            known.real[-1, columns[name]] = forecast.mean[0]
    today = find_today(task, 1, stated, known, notes)
    if task.system.inflow_first and stated.inflow is not None:
        for name, forecast in forecasts.items():
            forecast.mean[0] = today.figures[columns[name]]
    notes += on_outages_within(plant, periods)
    ramps = task.system.ramps
    if periods.first_share < 1 and ramps and (ramps.max_change < task.system.largest_changes).any():
        notes.append("ramps compare whole periods, so in mid-period they are left out of this one and the next")
    notes += [note for note in evidence.notes if note not in notes]
    rest = remainder(task, today.volume, today.figures, today.inferred, today.coming)
    return Situation(task, today, _with_forecasts(rest, forecasts), periods.first_share)


def _forecasts(
    ensembles: Mapping[str, Ensemble], model: PlantModel, evidence: Evidence, periods: Periods, notes: list[str]
) -> dict[str, InflowForecast]:
    """Those that reach into the periods."""
    found = {}
    share = getattr(evidence.files.inflow_forecast, "spread", None)
    share = _USUAL_SPREAD if share is None else share
    for name, (members, _, issued) in ensembles.items():
        label = forecast_label(evidence)
        persistence = max(model.process.persistence(name), 0)
        forecast = over_periods(members * model.water[name], periods, share, persistence)
        first, last = members.index[[0, -1]]
        if not forecast.covered.any():
            age = f", {counted((periods.start - last).days, 'day')} before today" if last < periods.start else ""
            span = f"starts on {first:%Y-%m-%d}" if first >= periods.end else f"ends on {last:%Y-%m-%d}{age}"
            notes.append(f"{label}: is not used, since the forecast for {name!r} {span}")
            continue
        found[name] = forecast
        issue = f" of {issued:%Y-%m-%d}" if issued else ""
        since = f" from {first:%Y-%m-%d}" if first > periods.start else ""
        spread = f"{members.shape[1]} members" if members.shape[1] > 1 else f"{share:.0%} of the usual spread"
        read = f", read from {listing(members.columns, 3)}" if any(members.columns) else ""
        notes.append(
            f"{label}: the inflow to {name!r} follows the forecast{issue}{since} until {last:%Y-%m-%d}, with {spread}"
            + read
        )
    return found


def _with_forecasts(task: Task, forecasts: Mapping[str, InflowForecast]) -> Task:
    system, process = task.system, task.process
    assert isinstance(process, MarkovChain | FactorModel)
    for name, forecast in forecasts.items():
        process = following(process, system.inflow_first, system.reservoirs.index(name), forecast)
    return dataclasses.replace(task, system=system.with_most_water(extreme_figures(process)[1]), process=process)
