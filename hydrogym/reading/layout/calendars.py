"""Tables whose dates are shared out among the rows, the headers and the titles, laid out again with a row a figure.

The rows give a month, a week or a day. The year stands across the columns, in a column, or in the title above each of
several tables. Beside days of the month, the months stand across the columns.
"""

import dataclasses
import itertools
import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from hydrogym.reading import dates
from hydrogym.reading.containers.cells import Cells
from hydrogym.reading.layout.words import labelled, says_issued
from hydrogym.reading.numbers import is_number
from hydrogym.support import limits
from hydrogym.support.text import folded

_YEAR = re.compile(r"(?<![0-9])(?<![0-9][.,])((?:1[89]|2[01])[0-9]{2})(?![0-9]|[.,][0-9]*[1-9])")
_COUNTED = re.compile(r"(?:[^\W\d]{1,9}[ .]{0,2})?([0-9]{1,3})(?:[.,]0*)?[^\W\d]?")
_DAY_AND_MONTH = re.compile(
    r"[0-9]{1,2}([./-])[0-9]{1,2}\.?|[0-9]{1,2}(\.? ?|-)[^\W\d]{3,10}\.?|[^\W\d]{3,10}\.?([ -])[0-9]{1,2}"
)


class Unfolded(NamedTuple):
    cells: Cells  # a title, a header, and then the data. The first column has the year or the date
    kind: str  # "year" or "date"
    note: str


class _Block(NamedTuple):
    """A run of data rows, and the rows above it since the last run."""

    above: list[int]
    rows: list[int]


def are_days_without_a_year(texts: list[str]) -> bool:
    """For 1 Jan or 01.01, and for Jan 1 where the days run on, since Jan 27 could also be a month."""
    if len(set(texts)) < 28 or not all(map(_DAY_AND_MONTH.fullmatch, set(texts))):
        return False
    words = [re.sub(r"[\W\d]", "", text) for text in texts]
    numbers = {int(number) for text in set(texts) for number in re.findall(r"[0-9]+", text)}
    runs_on = sum(one == other for one, other in itertools.pairwise(words)) > 0.8 * len(words)
    return (
        runs_on
        and set(range(1, 29)) <= numbers <= set(range(1, 32))
        and all(map(dates.month_number, set(words) - {""}))
    )


def _is_part(text: str) -> bool:
    counted = _COUNTED.fullmatch(text)
    return bool(dates.month_number(text) or _DAY_AND_MONTH.fullmatch(text) or (counted and 0 < int(counted[1]) <= 366))


def unfolded(cells: Cells) -> Unfolded | None:
    for column in range(min(cells.text.shape[1] - 1, 3)):
        blocks = _blocks(cells, column)
        rows = [row for block in blocks for row in block.rows]
        if len(rows) >= max(3, 0.4 * (~cells.comment).sum()):
            return _unfolded(cells, column, blocks, rows)
    return None


def _blocks(cells: Cells, column: int) -> list[_Block]:
    is_part = {text: _is_part(text) for text in set(cells.text[:, column])}
    blocks = [_Block([], [])]
    for row, texts in enumerate(cells.text):
        after = texts[column + 1 :]
        is_data = is_part[texts[column]] and not cells.comment[row]
        if is_data and (any(map(is_number, after)) or (blocks[-1].rows and not _is_header(after))):
            blocks[-1].rows.append(row)
        elif blocks[-1].rows:
            blocks.append(_Block([row], []))
        else:
            blocks[-1].above.append(row)
    return [block for block in blocks if block.rows]


def _is_header(texts: np.ndarray) -> bool:
    return len(set(filter(dates.month_number, texts))) > 2


def _across(cells: Cells, block: _Block, column: int) -> tuple[int, str, dict[int, int]] | None:
    """The block's header, whether its labels are years or months, and the number of each such column."""
    for row in block.above[::-1][:4]:
        labels = dict(enumerate(cells.text[row][column + 1 :], start=column + 1))
        months = {c: month for c, label in labels.items() if (month := dates.month_number(label))}
        if len(months) > 2 and len(set(months.values())) == len(months):
            return row, "month", months
        years = {c: int(found[0]) for c, label in labels.items() if len(found := _YEAR.findall(label)) == 1}
        forms = Counter(_YEAR.sub("", labels[c]) for c in years)
        years = {c: year for c, year in years.items() if _YEAR.sub("", labels[c]) == forms.most_common(1)[0][0]}
        if len(set(years.values())) == len(years) > 1 and abs(np.median(np.diff(list(years.values())))) <= 2:
            return row, "year", years
    return None


def _titled_year(cells: Cells, block: _Block, repeated: set[str]) -> tuple[int, str] | None:
    """The year that stands nearest above a block, and its line. Of a winter such as 2020/21 it is the first."""
    for row in block.above[::-1]:
        line = " ".join(filter(None, cells.text[row]))
        if line in repeated or says_issued(line) or sum(map(is_number, cells.text[row][1:])) in range(2, 12):
            continue
        words = " ".join(text for n, text in enumerate(cells.text[row]) if n < 2 or not is_number(text))
        years = sorted(set(map(int, _YEAR.findall(words))))
        if len(years) == 1 or (len(years) == 2 and years[0] + 1 == years[1]):
            return years[0], line
    return None


def _years_of_months(cells: Cells, row: int, months: list[int], year: int, title: str) -> list[int]:
    """A table that does not start in January runs into the next year."""
    passed = np.cumsum([0, *(np.diff(months) < -6)])
    if not passed.any() or re.search(rf"{year} ?[/-] ?({year + 1}|{(year + 1) % 100:02})", title):
        return (year + passed).tolist()
    if re.search(r"water year|\bwy\b|abflussjahr|hydrologisches jahr", folded(title)):  # named by its end
        return (year - 1 + passed).tolist()
    raise cells.error(
        row, f"the months pass New Year, so the year of each is unclear. Write {year}/{year + 1} in the title"
    )


def _kind_of_part(texts: list[str], label: str, beside_months: bool) -> str | None:
    """By its header, or else by how far it counts."""
    if all(map(dates.month_number, texts)):
        return "month"
    if are_days_without_a_year(texts):
        return "date"
    counts = [_COUNTED.fullmatch(text) for text in set(texts)]
    if not all(counts) or labelled([label], "hour", "minute"):
        return None
    top, word = max(int(count[1]) for count in counts if count), re.sub(r"[\W\d]", "", texts[0])
    if beside_months:
        return "day" if top <= 31 else None
    named = next((kind for kind in ("month", "week", "quarter", "doy") if labelled([label, word], kind)), None)
    return named or {12: "month", 52: "week", 53: "week", 365: "doy", 366: "doy"}.get(top)


def _unfolded(cells: Cells, column: int, blocks: list[_Block], rows: list[int]) -> Unfolded | None:
    text, across = cells.text, _across(cells, blocks[0], column)
    headers = [row for row in blocks[0].above if (text[row] != "").sum() > 1 and not cells.comment[row]]
    header = across[0] if across else headers[-1] if headers else None
    labels = list(text[header]) if header is not None else [""] * text.shape[1]
    part = _kind_of_part(list(text[rows, column]), labels[column], bool(across and across[1] == "month"))
    own_years = [c for c in range(column) if all(map(_YEAR.fullmatch, set(text[rows, c]) - {""})) and text[rows[0], c]]
    if part is None or (across and across[1] == "month" and part != "day"):
        return None
    kept = [c for c in range(min(across[2]) if across else text.shape[1]) if c != column and c not in own_years]
    lines = Counter(" ".join(filter(None, text[row])) for block in blocks for row in block.above)
    repeated = {line for line, count in lines.items() if count > 1}

    body, sources, titled = [], [], None
    for block in blocks:
        across = _across(cells, block, column) or across if across else None
        titled = _titled_year(cells, block, repeated) or titled or _titled_year(cells, block, set())
        if not (titled or own_years or (across and across[1] == "year")):
            return None
        year, title = titled or (0, "")
        by_row = [year] * len(block.rows)
        if part == "month" and not own_years and not (across and across[1] == "year"):
            months = [_number(text[row, column]) for row in block.rows]
            by_row = _years_of_months(cells, block.rows[0], months, year, title) if len(months) <= 12 else by_row
        for row, row_year in zip(block.rows, by_row, strict=True):
            if own_years:
                row_year = year = int(text[row, own_years[0]] or year)
            figures = _figures(cells, row, row_year, title, across)
            body += [[*when, text[row, column], *text[row, kept], *figure] for when, figure in figures]
            sources += [row] * len(figures)
        limits.require_at_most(len(body) * (len(kept) + 4), limits.TABLE_CELLS, f"{cells.path}: the number of cells")

    names = [*["year", "month"][: 1 + (part == "day")], part, *(labels[c] for c in kept)]
    if across:
        names.append(_YEAR.sub("", labels[min(across[2])]).strip() * (across[1] == "year") or "value")
    title = " ; ".join(filter(None, text[blocks[0].above].ravel()))
    where = "across the columns" if across and across[1] == "year" else "in a column" if own_years else "in the titles"
    return _as_cells(cells, title, names, body, sources, f"years read {where}") if body else None


def _figures(
    cells: Cells, row: int, year: int, title: str, across: tuple[int, str, dict[int, int]] | None
) -> list[tuple[list[int], list[str]]]:
    """For each figure of a row: its year, with its month if that stands across, and the figure if it does."""
    if across is None:
        return [([year], [])]
    header, kind, numbers = across
    when = [[number] for number in numbers.values()]
    if kind == "month":
        years = _years_of_months(cells, header, list(numbers.values()), year, title)
        when = [[own, month] for own, month in zip(years, numbers.values(), strict=True)]
    texts = cells.text[row, list(numbers)]
    return [(time, [text]) for time, text in zip(when, texts, strict=True) if re.search(r"\d|^#formula", text)]


def _number(text: str) -> int:
    counted = _COUNTED.fullmatch(text)
    return dates.month_number(text) or (int(counted[1]) if counted else 0)


def _as_cells(
    cells: Cells, title: str, names: list[str], body: list[list[object]], rows: list[int], note: str
) -> Unfolded:
    grid = np.array([[str(cell) for cell in row] for row in body], dtype=object)
    part = 1 + (names[1:3] == ["month", "day"])
    if names[part] == "date":
        marks = [re.search(r"[./ -]", text) for text in grid[:, 1]]
        days = zip(grid[:, 1], marks, grid[:, 0], strict=True)
        grid[:, 1] = [f"{text.rstrip('.')}{mark[0] if mark else ''}{year}" for text, mark, year in days]
        grid, names = grid[:, 1:], names[1:]
    else:
        grid[:, part] = [str(_number(text)) for text in grid[:, part]]
    if names[:2] == ["year", "month"] and labelled(names[2:3], "day") and all(map(str.isdigit, grid[:, 2])):
        exists = dates.assemble(*grid[:, :3].astype(int).T).notna()  # a 30 February has some filler
        grid, rows = grid[exists], np.array(rows)[exists].tolist()
    top = np.full((2, len(names)), "", dtype=object)
    top[0, 0], top[1] = title, names
    lines = cells.lines[[0, 0, *rows]]
    new = dataclasses.replace(cells, text=np.vstack([top, grid]), lines=lines, comment=np.arange(len(lines)) == 0)
    return Unfolded(new, names[0], note)
