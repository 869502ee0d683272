"""Find when each row of a forecast was issued, and what time it is for.

The issue may stand in a column, beside the time or beside a lead time, or in the file's title or name.
"""

import dataclasses
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from hydrogym.reading.containers.cells import Cells
from hydrogym.reading.curves.sheets import columns_of_dates, quote_dates
from hydrogym.reading.forecasts.words import (
    announces_issue,
    hours_in_unit,
    says_issue,
    says_lead,
    says_member,
    says_no_flow,
)
from hydrogym.reading.known import date_in_name, date_in_title
from hydrogym.reading.layout.exports import Export
from hydrogym.reading.layout.table import Table, find_table
from hydrogym.reading.layout.timeline import Timeline, find_timeline
from hydrogym.reading.layout.words import which_end
from hydrogym.reading.options import Reading
from hydrogym.support.errors import HydrogymError

_LEAD = re.compile(r"(?:[dt]\s*)?\+?\s*([0-9]+(?:[.,][0-9]+(?:e0)?)?)\s*([^\W\d]*)(?:,? ([0-9]+):([0-9]{2})(?::00)?)?")


class Issues(NamedTuple):
    """One file. The timeline of its export has the times that the figures are for."""

    export: Export
    issued: pd.DatetimeIndex  # of each row, or NaT


def find_issues(cells: Cells, reading: Reading, ends_its_day: bool) -> Issues:
    """With `ends_its_day`, a figure whose time is a midnight is the mean of the day before, as in GloFAS."""
    issues = _as_written(cells, reading)
    timeline = issues.export.timeline
    if not ends_its_day or timeline.marks_ends or (timeline.times != timeline.times.normalize()).any():
        return issues
    day = pd.Timedelta(days=1)
    across = {column: times - day for column, times in timeline.across.items()}
    earlier = dataclasses.replace(timeline, times=timeline.times - day, across=across)
    return issues._replace(export=dataclasses.replace(issues.export, timeline=earlier))


def _as_written(cells: Cells, reading: Reading) -> Issues:
    table = find_table(cells, reading.time_column)
    others = [column for column in range(len(table.labels)) if column not in table.rivals]
    leads = [column for column in others if says_lead(table.name(column))]
    dated = columns_of_dates(table, reading) if table.kind != "year" else {}
    issue = _issue_column(table, dated)
    valid = [column for column in dated if column != issue]
    if issue is not None and valid and table.column == issue:
        column = min(valid, key=lambda each: which_end(table.name(each)) == "end")
        table = dataclasses.replace(table, column=column, dated=table.rows, notes=[])

    # A column of members, of steps or of the weather must not pass for the hours of a day.
    members = [column for column in others if says_member(table.name(column)) or says_no_flow(table.name(column))]
    timeline = find_timeline(dataclasses.replace(table, rivals=[*table.rivals, *members, *leads]), reading)
    columns = sorted({*timeline.columns, *dated} - set(members) | set(leads))
    timeline = dataclasses.replace(timeline, columns=columns)
    if issue is not None and valid:
        return Issues(Export(table, timeline, reading), dated[issue])
    if leads and (issue is not None or _are_issues(timeline, table, leads[0])):
        later = dataclasses.replace(timeline, times=timeline.times + _lead_times(table, leads[0]))
        return Issues(Export(table, later, reading), timeline.times)
    if issue is not None and (across := _leads_across(table, timeline)):
        return Issues(Export(table, dataclasses.replace(timeline, across=across), reading), timeline.times)
    stated = date_in_title(table, announces_issue, timeline.times.min()) or date_in_name(table)
    return Issues(Export(table, timeline, reading), pd.DatetimeIndex([stated] * len(table.rows)))


def _issue_column(table: Table, dated: dict[int, pd.DatetimeIndex]) -> int | None:
    """By its header, or else the one that has many times beside each of its own, and comes before them."""
    named = [column for column in dated if says_issue(table.name(column))]
    if len(named) == 1:
        return named[0]
    earlier = quote_dates(table, dated)
    if earlier is None:
        return None
    pairs = len(pd.DataFrame(dated).drop_duplicates())
    return earlier if dated[earlier].nunique() < pairs else None


def _are_issues(timeline: Timeline, table: Table, lead: int) -> bool:
    """Whether the only times there are stay the same while the lead goes on."""
    pairs = set(zip(timeline.times, table.cells.text[table.rows, lead], strict=True))
    return timeline.times.nunique() < len(pairs)


def _lead_times(table: Table, column: int) -> pd.TimedeltaIndex:
    hours = {}
    for row in table.rows:
        text = table.cells.text[row, column]
        if text in hours:
            continue
        hours[text] = _hours_of_lead(text, table, column, row)
    return pd.to_timedelta(np.array([hours[text] for text in table.cells.text[table.rows, column]]), unit="h")


def _hours_of_lead(text: str, table: Table, column: int, row: int) -> float:
    if clock := re.fullmatch(r"([0-9]+):([0-9]{2})(?::00)?", text):
        return int(clock[1]) + int(clock[2]) / 60
    if re.fullmatch(r"P(?=.)([0-9]{1,4}D)?(T([0-9]{1,5}H)?([0-9]{1,2}M)?(0S)?)?", text):  # as ISO 8601 has it
        return float(pd.Timedelta(text) / pd.Timedelta(hours=1))
    found = _LEAD.fullmatch(text.casefold())
    if not found:
        raise table.cells.error(row, f"{text[:60]!r} is not a lead time")
    unit = hours_in_unit(found[2]) or hours_in_unit(" ".join(table.labels[column]))
    unit = unit or (24 if text.casefold().startswith("d") else None)
    if not unit:
        raise HydrogymError(
            f"{table.cells.path}: {table.name(column)!r} must say whether it is in hours, days or weeks, as in "
            "'lead (days)'. Or give a column of the dates that the figures are for"
        )
    return unit * float(found[1].replace(",", ".")) + int(found[3] or 0) + int(found[4] or 0) / 60


def _leads_across(table: Table, timeline: Timeline) -> dict[int, pd.DatetimeIndex]:
    """For a row for each issue, under headers such as "day 1", "D+2" or "+72 h"."""
    across = {}
    for column in sorted(set(range(len(table.labels))) - set(timeline.columns)):
        name = table.name(column)
        numbers = re.findall(r"[0-9]+", name)
        unit = hours_in_unit(re.sub(r"[0-9]+", " ", name))
        if unit and len(numbers) == 1:
            across[column] = timeline.times + pd.Timedelta(hours=unit * int(numbers[0]))
    return across if len(across) > 1 else {}
