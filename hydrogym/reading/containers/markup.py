"""The tables of an HTML page or of an Excel 2003 XML file, as rows of text. Both are often named .xls.

lxml's HTML parser reports tags and text as it meets them. It builds no tree, expands no declared entity, runs no script
and follows no link.
"""

import contextlib
import datetime
import html
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hydrogym.reading.containers.hidden import (
    LOWERED,
    RAISED,
    hiding_classes,
    is_hidden,
    with_marks_raised,
    without_footnotes,
)
from hydrogym.reading.containers.workbooks import EPOCH, UNSAVED, Sheet, chosen_sheet, sheet_text
from hydrogym.support import limits
from hydrogym.support.errors import HydrogymError

_ROWS, _CELLS = ("tr", "row"), ("td", "th", "cell")
_UNSEEN = ("script", "style", "head", "xml", "select", "styles", "documentproperties", "worksheetoptions", "comment")
_BREAKS = ("table", "caption", "p", "div", "br", "li", "h1", "h2", "h3", "h4", "h5", "h6")
_TAGS = re.compile(r"<(!doctype|html|\?xml|table)", re.IGNORECASE)  # some text files have headers such as <DATE>
_FORMATTING = re.compile(r"<(?:font|b|i|u|em|strong|small|big|center|nobr|tt|span|a)(\s[^<>]*)?>", re.IGNORECASE)
_ATTRIBUTE = re.compile(r"""([\w-]+)(?:\s*=\s*("[^"]*"|'[^']*'|[^\s"']+))?""")
_WORKSHEET = re.compile(r"<(?:ss:)?Worksheet(\s[^<>]*)?>", re.IGNORECASE)
# What browsers read for these labels, since pages that bear them hold the further characters of Windows.
_AS_BROWSERS_DO = {
    **dict.fromkeys(("iso-8859-1", "iso8859-1", "latin1", "us-ascii"), "windows-1252"),
    "iso-8859-9": "windows-1254",
    "iso-8859-11": "cp874",
    "gb2312": "gbk",
    "shift_jis": "cp932",
    "euc-kr": "cp949",
}
_PIECE = 2**16  # characters, after which a limit that is passed is noticed


def is_markup(text: str) -> bool:
    return bool(re.match(r"\s*<[!?a-z]", text[:200], re.IGNORECASE)) and bool(_TAGS.search(text[:100_000]))


def declared_encoding(content: bytes) -> str | None:
    found = re.match(rb"""\s*<.*?(?:charset|encoding)\s*=\s*["']?([\w-]{3,20})""", content[:2000], re.DOTALL)
    name = found[1].decode().lower() if found else ""
    if name in _AS_BROWSERS_DO:
        return _AS_BROWSERS_DO[name]
    return name if re.fullmatch(r"windows-125\d|iso-8859-\d+|gbk|big5|euc-\w\w|koi8-r", name) else None


class _Rows:
    """A cell that spans rows is repeated in each. Text outside the cells is a row of its own, as a title is."""

    def __init__(self, path: Path, hiding: set[str]) -> None:
        self.path = path
        self.hiding = hiding
        self.depth = 0
        self.unseen_from: int | None = None  # the depth of the open tag whose content is not shown
        self.cells = 0
        self.rows: list[list[Any]] = []
        self.row: list[Any] = []
        self.text: list[str] = []
        self.spans: tuple[int, int] | None = None  # the columns and the rows of the open cell
        self.kind = ""  # of the open cell's value, in Excel's XML
        self.above: dict[int, tuple[Any, int]] = {}  # by column: a value, and the number of rows that it still fills

    def start(self, tag: str, attributes: Mapping[str, str]) -> None:
        self.depth += 1
        limits.require_at_most(self.depth, limits.TABLE_DEPTH, f"{self.path}: the nesting of its tags")
        tag = tag.rpartition(":")[2]
        if self.unseen_from is not None:
            return

        def count(name: str) -> int:
            return int(found[0]) if (found := re.match(r"[0-9]{1,9}", attributes.get(name, "").strip())) else 0

        # A whole table may be hidden until its tab is chosen, so only what lies within one counts as hidden.
        is_in_a_table = self.spans or tag in (*_ROWS, *_CELLS)
        if tag in _UNSEEN or (is_in_a_table and (tag == "del" or is_hidden(attributes, self.hiding))):
            self.unseen_from = self.depth
        elif tag in _CELLS:
            self._end_text()
            self._fill_from_above(count("ss:index") - 1)
            self.spans = (
                count("colspan") or count("ss:mergeacross") + 1,
                count("rowspan") or count("ss:mergedown") + 1,
            )
            self.kind = "Formula" if "ss:formula" in attributes else ""
        elif tag == "data":
            self.kind = attributes.get("ss:type", "")
        elif tag == "sup":
            self.text.append(RAISED)
        else:
            self._break(tag)

    def end(self, tag: str) -> None:
        tag = tag.rpartition(":")[2]
        if self.unseen_from is not None:
            self.unseen_from = None if self.unseen_from == self.depth else self.unseen_from
        elif tag in _CELLS:
            self._end_text()
        elif tag == "sup":
            self.text.append(LOWERED)
        else:
            self._break(tag)
        self.depth -= 1

    def data(self, text: str) -> None:
        if self.unseen_from is None:
            self.text.append(text)

    def close(self) -> list[list[Any]]:
        self._break("table")
        return self.rows

    def _break(self, tag: str) -> None:
        if tag in _ROWS or tag == "table":
            self._end_text()
            if self.row:
                self._fill_from_above(max(self.above, default=0))
                self.rows.append(self.row)
            self.row, self.above = [], {} if tag == "table" else self.above
        elif tag in _BREAKS and self.spans:
            self.text.append(" ")
        elif tag in _BREAKS:
            self._end_text()

    def _end_text(self) -> None:
        text = "".join(self.text)
        text = " ".join((without_footnotes(text) if RAISED in text else text).split())
        self.text = []
        if self.spans:
            (columns, rows), self.spans = self.spans, None
            value = _value(text, self.kind)
            self._widen(columns)
            if rows > 1:
                first = len(self.row)
                self.above |= {first + n: ("" if n else value, rows - 1) for n in range(columns)}
            self.row += [value, *[""] * (columns - 1)]
        elif text:
            self._widen(1)
            self.rows.append([text])
        self.kind = ""

    def _fill_from_above(self, until: int) -> None:
        while len(self.row) < until or len(self.row) in self.above:
            self._widen(1)
            text, left = self.above.pop(len(self.row), ("", 1))
            if left > 1:
                self.above[len(self.row)] = (text, left - 1)
            self.row.append(text)

    def _widen(self, columns: int) -> None:
        self.cells += columns
        if len(self.row) + columns > limits.TABLE_COLUMNS or self.cells > limits.TABLE_CELLS:
            limits.require_at_most(len(self.row) + columns, limits.TABLE_COLUMNS, f"{self.path}: the number of columns")
            limits.require_at_most(self.cells, limits.TABLE_CELLS, f"{self.path}: the number of cells")


def _value(text: str, kind: str) -> Any:
    """Of a cell that has this type in Excel's XML."""
    if kind == "Formula" and not text:
        return UNSAVED
    if kind == "Number" and "." in text and "e" not in text.lower():
        return f"{text}e0"  # so that it has only one reading
    if kind == "DateTime":
        with contextlib.suppress(ValueError):
            return datetime.datetime.fromisoformat(text)
    return text


def read_markup(text: str, path: Path, wanted: str | None) -> Sheet:
    """`wanted` is the title of a sheet, which only Excel's XML has."""
    limits.require_at_most(text.count("<"), 2 * limits.TABLE_CELLS, f"{path}: the number of tags")
    if not re.search(r"<(ss:)?table\b", text, re.IGNORECASE):
        raise HydrogymError(f"{path}: is HTML or XML without a table. Save its figures as .xlsx or CSV")
    hiding = hiding_classes(text)
    head, *parts = _WORKSHEET.split(_without_formatting(with_marks_raised(_with_plain_cdata(text)), hiding))
    if not parts:
        return Sheet(_parsed(head, path, hiding), EPOCH)
    epoch = datetime.date(1904, 1, 1) if re.search(r"<(\w+:)?Date1904\b", head) else EPOCH
    sheets = {}
    for number, (attributes, body) in enumerate(zip(parts[::2], parts[1::2], strict=True), start=1):
        named = _attributes(attributes or "")
        sheets[html.unescape(named.get("name", f"Sheet{number}"))] = body

    def rows(title: str, most: int | None = None) -> list[list[str]]:
        return sheet_text(_parsed(sheets[title], path, hiding)[:most], EPOCH)

    return Sheet(rows(chosen_sheet(list(sheets), rows, path, wanted)), epoch)


def _with_plain_cdata(text: str) -> str:
    """An HTML parser would take it for a comment."""
    first, *rest = text.split("<![CDATA[")
    parts = (part.partition("]]>") for part in rest)
    return first + "".join(html.escape(inside) + after for inside, _, after in parts)


def _without_formatting(text: str, hiding: set[str]) -> str:
    """Browsers close such tags with their cell. The parser does not, so those that hide nothing are left out."""
    return _FORMATTING.sub(lambda tag: tag[0] if tag[1] and is_hidden(_attributes(tag[1]), hiding) else "", text)


def _attributes(text: str) -> dict[str, str]:
    return {name.lower(): value.strip("\"'") for name, value in _ATTRIBUTE.findall(text)}


def _parsed(text: str, path: Path, hiding: set[str]) -> list[list[Any]]:
    from lxml import etree

    parser = etree.HTMLParser(target=_Rows(path, hiding), no_network=True)
    try:
        for first in range(0, len(text) or 1, _PIECE):
            parser.feed(text[first : first + _PIECE])
        return parser.close()
    except etree.LxmlError as error:
        raise HydrogymError(f"{path}: cannot be read as HTML: {error}") from None
