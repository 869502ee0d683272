"""Find the series that is meant in a table: its rows and its column."""

import fnmatch
import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from hydrogym.reading.containers.workbooks import UNSAVED
from hydrogym.reading.layout.table import Table
from hydrogym.reading.layout.timeline import Timeline
from hydrogym.reading.layout.words import hints_at, plain, without_unit
from hydrogym.reading.numbers import is_number
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, listing, suggestion
from hydrogym.support.text import folded


class NoSuchColumnError(HydrogymError):
    pass


def named(table: Table, name: str, columns: Sequence[int] | None = None) -> list[int]:
    """The columns with this label: as it is, then without its unit, then without accents and spaces too.

    Last comes the end of a nested name, as river_discharge is of daily.river_discharge.
    """
    forms: list[Callable[[str], str]] = [folded, lambda label: without_unit(folded(label))]
    for form, wanted in [(form, folded(name)) for form in forms] + [
        (lambda label: _bare(without_unit(label)), _bare(name)),
        (lambda label: _bare(without_unit(label)).rpartition(".")[2], _bare(name)),
    ]:
        among = range(len(table.labels)) if columns is None else columns
        if found := [c for c in among if wanted in map(form, [*table.labels[c], f"column {c + 1}"])]:
            return found
    return []


def _bare(text: str) -> str:
    return re.sub(r"[\s_]", "", plain(text))


def holding(table: Table, column: int, values: Sequence[str]) -> Array:
    """Which rows have one of the values: as it is, or else without accents and with anything in place of a *."""
    codes, texts = pd.factorize(table.cells.text[table.rows, column])
    hits = np.zeros(len(texts), dtype=bool)
    for value in values:
        exact = np.array([folded(text) == folded(value) for text in texts])
        pattern = re.sub(r"[?[]", r"[\g<0>]", _bare(value))
        hits |= exact if exact.any() else [fnmatch.fnmatchcase(_bare(text), pattern) for text in texts]
    return hits[codes]


def no_such_rows(table: Table, column: int, name: str, value: str, among: Array | slice) -> NoSuchColumnError:
    hint = suggestion(value, sorted(set(table.cells.text[table.rows[among], column])))
    return NoSuchColumnError(f"{table.cells.path}: no row has {name} = {value!r}; {hint}")


def rows_where(table: Table, where: Mapping[str, Sequence[str]]) -> Array:
    """Which of the table's rows meet the conditions. One on a column that it lacks is meant for another file."""
    kept = np.ones(len(table.rows), dtype=bool)
    for name, values in where.items():
        for column in named(table, name):
            if not (met := kept & holding(table, column, values)).any():
                raise no_such_rows(table, column, name, values[0], kept)
            kept = met
    return kept


def choose(
    table: Table, timeline: Timeline, kept: Array, name: str | None, kind: str | None
) -> tuple[Array, list[int]]:
    """The rows and the columns of a series. Its name may be a header, a value in its rows, or part of a header."""
    across, others = list(timeline.across), [c for c in range(len(table.labels)) if c not in timeline.columns]
    found = named(table, name, across or others) if name is not None else []
    keys = [c for c in others if c not in across and _is_key(table, c)] if name is not None and not found else []
    for column in keys:
        if (own := kept & holding(table, column, [name or ""])).any():
            kept, name, others = own, None, [c for c in others if c != column]
            break
    if across:
        if name is not None and not found and keys:
            raise no_such_series(table, name, [], keys)
        return kept, found[:1] or across
    if name is not None and not found:
        words = re.compile(rf"(?<![^\W_]){re.escape(plain(name))}(?![^\W_])")
        found = [c for c in others if any(words.search(plain(label)) for label in table.labels[c])]
        if not found:
            raise no_such_series(table, name, others, keys)
    found = found or _by_content(table, table.rows[kept], others, kind)
    if len(found) > 1:
        names = [table.name(c) for c in found]
        names = names if len(set(names)) == len(names) else [f"column {c + 1}" for c in found]
        option = f"--{kind}-column" if kind else "`column`"
        raise HydrogymError(f"{table.cells.path}: the figures may be in {listing(names)}. Choose one with {option}")
    _require_no_stray_cells(table, table.rows[kept], found[0])
    return kept, found


def _is_key(table: Table, column: int) -> bool:
    """Whether a column tells several series apart: a few names or numbers, each many times over."""
    texts = table.cells.text[table.rows, column]
    distinct = set(texts)
    return (
        1 < len(distinct) <= len(texts) / 2
        and "" not in distinct
        and not any(re.fullmatch(r"-?\d*[.,]\d+(e0)?", text) for text in distinct)
    )


def no_such_series(table: Table, name: str, columns: list[int], keys: list[int]) -> NoSuchColumnError:
    in_rows = sorted({text for column in keys for text in table.cells.text[table.rows, column]})
    hint = suggestion(name, [*map(table.name, columns), *in_rows])
    return NoSuchColumnError(f"{table.cells.path}: has no column {name!r}; {hint}")


def _by_content(table: Table, rows: Array, columns: list[int], kind: str | None) -> list[int]:
    sample = {c: table.cells.text[rows[:: len(rows) // 2000 + 1], c] for c in columns}
    figures = {c: {cell for cell in set(texts) if is_number(cell) or cell == UNSAVED} for c, texts in sample.items()}
    hinted = [c for c in columns if hints_at(" ".join(table.labels[c]), kind)]
    # If the column that is plainly meant is empty, that is an error, and no reason to read another.
    empty = [c for c in hinted if hints_at(table.name(c), kind) and all(len(text) < 5 for text in sample[c])]
    empty = [
        c
        for c in empty
        if not re.search(r"flag|qual|code|status|remark|note|type|name|unit|_cd", folded(table.name(c)))
    ]
    found = [c for c in hinted if figures[c]] or empty or [c for c in columns if figures[c]]
    # Beside a series there may be a station's number or a quality code: a few whole numbers, many times over.
    few = [c for c in found if len(rows) > 20 * len(figures[c]) <= 200 or len(figures[c]) == 1 < len(rows) - 2]
    coded = [c for c in few if figures[c] and all(map(str.isdigit, figures[c]))]
    if not found:
        raise HydrogymError(f"{table.cells.path}: has no column of figures beside the times")
    return [c for c in found if c not in coded] or found


def _require_no_stray_cells(table: Table, rows: Array, column: int) -> None:
    """Figures beyond the header are what is left of a number that an unquoted comma has split."""
    cells = table.cells
    last = max((c for c, labels in enumerate(table.labels) if labels), default=len(table.labels))
    if cells.delimiter == "," and table.labels[column] and column <= last < len(table.labels) - 1:
        for row in rows[[bool(re.fullmatch(r"[0-9.]+", cell)) for cell in cells.text[rows, last + 1]]]:
            raise cells.error(row, "has more cells than the header. If a number has a comma in it, put it in quotes")
