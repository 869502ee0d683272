"""The options that settle how a file is read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from hydrogym.support.errors import HydrogymError, listing

ORDERS = ("dmy", "mdy", "ymd")


@dataclass(frozen=True)
class Reading:
    """Options for reading files. Those that settle an ambiguity apply only to a file that has it.

    Attributes:
        date_order: "dmy", "mdy" or "ymd".
        decimal: "point" or "comma".
        encoding: of text files, where it cannot be detected.
        sheet: of workbooks with several.
        missing: more marks for a missing value.
        where: keeps only the rows that have these values in these columns.
        max_gap: the most periods in a row that are filled by interpolation.
    """

    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: Sequence[str] = ()
    where: Mapping[str, str] = field(default_factory=dict)
    max_gap: int | None = None

    def __post_init__(self) -> None:
        for name, choices in (("date_order", ORDERS), ("decimal", ("point", "comma"))):
            if getattr(self, name) not in (None, *choices):
                raise HydrogymError(f"{name} must be one of {listing(choices)}, not {getattr(self, name)!r}")


def given_options(reading: Reading) -> dict[str, Any]:
    """Those that differ from the defaults, as plain data."""
    options = {each.name: getattr(reading, each.name) for each in fields(reading)}
    options |= {"missing": list(reading.missing), "where": dict(reading.where)}
    return {name: value for name, value in options.items() if value not in (None, [], {})}


def overridden(recorded: Mapping[str, Any], reading: Reading | None) -> Reading:
    """The recorded options, with those that are given now in their place."""
    given = given_options(reading or Reading())
    return Reading(**{**recorded, **given, "where": recorded["where"] | given.get("where", {})})
