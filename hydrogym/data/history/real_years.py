"""The years that the files cover whole."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hydrogym.data.evidence.evidence import Evidence, Histories
from hydrogym.data.fitting.inference import MEMORY
from hydrogym.data.periods import Clock, Periods
from hydrogym.reading.resampling import years_text
from hydrogym.reading.sources import AS_KNOWN
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError


@dataclass(frozen=True, eq=False)
class Year:
    """One run of a task's horizon."""

    number: int
    periods: Periods
    price: Array  # (T,): NaN at the first time, if the period before it is unknown
    real: Histories
    seen: Histories  # each period as it was known at its end
    before: Histories  # as known at the start
    levels: Array | None = None  # (T, reservoirs): the real ones


def real_years(
    evidence: Evidence, periods_in: Callable[[int], Periods], spot: bool, wanted: list[int] | None
) -> list[Year]:
    step, notes = evidence.step, evidence.notes
    clock = Clock(step, spot, inflow_first=False)
    needed = None
    if wanted:  # only the periods that these years need, so that a gap elsewhere is no obstacle
        needed = sorted({int(year) for each in wanted for year in step.years(clock.price_times(periods_in(each)))})
    price = evidence.price_means(needed, AS_KNOWN, notes)
    priced_years = sorted(set(step.years(price.index)))
    rivers = evidence.river_means(needed or priced_years, AS_KNOWN, notes)
    real = Histories(price, rivers)
    seen = evidence.as_each_period_ended(real)
    found = []
    for number in wanted or range(price.index[0].year - 1, price.index[-1].year + 2):
        periods = periods_in(number)
        paid = price.reindex(clock.price_times(periods)).to_numpy(copy=True)
        outside = -1 if spot else 0  # the one price that belongs to no period of the horizon
        if np.isnan(np.delete(paid, outside)).any() or rivers.reindex(periods.starts).isna().any(axis=None):
            continue
        if np.isnan(paid[outside]):
            paid[outside] = paid[-2] if spot else np.nan
            stand_in = "after it, so its last" if spot else "before it, so the model's mean"
            notes.append(f"{number}: there is no price for the {step.name} {stand_in} stands in")
        found.append(Year(number, periods, paid, real, seen, evidence.at(periods.start).recent(periods, MEMORY + 1)))
    example = periods_in(price.index[-1].year)
    needs = f"{len(example)} {step.name}s from about {example.start:%d %B}"
    if not found:
        raise HydrogymError(
            f"the files cover no year{' in ' + years_text(wanted) if wanted else ''} whole. A year needs {needs}"
        )
    if skipped := set(wanted or priced_years) - {year.number for year in found}:
        notes.append(f"left out, because a year needs {needs}: {years_text(skipped)}")
    return found
