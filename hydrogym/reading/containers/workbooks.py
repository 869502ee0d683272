"""The sheets of an .xlsx, .xls or .ods file, as rows of text.

python-calamine reads the values. It lays a sheet out in full, however few cells it has, and shows neither formulas nor
the date system. So the file is scanned for its extent and for those two first.
"""

import datetime
import html
import io
import math
import posixpath
import re
import struct
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from hydrogym.support import limits
from hydrogym.support.errors import HydrogymError, listing, suggestion
from hydrogym.support.text import folded

UNSAVED = "#formula"  # stands for a formula whose result the file does not hold
EPOCH = datetime.date(1899, 12, 30)
_CLOCK_DAYS = 2  # after the epoch, that a time of day can reach
_SAMPLE = 200  # rows at either end
_DURATION = re.compile(r"PT([0-9]{1,4})H([0-9]{1,2})M([0-9]{1,2}(?:\.[0-9]+)?)S")
LEGACY = b"\xd0\xcf\x11\xe0"
_CELL = re.compile(rb"""<(?:\w+:)?c\s(?:[^>]*?\s)?r\s*=\s*["']([A-Za-z]{1,7})([0-9]{1,12})["']([^>]*)(?<!/)>""")
_NO_RESULT = re.compile(
    rb"<(?:\w+:)?f\b[^>]*(?:/>|>[^<]*</(?:\w+:)?f>)\s*(?:<(?:\w+:)?v\s*(?:/>|></(?:\w+:)?v>)\s*)?</"
)
_RESULT = re.compile(rb"<(?:\w+:)?f\b[^>]*(?:/>|>[^<]*</(?:\w+:)?f>)\s*<(?:\w+:)?v>([^<]+)<")
_OPEN_DOCUMENT_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(\s[^>]*)?>")


class Sheet(NamedTuple):
    rows: list[list[str]]
    epoch: datetime.date  # the day whose number is 0


class _Scan(NamedTuple):
    cells: int  # of the rectangle that holds all values
    unsaved: list[tuple[int, int]]  # rows and columns, from 0


def is_workbook(names: list[str]) -> bool:
    return "[Content_Types].xml" in names or {"mimetype", "content.xml"} <= set(names)


def read_sheet(content: bytes, path: Path, wanted: str | None) -> Sheet:
    from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum

    try:
        scans, from_1904 = _scan(content)
        if "" in scans:  # an .ods file is laid out as soon as it is opened
            limits.require_at_most(scans[""].cells, limits.TABLE_CELLS, f"{path}: the number of cells")
        epoch = datetime.date(1904, 1, 1) if from_1904 else EPOCH
        with CalamineWorkbook.from_filelike(io.BytesIO(content)) as book:

            def rows(title: str, most: int | None = None) -> list[list[str]]:
                scan = scans.get(title, _Scan(0, []))
                limits.require_at_most(scan.cells, limits.TABLE_CELLS, f"{path}: the number of cells")
                sheet = book.get_sheet_by_name(title)
                height, width = (1 + last for last in sheet.end or (0, 0))
                limits.require_at_most(height * width, limits.TABLE_CELLS, f"{path}: the number of cells")
                text = sheet_text(sheet.to_python(False, most), epoch)
                for row, column in scan.unsaved:
                    text += [[] for _ in range(len(text), row + 1)]
                    text[row] += [""] * (column + 1 - len(text[row]))
                    text[row][column] = UNSAVED
                return text

            titles = [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
            return Sheet(rows(chosen_sheet(titles, rows, path, wanted)), epoch)
    except PasswordError:
        raise HydrogymError(f"{path}: is protected by a password. Save it without one") from None
    except (HydrogymError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine's Rust is no Exception
        raise HydrogymError(f"{path}: cannot be read as a workbook: {error}") from None


def chosen_sheet(titles: list[str], rows: Callable[[str, int], list[list[str]]], path: Path, wanted: str | None) -> str:
    """The one that is `wanted`, or else the only one with figures in its first `rows`."""
    tables = [title for title in titles if wanted is not None and folded(title) == folded(wanted)]
    tables = tables or [title for title in titles if len(titles) == 1 or _has_figures(rows(title, 200))]
    if len(tables) == 1:
        return tables[0]
    if wanted is not None:
        raise HydrogymError(f"{path}: has no sheet {wanted!r}; {suggestion(wanted, titles)}")
    raise HydrogymError(f"{path}: has the sheets {listing(titles)}. Choose one with --sheet")


def sheet_text(rows: list[list[Any]], epoch: datetime.date) -> list[list[str]]:
    """A workbook holds a time of day as a date near its epoch. In a column of later dates, it is a date too."""
    later = epoch + datetime.timedelta(days=_CLOCK_DAYS + 1)
    of_dates = set()
    for row in rows[:_SAMPLE] + rows[-_SAMPLE:]:
        of_dates |= {n for n, value in enumerate(row) if isinstance(value, datetime.date) and _day_of(value) >= later}
    return [[as_text(value, None if n in of_dates else epoch) for n, value in enumerate(row)] for row in rows]


def _day_of(value: datetime.date) -> datetime.date:
    return value.date() if isinstance(value, datetime.datetime) else value


def _has_figures(rows: list[list[str]]) -> bool:
    return sum(sum(cell == UNSAVED or bool(re.search(r"\d", cell)) for cell in row) > 1 for row in rows) > 1


def as_text(value: Any, epoch: datetime.date | None = None) -> str:
    """A number is written so that it has only one reading. A time keeps its wall clock, and loses its zone.

    A date at the `epoch` of a workbook is a time of day.
    """
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else repr(value) + "e0" * ("e" not in repr(value))
    if isinstance(value, str) and (lasting := _DURATION.fullmatch(value)):  # how an .ods file holds 24:00
        hours, minutes, seconds = map(float, lasting.groups())
        value = datetime.timedelta(hours=hours, minutes=minutes, seconds=seconds)
    if isinstance(value, datetime.datetime):
        midnight = datetime.datetime.combine(value.date(), datetime.time())
        value = midnight + datetime.timedelta(seconds=_whole_seconds(value.replace(tzinfo=None) - midnight))
        if epoch is None or not 0 <= (value.date() - epoch).days <= _CLOCK_DAYS:
            return value.isoformat(" ")
        value = value.time()  # a clock that was filled down past midnight
    if epoch and isinstance(value, datetime.date) and 0 < (value - epoch).days <= (1 if epoch.year == 1904 else 2):
        return "24:00"  # as a time of day, it is day number 1
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(EPOCH, value, None) - datetime.datetime.combine(EPOCH, datetime.time())
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(_whole_seconds(value), 60)
        return "{:02}:{:02}".format(*divmod(minutes, 60)) + f":{seconds:02}" * bool(seconds)
    return str(value)


def _whole_seconds(time: datetime.timedelta) -> int:
    """A workbook holds times as fractions of a day, and sums of those end a hair short of the minute."""
    seconds = time.total_seconds()
    return 60 * round(seconds / 60) if seconds % 60 > 55 and seconds % 1 else round(seconds)


def _scan(content: bytes) -> tuple[dict[str, _Scan], bool]:
    """Each sheet by its title, and whether day numbers count from 1904. An .xls sheet has at most 17 million cells."""
    if content.startswith(LEGACY):
        return {}, _legacy_is_from_1904(content)
    from defusedxml import ElementTree

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {name.casefold(): name for name in archive.namelist()}
        if "content.xml" in parts:
            document = archive.read(parts["content.xml"])
            return _scan_open_document(document), bool(re.search(rb"null-date[^>]*1904-01-01", document))
        if "xl/workbook.xml" not in parts:
            raise ValueError("it is no .xlsx, .xls or .ods file")
        book, links = (
            ElementTree.fromstring(archive.read(parts[n])) for n in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
        )
        targets = {
            link.get("Id"): posixpath.normpath(posixpath.join("/xl", link.get("Target", "")))[1:] for link in links
        }
        # XlsxWriter calculates nothing. It stores 0 for each formula, and asks to be calculated when it is opened.
        is_uncalculated = any(
            each.get("fullCalcOnLoad") in ("1", "true") or each.get("calcOnSave") in ("0", "false")
            for each in book.findall("{*}calcPr")
        )
        scans = {}
        for sheet in book.findall("{*}sheets/{*}sheet"):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
            if part := parts.get(targets.get(link, "").casefold()):
                scans[sheet.get("name")] = _scan_sheet(archive.read(part), is_uncalculated)
        return scans, any(each.get("date1904") in ("1", "true") for each in book.findall("{*}workbookPr"))


def _scan_sheet(xml: bytes, is_uncalculated: bool) -> _Scan:
    """Zeros are true results only in a column in which the writer gave other results too."""
    columns: dict[bytes, int] = {}
    zeros, with_results = [], set()
    height, unsaved = 0, []
    for cell in _CELL.finditer(xml):
        letters, row = cell[1], int(cell[2])
        if letters not in columns:
            columns[letters] = sum((code - 64) * 26**place for place, code in enumerate(letters.upper()[::-1]))
        height = max(height, row)
        if _NO_RESULT.match(xml, cell.end()) and b'"str"' not in cell[3] and row:
            unsaved.append((row - 1, columns[letters] - 1))
        elif is_uncalculated and row and (result := _RESULT.match(xml, cell.end())):
            if result[1] == b"0":
                zeros.append((row - 1, columns[letters] - 1))
            else:
                with_results.add(columns[letters] - 1)
    unsaved += [(row, column) for row, column in zeros if column not in with_results]
    width = max(columns.values(), default=0)
    if re.search(rb"<(?:\w+:)?c(?:\s(?![^>]*\br\s*=)[^>]*)?>", xml):  # cells without an address follow each other
        rows = re.split(rb"<(?:\w+:)?row\b", xml)
        width += max(len(re.findall(rb"<(?:\w+:)?c\b", row)) for row in rows)
        numbered = (int(number) for number in re.findall(rb"""row\s[^>]*?\br\s*=\s*["']([0-9]{1,12})""", xml))
        height = max(height, max(numbered, default=0)) + len(rows)
    return _Scan(height * width, unsaved)


def _scan_open_document(xml: bytes) -> dict[str, _Scan]:
    """The cells of all sheets together stand under the title ""."""
    scans, title, cells = {}, "", 0
    row = end = column = height = width = 0
    for tag in _OPEN_DOCUMENT_TAG.finditer(xml):
        attributes = tag[2] or b""
        repeated = re.search(rb"""number-(?:rows|columns)-repeated\s*=\s*["']([0-9]{1,12})""", attributes)
        count = int(repeated[1]) if repeated else 1
        if tag[1] == b"table":
            name = re.search(rb'table:name="([^"]*)', attributes)
            title = html.unescape(name[1].decode()) if name else "?"
            scans[title], cells, end, height, width = _Scan(0, []), cells + height * width, 0, 0, 0
        elif tag[1] == b"table-row":
            row, end, column = end, end + count, 0
        else:
            if b"table:formula" in attributes and not re.search(rb"office:(\w+-)?value=|type=.string", attributes):
                scans[title].unsaved.append((row, column))
            column += count
            if b"value" in attributes or b"formula" in attributes:
                height, width = end, max(width, column)
    return scans | {"": _Scan(cells + height * width, [])}


def _legacy_is_from_1904(content: bytes) -> bool:
    """The record 0x22 says so, among the first of the workbook's stream."""
    found = re.search(rb"\x09\x08[\x08\x10]\x00\x00[\x05\x06]\x05\x00", content)
    at = found.start() if found else len(content)
    while at + 6 <= len(content):
        kind, length, first = struct.unpack_from("<HHH", content, at)
        if kind in (0x22, 0x0A):
            return kind == 0x22 and first == 1
        at += 4 + length
    return False
