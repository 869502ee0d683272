"""How figures are written in tables."""

import math
from typing import NamedTuple

from oracle.solution import statistical

LEVELS = {"partial": "partial information", "full": "full information", "perfect_foresight": "perfect foresight"}


class Table(NamedTuple):
    """As `print_table` and a page both take it."""

    header: list[str]
    rows: list[list[str]]
    text_columns: int = 1


def uncertainty(stderr: float) -> str:
    """Two significant digits, so that a small error never shows as none."""
    return f"{stderr:,.0f}" if stderr >= 10 else f"{stderr:.2g}"


def money(value: float | None, stderr: float = 0) -> str:
    """Six significant digits or two decimals, whichever shows more, and the standard error if there is one."""
    if value is None or math.isnan(value):
        return "-"
    decimals = min(max(5 - math.floor(math.log10(abs(value) or 1)), 2 if abs(value) < 1e6 else 0), 9)
    text = f"{value:z,.{decimals}f}"
    return f"{text} ± {uncertainty(stderr)}" if stderr else text


def rough(value: float, stderr: float = 0) -> str:
    """Three digits for what rests on the model, or all before the point."""
    decimals = min(max(2 - math.floor(math.log10(abs(value))), 0), 6) if abs(value) > 1e-7 else 0
    return f"{value:z,.{decimals}f}" + (f" ± {uncertainty(stderr)}" if stderr > 10**-decimals / 2 else "")


def signed(value: float, stderr: float = 0, size: float = 0) -> str:
    """A change, which is 0 where it is mere rounding beside a figure of this `size`."""
    if abs(value) <= 1e-7 * abs(size):
        return "0"
    return "+" * (value > 0) + rough(value, stderr)


def percent(fraction: float | None, stderr: float = 0, decimals: int = 2) -> str:
    if fraction is None:
        return "-"
    return f"{fraction:z.{decimals}%}" + (f" ± {uncertainty(100 * stderr)}%" if stderr else "")


def score(value: float | None) -> str:
    return "-" if value is None else f"{value:z.1f}"


def amount(value: float, stderr: float = 0, decimals: int = 2) -> str:
    """A figure that is often zero, to which rounding should add no digits."""
    return f"{value:z,.{decimals}f}" + (f" ± {uncertainty(stderr)}" if stderr > 1e-9 else "")


def bound_kind(confidence: float | None, stderr: float) -> str:
    """What follows a bound, if it is statistical."""
    return f" ({statistical(stderr)})" if confidence else ""
