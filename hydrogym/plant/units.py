"""Engineers' units, and how a task's figures are written in them."""

import math
import re
from dataclasses import dataclass

import pandas as pd

from hydrogym.reading.steps import STEPS, Step
from hydrogym.support.errors import HydrogymError
from hydrogym.support.limits import MAGNITUDE
from hydrogym.support.text import folded
from hydrogym.task.task import Task

HOURS_A_YEAR = 8766.0

# Each unit as its kind, and its size in Mm³, GWh, those an hour, or GWh a Mm³.
_AMOUNTS = {"Mm3": ("volume", 1.0), "hm3": ("volume", 1.0), "Gl": ("volume", 1.0), "m3": ("volume", 1e-6)}
_AMOUNTS |= {"km3": ("volume", 1e3), "acre-ft": ("volume", 1.23348e-3)}
_AMOUNTS |= {"MWh": ("energy", 1e-3), "GWh": ("energy", 1.0), "TWh": ("energy", 1e3)}
_UNITS = _AMOUNTS | {"m3/s": ("flow", 3.6e-3), "l/s": ("flow", 3.6e-6), "%": ("share", 0.01)}
_UNITS |= dict.fromkeys(("ft3/s", "cfs"), ("flow", 3.6e-3 * 0.028316846592))
_UNITS |= {"kW": ("power", 1e-6), "MW": ("power", 1e-3), "GW": ("power", 1.0)}
_UNITS |= {"kWh/m3": ("yield", 1.0), "GWh/Mm3": ("yield", 1.0), "MW/(m3/s)": ("yield", 1 / 3.6)}
_UNITS |= {
    f"{name}/{period}": ("flow" if kind == "volume" else "power", size / hours)
    for name, (kind, size) in _AMOUNTS.items()
    for period, hours in (("h", 1), ("day", 24), ("week", 168), ("month", HOURS_A_YEAR / 12), ("year", HOURS_A_YEAR))
}
_FOLDED = {name.casefold(): unit for name, unit in _UNITS.items()}
NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]{1,2})?"
MONEY = re.compile(rf"({NUMBER})\s*([^/]+?)\s*/\s*(\S+)")  # a figure, a currency, and the amount that it is for


def quantity(text: str) -> tuple[float, str] | None:
    """The size and the kind of a figure with a unit, such as "60 m³/s". None if it is no such thing."""
    match = re.fullmatch(rf"({NUMBER})\s*(.*)", folded(text).replace("−", "-"))
    unit = _FOLDED.get(match[2].replace(" ", "")) if match else None
    return (float(match[1]) * unit[1], unit[0]) if match and unit else None


def is_per_month(text: str) -> bool:
    return bool(re.search(r"/\s*month\s*$", folded(text)))


def is_plain_rate(water_per_hour: float) -> bool:
    """Whether it is the size of a unit, and so involves no scaling."""
    rates = (size for kind, size in _UNITS.values() if kind in ("flow", "power"))
    return any(math.isclose(size, water_per_hour, rel_tol=1e-6) for size in rates)


@dataclass(frozen=True)
class TaskUnits:
    """What a task's `units` allow. A conversion that they do not allow gives None.

    Rates are those of the period that starts at `stage`. At -1 it is the one before the task.
    """

    task: Task
    stage: int = 0

    @property
    def _water(self) -> tuple[float, str] | None:
        found = quantity(f"1 {self.task.units.get('water', '')}")
        return found if found and found[1] in ("volume", "energy") else None

    @property
    def _step(self) -> Step | None:
        return STEPS.get(self.task.history.step if self.task.history else self.task.units.get("period", ""))

    @property
    def hours(self) -> float | None:
        step, history = self._step, self.task.history
        if not step or not history:
            return step.hours if step else None
        opening = step.floor(pd.DatetimeIndex([history.start]))[0]
        return float(step.lengths(step.times(opening, self.stage, 1))[0])

    @property
    def currency(self) -> str | None:
        currency, per, _ = self.task.units.get("price", "").partition("/")
        return currency if per else None

    def blocks(self, waterway: str) -> int:
        """The waterway runs in one of this many equal parts of a period."""
        whole, _, number = waterway.rpartition("-")
        count = self.task.history.blocks.get(whole, 1) if self.task.history else 1
        return count if number.isdecimal() and 1 <= int(number) <= count else 1

    def rate(self, water: float) -> float | None:
        """Water a period in m³/s."""
        if not self._water or not self.hours or self._water[1] != "volume":
            return None
        return water * self._water[0] / self.hours / _UNITS["m3/s"][1]

    def power(self, water: float, energy: float) -> float | None:
        """Water a period in MW, where a unit yields `energy`. Money is a price a MWh times that energy."""
        mwh = {self.currency: 1, f"k{self.currency}": 1000}.get(self.task.units.get("money", ""))
        per_mwh = self.task.units.get("price") == f"{self.currency}/MWh"
        return water * energy * mwh / self.hours if mwh and self.hours and per_mwh else None

    def level(self, value: float | str, reservoir: int, what: str) -> float:
        """From the task's water, a share of the capacity, or an amount with a unit."""
        return self._converted(value, reservoir, what, {"share": "62%", "volume": "40 Mm3", "energy": "30 GWh"})

    def inflow(self, value: float | str, reservoir: int, what: str) -> float:
        """Water a period, from the task's water, an amount with a unit, or a rate."""
        return self._converted(value, reservoir, what, {"flow": "35 m3/s", "power": "", "volume": "", "energy": ""})

    def _converted(self, value: float | str, reservoir: int, what: str, examples: dict[str, str]) -> float:
        if not isinstance(value, str) or re.fullmatch(NUMBER, value.strip()):
            return plain_number(value, what)
        size, kind = quantity(value) or (0.0, "")
        if kind not in examples:
            choices = " or ".join(filter(None, examples.values()))
            raise HydrogymError(f"{what}: should be a number in the task's unit, or like {choices}, but is {value!r}")
        system = self.task.system
        if kind == "share":
            return size * float(system.capacity[reservoir])
        if kind in ("flow", "power") and self.hours:
            whole_month = is_per_month(value) and self._step == STEPS["month"]  # however long it is
            size *= STEPS["month"].hours if whole_month else self.hours
            kind = "volume" if kind == "flow" else "energy"
        unit, own_kind = self._water or (1.0, None)
        if kind == own_kind:
            return size / unit
        if (kind, own_kind, unit) == ("energy", "volume", 1) and system.energy_below[reservoir] > 0:
            return size / float(system.energy_below[reservoir])
        raise HydrogymError(f"{what}: the task's `units` do not say how much water {value!r} is. Give a plain number")


def plain_number(value: float | str, what: str) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not abs(number) <= MAGNITUDE:
        raise HydrogymError(f"{what}: should be a finite number, but is {value!r}")
    return number


def inflow_units(task: Task, time: int) -> TaskUnits:
    """Those of the latest inflow that is known at a time."""
    return TaskUnits(task, time - 1 - (not task.system.inflow_first))
