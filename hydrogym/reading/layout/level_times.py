"""A level is that of a moment. Where a file gives the ends of days, weeks or months, that is the next one's start."""

import dataclasses
import re

import numpy as np
import pandas as pd

from hydrogym.reading.layout.exports import Export
from hydrogym.reading.layout.words import says_at_the_end, which_end, words_of
from hydrogym.reading.resampling import row_ends

_LINES_BELOW = 10


def at_the_times_of_reading(export: Export, column: int, stamps: str | None) -> Export:
    """For the levels in a column. `stamps` is the user's word for these files alone, and overrules theirs."""
    timeline = export.timeline
    every = pd.DatetimeIndex(np.concatenate(list(timeline.across.values()) or [timeline.times])).dropna().unique()
    is_by_day = bool((every == every.normalize()).all())
    is_daily = row_ends(every).max() - every.max() <= pd.Timedelta(days=1)
    are_ends = stamps == "end" if stamps else _says_so(export, column, is_daily)
    if not timeline.marks_ends and not (are_ends and is_by_day):
        return export
    are_starts = (every.day == 1).all() or (every.day_of_week == 0).all()
    names_periods = timeline.marks_ends or timeline.unit != "time" or are_starts
    ends = pd.Series(row_ends(every) if names_periods else every + pd.Timedelta(days=1), every)

    def moved(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(ends.reindex(times))

    across = {column: moved(times) for column, times in timeline.across.items()}
    notes = [*timeline.notes, "levels read as those at the ends of their periods"]
    times = timeline.times if across else moved(timeline.times)
    return dataclasses.replace(export, timeline=dataclasses.replace(timeline, times=times, across=across, notes=notes))


def _says_so(export: Export, column: int, is_daily: bool) -> bool:
    """The column's own header comes first, then that of the dates, then the text above and below the table."""
    table = export.table
    own = " ".join(table.labels[column])
    if re.search(r"\b(start|beginning|opening|mean|average)\b", words_of(own)):
        return False
    texts = [own]
    if not is_daily and which_end(table.name(table.column)) == "end":
        return True
    headers = {label for other, labels in enumerate(table.labels) if other != table.column for label in labels[:1]}
    below = table.cells.text[table.rows[-1] + 1 :][:_LINES_BELOW]
    around = "\n".join([table.heading, *(" ".join(row) for row in below)])
    for header in sorted(headers, key=len, reverse=True):
        around = around.replace(header, " ") if says_at_the_end(header) else around
    texts.append(re.sub(r"(?i)month|week", "", around) if is_daily else around)
    return any(map(says_at_the_end, texts))
