"""When each row of a file became known.

A mean is known when its time is over, a level when it is read, a settlement on its trade date, and a forecast when it
is issued.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from hydrogym.reading import dates
from hydrogym.reading.layout.table import DATE_IN_TEXT, Table
from hydrogym.reading.resampling import row_ends
from hydrogym.reading.steps import Step
from hydrogym.support.arrays import Array

_MORNING = pd.Timedelta(hours=12) - pd.Timedelta(seconds=1)
_DATE_IN_NAME = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?([01]\d)[-_.]?([0-3]\d)(?:[-_ T]?([0-2]\d)(?:[-_:]?00)*)?(?!\d)"
)
_TIME_AFTER = r"(?:[ T]\d\d?:\d\d(?::\d\d)?)?"


@dataclass(frozen=True)
class Moment:
    """When a decision is made."""

    time: pd.Timestamp
    last_report: pd.Timestamp  # the latest time of a reading, a trade or an issue that counts
    is_assumed: bool = False  # whether it comes from the end of the history, and not from the user

    @classmethod
    def of(cls, time: pd.Timestamp, step: Step, is_assumed: bool = False) -> "Moment":
        """A day without a time of day has its morning's reports."""
        is_a_day = step.name != "hour" and time == time.normalize()
        return cls(time, time + _MORNING if is_a_day else time, is_assumed)

    def knows(self, times: pd.DatetimeIndex, kind: str | None) -> Array:
        """Which rows of a series of this kind were known. Those of a curve or a forecast go by `cutoff`."""
        if kind == "level":
            return times <= self.last_report
        known = times < self.time
        known[known] = row_ends(times[known]) <= self.time
        return known

    def cutoff(self, reported: pd.DatetimeIndex) -> pd.Timestamp:
        """The latest time of a trade or an issue that counts. A user who gave no date has all the files at hand."""
        if self.is_assumed and len(reported) and reported.min() > self.last_report:
            return reported.max()
        return self.last_report


def date_in_title(table: Table, announces: Callable[[str], bool], near: pd.Timestamp) -> pd.Timestamp | None:
    """The first date above the table that follows words which `announces` accepts.

    Where its day or its month may come first, the reading that is nearest to `near` counts.
    """
    for line in table.heading.split("\n"):
        for found in re.finditer(f"(?:{DATE_IN_TEXT}){_TIME_AFTER}", line):
            spelt = dates.spelling(found[0])
            if spelt and announces(line[: found.start()][-30:]):
                return min(dates.readings_of(spelt), key=lambda time: abs(time - near), default=None)
    return None


def date_in_name(table: Table) -> pd.Timestamp | None:
    """Such as that of forecast_2026-05-17.csv, or of run-2026051712.csv."""
    found = _DATE_IN_NAME.findall(table.cells.path.name)
    if len(found) != 1:
        return None
    year, month, day, hour = found[0]
    time = pd.to_datetime(f"{year}-{month}-{day} {hour or '00'}", format="%Y-%m-%d %H", errors="coerce")
    return None if pd.isna(time) else time
