"""How figures are written in tables."""

import math


def money(value: float | None, stderr: float = 0) -> str:
    """Six significant digits or two decimals, whichever shows more, and the standard error if there is one."""
    if value is None:
        return "-"
    decimals = min(max(5 - math.floor(math.log10(abs(value) or 1)), 2 if abs(value) < 1e6 else 0), 9)
    text = f"{value:z,.{decimals}f}"
    return f"{text} ± {stderr:,.{decimals}f}" if stderr else text


def percent(fraction: float | None, stderr: float = 0, decimals: int = 2) -> str:
    if fraction is None:
        return "-"
    return f"{fraction:z.{decimals}%}" + (f" ± {stderr:.{decimals}%}" if stderr else "")


def score(value: float | None) -> str:
    return "-" if value is None else f"{value:z.1f}"
