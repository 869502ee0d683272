"""A plant's task from today on, fitted to what was known that morning."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from hydrogym.data.advising.briefing import Briefing
from hydrogym.data.advising.day_ahead import with_published_prices
from hydrogym.data.advising.following import InflowForecast, following, over_periods
from hydrogym.data.advising.today import Situation, find_today
from hydrogym.data.evidence.evidence import Evidence
from hydrogym.data.evidence.forecasts import forecast_label
from hydrogym.data.fitting.inference import river_columns
from hydrogym.data.fitting.known import known_figures
from hydrogym.data.fitting.plant_model import PlantModel
from hydrogym.data.periods import Periods
from hydrogym.data.plant.rules import on_outages_within
from hydrogym.data.tasks.making import task_of
from hydrogym.model.factors import FactorModel
from hydrogym.model.process import MarkovChain, extreme_figures
from hydrogym.reading.forecasts.ensembles import Ensemble
from hydrogym.support.errors import listing
from hydrogym.support.text import Routine, counted
from hydrogym.task.remainder import remainder
from hydrogym.task.task import Task

_USUAL_SPREAD = 0.5  # of the model's, for a forecast without members


def plant_situation(briefing: Briefing, count: int) -> Situation:
    """Over so many periods."""
    plant, model, evidence, stated = briefing.plant, briefing.model, briefing.evidence, briefing.stated
    periods = Periods.starting(briefing.settings.step, briefing.today, count)
    notes = list(briefing.notes)
    task = task_of(plant, model, evidence, periods, notes)
    evidence.require_where_used()
    forecasts = _forecasts(briefing.ensembles, model, evidence, periods, notes)
    known, columns = known_figures(task, evidence), river_columns(task)
    for name, forecast in forecasts.items():
        if task.system.inflow_first and forecast.covered[0] >= 0.5:  # the period's own inflow is taken as known
            known.real[-1, columns[name]] = forecast.mean[0]
    published = briefing.published.reindex(periods.starts).to_numpy(copy=True)
    if task.system.spot and np.isfinite(published[0]):
        known.real[-1, 0] = published[0]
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
    if task.system.spot and stated.price is not None:
        published[0] = np.nan
    rest = with_published_prices(_with_forecasts(rest, forecasts), published)
    return Situation(task, today, rest, periods.first_share, published)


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
        follows = f"follows the forecast{issue}{since} until {last:%Y-%m-%d}, with {spread}{read}"
        notes.append(Routine(f"{label}: the inflow to {name!r} {follows}"))
    return found


def _with_forecasts(task: Task, forecasts: Mapping[str, InflowForecast]) -> Task:
    system, process = task.system, task.process
    assert isinstance(process, MarkovChain | FactorModel)
    for name, forecast in forecasts.items():
        process = following(process, system.inflow_first, system.reservoirs.index(name), forecast)
    return dataclasses.replace(task, system=system.with_most_water(extreme_figures(process)[1]), process=process)
