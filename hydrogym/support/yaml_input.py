"""YAML as plain data with line numbers, within limits.

The document is built from the parser's events rather than by PyYAML's constructor. That refuses deep
nesting and alias bombs as they stream past, catches duplicate keys, honours no tag that could run code,
and reads scalars as YAML 1.2 does: `1e3` is a number, `010` is ten, and `no` and `12:30` are text.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from hydrogym.support import limits
from hydrogym.support.errors import HydrogymError
from hydrogym.support.files import decode, read_bytes

Place = tuple[str | int, ...]

_INTEGER = re.compile(r"[-+]?[0-9][0-9_]{0,30}")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9][0-9_]*(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_PLAIN_TAGS = {None, "!", *(f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "map", "seq"))}


def read_yaml(path: Path) -> tuple[Any, dict[Place, int]]:
    """The file's data, and the line on which each key and each nested list or mapping starts."""
    text = decode(read_bytes(path, limits.YAML_BYTES), path)
    # Text pasted from a web page or a word processor brings these along.
    return parse_yaml(text.replace("\xa0", " ").replace("\u200b", ""), str(path))


def parse_yaml(text: str, source: str) -> tuple[Any, dict[Place, int]]:
    builder = _Builder(yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)), source)
    try:
        documents = [builder.value(next(builder.events), ()) for e in builder.events if _starts_document(e)]
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        tabs = ". Indent with spaces, not tabs" if "\t" in "".join(text.splitlines()[line : line + 1]) else ""
        raise HydrogymError(f"{source}, line {line + 1}: is not valid YAML: {error.problem}{tabs}") from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise HydrogymError(f"{source}: is not valid YAML: {str(error).splitlines()[0]}") from None
    documents = [document for document in documents if document is not None]
    if len(documents) != 1:
        raise HydrogymError(f"{source}: " + ("holds more than one YAML document" if documents else "is empty"))
    return documents[0], builder.lines


def _starts_document(event: Any) -> bool:
    return isinstance(event, yaml.DocumentStartEvent)


def _line(event: Any) -> int:
    return event.start_mark.line + 1


def _scalar(event: Any) -> Any:
    text = event.value
    if event.style or event.tag == "tag:yaml.org,2002:str":
        return text
    number = text.replace("\u2212", "-")
    if _INTEGER.fullmatch(number):
        return int(number.replace("_", ""))
    if _FLOAT.fullmatch(number):
        return float(number.replace("_", ""))
    return _WORDS.get(text.lower(), text)


class _Builder:
    def __init__(self, events: Iterator[Any], source: str) -> None:
        self.events, self.source = events, source
        self.lines: dict[Place, int] = {}
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.values = self.aliases = 0

    def at(self, event: Any) -> str:
        return f"{self.source}, line {_line(event)}"

    def count(self, event: Any, values: int) -> None:
        self.values += values
        if self.values > limits.YAML_VALUES:
            what = f"{self.at(event)}: the number of values, with aliases expanded,"
            limits.require_at_most(self.values, limits.YAML_VALUES, what, "Put large data in an .npz file")

    def value(self, event: Any, place: Place) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self.alias(event)
        if event.tag not in _PLAIN_TAGS:
            raise HydrogymError(f"{self.at(event)}: the tag {event.tag!r} is not allowed. Write plain data")
        before = self.values
        self.count(event, 1)
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event)
        else:
            limits.require_at_most(len(place), limits.YAML_DEPTH, f"{self.at(event)}: the depth of nesting")
            self.lines.setdefault(place, _line(event))
            value = self.sequence(place) if isinstance(event, yaml.SequenceStartEvent) else self.mapping(place)
        if event.anchor:
            self.anchors[event.anchor] = value, self.values - before
        return value

    def alias(self, event: Any) -> Any:
        if event.anchor not in self.anchors:
            raise HydrogymError(f"{self.at(event)}: the alias *{event.anchor} refers to nothing that ends before it")
        self.aliases += 1
        limits.require_at_most(self.aliases, limits.YAML_ALIASES, f"{self.at(event)}: the number of aliases")
        value, size = self.anchors[event.anchor]
        self.count(event, size)
        return value

    def sequence(self, place: Place) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            items.append(self.value(event, (*place, len(items))))
        return items

    def mapping(self, place: Place) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise HydrogymError(f"{self.at(event)}: a key must be plain text")
            key = event.value
            inner = (*place, key)
            if key in entries:
                raise HydrogymError(f"{self.at(event)}: duplicate key {key!r}, first given on line {self.lines[inner]}")
            self.lines[inner] = _line(event)
            entries[key] = self.value(next(self.events), inner)
        merged = entries.pop("<<", [])
        for defaults in merged if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, dict):
                raise HydrogymError(f"{self.source}, line {self.lines[(*place, '<<')]}: << needs a mapping to merge")
            entries = defaults | entries
        return entries
