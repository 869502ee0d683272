"""Turn a series of any frequency into the mean of each period, and fill short gaps."""

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from hydrogym.reading.steps import STEPS, Step
from hydrogym.support import limits
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError
from hydrogym.support.text import Routine, counted

_LONGEST_FILLED = {"hour": 6, "day": 7, "week": 2, "month": 1}
_HOUR = np.timedelta64(1, "h")
Years = str | int | Iterable[int] | None


def parse_years(years: Years) -> list[int] | None:
    """Years from text such as "2013-2017,2019", or from numbers."""
    if years is None:
        return None
    if not isinstance(years, str):
        years = ",".join(str(year).zfill(4) for year in ([years] if isinstance(years, int) else years))
    spans = [re.fullmatch(r"\s*(\d{4})(?:\s*[-:]\s*(\d{4}))?\s*", part) for part in years.split(",")]
    if not all(span and "0001" <= span[1] <= (span[2] or span[1]) for span in spans):
        raise HydrogymError(f"years are written like 2013-2017,2019, not {years!r}")
    return sorted({year for span in spans if span for year in range(int(span[1]), int(span[2] or span[1]) + 1)})


def years_text(years: Iterable[int]) -> str:
    ordered = np.unique(list(years))
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    return ",".join(f"{run[0]:04}-{run[-1]:04}" if len(run) > 1 else f"{run[0]:04}" for run in runs if len(run))


class Gaps(NamedTuple):
    """What becomes of periods that the rows do not cover."""

    whole_ends: bool = True  # whether the first and the last period must be nearly whole, and not just half
    kept: bool = False  # whether a gap that is too long to fill is NaN, and not an error
    looks_ahead: bool = True  # whether a short one is interpolated, and not given the figure before it


def period_means(
    series: pd.Series,
    step: Step,
    years: Collection[int] | None,
    max_gap: int | None,
    what: str,
    notes: list[str],
    gaps: Gaps,
) -> pd.Series:
    """Indexed by the start of each period. A period counts if half of it is known."""
    series = series.dropna().sort_index(kind="stable")
    if series.index.nunique() < 2:
        raise HydrogymError(f"{what}: has fewer than two values")
    if years is not None:  # a margin keeps the periods that cross New Year whole
        if not series.index.year.isin(years).any():
            raise HydrogymError(f"{what}: has nothing in {years_text(years)}, only in {years_text(series.index.year)}")
        shifted = [(series.index + np.timedelta64(days, "D")).year.isin(years) for days in (-10, 40)]
        series = series[np.any(shifted, axis=0)]
    usual = row_hours(series.index) or step.hours
    if usual > 1.1 * STEPS["month"].hours:
        raise HydrogymError(f"{what}: has a value only every {usual / 24:.0f} days, and needs one at least monthly")
    limits.require_at_most(
        (series.index[-1] - series.index[0]) / _HOUR / min(step.hours, 24),
        limits.HISTORY_PERIODS,
        f"{what}: the number of periods from {series.index[0]:%Y} to {series.index[-1]:%Y}",
        "Choose fewer with --years",
    )
    if usual > 1.1 * step.hours:
        notes.append(
            Routine(f"{what}: has a value about every {usual:g} hours, which is repeated for each {step.name}")
        )
    if usual > 36 and not is_monthly(series.index) and (series.index.day_of_week != 0).any():
        notes.append(Routine(f"{what}: each row stands for the days from its date until the next row's"))
    means, share = _over_periods(*_rows(series, usual), step)

    least = 0.95 if gaps.whole_ends else 0.5
    outer = means.index[[0, -1]].unique()
    outer = outer[share[outer] < least]
    means = means.where(share >= 0.5).drop(outer)
    if years is not None:
        means, outer = means[step.years(means.index).isin(years)], outer[step.years(outer).isin(years)]
    if means.isna().all():
        raise HydrogymError(f"{what}: does not cover one whole {step.name}")
    means = means.loc[means.first_valid_index() : means.last_valid_index()]
    filled = _filled(means, step, _LONGEST_FILLED[step.name] if max_gap is None else max_gap, what, gaps)
    remarks = [f"{what}: {counted(len(means), step.name)}, {means.index[0]:%Y-%m-%d} to {means.index[-1]:%Y-%m-%d}"]
    filling = "filled by interpolation" if gaps.looks_ahead else "filled with the figure before"
    counts = {
        "incomplete at the ends dropped": len(outer),
        "averaged over a part": int(((share[means.index] < 0.95) & means.notna()).sum()),
        filling: means.isna().sum() - filled.isna().sum(),
    }
    notes.append(Routine("; ".join(remarks + [f"{count:,} {event}" for event, count in counts.items() if count])))
    return filled


def covered_means(series: pd.Series, step: Step, since: pd.Timestamp) -> tuple[pd.Series, pd.Series]:
    """Each period's mean over its time from `since` on, and the share of the period that this is of."""
    rows, hours = _rows(series, row_hours(series.index) or step.hours)
    begin = rows.index.where(rows.index > since, since)
    hours = hours - ((begin - rows.index) / _HOUR).to_numpy()
    if not (hours > 0).any():
        return (pd.Series(index=pd.DatetimeIndex([]), dtype=float),) * 2
    return _over_periods(rows.set_axis(begin)[hours > 0], hours[hours > 0], step)


def means_at_their_ends(series: pd.Series, step: Step) -> pd.Series:
    """The periods whose mean rests on a row that ends after them, with the mean of their other rows, or NaN."""
    series = series.dropna().sort_index(kind="stable")
    rows, hours = _rows(series, row_hours(series.index) or step.hours)
    whole, share = _over_periods(rows, hours, step)
    ended, ended_share = _over_periods(rows, hours, step, ended_only=True)
    return ended[whole.notna() & (ended_share < share - 1e-9)]


def row_ends(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """When the time that each row stands for is over."""
    usual = row_hours(times.unique().sort_values()[-500:])
    if is_monthly(times):
        return STEPS["month"].floor(times) + pd.DateOffset(months=1)
    if usual >= 20:
        return times.normalize() + np.timedelta64(round(usual / 24), "D")
    return times + np.timedelta64(round(3600 * usual), "s")


def row_hours(times: pd.DatetimeIndex) -> float:
    """The usual time from one row to the next."""
    spacing = np.diff(times.unique().sort_values()) / _HOUR
    return float(np.median(spacing)) if len(spacing) else 0.0


def is_monthly(times: pd.DatetimeIndex) -> bool:
    """Whether each row stands for a calendar month, whichever of its days dates it. Four weeks are no month."""
    usual = row_hours(times)
    return 28 * 24 < usual < 34 * 24 or (usual == 28 * 24 and bool((times.day == 1).all()))


def _rows(series: pd.Series, usual: float) -> tuple[pd.Series, Array]:
    """The figures by the start of what each stands for, and how many hours that lasts.

    A row lasts until the next one, unless that is so late that rows must be missing. So the last of 52 weeks that
    start at New Year has its eight or nine days.
    """
    if is_monthly(series.index):
        series = series.groupby(STEPS["month"].floor(series.index)).mean()
        return series, STEPS["month"].lengths(series.index)
    if usual >= 20:  # the hour at which a day's figure is stamped says nothing
        series, usual = series.groupby(series.index.normalize()).mean(), 24.0 * round(usual / 24)
    distinct = series.index.unique()
    until_next = np.append(np.diff(distinct) / _HOUR, usual)
    hours = np.where(until_next <= max(1.5 * usual, 1), until_next, usual)
    return series, hours[distinct.get_indexer(series.index)]


def _over_periods(rows: pd.Series, hours: Array, step: Step, ended_only: bool = False) -> tuple[pd.Series, pd.Series]:
    """Each period's mean over the time that it shares with each row, and the share of it that rows cover."""
    first = step.floor(rows.index[:1])[0]
    begin = ((rows.index - first) / _HOUR).to_numpy()
    end = begin + hours
    periods = step.between(first, first + np.timedelta64(int(3600 * (end.max() - 1e-4)), "s"))
    lengths = step.lengths(periods)
    edges = np.append(0, lengths.cumsum())

    # Each row is cut into a piece for every period that it touches.
    starts_in = np.searchsorted(edges, begin, side="right") - 1
    pieces = np.maximum(np.searchsorted(edges, end - 1e-4) - starts_in, 1)
    row = np.repeat(np.arange(len(rows)), pieces)
    period = starts_in[row] + np.arange(len(row)) - (pieces.cumsum() - pieces)[row]
    shared = np.minimum(end[row], edges[period + 1]) - np.maximum(begin[row], edges[period])
    if ended_only:
        shared = np.where(end[row] <= edges[period + 1] + 1e-4, shared, 0)
    covered = np.bincount(period, shared, len(periods))
    weight = np.divide(shared, covered[period], out=np.zeros(len(shared)), where=shared > 0)
    means = np.bincount(period, rows.to_numpy()[row] * weight, len(periods))
    return pd.Series(means, periods).where(covered > 0), pd.Series(covered / lengths, periods).clip(upper=1)


def _filled(means: pd.Series, step: Step, longest: int, what: str, gaps: Gaps) -> pd.Series:
    edges = np.flatnonzero(np.diff(means.isna().to_numpy(), prepend=False, append=False)).reshape(-1, 2)
    filled = means.interpolate() if gaps.looks_ahead else means.ffill()
    too_long = edges[edges[:, 1] - edges[:, 0] > longest]
    for first, end in sorted(too_long.tolist(), key=lambda gap: gap[0] - gap[1]):
        if not gaps.kept:
            raise HydrogymError(
                f"{what}: has a gap of {counted(end - first, step.name)}, from {means.index[first]:%Y-%m-%d %H:%M} to "
                f"{means.index[end]:%Y-%m-%d %H:%M}. Leave it out with --years, or fill it with --max-gap {end - first}"
            )
        filled.iloc[first:end] = np.nan
    return filled
