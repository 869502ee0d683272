"""Numbers as people write them: either decimal mark, thousands marks, units, and marks for missing values."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hydrogym.reading.containers.cells import Cells
from hydrogym.support import limits
from hydrogym.support.arrays import Array
from hydrogym.support.errors import listing, warn

_CELL = re.compile(
    r"(?P<open>\()?(?P<sign>[-+]?)\s*(?P<before>[$€£¥]|[A-Z]{3}\s)?\s*(?P<inner>[-+]?)"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,'’ ]{0,40}[0-9])?\.?)(?P<power>[eE][-+]?[0-9]{1,3})?"
    r"(?P<trailing>-)?\s*(?P<after>[$€£¥%A-Za-z](?:[^\s()0-9]|[23](?![0-9])){0,15})?(?(open)\))"
)
_WRITTEN_WITH = {
    mark: re.compile(rf"([0-9]*|[1-9][0-9]{{0,2}}([{other}'’ ][0-9]{{3}})+)([{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}
_SENTINELS = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, 9.96921e36)  # the last is NetCDF's
_NAMES = {".": "point", ",": "comma"}


@dataclass(frozen=True)
class Numbers:
    values: Array  # NaN where missing
    marks: Counter[str]  # what stood for the missing ones
    decimal: str
    unit: str  # that stands beside every figure


def is_number(cell: str) -> bool:
    match = _CELL.fullmatch(cell)
    return bool(match and _readings(match))


def _readings(match: re.Match[str]) -> str:
    """The decimal marks with which the cell is a number."""
    return "".join(mark for mark, form in _WRITTEN_WITH.items() if form.fullmatch(match["digits"]))


def read_numbers(
    cells: Cells, rows: Array, columns: Sequence[int], decimal: str | None = None, missing: Sequence[str] = ()
) -> Numbers:
    """(rows, columns) of figures that are all written one way. `decimal` settles that if the file does not."""
    cells.require_results(rows, list(columns))
    missing = [str(mark) for mark in missing]
    block = cells.text[np.ix_(rows, np.array(columns))]
    counts = Counter(block.ravel().tolist())

    def row_of(cell: str) -> int:
        return int(rows[np.argwhere(block == cell)[0, 0]])

    matches, marks = {}, Counter[str]()
    for cell, count in counts.items():
        if cell in missing or cell.startswith("#") or not re.search(r"\d", cell):
            marks[cell] = count
        elif (match := _CELL.fullmatch(cell)) and _readings(match):
            matches[cell] = match
        else:
            raise cells.error(row_of(cell), f"{cell[:60]!r} is not a number. Correct it, or name it with --missing")
    # A unit beside every figure says nothing new. One beside only some is a flag or a different unit.
    units = Counter((match["before"] or "").strip() + (match["after"] or "") for match in matches.values())
    for cell, match in matches.items() if len(units) > 1 else ():
        if (match["before"] or "").strip() + (match["after"] or "") != units.most_common(1)[0][0]:
            raise cells.error(row_of(cell), f"{cell!r} has another unit or flag than the other figures. Correct it")

    shown: dict[str, str] = {}
    for cell, match in matches.items():
        if not _from_workbook(cells, match):
            shown.setdefault(_readings(match) if re.search("[.,]", match["digits"]) else "plain", cell)
    if "." in shown and "," in shown:
        raise cells.error(row_of(shown[","]), f"{shown[',']!r} has a decimal comma, but {shown['.']!r} has a point")
    mark = next((mark for mark in ".," if mark in shown), ".")
    if ".," in shown and mark not in shown:
        mark = decimal or _guess(cells, rows, shown, row_of(shown[".,"]))

    values = {cell: _value(match, "." if _from_workbook(cells, match) else mark) for cell, match in matches.items()}
    spelt = [match for text in missing if (match := _CELL.fullmatch(text)) and _readings(match)]
    sentinels = {*_SENTINELS, *(_value(m, mark if mark in _readings(m) else _readings(m)) for m in spelt)}
    for cell, value in values.items():
        if value in sentinels:
            values[cell], marks[cell] = np.nan, counts[cell]
        elif not abs(value) <= limits.MAGNITUDE:
            raise cells.error(
                row_of(cell), f"{cell!r} is past the limit of ±{limits.MAGNITUDE:g}. A gap's mark needs --missing"
            )
    parsed = np.array([values.get(cell, np.nan) for cell in block.ravel()], dtype=float)
    return Numbers(parsed.reshape(block.shape), marks, mark, next(iter(units), ""))


def _from_workbook(cells: Cells, match: re.Match[str]) -> bool:
    return cells.delimiter is None and bool(match["power"]) and "," not in match["digits"]


def _value(match: re.Match[str], decimal: str) -> float:
    digits = re.sub(f"[^0-9{decimal}]", "", match["digits"]).replace(",", ".")
    negative = bool(match["open"] or match["trailing"]) or "-" in match["sign"] + match["inner"]
    return float(digits + (match["power"] or "")) * (-1 if negative else 1)


def _guess(cells: Cells, rows: Array, shown: dict[str, str], row: int) -> str:
    """Settle figures such as 1.234 by the rest of the file, or stop."""
    example = shown[".,"]
    mark = "." if "." in example else ","
    if mark == "." and cells.delimiter == ",":
        return "."
    others = (_CELL.fullmatch(cell) for cell in set(cells.text[rows[:2000]].ravel()))
    evidence = {_readings(match) for match in others if match and not _from_workbook(cells, match)} & {".", ","}
    if len(evidence) == 1:
        return evidence.pop()
    # Three decimals on every single figure is a format. Thousands marks would be absent from the small ones.
    if "plain" not in shown and (mark == "." or cells.delimiter == ";"):
        warn(f"{cells.at(row)}: {example!r} was read with a decimal {_NAMES[mark]}. If that is wrong, use --decimal")
        return mark
    raise cells.error(
        row, f"in {example!r} the {_NAMES[mark]} may mark decimals or thousands. Use --decimal point or --decimal comma"
    )


def lone_figures(values: Array) -> list[float]:
    """Up to three rare figures at either end, which lie several times further from the rest than those spread."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    lone: list[float] = []
    for side, ordered, times in ((1, distinct, counts), (-1, -distinct[::-1], counts[::-1])):
        for taken in range(1, min(4, len(ordered))):
            rest = np.repeat(ordered[:-taken], times[:-taken])
            spread = max(rest[-1] - np.median(rest), 0.05 * np.abs(rest).max())
            if len(rest) >= max(8, 3 * times[-taken:].sum()) and ordered[-taken] - rest[-1] > 6 * spread > 0:
                lone += (side * ordered[-taken:]).tolist()
                break
    return lone


def describe_marks(marks: Counter[str]) -> str:
    return listing((mark[:20] for mark, _ in marks.most_common()), 5).replace("''", "empty")
