"""The tables of an HTML page or of an Excel 2003 XML file, as rows of text. Both are often named .xls.

lxml's HTML parser reports tags and text as it meets them. It builds no tree, expands no declared entity, runs no script
and follows no link.
"""

import re
from collections.abc import Mapping
from pathlib import Path

from hydrogym.support import limits
from hydrogym.support.errors import HydrogymError

_ROWS, _CELLS = ("tr", "row"), ("td", "th", "cell")
_UNSEEN = ("script", "style", "head", "xml", "select", "styles", "documentproperties", "worksheetoptions", "comment")
_BREAKS = ("table", "caption", "p", "div", "br", "li", "h1", "h2", "h3", "h4", "h5", "h6")
_TAGS = re.compile(r"<(!doctype|html|\?xml|table)", re.IGNORECASE)  # some text files have headers such as <DATE>
_PIECE = 2**16  # characters, after which a limit that is passed is noticed


def is_markup(text: str) -> bool:
    return bool(re.match(r"\s*<[!?a-z]", text[:200], re.IGNORECASE)) and bool(_TAGS.search(text[:100_000]))


def declared_encoding(content: bytes) -> str | None:
    found = re.match(rb"""\s*<.*?(?:charset|encoding)\s*=\s*["']?([\w-]{3,20})""", content[:2000], re.DOTALL)
    name = found[1].decode().lower() if found else ""
    return name if re.fullmatch(r"windows-125\d|iso-8859-\d+|shift_jis|gbk|gb2312|big5|euc-\w\w|koi8-r", name) else None


class _Rows:
    """A cell that spans rows is repeated in each. Text outside the cells is a row of its own, as a title is."""

    def __init__(self, path: Path) -> None:
        self.path, self.depth, self.unseen, self.cells = path, 0, 0, 0
        self.rows: list[list[str]] = []
        self.row: list[str] = []
        self.text: list[str] = []
        self.spans: tuple[int, int] | None = None  # the columns and the rows of the open cell
        self.is_number = False
        self.above: dict[int, tuple[str, int]] = {}  # by column: a text, and the number of rows that it still fills

    def start(self, tag: str, attributes: Mapping[str, str]) -> None:
        self.depth += 1
        limits.require_at_most(self.depth, limits.TABLE_DEPTH, f"{self.path}: the nesting of its tags")
        tag = tag.removeprefix("ss:")

        def count(name: str) -> int:
            return int(found[0]) if (found := re.match(r"[0-9]{1,9}", attributes.get(name, "").strip())) else 0

        if tag in _UNSEEN:
            self.unseen += 1
        elif tag in _CELLS:
            self._end_text()
            self._fill_from_above(count("ss:index") - 1)
            self.spans = (
                count("colspan") or count("ss:mergeacross") + 1,
                count("rowspan") or count("ss:mergedown") + 1,
            )
        elif tag == "data":
            self.is_number = attributes.get("ss:type") == "Number"
        else:
            self._break(tag)

    def end(self, tag: str) -> None:
        self.depth, tag = self.depth - 1, tag.removeprefix("ss:")
        if tag in _UNSEEN:
            self.unseen -= 1
        elif tag in _CELLS:
            self._end_text()
        else:
            self._break(tag)

    def data(self, text: str) -> None:
        if not self.unseen:
            self.text.append(text)

    def close(self) -> list[list[str]]:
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
        text, self.text = " ".join("".join(self.text).split()), []
        if self.spans:
            (columns, rows), self.spans = self.spans, None
            text += "e0" * (self.is_number and "." in text and "e" not in text.lower())  # so it has only one reading
            self._widen(columns)
            if rows > 1:
                first = len(self.row)
                self.above |= {first + n: ("" if n else text, rows - 1) for n in range(columns)}
            self.row += [text, *[""] * (columns - 1)]
        elif text:
            self._widen(1)
            self.rows.append([text])
        self.is_number = False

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


def markup_rows(text: str, path: Path) -> list[list[str]]:
    from lxml import etree

    limits.require_at_most(text.count("<"), 2 * limits.TABLE_CELLS, f"{path}: the number of tags")
    if not re.search(r"<(ss:)?table\b", text, re.IGNORECASE):
        raise HydrogymError(f"{path}: is HTML or XML without a table. Save its figures as .xlsx or CSV")
    parser = etree.HTMLParser(target=_Rows(path), no_network=True)
    try:
        for first in range(0, len(text), _PIECE):
            parser.feed(text[first : first + _PIECE])
        return parser.close()
    except etree.LxmlError as error:
        raise HydrogymError(f"{path}: cannot be read as HTML: {error}") from None
