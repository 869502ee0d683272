"""Turn a series of any frequency into the mean of each period, and fill short gaps."""

import re
from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from hydrogym.reading.steps import STEPS, Step
from hydrogym.support import limits
from hydrogym.support.errors import HydrogymError
from hydrogym.support.text import counted

_LONGEST_FILLED = {"hour": 6, "day": 7, "week": 2, "month": 1}
Years = str | int | Iterable[int] | None


def parse_years(years: Years) -> list[int] | None:
    """Years from text such as "2013-2017,2019", or from numbers."""
    if years is None:
        return None
    if not isinstance(years, str):
        years = str(years) if isinstance(years, int) else ",".join(map(str, years))
    spans = [re.fullmatch(r"\s*(\d{4})(?:\s*[-:]\s*(\d{4}))?\s*", part) for part in years.split(",")]
    if not all(span and "1700" <= span[1] <= (span[2] or span[1]) <= "2200" for span in spans):
        raise HydrogymError(f"years are written like 2013-2017,2019, not {years!r}")
    return sorted({year for span in spans if span for year in range(int(span[1]), int(span[2] or span[1]) + 1)})


def years_text(years: Iterable[int]) -> str:
    ordered = np.unique(list(years))
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs if len(run))


def period_means(
    series: pd.Series,
    step: Step,
    years: Collection[int] | None,
    max_gap: int | None,
    what: str,
    notes: list[str],
    whole_ends: bool,
    keeps_gaps: bool,
) -> pd.Series:
    """Indexed by the start of each period. A period counts if half of it is known or, with `whole_ends`, if it is the
    first or the last, nearly all. A gap that is too long to fill is an error or, with `keeps_gaps`, NaN."""
    series = series.dropna().sort_index(kind="stable")
    if series.index.nunique() < 2:
        raise HydrogymError(f"{what}: has fewer than two values")
    if years is not None:  # a margin keeps the periods that cross New Year whole
        wanted = series.index.year.isin(years)
        if not wanted.any():
            raise HydrogymError(f"{what}: has nothing in {years_text(years)}, only in {years_text(series.index.year)}")
        series = series[np.any([(series.index + pd.Timedelta(days=d)).year.isin(years) for d in (-3, 3)], axis=0)]
    spacing = np.diff(series.index.unique()) / np.timedelta64(1, "h")
    hours = float(np.median(spacing)) if len(spacing) else step.hours
    if hours > 1.1 * STEPS["month"].hours:
        raise HydrogymError(f"{what}: has a value only every {hours / 24:.0f} days, and needs one at least monthly")
    limits.require_at_most(
        (series.index[-1] - series.index[0]) / pd.Timedelta(hours=min(step.hours, 24)),
        limits.HISTORY_PERIODS,
        f"{what}: the number of periods from {series.index[0]:%Y} to {series.index[-1]:%Y}",
        "Choose fewer with --years",
    )
    own = min(STEPS.values(), key=lambda candidate: abs(np.log(candidate.hours / hours)))
    fine = STEPS["hour" if min(step.hours, hours) < 20 else "day"]
    if hours < 0.9:
        series = series.groupby(series.index.floor("h")).mean()
    elif hours > 1.1 * fine.hours and own != step:  # each value holds until the next is due
        regular = abs(hours / own.hours - 1) < 0.1
        series = series.groupby((own if regular else fine).floor(series.index)).mean()
        lengths = own.lengths(series.index) if regular else np.full(len(series), hours)
        repeats = np.maximum(np.round(lengths / fine.hours), 1).astype(int)
        offsets = np.arange(repeats.sum()) - np.repeat(np.cumsum(repeats) - repeats, repeats)
        series = pd.Series(
            np.repeat(series.to_numpy(), repeats),
            series.index.repeat(repeats) + pd.to_timedelta(offsets * fine.hours, unit="h"),
        )
        if hours > 1.1 * step.hours:
            notes.append(f"{what}: has a value about every {hours:g} hours, which is repeated for each {step.name}")
    groups = series.groupby(step.floor(series.index))
    means = groups.mean().asfreq(step.frequency)
    covered = groups.size().reindex(means.index, fill_value=0) * (np.inf if own == step and hours > 20 else fine.hours)
    share = (covered / step.lengths(means.index)).fillna(0).clip(upper=1)

    outer = [time for time in means.index[[0, -1]].unique() if share[time] < (0.95 if whole_ends else 0.5)]
    means = means.where(share >= 0.5).drop(outer)
    if years is not None:
        means = means[step.years(means.index).isin(years)]
        outer = [time for time in outer if step.years(pd.DatetimeIndex([time]))[0] in years]
    if means.isna().all():
        raise HydrogymError(f"{what}: does not cover one whole {step.name}")
    means = means.loc[means.first_valid_index() : means.last_valid_index()]
    filled = _filled(means, step, _LONGEST_FILLED[step.name] if max_gap is None else max_gap, what, keeps_gaps)
    remarks = [f"{what}: {counted(len(means), step.name)}, {means.index[0]:%Y-%m-%d} to {means.index[-1]:%Y-%m-%d}"]
    partial = int(((share[means.index] < 0.95) & means.notna()).sum())
    counts = {
        "incomplete at the ends dropped": len(outer),
        "averaged over a part": partial,
        "filled by interpolation": means.isna().sum() - filled.isna().sum(),
    }
    notes.append("; ".join(remarks + [f"{count:,} {event}" for event, count in counts.items() if count]))
    return filled


def _filled(means: pd.Series, step: Step, longest: int, what: str, keeps_gaps: bool) -> pd.Series:
    edges = np.flatnonzero(np.diff(means.isna().to_numpy(), prepend=False, append=False)).reshape(-1, 2)
    filled, too_long = means.interpolate(), edges[edges[:, 1] - edges[:, 0] > longest]
    for first, end in sorted(too_long.tolist(), key=lambda gap: gap[0] - gap[1]):
        if not keeps_gaps:
            raise HydrogymError(
                f"{what}: has a gap of {counted(end - first, step.name)}, from {means.index[first]:%Y-%m-%d %H:%M} to "
                f"{means.index[end]:%Y-%m-%d %H:%M}. Leave it out with --years, or fill it with --max-gap {end - first}"
            )
        filled.iloc[first:end] = np.nan
    return filled
