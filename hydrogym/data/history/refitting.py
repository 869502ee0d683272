"""The history that each real year's model is fitted to, which never has that year."""

from collections.abc import Mapping, Sequence

import pandas as pd

from hydrogym.data.evidence.evidence import Evidence, Histories
from hydrogym.data.fitting.plant_model import FEWEST_PERIODS
from hydrogym.data.fitting.seasons import covers_a_year
from hydrogym.data.history.real_years import Year
from hydrogym.reading.resampling import Gaps, years_text
from hydrogym.support.errors import HydrogymError

REFITS = ("others", "past")
_GAPS = Gaps(whole_ends=True, kept=True, looks_ahead=False)

FittedYears = Mapping[str | None, Sequence[int] | None]  # of each river, and of the price under None. None is all


def histories_to_refit(
    evidence: Evidence, refit: str, fitted: FittedYears, years: Sequence[Year]
) -> dict[int, Histories]:
    """By the number of each year that leaves enough to fit."""
    whole = _usable(evidence, fitted)
    others = "other" if refit == "others" else "earlier"
    fitted_years = years_text(evidence.step.years(whole[None].index))
    evidence.notes.append(f"each year's model is fitted to the {others} years of {fitted_years}")
    found = {}
    for year in years:
        left = _before(evidence, fitted, year) if refit == "past" else _beside(whole, year)
        if left and all(len(series) >= FEWEST_PERIODS and covers_a_year(series.index) for series in left.values()):
            price = left.pop(None)
            found[year.number] = Histories(price, pd.DataFrame(left) if left else pd.DataFrame(index=price.index))
    needs = f"a fit needs a whole {others} year, and {FEWEST_PERIODS} periods"
    if not found:
        raise HydrogymError(f"no year can be refitted, because {needs}")
    if skipped := {year.number for year in years} - set(found):
        evidence.notes.append(f"left out, because {needs}: {years_text(skipped)}")
    return found


def _usable(evidence: Evidence, fitted: FittedYears) -> dict[str | None, pd.Series]:
    """Each series in the years that it was `fitted` to, and in any others in which the files have every series."""
    price = evidence.price_means(None, _GAPS, []).dropna()
    rivers = evidence.river_means(None, _GAPS, [])
    years_of = evidence.step.years
    shared = set(years_of(price.index.intersection(rivers.dropna().index) if len(rivers) else price.index))
    usable = {}
    for name, series in {None: price, **dict(rivers.items())}.items():
        own = fitted[name]
        usable[name] = series.dropna() if own is None else series[years_of(series.index).isin([*shared, *own])].dropna()
    return usable


def _before(evidence: Evidence, fitted: FittedYears, year: Year) -> dict[str | None, pd.Series]:
    start = year.periods.start
    try:
        known = _usable(evidence.at(start), fitted)
    except HydrogymError:  # the files were read whole already, so there is too little before that day
        return {}
    return {name: series[series.index < start] for name, series in known.items()}


def _beside(whole: Mapping[str | None, pd.Series], year: Year) -> dict[str | None, pd.Series]:
    start = year.periods.start
    end = max(year.periods.end, year.periods.in_year(year.number + 1).start)
    return {name: series[(series.index < start) | (series.index >= end)] for name, series in whole.items()}
