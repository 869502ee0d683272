"""Read one river's members from the latest issue of a forecast.

Members may stand in columns, in rows, or in both. Each becomes a series with a label, and is chosen by that.
"""

import fnmatch
import itertools
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hydrogym.reading.containers.cells import read_cells
from hydrogym.reading.forecasts import words
from hydrogym.reading.forecasts.issues import Issues, find_issues
from hydrogym.reading.forecasts.members import flows_among, members_among, stem
from hydrogym.reading.layout.columns import NoSuchColumnError, holding, named, no_such_series
from hydrogym.reading.layout.exports import Export
from hydrogym.reading.layout.table import Table
from hydrogym.reading.layout.words import hints_at, plain
from hydrogym.reading.numbers import is_number
from hydrogym.reading.options import Origin
from hydrogym.reading.series import figures_in, joined, rows_for
from hydrogym.reading.sources import OwnFiles, Sources, file_names
from hydrogym.reading.units.stated import Said
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, listing


class Wanted(NamedTuple):
    """Which of a forecast's series are meant."""

    lake: str
    origin: Origin  # of the river's history
    is_alone: bool  # whether the plant has no other river, so that it takes all there is
    column: str | None  # that the user chose

    def is_named_in(self, text: str) -> bool:
        return any(_has_words(text, name) for name in (self.lake, self.origin.column) if name)


class Ensemble(NamedTuple):
    members: pd.DataFrame  # by time, with a column for each under its label
    said: list[Said]  # of each member
    issued: pd.Timestamp | None


class _Rows(NamedTuple):
    """The part of a file that is about the river."""

    export: Export
    kept: Array
    columns: list[int]
    keys: list[int]  # the columns that name the members in the rows
    issued: pd.DatetimeIndex


def _has_words(text: str, name: str) -> bool:
    return bool(re.search(rf"(?<![^\W_]){re.escape(plain(name))}(?![^\W_])", plain(text)))


def open_forecast(data: Any, sources: Sources) -> list[Issues]:
    """Its files, or none if it is in memory."""
    reading = sources.reading
    ends_its_day = isinstance(data, OwnFiles) and data.reading.stamps == "end"
    grids = (read_cells(path, reading.encoding, reading.sheet) for path in file_names(data))
    files = [find_issues(cells, reading, ends_its_day) for cells in grids]
    exports = sources.narrowed([each.export for each in files]) if files else []
    return [each._replace(export=export) for each, export in zip(files, exports, strict=True)]


def ensemble_in_memory(data: Any, wanted: Wanted, sources: Sources) -> Ensemble | None:
    what = f"the forecast for {wanted.lake}"
    labels = [str(label) for label in data] if isinstance(data, pd.DataFrame) else []
    own = [label for label in labels if wanted.is_named_in(label)]
    if not own and not wanted.is_alone:
        return None
    series = [sources.in_memory(data, label, what) for label in own or labels] or [sources.in_memory(data, None, what)]
    names = own or labels or [str(getattr(data, "name", None) or "")]
    table = pd.concat([each.groupby(level=0).mean() for each in series], axis=1, keys=names, sort=True)
    chosen = members_among(table, what)
    return Ensemble(table.iloc[:, chosen], [Said(names[n]) for n in chosen], None) if chosen else None


def latest_ensemble(files: Sequence[Issues], wanted: Wanted, sources: Sources) -> Ensemble | None:
    """None if the files have nothing for the river, or nothing that was issued by the moment of the `sources`."""
    parts = _with_implied_issues(_parts_about(files, wanted))
    issues = pd.DatetimeIndex([issue for part in parts for issue in part.issued[part.kept].unique()]).dropna()
    known = issues[issues <= sources.moment.cutoff(issues)] if sources.moment else issues
    latest = known.max()
    pieces = {}
    for part in parts:
        kept = part.kept & ((part.issued == latest) | part.issued.isna())
        if kept.any() and (piece := _members_in(part._replace(kept=kept))):
            pieces[part.export.path] = piece
    if not pieces:
        return None
    labels = dict.fromkeys(label for members, _ in pieces.values() for label in members)
    members = {
        label: joined({path: own[label] for path, (own, _) in pieces.items() if label in own}) for label in labels
    }
    said = {label: each for _, own in pieces.values() for label, each in own.items()}
    table = pd.concat(members, axis=1, sort=True)
    return Ensemble(table, [said[label] for label in table], None if pd.isna(latest) else latest)


def _parts_about(files: Sequence[Issues], wanted: Wanted) -> list[_Rows]:
    """A file whose name bears the river's is about it alone."""
    names = [each.export.path.name for each in files]
    own = [n for n, name in enumerate(names) if wanted.origin.file and plain(wanted.origin.file) in plain(name)]
    own = own or [n for n, name in enumerate(names) if not wanted.is_alone and wanted.is_named_in(name)]
    if own:
        files, wanted = [files[n] for n in own], wanted._replace(is_alone=True)
    return [part for each in files if (part := _part_about(each, wanted))]


def _with_implied_issues(parts: list[_Rows]) -> list[_Rows]:
    """Files that overlap and state no issue are taken to be issued when they start."""
    undated = [part for part in parts if part.issued.isna().all()]
    spans = sorted((times.min(), times.max()) for times in (part.export.timeline.times[part.kept] for part in undated))
    if not any(earlier[0] < later[0] <= earlier[1] for earlier, later in itertools.pairwise(spans)):
        return parts
    return [part._replace(issued=part.issued.fillna(part.export.timeline.times[part.kept].min())) for part in parts]


def _part_about(issues: Issues, wanted: Wanted) -> _Rows | None:
    export = issues.export
    table, timeline = export.table, export.timeline
    try:
        kept = rows_for(export, wanted.origin)
    except NoSuchColumnError:
        return None
    others = [c for c in range(len(table.labels)) if c not in timeline.columns and c not in timeline.across]
    is_named = any(named(table, name) for name in wanted.origin.where)
    keys = _keys(issues, kept, others)
    chosen_in_rows = False
    for column in [c for c in others if c in keys or not _has_figures(table, c)]:
        texts = table.cells.text[table.rows, column]
        for_river = np.isin(texts, [text for text in set(texts) if wanted.is_named_in(text)])
        as_chosen = holding(table, column, [wanted.column]) if wanted.column else np.zeros(len(texts), dtype=bool)
        if (kept & as_chosen).any():
            kept, chosen_in_rows = kept & as_chosen, True
        elif (kept & for_river).any():
            kept, is_named = kept & for_river, True

    columns = list(timeline.across) or [c for c in others if c not in keys and _has_figures(table, c)]
    if wanted.column and not chosen_in_rows:
        columns = _chosen(table, columns, wanted.column)
    own = [c for c in columns if wanted.is_named_in(" ".join(table.labels[c]))]
    if not (own or is_named or wanted.is_alone):
        return None
    if not columns:
        raise HydrogymError(f"{export.path}: has no column of figures beside the times")
    return _Rows(export, kept, own or columns, keys, issues.issued)


def _has_figures(table: Table, column: int) -> bool:
    return any(map(is_number, table.cells.text[table.rows[:: len(table.rows) // 200 + 1], column]))


def _chosen(table: Table, columns: list[int], name: str) -> list[int]:
    """The columns of that name, and else those whose names hold it or start with it."""
    found = named(table, name, columns)
    found = found or [c for c in columns if "*" in name and fnmatch.fnmatchcase(plain(table.name(c)), plain(name))]
    found = found or [c for c in columns if any(_has_words(label, name) for label in table.labels[c])]
    found = found or [c for c in columns if stem(table.name(c)) == stem(name) != ""]
    if not found:
        raise no_such_series(table, name, columns, [])
    return found


def _keys(issues: Issues, kept: Array, others: list[int]) -> list[int]:
    """The columns that tell apart the rows of one issue and time."""
    table = issues.export.table
    rows = pd.DataFrame({"issued": issues.issued, "time": issues.export.timeline.times})[kept]
    most_alike = rows.groupby(["issued", "time"], dropna=False).size().max()
    figures = [c for c in others if _has_figures(table, c)]
    keys: list[int] = []
    for column in sorted(others, key=lambda c: (not words.says_member(table.name(c)), c in figures)):
        texts = table.cells.text[table.rows[kept], column]
        has_decimals = any(re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*(e0)?", text) for text in set(texts))
        is_the_last = set(figures) <= {*keys, column} and not issues.export.timeline.across
        is_a_flow = column in figures and (hints_at(table.name(column), "inflow") or is_the_last)
        tells_apart = rows.assign(key=texts).duplicated().mean() < rows.duplicated().mean() - 0.1
        is_a_key = words.says_member(table.name(column)) or (tells_apart and len(set(texts)) <= most_alike)
        if is_a_key and (not has_decimals or words.says_place(table.name(column))) and not is_a_flow:
            keys.append(column)
            rows[column] = texts
    return keys


def _members_in(part: _Rows) -> tuple[dict[str, pd.Series], dict[str, Said]] | None:
    """By a label of its own for each."""
    export = part.export
    table, timeline = export.table, export.timeline
    kept = _one_series(part)
    rows = table.rows[kept]
    keys = [c for c in part.keys if len(set(table.cells.text[rows, c])) > 1]
    in_rows = np.array([" ".join(texts) for texts in table.cells.text[np.ix_(rows, np.array(keys, dtype=int))]])
    headers = _headers(table, part.columns)
    if re.search(r"\d", export.path.stem) and words.says_member(" ".join(stem(export.path.stem).split()[-1:])):
        headers = [_label(header, export.path.stem) for header in headers]
    groups = [(headers[n], [part.columns[n]]) for n in flows_among(headers)]

    labels, series, said = [], [], []
    for header, columns in [("", part.columns)] if timeline.across else groups:
        if words.says_running_total(header):
            raise HydrogymError(f"{export.path}: {header!r} is a running total. Give each row's own flow")
        found = figures_in(export, kept, columns, "inflow")
        times = np.concatenate([timeline.across.get(column, timeline.times)[kept] for column in columns])
        whole = pd.Series(found.values.T.ravel(), pd.DatetimeIndex(times))
        for member in dict.fromkeys(in_rows.tolist()):
            labels.append(_label(header, member))
            series.append(_one_figure_each(whole[np.tile(in_rows == member, len(columns))], export))
            said.append(found.said)
    chosen = members_among(pd.concat(series, axis=1, keys=labels, sort=True), str(export.path))
    distinct = {n: labels[n] if labels.count(labels[n]) == 1 else f"{labels[n]} {n + 1}" for n in chosen}
    if not distinct:
        return None
    return {label: series[n] for n, label in distinct.items()}, {label: said[n] for n, label in distinct.items()}


def _headers(table: Table, columns: list[int]) -> list[str]:
    """A further row of labels counts only if all the columns have one. Otherwise it is a title's."""
    if min(len(table.labels[column]) for column in columns) < 2:
        return [table.name(column) for column in columns]
    return [" ".join(dict.fromkeys(table.labels[column])) for column in columns]


def _label(header: str, member: str) -> str:
    """A header's unit stays at the end."""
    name, bracket, unit = header.partition("(")
    return f"{name.strip()} {member} {bracket}{unit}".strip() if member else header


def _one_series(part: _Rows) -> Array:
    """The rows of one place and quantity, in which only the members differ."""
    table, kept = part.export.table, part.kept
    for column in part.keys:
        name, texts = table.name(column), table.cells.text[table.rows, column]
        values = list(dict.fromkeys(texts[kept]))
        if len(values) == 1 or words.says_member(name):
            continue
        flows = [text for text in values if hints_at(text, "inflow")]
        if len(flows) == 1:
            kept = kept & (texts == flows[0])
            continue
        stems = {stem(text) for text in values if not words.says_control(text) and not words.says_statistic(text)}
        if words.says_place(name) or len(stems) > 1:
            raise HydrogymError(
                f"{table.cells.path}: has forecasts for {listing(values, 5)} under {name!r}. If they are members, head "
                f"that column 'member'. If not, choose one with --where '{name}={values[0]}'"
            )
    return kept


def _one_figure_each(series: pd.Series, export: Export) -> pd.Series:
    """An hour that a clock change repeats takes the mean."""
    series = series[series.index.notna()].dropna()
    groups = series.groupby(level=0)
    clashes = groups.max().index[groups.max() != groups.min()]
    if len(clashes) > 4 or (len(clashes) and series.index.hour.nunique() < 3):
        raise HydrogymError(
            f"{export.path}: has several figures for {clashes[0]}, and no column that names their member or their "
            "issue. Head such a column 'member' or 'issue date', or choose rows with --where COLUMN=VALUE"
        )
    return groups.mean()
