"""When the task of `fit` starts."""

import pandas as pd

from hydrogym.data.evidence.evidence import Evidence
from hydrogym.data.fitting.plant_model import PlantModel, Settings
from hydrogym.data.periods import Periods, Start
from hydrogym.data.plant.calendar_rules import Span
from hydrogym.data.plant.plant import Plant
from hydrogym.reading.sources import OwnFiles
from hydrogym.support.errors import warn

_REAL_YEARS = range(1700, 2200)
_ANY_YEAR = 2001  # for a synthetic record that ends outside them


def assumed_today(evidence: Evidence) -> pd.Timestamp:
    """The start of the period after the last whole one in the prices or the inflows."""
    return evidence.step.start_of(max(evidence.ends().values()))


def periods_to_fit(
    plant: Plant, settings: Settings, model: PlantModel, evidence: Evidence, notes: list[str]
) -> Periods:
    """A start without a year takes the curve's, or that of the next rule with a date, or else the history's last."""
    step, contracts = settings.step, evidence.contracts
    start = settings.start or Start.parsed(None)
    history_end = max(evidence.ends().values())
    coming = sorted((span for _, span in plant.dated_rules if span.end > history_end), key=lambda span: span.start)

    def in_year(year: int) -> Periods:
        return Periods.starting(step, start.in_year(year, step), settings.periods)

    if start.year:
        periods = in_year(start.year)
    elif isinstance(evidence.files.forward, OwnFiles) and not settings.start:
        periods = Periods.starting(step, assumed_today(evidence), settings.periods)
    elif contracts is not None:
        earliest = step.start_of(contracts["first"].min())
        periods = in_year(earliest.year)
        periods = periods if periods.start >= earliest else in_year(earliest.year + 1)
    else:
        last_year = step.years(model.price.index)[-1]
        periods = in_year(last_year if last_year in _REAL_YEARS else _ANY_YEAR)
        if coming and not _touches(periods, coming[0]):
            first_year = max(coming[0].start, history_end).year
            candidates = [in_year(year) for year in (first_year, first_year - 1, first_year + 1)]
            periods = next((each for each in candidates if _touches(each, coming[0])), periods)
            notes.append(f"the task starts on {periods.start:%Y-%m-%d}. For another year, give it in --start")

    for span in coming:
        if not _touches(periods, span):
            message = (
                f"{plant.source.at(span.place)}: the days from {span.start:%Y-%m-%d} are outside the task, which runs "
                f"from {periods.start:%Y-%m-%d} until {periods.end:%Y-%m-%d}. See --start and --horizon"
            )
            (notes.append if start.year else warn)(message)
    return periods


def _touches(periods: Periods, span: Span) -> bool:
    return bool(span.start < periods.end and periods.start < span.end)
