"""The options that settle how a file is read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from hydrogym.support.errors import HydrogymError, listing

ORDERS = ("dmy", "mdy", "ymd")
PRICE_UNITS = {"MWh": 1, "kWh": 1000, "cent/kWh": 10}  # and the factor that gives a price a MWh
_CHOICES = {
    "date_order": ORDERS,
    "decimal": ("point", "comma"),
    "price_unit": (*PRICE_UNITS,),
    "stamps": ("start", "end"),
}


@dataclass(frozen=True)
class Reading:
    """Options for reading files. Those that settle an ambiguity apply only to a file that has it.

    Attributes:
        date_order: "dmy", "mdy" or "ymd".
        decimal: "point" or "comma".
        encoding: of text files, where it cannot be detected.
        sheet: of workbooks with several, or the key of JSON records.
        missing: more marks for a missing value.
        where: keeps only the rows that have this value, or one of these values, in each of these columns. A * stands
            for any text.
        max_gap: the most periods in a row that are filled by interpolation.
        price_unit: "MWh", "kWh" or "cent/kWh": what prices are for, where their column does not say.
        stamps: "start" or "end": which end of its period a time of day marks, where its header does not say.
        time_column: the header of the times to use, where there are several, such as UTC and local time.
    """

    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: Sequence[str] = ()
    where: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    max_gap: int | None = None
    price_unit: str | None = None
    stamps: str | None = None
    time_column: str | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise HydrogymError(f"{name} must be one of {listing(choices)}, not {getattr(self, name)!r}")


class Origin(NamedTuple):
    """Which series of some files is meant."""

    column: str | None = None
    file: str | None = None  # a part of its file's name
    where: Mapping[str, str] = {}
    unit: str | None = None  # that its figures are said to be in
    stamps: str | None = None  # for levels: "start" or "end" of the day, the week or the month that dates them


def conditions(reading: Reading) -> dict[str, list[str]]:
    """`where`, with a list of values for each column."""
    return {
        column: [str(each) for each in (values if isinstance(values, list | tuple | set) else [values])]
        for column, values in reading.where.items()
    }


def given_options(reading: Reading) -> dict[str, Any]:
    """Those that differ from the defaults, as plain data."""
    options = {each.name: getattr(reading, each.name) for each in fields(reading)}
    options |= {"missing": [str(mark) for mark in reading.missing], "where": conditions(reading)}
    return {name: value for name, value in options.items() if value not in (None, [], {})}


def overridden(recorded: Mapping[str, Any], reading: Reading | None) -> Reading:
    """The recorded options, with those that are given now in their place."""
    given = given_options(reading or Reading())
    return Reading(**{**recorded, **given, "where": recorded["where"] | given.get("where", {})})
