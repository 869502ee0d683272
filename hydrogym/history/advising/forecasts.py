"""Read the forecast of each river: one dated series, or an ensemble with a column for each member."""

import re
from typing import Any

import numpy as np
import pandas as pd

from hydrogym.fitting.dynamics import Dynamics
from hydrogym.fitting.factors import FactorDynamics
from hydrogym.fitting.fitter import Fitter
from hydrogym.history.advising.following import InflowForecast
from hydrogym.reading.layout.columns import named
from hydrogym.reading.numbers import is_number
from hydrogym.reading.options import Origin
from hydrogym.reading.resampling import covered_means
from hydrogym.reading.sources import Sources, file_names, source_names, warn_of_another_unit
from hydrogym.support.errors import HydrogymError
from hydrogym.support.text import counted, folded

_USUAL_SHARE = 0.5
_NO_MEMBER = re.compile(r"\b(lead|horizon|step|quality|flag|issued?)\b")


def read_forecasts(
    fitter: Fitter, data: Any, day: pd.Timestamp, periods: int, notes: list[str]
) -> dict[str, InflowForecast]:
    """By reservoir, for the periods from the one that holds `day`. Figures are in the units of the river's history."""
    step, found = fitter.step, {}
    sources = Sources(step, None, fitter.given_reading)
    times = step.times(step.floor(pd.DatetimeIndex([day]))[0], 0, periods + 1)
    left = np.append((times[1] - day) / (times[1] - times[0]), np.ones(periods - 1))
    label, stated = ", ".join(source_names(data)[:3]), getattr(data, "spread", None)
    if not fitter.plant.rivers:
        raise HydrogymError(f"{label}: is a forecast, but no reservoir has an `inflow` section to take it")
    for number, name in enumerate(fitter.plant.rivers):
        members = _members(fitter, sources, data, name)
        if not members:
            notes.append(f"{label}: has no forecast for {name!r}, whose inflow follows the model")
            continue
        means, shares = zip(*(covered_means(member, step, day) for member in members), strict=True)
        water = pd.concat(means, axis=1).reindex(times[:-1]).mul(fitter.water[name] * step.lengths(times[:-1]), axis=0)
        covered = (pd.concat(shares, axis=1).reindex(times[:-1]).max(axis=1).fillna(0).to_numpy() / left).clip(0, 1)
        last = max(member.index[-1] for member in members)
        if not covered.any():
            age = f", {counted((day - last).days, 'day')} before today" * (last < day)
            notes.append(f"{label}: is not used, since the forecast for {name!r} ends on {last:%Y-%m-%d}{age}")
            continue
        found[name] = InflowForecast(
            mean=water.mean(axis=1).to_numpy(),
            spread=water.std(axis=1).to_numpy(),
            covered=covered,
            share=_USUAL_SHARE if stated is None else stated,
            persistence=max(_persistence(fitter.model.dynamics, number), 0),
        )
        spread = f"{len(members)} members" if len(members) > 1 else f"{found[name].share:.0%} of the usual spread"
        notes.append(f"{label}: the inflow to {name!r} follows the forecast until {last:%Y-%m-%d}, with {spread}")
    return found


def _persistence(dynamics: Dynamics | FactorDynamics, river: int) -> float:
    if isinstance(dynamics, FactorDynamics):
        return float(dynamics.transition.diagonal()[2 + river])
    return dynamics.inflow_persistence


def _members(fitter: Fitter, sources: Sources, data: Any, name: str) -> list[pd.Series]:
    """A river's columns bear its name or its history's. A plant's only river takes them all."""
    origin, alone = fitter.plant.rivers[name].origin, len(fitter.plant.rivers) == 1
    headers, part = _headers(sources, data, None), None
    if origin.file and (in_own_files := _headers(sources, data, origin.file)):
        headers, part, alone = in_own_files, origin.file, True
    words = "|".join(re.escape(folded(word)) for word in (name, origin.column) if word)
    own = [header for header in headers if re.search(rf"(?<![^\W_])({words})(?![^\W_])", folded(header))]
    columns: list[str | None] = [*(own or headers * alone)]
    if alone and (len(columns) < 2 or getattr(data, "column", None)):
        columns = columns[:1] if own and not getattr(data, "column", None) else [None]
    members = []
    for column in columns:
        member = sources.raw(data, Origin(column, part), "inflow", f"the forecast for {name}")
        warn_of_another_unit(member, origin.unit)
        members.append(member.dropna().sort_index())
    return [member for member in members if len(member)]


def _headers(sources: Sources, data: Any, part: str | None) -> list[str]:
    """Of the columns of figures, in the files that have `part` in their name."""
    if not (paths := file_names(data)):
        return list(map(str, data)) if isinstance(data, pd.DataFrame) and not part else []
    headers = []
    with sources.reading_of(data) as own:
        exports = [export for export in own.exports(paths) if folded(part or "") in folded(export.path.name)]
    for export in exports:
        table = export.table
        chosen_by = {column for key in export.reading.where for column in named(table, key)}
        for column in sorted(set(range(len(table.labels))) - set(export.timeline.columns) - chosen_by):
            has_figures = any(map(is_number, table.cells.text[table.rows[:200], column]))
            if has_figures and not _NO_MEMBER.search(folded(table.name(column)).replace("_", " ")):
                headers.append(table.name(column))
    return list(dict.fromkeys(headers))
