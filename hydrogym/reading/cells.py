"""A text file, a workbook, or a compressed one of either, as a grid of trimmed cells."""

import contextlib
import csv
import datetime
import gzip
import io
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hydrogym.support import limits
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, listing, suggestion
from hydrogym.support.files import ARCHIVE_ERRORS, decode, read_bytes, require_small_archive

_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|```)")
_LINE_END = re.compile(r"\r\n|\r|\n")
_DASHES = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2013\u2014", "-") | dict.fromkeys("\u200b\ufeff\u200e"))


@dataclass(frozen=True, eq=False)
class Cells:
    """Rows that are empty are left out. A number from a workbook is written so that it has only one reading."""

    path: Path
    text: Array  # (rows, columns) of str
    lines: Array  # (rows,): each row's line in the file
    comment: Array  # (rows,): whether the row is a comment
    delimiter: str | None  # None for a workbook

    def at(self, row: int) -> str:
        return f"{self.path}, {'line' if self.delimiter else 'row'} {self.lines[row]}"

    def error(self, row: int, cause: str) -> HydrogymError:
        return HydrogymError(f"{self.at(row)}: {cause}")


def folded(label: str) -> str:
    """A label without its letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split())


def read_cells(path: Path, encoding: str | None = None, sheet: str | None = None) -> Cells:
    content = _unpacked(read_bytes(path, limits.TABLE_BYTES), path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise HydrogymError(f"{path}: is an old or password-protected Excel file. Save it as .xlsx or CSV")
    delimiter, comments = None, set()
    if content.startswith(b"PK\x03\x04"):
        rows = _workbook_rows(content, path, sheet)
    else:
        text = decode(content, path, encoding)
        if re.match(r"\s*(<(!doctype|html|\?xml|table)|[{\[]\s*[{\"])", text[:200], re.IGNORECASE):
            raise HydrogymError(f"{path}: is HTML, XML or JSON, not a table. Save it as .xlsx or CSV")
        breaks = max(text.count("\n"), text.count("\r"))
        limits.require_at_most(breaks, limits.TABLE_CELLS // 2, f"{path}: the number of lines")
        lines = _LINE_END.split(text)
        comments = {number for number, line in enumerate(lines, start=1) if _COMMENT.match(line)}
        delimiter = _delimiter([line for number, line in enumerate(lines, start=1) if number not in comments])
        limits.require_at_most(breaks + text.count(delimiter), limits.TABLE_CELLS, f"{path}: the number of cells")
        rows = _text_rows(lines, comments, delimiter, path)

    kept, numbers, width = [], [], 0
    for number, row in rows:
        cells = [c.strip() if c.isascii() else unicodedata.normalize("NFKC", c).translate(_DASHES).strip() for c in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            kept.append(cells)
            numbers.append(number)
            width = max(width, len(cells))
            limits.require_at_most(width, limits.TABLE_COLUMNS, f"{path}, line {number}: the number of columns")
            limits.require_at_most(width * len(kept), limits.TABLE_CELLS, f"{path}: the number of cells")
    if not kept:
        raise HydrogymError(f"{path}: is empty")
    grid = np.full((len(kept), width), "", dtype=object)
    for row_number, cells in enumerate(kept):
        grid[row_number, : len(cells)] = cells
    return Cells(path, grid, np.array(numbers), np.isin(numbers, list(comments)), delimiter)


def _unpacked(content: bytes, path: Path) -> bytes:
    """The content of a .gz file or of a .zip with one file in it. A workbook stays as it is."""
    try:
        if content.startswith(b"\x1f\x8b"):
            with gzip.open(io.BytesIO(content)) as file:  # measured first, in little memory
                size = file.seek(limits.TABLE_BYTES + 1)
            limits.require_at_most(size, limits.TABLE_BYTES, f"{path}: its unpacked size in bytes")
            return _checked_workbook(gzip.decompress(content), path)
        if content.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(io.BytesIO(_checked_workbook(content, path))) as archive:
                names = [n for n in archive.namelist() if not n.endswith("/") and not n.startswith("__MACOSX")]
                if "[Content_Types].xml" in names:
                    return content
                if len(names) != 1:
                    raise HydrogymError(f"{path}: holds {listing(names, 5) or 'nothing'}. Give one .xlsx or CSV file")
                return _checked_workbook(archive.read(names[0]), path)
        return content
    except HydrogymError:
        raise
    except (*ARCHIVE_ERRORS, ValueError) as error:
        raise HydrogymError(f"{path}: is a damaged archive: {error}") from None


def _checked_workbook(content: bytes, path: Path) -> bytes:
    if content.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            require_small_archive(archive, path, limits.TABLE_BYTES)
    return content


def _delimiter(lines: list[str]) -> str:
    """The first mark that splits most lines. Commas come late, since they may be decimal."""
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE) if lines else None:
        return declared[1] if declared[1] != '"' else ","
    body = [re.sub(r'"[^"]*"', "x", line[:5000]) for line in lines[:: len(lines) // 500 + 1] if line.strip()]
    data = [line for line in body if re.search(r"\d", line)] or body
    counts = Counter({mark: sum(mark in line.strip(" ") for line in data) for mark in "\t;|,"})
    mark = next((mark for mark in counts if counts[mark] > 0.6 * len(data)), " ")
    # In columns that are lined up with spaces, the commas are decimal and the header has none.
    if mark == "," and all(" " in line.strip() for line in body) and "," not in body[0] and len(body) > 1:
        aligned = all(re.fullmatch(r"[^,]+(\s+-?[\d.]+,\d+)+\s*", line) for line in data[1:])
        return " " if aligned else ","
    return mark


def _text_rows(lines: list[str], comments: set[int], delimiter: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    # A comment may hold a stray quote, and may also be the header.
    plain = (
        _COMMENT.sub("", line, count=1).replace('"', "") if n in comments else line for n, line in enumerate(lines, 1)
    )
    reader = csv.reader(
        ((line.strip() if delimiter == " " else line) + "\n" for line in plain),
        delimiter=delimiter,
        skipinitialspace=True,
    )
    start = 1
    try:
        for row in reader:
            if reader.line_num - start > 3:  # a header cell may have a line break or two
                raise csv.Error("a quote is opened and not closed")
            yield start, row
            start = reader.line_num + 1
    except csv.Error as error:
        raise HydrogymError(f"{path}, line {start}: cannot be split into cells: {error}") from None


def _workbook_rows(content: bytes, path: Path, sheet: str | None) -> Iterable[tuple[int, list[str]]]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and other things that we do not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
            with contextlib.closing(book):
                return _sheet_rows(_chosen_sheet(book.worksheets, path, sheet), path)
    except HydrogymError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and number parsers raise
        raise HydrogymError(f"{path}: cannot be read as a workbook: {error}") from None


def _chosen_sheet(sheets: list[Any], path: Path, wanted: str | None) -> Any:
    for sheet in sheets:
        sheet.reset_dimensions()  # the size that a file declares is often wrong
    named = [sheet for sheet in sheets if wanted is not None and folded(sheet.title) == folded(wanted)]

    def has_figures(sheet: Any) -> bool:
        rows = sheet.iter_rows(max_row=200, values_only=True)
        return sum(sum(bool(re.search(r"\d", str(cell))) for cell in row if cell is not None) > 1 for row in rows) > 1

    tables = named or (sheets if len(sheets) == 1 else [sheet for sheet in sheets if has_figures(sheet)])
    if len(tables) == 1:
        return tables[0]
    titles = [sheet.title for sheet in sheets]
    if wanted is not None:
        raise HydrogymError(f"{path}: has no sheet {wanted!r}; {suggestion(wanted, titles)}")
    raise HydrogymError(f"{path}: has the sheets {listing(titles)}. Choose one with --sheet")


def _sheet_rows(sheet: Any, path: Path) -> list[tuple[int, list[str]]]:
    rows, cells = [], 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        cells += max(len(row), 5)
        limits.require_at_most(cells, limits.TABLE_CELLS, f"{path}: the number of cells")
        if row:
            rows.append((number, [_as_text(value) for value in row]))
    return rows


def _as_text(value: Any) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else repr(value) + "e0" * ("e" not in repr(value))
    if isinstance(value, datetime.datetime):  # a workbook holds times as fractions, a hair short of the second
        return (value + datetime.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, datetime.timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return "" if value is None else str(value)
