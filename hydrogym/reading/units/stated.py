"""The unit that a file states for a series: in its header, beside its figures, in a column of units or in its title."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hydrogym.reading.layout.words import price_units
from hydrogym.reading.units.currencies import currencies_in
from hydrogym.reading.units.quantities import Quantity, unit_named
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, warn
from hydrogym.support.text import folded

_BRACKETS = r"[(\[]([^()\[\]]*)[)\]]"
_NO_UNIT = (
    r"\b(mean|average|avg|daily|weekly|monthly|end|start|observed|measured|estimated?|provisional|actual|live|active|"
    r"usable|useful|total|gross|net|lake|reservoir|river|dam|station|gauge|utc|cet|share|fraction)\b|^[\d\W]*$"
)
_LOW_PRICE = 5  # for a MWh, in any currency


class Said(NamedTuple):
    """What a file says of a series, from the nearest text to the furthest."""

    name: str
    labels: tuple[str, ...] = ()  # its other headers
    beside: str = ""  # each figure, or in a column of units
    rows: str = ""
    title: str = ""

    @property
    def texts(self) -> list[str]:
        return [self.name, " ".join([self.name, *self.labels, self.beside]), self.rows, self.title]


class Stated(NamedTuple):
    text: str
    unit: Quantity | None  # None if it is not understood


def currency_of(said: Said) -> str | None:
    return next((found.pop() for found in map(currencies_in, said.texts) if len(found) == 1), None)


def price_unit_of(said: Said, asked: str | None, path: Path) -> str | None:
    """A key of `PRICE_UNITS`: as the column says, or its rows, or the option, or the title."""
    *near, in_title = map(price_units, said.texts)
    for units in (*near, {asked} if asked else set(), in_title):
        if len(units) == 1:
            return units.pop()
    if in_title:
        raise HydrogymError(f"{path}: names prices both a kWh and a MWh. Say which these are with --price-unit")
    return None


def warn_of_unstated_price_unit(said: Said, values: Array, what: str) -> None:
    """For prices that are taken to be for a MWh only because nothing says otherwise."""
    header, sizes = said.texts[1].strip(), np.abs(values[np.isfinite(values) & (values != 0)])
    if "kwh" in header.casefold() or (currencies_in(header) and re.search(r"/\s*(?![\W\d]|mwh)", folded(header))):
        warn(f"{what}: {header!r} is taken for a price a MWh. If it is for a kWh, use --price-unit kWh")
    elif len(sizes) and np.quantile(sizes, 0.9) < _LOW_PRICE:
        warn(
            f"{what}: prices around {np.median(sizes):.3g} are very low for a MWh. If they are for a kWh, use "
            "--price-unit kWh. If not, --price-unit MWh says so"
        )


def unit_of(said: Said, kinds: tuple[str, ...]) -> Stated | None:
    """Of water, and of one of these kinds. What stands where a unit does, but is none of them, is not understood."""
    near = [said.name, *said.labels, said.beside]
    marked = [part.strip() for text in near for part in _where_units_stand(text)] + [said.beside] * bool(said.beside)
    unknown = [part for part in marked if not _units_in(part, kinds) and not re.search(_NO_UNIT, folded(part))]
    for text in (*marked, *near):
        if found := _units_in(text, kinds):
            multiple = [part for part in unknown if re.search(r"00|10\^?\d|mill|thousand", folded(part))]
            return Stated(f"{found[-1].text} ({multiple[0]})", None) if multiple else found[-1]
    if unknown:
        return Stated(unknown[0], None)
    lines = [
        re.split(r"(?i)\b(?:in|en|em|i|units?|enhet|einheit|unidad|unité)\b|[(\[]", n) for n in said.title.split("\n")
    ]
    in_title = {each.unit: each for line in lines for part in line[1:] for each in _units_in(part, kinds, leading=True)}
    return next(iter(in_title.values())) if len(in_title) == 1 else None


def _where_units_stand(label: str) -> list[str]:
    outside = re.sub(_BRACKETS, "", label)
    return re.findall(_BRACKETS, label) + re.findall(r"(?i)[ _]in[ _](\S+)\s*$", outside)


def _units_in(text: str, kinds: tuple[str, ...], leading: bool = False) -> list[Stated]:
    """The longest runs of words that are a unit. With `leading`, only one that the text starts with."""
    words = re.findall(
        r"%|[^\s%_,;:()\[\]]+", re.sub(r"(?<=\d),(?=000)", "", re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", text))
    )
    words, found, first = words[:40], [], 0
    while first < (min(len(words), 1) if leading else len(words)):
        runs = ((end, unit_named(" ".join(words[first:end]))) for end in range(min(first + 5, len(words)), first, -1))
        end, unit = next(((end, unit) for end, unit in runs if unit), (first + 1, None))
        if unit and unit.kind in kinds:
            # A number before it is a multiple that is not known, as in 100 m³.
            scaled = first and re.fullmatch(r"x?10+|10\^\d+", words[first - 1]) is not None
            found.append(Stated(" ".join(words[first - bool(scaled) : end]), None if scaled else unit))
        first = end
    return found
