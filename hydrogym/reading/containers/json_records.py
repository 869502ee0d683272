"""JSON as rows of text: records, also under a key or one a line, or arrays of equal length, or figures by date."""

import itertools
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hydrogym.reading.containers.workbooks import as_text
from hydrogym.support import limits
from hydrogym.support.errors import HydrogymError, listing
from hydrogym.support.text import folded

Record = dict[str, Any]
_STRING = re.compile(r'"(?:[^"\\]++|\\.?)*+"?', re.DOTALL)
_TIME_KEY = re.compile(r"[0-9]{4}-[0-9]{2}.*|[0-9]{1,2}[./-][0-9]{1,2}[./-][0-9]{4}.*|-?[0-9]{1,19}")
_PANDAS_INDEX = ("index", "level_0")
_COMPACT_DATE = re.compile(r"(1[7-9]|2[01])[0-9]{2}(0[1-9]|1[0-2])(0[1-9]|[12][0-9]|3[01])([0-9]{2}){0,3}")
_MAY_BE_TIMES = re.compile(r"(.*\.)?(index|column 1|[tx]|ts|.*(date|time|dato|datum|tid|zeit|fecha|period|start).*)")
_TICKS = (1, 10**3, 10**6, 10**9)  # in a second
_CENTURIES = 9 * 10**9  # seconds to either side of 1970
_HEADERS = ("columns", "fields", "header", "headers", "column_names")
_PIECE = 2**20


def is_json(text: str) -> bool:
    return bool(re.match(r'\s*(\{\s*["}]|\[\s*[\[{"\]])', text[:2000]))


def json_rows(text: str, path: Path, key: str | None) -> tuple[list[str], list[list[str]]]:
    """The lines of a title, from what stands beside the records, and then a header and the records."""
    _require_small(text, path)
    values, decoder, end = [], json.JSONDecoder(parse_int=str), 0
    blank = re.compile(r"\s*")
    try:
        while (start := blank.match(text, end).end()) < len(text):  # type: ignore[union-attr]
            value, end = decoder.raw_decode(text, start)
            values.append(value)
    except json.JSONDecodeError as error:
        raise HydrogymError(f"{path}, line {error.lineno}: is not valid JSON: {error.msg}") from None

    reader, root = _Reader(path, key), values[0] if len(values) == 1 else values
    beside, records = reader.split(root) if isinstance(root, dict) else ({}, reader.records(root))
    header: dict[str, None] = {}
    rows: list[list[str]] = []
    for record in records or [beside]:
        header |= dict.fromkeys(record)
        limits.require_at_most(len(header), limits.TABLE_COLUMNS, f"{path}: the number of columns")
        limits.require_at_most(len(header) * len(rows), limits.TABLE_CELLS, f"{path}: the number of cells")
        rows.append([as_text(record.get(name)) for name in header])
    title = [f"{name}: {as_text(value)}" for name, value in beside.items()][:100]
    zones = _zones(root)
    columns = []
    for number, name in enumerate(header):
        cells = [row[number] if number < len(row) else "" for row in rows]
        if not _counts_rows(name, cells):
            cells = _in_zone(cells, zones[name], path) if name in zones else _with_dates(name, cells)
            columns.append([_with_unit(name, beside), *cells])
    return title, [list(row) for row in zip(*columns, strict=True)]


def _with_unit(name: str, beside: Record) -> str:
    """Where an object such as daily_units gives those of the arrays in daily."""
    group, _, key = name.rpartition(".")
    unit = beside.get(f"{group}_units.{key}") or beside.get(f"units.{key}")
    return f"{name} ({unit})" if isinstance(unit, str) and not _MAY_BE_TIMES.fullmatch(folded(name)) else name


def _zones(root: Any) -> dict[str, str]:
    """By column. With orient="table", pandas writes times in UTC, and their zone in the schema."""
    schema = root.get("schema") if isinstance(root, dict) else None
    fields = schema.get("fields") if isinstance(schema, dict) else None
    fields = [field for field in fields if isinstance(field, dict)] if isinstance(fields, list) else []
    return {str(field.get("name")): field["tz"] for field in fields if isinstance(field.get("tz"), str)}


def _in_zone(cells: list[str], zone: str, path: Path) -> list[str]:
    try:
        times = pd.to_datetime(cells, utc=True, format="ISO8601").tz_convert(zone)
    except (ValueError, KeyError):
        raise HydrogymError(f"{path}: its times cannot be put into the zone {zone!r} of its schema") from None
    return ["" if pd.isna(time) else time.isoformat() for time in times]


def _counts_rows(name: str, cells: list[str]) -> bool:
    """As the index of a pandas table does whose dates are in a column."""
    return name in _PANDAS_INDEX and all(cell.isdecimal() and len(cell) < 7 for cell in cells) and not _are_years(cells)


def _are_years(cells: list[str]) -> bool:
    return all(re.fullmatch(r"(1[7-9]|2[01])[0-9]{2}(0[1-9]|1[0-2])?", cell) for cell in cells)


def _with_dates(name: str, cells: list[str]) -> list[str]:
    """In place of Unix times. Their unit is the column's, since one from around 1970 does not show it by its size."""
    filled = [cell for cell in cells if cell]
    if not _MAY_BE_TIMES.fullmatch(folded(name)) or not all(re.fullmatch(r"-?[0-9]{1,19}", cell) for cell in filled):
        return cells
    numbers = sorted(set(map(int, filled)))
    largest = max(map(abs, numbers), default=0)
    if largest < 10**7 or all(map(_COMPACT_DATE.fullmatch, filled)):
        return cells
    step = min((later - earlier for earlier, later in itertools.pairwise(numbers)), default=0)
    ticks = next((each for each in _TICKS if largest < _CENTURIES * each and step <= 32 * 86400 * each), None)
    ticks = ticks or next((each for each in _TICKS if largest < _CENTURIES * each), _TICKS[-1])
    return [cell and str(np.datetime64(int(cell) // ticks, "s")) for cell in cells]


def _require_small(text: str, path: Path) -> None:
    """Before anything is built of it."""
    bare, depth = _STRING.sub("", text), 0
    limits.require_at_most(sum(map(bare.count, ",[{")), limits.TABLE_CELLS, f"{path}: the number of values")
    for first in range(0, len(bare), _PIECE):
        codes = np.frombuffer(bare[first : first + _PIECE].encode("ascii", "ignore") + b" ", dtype=np.uint8)
        depths = depth + (np.isin(codes, list(b"[{")).astype(int) - np.isin(codes, list(b"]}"))).cumsum()
        limits.require_at_most(depths.max(), limits.TABLE_DEPTH, f"{path}: the nesting of its brackets")
        depth = depths[-1]


class _Reader:
    def __init__(self, path: Path, key: str | None) -> None:
        self.path, self.key = path, key

    def records(self, items: list[Any], header: list[str] | None = None) -> Iterator[Record]:
        """A record that holds records gives its other values to each of them."""
        for item in items:
            if isinstance(item, dict):
                beside, inner = self.split(item)
                yield from (beside | record for record in inner) if inner else [beside]
            elif isinstance(item, list) and any(isinstance(each, dict | list) for each in item):
                yield from self.records(item)
            elif isinstance(item, list):
                yield {header[n] if header and n < len(header) else f"column {n + 1}": x for n, x in enumerate(item)}

    def split(self, node: Record) -> tuple[Record, Iterator[Record] | None]:
        """The plain values of an object, and the records in it if there are any."""
        plain, lists, by_time = Record(), Record(), Record()
        for name, value in _leaves(node, ""):
            kind = lists if isinstance(value, list) else by_time if isinstance(value, dict) else plain
            kind[name] = value
        if by_time:
            return plain, self._by_time(by_time)
        header = next((_names(lists.pop(n)) for n in list(lists) if n.rpartition(".")[2] in _HEADERS), None)
        if "index" in lists and len(lists["index"]) == len(lists.get("data", ())):  # pandas' orient="split"
            return plain, self._split(
                lists["index"], lists["data"], header or [str(plain.pop("name", None) or "value")]
            )
        tables = {name: items for name, items in lists.items() if items and isinstance(items[0], dict | list)}
        longest = max(map(len, lists.values()), default=0)
        columns = {name: items for name, items in lists.items() if len(items) == longest and name not in tables}
        if longest and len(columns) > 1:
            return plain, (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
        return plain, self.records(tables[self._chosen(tables)], header) if tables else None

    def _split(self, index: list[Any], data: list[Any], header: list[str]) -> Iterator[Record]:
        for key, row in zip(index, data, strict=True):
            keys = {f"{n}.index": each for n, each in enumerate(key, 1)} if isinstance(key, list) else {"index": key}
            yield keys | dict(zip(header, row if isinstance(row, list) else [row], strict=False))

    def _chosen(self, tables: dict[str, list[Any]]) -> str:
        asked = [name for name in tables if self.key and folded(self.key) in (folded(name), *folded(name).split("."))]
        dated = [name for name, items in tables.items() if re.search(r"[0-9]{4}", str(items[0]))]
        names = asked or [name for name in dated if len(tables[name]) > 1] or dated or list(tables)[:1]
        if len(names) > 1:
            raise HydrogymError(f"{self.path}: has records under {listing(names)}. Choose one with --sheet")
        return names[0]

    def _by_time(self, series: dict[str, Record]) -> Iterator[Record]:
        merged: dict[str, Record] = {}
        for name, figures in series.items():
            for time, value in figures.items():
                record = merged.setdefault(time, {"index": time})
                record |= dict(_leaves(value, "")) if isinstance(value, dict) else {name or "value": value}
        return iter(merged.values())


def _leaves(node: Record, prefix: str) -> Iterator[tuple[str, Any]]:
    """Objects within objects get names with points. One whose keys are times, or the numbers of rows, stays whole."""
    if node and all(map(_TIME_KEY.fullmatch, node)):
        yield prefix.removesuffix("."), node
        return
    for name, value in node.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{name}."[-200:])
        else:
            yield prefix + name, value


def _names(header: list[Any]) -> list[str]:
    return [str(each.get("name", each.get("id"))) if isinstance(each, dict) else str(each) for each in header]
