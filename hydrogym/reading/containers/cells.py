"""A text file, a workbook, a page, JSON or Parquet, also when compressed, as a grid of trimmed cells."""

import csv
import datetime
import gzip
import io
import re
import unicodedata
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hydrogym.reading.containers import parquet
from hydrogym.reading.containers.hidden import without_raised_digits
from hydrogym.reading.containers.json_records import is_json, json_rows
from hydrogym.reading.containers.markup import declared_encoding, is_markup, read_markup
from hydrogym.reading.containers.workbooks import EPOCH, LEGACY, UNSAVED, is_workbook, read_sheet
from hydrogym.support import limits
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, listing
from hydrogym.support.files import ARCHIVE_ERRORS, PathLike, decode, read_bytes, require_small_archive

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
    delimiter: str | None  # None unless it is plain text
    epoch: datetime.date = EPOCH  # the day whose number is 0
    turned: bool = False  # whether the rows are the file's columns

    def at(self, row: int) -> str:
        return f"{self.path}, {'column' if self.turned else 'line' if self.delimiter else 'row'} {self.lines[row]}"

    def require_results(
        self, rows: Array | slice = slice(None), columns: Array | list[int] | slice = slice(None)
    ) -> None:
        for row in np.arange(len(self.text))[rows][(self.text[rows][:, columns] == UNSAVED).any(axis=1)]:
            raise self.error(
                row,
                "has a formula with no stored result. Open the file in a spreadsheet program, calculate, and save it",
            )

    def error(self, row: int, cause: str) -> HydrogymError:
        return HydrogymError(f"{self.at(row)}: {cause}")


def read_cells(file: PathLike, encoding: str | None = None, sheet: str | None = None) -> Cells:
    """The content says what kind of file it is, whatever its name."""
    path = Path(file)
    content = _unpacked(read_bytes(path, limits.TABLE_BYTES), path)
    delimiter, comments, epoch = None, set(), EPOCH
    rows: Iterable[tuple[int, list[str]]]
    if content.startswith((b"PK\x03\x04", LEGACY)):
        found, epoch = read_sheet(content, path, sheet)
        rows = enumerate(found, start=1)
    elif content.startswith(parquet.MARK) and b"\0" in content:
        rows = enumerate(parquet.parquet_rows(content, path))
    elif is_markup(text := decode(content, path, encoding or declared_encoding(content))):
        found, epoch = read_markup(text, path, sheet)
        rows = enumerate(found, start=1)
    elif is_json(text):
        title, records = json_rows(text, path, sheet)
        comments = set(range(-len(title), 0))  # so that the first record is row 1
        rows = enumerate([*([line] for line in title), *records], start=-len(title))
    else:
        breaks = max(text.count("\n"), text.count("\r"))
        limits.require_at_most(breaks, limits.TABLE_CELLS // 2, f"{path}: the number of lines")
        lines = _LINE_END.split(text)
        comments = {number for number, line in enumerate(lines, start=1) if _COMMENT.match(line)}
        delimiter = _delimiter([line for number, line in enumerate(lines, start=1) if number not in comments])
        limits.require_at_most(breaks + text.count(delimiter), limits.TABLE_CELLS, f"{path}: the number of cells")
        rows = _text_rows(lines, comments, delimiter, path)

    kept, numbers, width = [], [], 0
    for number, row in rows:
        cells = [cell.strip() if cell.isascii() else _normal(cell) for cell in row]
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
    return Cells(path, grid, np.array(numbers), np.isin(numbers, list(comments)), delimiter, epoch)


def _normal(cell: str) -> str:
    return unicodedata.normalize("NFKC", without_raised_digits(cell)).translate(_DASHES).strip()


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
                if is_workbook(names):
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
    marks = [mark for mark in counts if counts[mark] > 0.6 * len(data)]
    if not marks and 1 < len(body) < 20:
        # Titles with figures may outnumber a few rows, which are then split as their header is.
        first_row = next(n for n in range(len(body) - 1, -1, -1) if n == 0 or not re.search(r"\d", body[n - 1]))
        table = body[max(first_row - 1, 0) :]
        marks = [mark for mark in counts if mark in table[0] and len({line.count(mark) for line in table}) == 1]
    mark = marks[0] if marks else " "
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
