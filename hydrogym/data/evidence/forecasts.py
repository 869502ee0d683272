"""The latest forecast of each river that was known, in the units of the river's history."""

from collections import Counter

import pandas as pd

from hydrogym.data.evidence.evidence import Evidence
from hydrogym.reading.forecasts.ensembles import Ensemble, Wanted, ensemble_in_memory, latest_ensemble, open_forecast
from hydrogym.reading.forecasts.members import stem
from hydrogym.reading.layout.words import without_unit
from hydrogym.reading.resampling import is_monthly, row_ends
from hydrogym.reading.sources import source_names, totals_as_rates
from hydrogym.reading.units.quantities import is_per_month, unit_named
from hydrogym.reading.units.stated import Said, Stated, unit_of
from hydrogym.support.errors import HydrogymError, warn

_RATES = ("flow", "power")
_AS_A_RATE = {"volume": "flow", "energy": "power"}
_FAR = 4.0  # times the history's highest figure, or its lowest
_TINY = 300.0  # times below the mean, for a river that dries up


def forecast_label(evidence: Evidence) -> str:
    return ", ".join(source_names(evidence.files.inflow_forecast)[:3])


def read_forecasts(evidence: Evidence) -> dict[str, Ensemble]:
    """By reservoir, for those that have one."""
    data, found = evidence.files.inflow_forecast, {}
    column = evidence.files.forecast_column or getattr(data, "column", None)
    with evidence.sources.reading_of(data) as sources:
        files = open_forecast(data, sources)
        for name, origin in evidence.origins.items():
            wanted = Wanted(name, origin, len(evidence.origins) == 1, column)
            ensemble = latest_ensemble(files, wanted, sources) if files else ensemble_in_memory(data, wanted, sources)
            if ensemble is not None:
                found[name] = ensemble._replace(members=_as_the_history(ensemble, name, evidence))
                _warn_if_far_off(found[name].members, name, evidence)
    return found


def _as_the_history(ensemble: Ensemble, river: str, evidence: Evidence) -> pd.DataFrame:
    label = forecast_label(evidence)
    own = _unit_of_history(river, evidence)
    asked = evidence.files.forecast_unit or getattr(evidence.files.inflow_forecast, "unit", None)
    members = []
    for number, said in enumerate(_without_names_like_units(ensemble.said)):
        member = ensemble.members.iloc[:, number].dropna()
        stated = _stated_unit(said, asked, label) or own
        if stated and is_per_month(stated.text) and _are_months(member.index, evidence):
            member = totals_as_rates(member)
        if stated and stated.unit and stated is not own:
            member = _converted(member, stated, own, label)
        members.append(member)
    return pd.concat(members, axis=1, sort=True, keys=ensemble.members.columns)


def _without_names_like_units(said: list[Said]) -> list[Said]:
    """Beside m1 and m2, m3 is a member's name."""
    stems = Counter(stem(each.name) for each in said if unit_of(Said(each.name), (*_RATES, *_AS_A_RATE)) is None)
    is_a_name = [stems[stem(each.name)] > 0 and without_unit(each.name) == each.name for each in said]
    return [each._replace(name="") if named else each for each, named in zip(said, is_a_name, strict=True)]


def _are_months(times: pd.DatetimeIndex, evidence: Evidence) -> bool:
    """A single row is for one period."""
    return is_monthly(times) or (len(times) == 1 and evidence.step.name == "month")


def _unit_of_history(river: str, evidence: Evidence) -> Stated | None:
    """The plant's word, or else the files'."""
    if declared := evidence.origins[river].unit:
        return Stated(declared, unit_named(declared))
    stated = (unit_of(said, _RATES) for said in evidence.rivers[river].attrs["said"])
    return next((each for each in stated if each and each.unit), None)


def _stated_unit(said: Said, asked: str | None, label: str) -> Stated | None:
    """The file's, if it is understood, or else the one that is `asked` for."""
    kinds = (*_RATES, *_AS_A_RATE)
    stated = unit_of(said, kinds)
    if stated and stated.unit:
        return stated
    if asked:
        unit = unit_named(asked)
        if unit is None or unit.kind not in kinds:
            raise HydrogymError(
                f"--forecast-unit should be that of a flow, such as m³/s, cfs or Mm³/day, but is {asked!r}"
            )
        return Stated(asked, unit)
    if stated:
        warn(f"{label}: {stated.text!r} is no known unit, so the history's holds. See --forecast-unit")
    return None


def _converted(member: pd.Series, stated: Stated, own: Stated | None, label: str) -> pd.Series:
    """An amount is that of its row's time."""
    assert stated.unit is not None
    if own is None or own.unit is None:
        warn(
            f"{label}: is in {stated.text}, and the river's history states no unit, so the two are taken to be alike. "
            "Give the `unit` of the reservoir's `inflow`"
        )
        return member
    size, kind = stated.unit
    if _AS_A_RATE.get(kind, kind) != own.unit.kind:
        raise HydrogymError(f"{label}: is in {stated.text}, which cannot be turned into the history's {own.text}")
    if kind in _AS_A_RATE:
        if len(member) < 2:
            raise HydrogymError(f"{label}: has one figure in {stated.text}, and no time that it is for. Give a rate")
        starts = member.index.to_period("M").to_timestamp() if is_monthly(member.index) else member.index
        hours = (row_ends(member.index) - starts).ceil("min") / pd.Timedelta(hours=1)
        member = member / (hours.to_numpy() if max(hours) < 20 else 24 * -(-hours.to_numpy() // 24))
    return member * (size / own.unit.size)


def _warn_if_far_off(members: pd.DataFrame, river: str, evidence: Evidence) -> None:
    history, mean = evidence.rivers[river], members.mean().mean()
    is_too_low = 0 < mean < max(history.min() / _FAR, history.mean() / _TINY)
    if is_too_low or mean > _FAR * history.max() > 0:
        warn(
            f"{forecast_label(evidence)}: the forecast for {river!r} is about {mean:.4g}, far outside its history of "
            f"{history.min():.4g} to {history.max():.4g}, both in the history's unit. If the forecast's is wrong, give "
            "--forecast-unit"
        )
