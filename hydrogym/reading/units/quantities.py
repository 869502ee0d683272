"""Engineers' units, and figures that are written with them."""

import math
import re
from typing import NamedTuple

from hydrogym.support.text import folded

HOURS_A_YEAR = 8766.0
NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]{1,2})?"
_FOOT = 0.3048
_ACRE_FOOT = 1.23348e-3


class Quantity(NamedTuple):
    size: float  # in Mm³, GWh, those an hour, GWh a Mm³, or metres
    kind: str  # "volume", "energy", "flow", "power", "yield", "share" or "height"


def _spelt(kind: str, sizes: dict[str, float]) -> dict[str, Quantity]:
    """The spellings of each size are apart by spaces. They are as `_bare` leaves them."""
    return {name: Quantity(size, kind) for names, size in sizes.items() for name in names.split()}


_AMOUNTS = _spelt(
    "volume",
    {
        "m3 cubicmetres cubicmeters cbm": 1e-6,
        "ml megalitres megaliters dam3": 1e-3,
        "mm3 hm3 gl gigalitres gigaliters mcm": 1.0,
        "km3 bcm": 1e3,
        "ft3 cubicfeet": 1e-6 * _FOOT**3,
        "af acft acreft acrefeet acrefoot": _ACRE_FOOT,
        "taf kaf": 1e3 * _ACRE_FOOT,
        "maf": 1e6 * _ACRE_FOOT,
        "tmc tmcft": 1e3 * _FOOT**3,
        "cumecdays cumecday": 0.0864,
    },
) | _spelt("energy", {"kwh": 1e-6, "mwh": 1e-3, "gwh": 1.0, "twh": 1e3})
_PERIODS = {"s": 1 / 3600, "h": 1, "d": 24, "day": 24, "week": 168, "month": HOURS_A_YEAR / 12, "year": HOURS_A_YEAR}
_UNITS = (
    _AMOUNTS
    | {
        f"{name}/{period}": Quantity(size / hours, "flow" if kind == "volume" else "power")
        for name, (size, kind) in _AMOUNTS.items()
        for period, hours in _PERIODS.items()
    }
    | _spelt("flow", {"m3/s m3/sec m3/sek m3s m3s1 cms cumec cumecs": 3.6e-3, "l/s": 3.6e-6})
    | _spelt("flow", {"ft3/s cfs cusec cusecs": 3.6e-3 * 0.028316846592})
    | _spelt("flow", {"kcfs": 3.6 * 0.028316846592})
    | _spelt("power", {"kw": 1e-6, "mw": 1e-3, "gw": 1.0})
    | _spelt("yield", {"kwh/m3 gwh/mm3": 1.0, "mw/(m3/s)": 1 / 3.6})
    | _spelt("share", {"% pct percent percentage prosent procent prozent pourcent porcentaje": 0.01})
    | _spelt("height", {"m metres meters metre meter metros": 1.0, "cm": 0.01, "ft feet": _FOOT})
)
# A height is often named with its datum: above sea level, in one language or another.
_HEIGHT = re.compile(
    r"(m|metres|meters|ft|feet)(?:a?m?sl|ahd|aod|rl|oh|öh|snm|slm|ngf|nap|npm|ngvd\d*|navd\d*|ü?nh?n|ü[ma]|above\w+)"
)
_MULTIPLES = {
    "thousands?(?:of)?|tsd|tusen|1,?000s?|103|1e3": 1e3,
    "millions?(?:of|de)?|millione[nr]|millones(?:de)?|mill|mio|mln|milj|106|1e6": 1e6,
    "billions?(?:of)?|mrd|109|1e9": 1e9,
}


def _bare(text: str) -> str:
    return re.sub(r"[\s_.^*×'’-]", "", re.sub(r"[\s_]per[\s_]", "/", folded(text)))


def unit_named(text: str) -> Quantity | None:
    """None unless the whole text is a unit."""
    name = _bare(text)
    if name in _UNITS:
        return _UNITS[name]
    if height := _HEIGHT.fullmatch(name):
        return _UNITS[height[1]]
    for words, factor in _MULTIPLES.items():
        found = re.fullmatch(rf"x?(?:{words})(.+)", name)
        if found and found[1] in _UNITS and _UNITS[found[1]].kind not in ("share", "height"):
            return Quantity(factor * _UNITS[found[1]].size, _UNITS[found[1]].kind)
    return None


def quantity(text: str) -> Quantity | None:
    """Of a figure with a unit, such as "60 m³/s". None if it is no such thing."""
    match = re.fullmatch(rf"({NUMBER})\s*(.*)", folded(text).replace("−", "-"))
    # After a figure, digits are more likely a part of it, as in 2 1000 m³, than the start of a unit.
    unit = unit_named(match[2]) if match and not re.match(r"[\d.,-]", match[2]) else None
    return Quantity(float(match[1]) * unit.size, unit.kind) if match and unit else None


def is_per_month(text: str) -> bool:
    return _bare(text).endswith("/month")


def is_plain_rate(water_per_hour: float) -> bool:
    """Whether it is the size of a unit, and so involves no scaling."""
    rates = (size for size, kind in _UNITS.values() if kind in ("flow", "power"))
    return any(math.isclose(size, water_per_hour, rel_tol=1e-6) for size in rates)
