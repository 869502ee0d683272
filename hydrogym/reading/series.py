"""Read one series from exported files, however they are laid out."""

import contextlib
import os
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from hydrogym.reading.containers.cells import Cells, read_cells
from hydrogym.reading.known import Moment
from hydrogym.reading.layout.columns import NoSuchColumnError, choose, rows_where
from hydrogym.reading.layout.exports import Export, and_more, require_known_columns, without_repeats
from hydrogym.reading.layout.level_times import at_the_times_of_reading
from hydrogym.reading.layout.table import find_table
from hydrogym.reading.layout.timeline import find_timeline
from hydrogym.reading.layout.words import declared_marks, hints_at, says_unit
from hydrogym.reading.numbers import Numbers, describe_marks, is_number, lone_figures, read_numbers
from hydrogym.reading.options import PRICE_UNITS, Origin, Reading, conditions
from hydrogym.reading.units.currencies import warn_of_two_currencies
from hydrogym.reading.units.stated import Said, currency_of, price_unit_of, warn_of_unstated_price_unit
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, HydrogymWarning, listing, warn
from hydrogym.support.files import PathLike
from hydrogym.support.text import Routine, counted


@dataclass(frozen=True, eq=False)
class Figures:
    """One series of one file, row by row."""

    kept: Array  # which of the table's rows it has
    columns: list[int]
    values: Array  # (rows kept, columns): NaN where missing
    remarks: list[str]
    said: Said
    currency: str | None


def open_exports(files: PathLike | Sequence[PathLike], reading: Reading) -> list[Export]:
    paths = [Path(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)]
    if not paths:
        raise HydrogymError("no file was given")
    with _warning_once():
        return [export_of(read_cells(path, reading.encoding, reading.sheet), reading) for path in dict.fromkeys(paths)]


def export_of(cells: Cells, reading: Reading) -> Export:
    table = find_table(cells, reading.time_column)
    return Export(table, find_timeline(table, reading), reading)


def series_from(
    exports: Sequence[Export], origin: Origin, kind: str | None, notes: list[str], moment: Moment | None
) -> pd.Series:
    """One series by time, from all the files that have it. An hour that a clock change repeats appears twice.

    Rows that were not known at the `moment` are not read, so nothing in them can change the result or refuse a file.
    """
    require_known_columns(exports, list(origin.where))
    pieces, absent = {}, []
    with _warning_once():
        for export in exports:
            try:
                if piece := _read(export, origin, kind, moment):
                    pieces[export] = piece
            except NoSuchColumnError as error:
                absent.append(error)
    if not pieces and len(absent) < len(exports):
        nothing = pd.Series(index=pd.DatetimeIndex([]), dtype=float)
        nothing.attrs = {"said": [], "currency": None}
        return nothing
    if not pieces:
        raise absent[0]
    whole = joined({export.path: series for export, (series, _, _) in pieces.items()})
    first, (_, name, _) = next(iter(pieces.items()))
    span = f"{whole.index[0]:%Y-%m-%d} to {whole.index[-1]:%Y-%m-%d}"
    remarks = _summed([remark for _, _, own in pieces.values() for remark in own], len(pieces))
    notes.append(
        Routine(
            "; ".join(
                [f"{first.path.name}{and_more(len(pieces))}: {len(whole):,} values from {name}, {span}", *remarks]
            )
        )
    )
    notes += [f"left out{and_more(len(absent)).replace(' and', ', with')}: {error}" for error in absent[:1]]
    for value in lone_figures(whole.to_numpy()):
        time = whole.index[whole.to_numpy() == value][0]
        path = next(export.path for export, (piece, _, _) in pieces.items() if time in piece.index)
        warn(
            f"{path}: {value:g}, at {time}, is far outside the other figures. If it marks a gap, name it with --missing"
        )
    currencies = {export.path.name: piece.attrs["currency"] for export, (piece, _, _) in pieces.items()}
    warn_of_two_currencies(currencies)
    whole.attrs = {
        "said": [piece.attrs["said"] for piece, _, _ in pieces.values()],
        "currency": next(filter(None, currencies.values()), None),
    }
    return whole


def figures_of(export: Export, origin: Origin, kind: str | None, known: Array | bool = True) -> Figures | None:
    """Of the rows that are `known`, or None if the series has no such row."""
    kept, columns = choose(export.table, export.timeline, rows_for(export, origin), origin.column, kind)
    kept = kept & known
    return figures_in(export, kept, columns, kind) if kept.any() else None


def rows_for(export: Export, origin: Origin) -> Array:
    """Which rows meet the conditions of the reading options and of the series."""
    own = {name: [value] for name, value in origin.where.items()}
    return rows_where(export.table, conditions(export.reading) | own)


def figures_in(export: Export, kept: Array, columns: list[int], kind: str | None) -> Figures:
    table, timeline, reading = export.table, export.timeline, export.reading
    decimal, missing = {"point": ".", "comma": ","}.get(reading.decimal or ""), declared_marks(table.heading)
    numbers = read_numbers(table.cells, table.rows[kept], columns, decimal, [*reading.missing, *missing])
    remarks = [*table.notes, *timeline.notes, *["decimal commas"] * (numbers.decimal == ",")]
    if numbers.marks:
        remarks.append(f"{numbers.marks.total():,} missing ({describe_marks(numbers.marks)})")
    said = _said_of(export, kept, columns, numbers)
    header = said.texts[1]
    if kind in ("inflow", "level") or (kind is None and hints_at(header, "inflow")):
        return Figures(kept, columns, numbers.values, remarks, said, None)
    unit = price_unit_of(said, reading.price_unit, export.path)
    if unit is None and (kind or hints_at(header, "price")):
        warn_of_unstated_price_unit(said, numbers.values, str(export.path))
    factor = PRICE_UNITS[unit or "MWh"]
    if factor > 1:
        remarks.append(f"prices {'in cents ' * (unit == 'cent/kWh')}a kWh multiplied by {factor:,}, to be for a MWh")
    return Figures(kept, columns, numbers.values * factor, remarks, said, currency_of(said))


def _said_of(export: Export, kept: Array, columns: list[int], numbers: Numbers) -> Said:
    table, title = export.table, export.table.heading
    others = {text for column, labels in enumerate(table.labels) if column not in columns for text in labels[:1]}
    for text in others if not export.timeline.across and not table.cells.turned else ():
        is_a_series = any(hints_at(text, kind) for kind in ("price", "inflow", "level")) or text.endswith((")", "]"))
        title = title.replace(text, "") if is_a_series and len(text) < 40 else title
    ends = table.cells.text[table.rows[kept][[0, -1]]]
    in_a_column = [ends[0, c] for c in range(len(table.labels)) if says_unit(table.name(c))]
    name, *labels = table.labels[columns[0]] or [""]
    beside = numbers.unit or next(iter(in_a_column), "")
    return Said(name, tuple(labels), beside, " ".join(dict.fromkeys(ends.ravel())), title)


def _read(
    export: Export, origin: Origin, kind: str | None, moment: Moment | None
) -> tuple[pd.Series, str, list[str]] | None:
    """The series, its name, and remarks. None if nothing of it was known yet."""
    kept, columns = choose(export.table, export.timeline, rows_for(export, origin), origin.column, kind)
    if kind == "level":
        export = at_the_times_of_reading(export, columns[0], origin.stamps)
    table, timeline = export.table, export.timeline
    known_rows = moment.knows(timeline.times, kind) if moment and not timeline.across else kept
    if not (kept & known_rows).any():
        return None
    found = figures_in(export, kept & known_rows, columns, kind)
    rows, remarks = table.rows[found.kept], found.remarks
    if timeline.across:
        unused = [c for c in range(len(table.labels)) if c not in timeline.across and c not in timeline.columns]
        if figures := [table.name(c) for c in unused if any(map(is_number, table.cells.text[rows[:50], c]))]:
            remarks.append(f"not read: {listing(figures)}")
    times = [timeline.across.get(column, timeline.times)[found.kept] for column in found.columns]
    series = pd.Series(found.values.T.ravel(), np.concatenate(times))
    known = series.notna().to_numpy() & series.index.notna()
    name = f"{len(times)} columns" if len(times) > 1 else repr(table.name(found.columns[0]))
    if not known.any() and known_rows[kept].all():
        raise HydrogymError(f"{export.path}: there are no figures in {name}")
    if moment and timeline.across:
        known[known] = moment.knows(series.index[known], kind)
    if not known.any():
        return None
    series = without_repeats(export, series[known], np.tile(rows, len(times))[known], found.columns, remarks)
    series.attrs = {"said": found.said, "currency": found.currency}
    return series, name, remarks


def joined(pieces: Mapping[Path, pd.Series]) -> pd.Series:
    """Where files overlap they must agree, and the first one's figures are kept."""
    if len(pieces) == 1:
        return next(iter(pieces.values())).sort_index(kind="stable")
    every = pd.concat(pieces.values(), keys=range(len(pieces)), names=["file", "time"])
    means = every.groupby(["time", "file"]).mean()
    earliest = means.groupby("time").transform("first")
    for time, file in means.index[~np.isclose(earliest, means, rtol=1e-6)]:
        raise HydrogymError(
            f"{list(pieces)[file]}: has {means[time, file]:g} at {time}, where an earlier file has "
            f"{earliest[time, file]:g}. Give only one of them or, for different rivers, name each one's `file` in the "
            "plant file"
        )
    series, files = every.droplevel("file").rename_axis(None), every.index.get_level_values("file")
    first_file = pd.Series(files, series.index).groupby(level=0).transform("min")
    return series[first_file.to_numpy() == files].sort_index(kind="stable")


def _summed(remarks: list[str], files: int) -> list[str]:
    """Of remarks that differ only in their figures, the first stands for all."""
    kinds = [re.sub(r"[\d,]+|\(.*|(?<=row|our)s", "", remark) for remark in remarks]
    counts, first = Counter(kinds), dict(zip(kinds[::-1], remarks[::-1], strict=True))
    alike = {kind: len({r for k, r in zip(kinds, remarks, strict=True) if k == kind}) == 1 for kind in counts}
    return [
        first[kind]
        if files == 1 or (count == files and alike[kind] and not first[kind][0].isdigit())
        else f"{first[kind]} in one file" + f", and the like in {count - 1:,} more" * (count > 1)
        for kind, count in counts.items()
    ]


@contextlib.contextmanager
def _warning_once() -> Iterator[None]:
    """Of warnings that differ only in their file and figures, the first stands for all."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HydrogymWarning)
        yield
    kinds: dict[str, list[warnings.WarningMessage]] = {}
    for each in caught:
        kinds.setdefault(re.sub(r"[\d.,]+", "", str(each.message).partition(": ")[2]), []).append(each)
    for first, *rest in kinds.values():
        if first.category is HydrogymWarning:
            warn(str(first.message) + f" (likewise in {counted(len(rest), 'more file')})" * bool(rest))
        else:
            warnings.warn_explicit(first.message, first.category, first.filename, first.lineno)
