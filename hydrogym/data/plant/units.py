"""A task's figures in engineers' units, and back."""

import math
import re
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from hydrogym.data.periods import Periods
from hydrogym.data.plant.heights import fault_of_height, water_at
from hydrogym.reading.steps import STEPS, Step
from hydrogym.reading.units.quantities import NUMBER, Quantity, is_per_month, quantity
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError
from hydrogym.support.limits import MAGNITUDE
from hydrogym.task.task import Task

_CUBIC_METRE_A_SECOND = 3.6e-3  # in Mm³ an hour
FROM_THE_TOP = "GWh from the top"  # the water that yields so much on its way down from the highest lake
MONEY = re.compile(rf"({NUMBER})\s*([^/]+?)\s*/\s*(\S+)")  # a figure, a currency, and the amount that it is for


@dataclass(frozen=True)
class TaskUnits:
    """What a task's `units` allow. A conversion that they do not allow gives None.

    Rates are those of the period that starts at `stage`. At -1 it is the one before the task.
    """

    task: Task
    stage: int = 0

    @property
    def _water(self) -> tuple[float, str] | None:
        unit = self.task.units.get("water", "")
        found = quantity("1 GWh" if unit == FROM_THE_TOP else f"1 {unit}")
        return found if found and found[1] in ("volume", "energy") else None

    @property
    def step(self) -> Step | None:
        return STEPS.get(self.task.history.step if self.task.history else self.task.units.get("period", ""))

    @cached_property
    def hours(self) -> float | None:
        if not self.task.history:
            return self.step.hours if self.step else None
        periods = Periods.of(self.task)
        return float(periods.hours_in(periods.starts_from(self.stage, 1))[0])

    @cached_property
    def share(self) -> float:
        """Of a whole period, in this one."""
        return Periods.of(self.task).first_share if self.task.history and self.stage == 0 else 1.0

    @property
    def currency(self) -> str | None:
        currency, per, _ = self.task.units.get("price", "").partition("/")
        return currency if per else None

    def blocks(self, waterway: str) -> int:
        """The waterway runs in one of this many equal parts of a period."""
        whole, _, number = waterway.rpartition("-")
        count = self.task.history.blocks.get(whole, 1) if self.task.history else 1
        return count if number.isdecimal() and 1 <= int(number) <= count else 1

    @property
    def whole_waterways(self) -> dict[str, list[int]]:
        """The numbers of each one's blocks, or its own, by its name in the plant."""
        ways: dict[str, list[int]] = {}
        for k, name in enumerate(self.task.system.waterways):
            ways.setdefault(name.rpartition("-")[0] if self.blocks(name) > 1 else name, []).append(k)
        return ways

    @property
    def hourly_energy(self) -> Array:
        """(waterways,): a unit of flow earns this times the price of its own hour. It has no block's factor in it."""
        paid = self.task.system.paid_energy[self.stage].copy()
        for blocks in self.whole_waterways.values():
            paid[blocks] = paid[blocks].mean()
        return paid

    def rate(self, water: float) -> float | None:
        """Water a period in m³/s."""
        if not self._water or not self.hours or self._water[1] != "volume":
            return None
        return water * self._water[0] / self.hours / _CUBIC_METRE_A_SECOND

    @property
    def energy(self) -> str | None:
        """The unit of water times a waterway's energy."""
        if self.task.units.get("price") != f"{self.currency}/MWh":
            return None
        return {self.currency: "MWh", f"k{self.currency}": "GWh"}.get(self.task.units.get("money", ""))

    def power(self, water: float, energy: float) -> float | None:
        """Water a period in MW, where a unit yields `energy`. Money is a price a MWh times that energy."""
        if not self.energy or not self.hours:
            return None
        return water * energy * (1000 if self.energy == "GWh" else 1) / self.hours

    def periods_in_a_year(self) -> int | None:
        """From this one on, as far as the task goes."""
        if self.task.history:
            periods = Periods.of(self.task)
            return max(periods.nearest(periods.edges[self.stage] + pd.DateOffset(years=1)) - self.stage, 1)
        return min(self.step.in_a_year, self.task.stages - 1 - self.stage) if self.step else None

    def level(self, value: float | str, reservoir: int, what: str) -> float:
        """From the task's water, a share of the capacity, an amount with a unit, or a height."""
        examples = {"share": "62%", "volume": "40 Mm3", "energy": "30 GWh", "height": ""}
        return self._converted(value, reservoir, what, examples)

    def inflow(self, value: float | str, reservoir: int, what: str) -> float:
        """Water in the period, from a rate, or from a whole period's water with or without a unit."""
        examples = {"flow": "35 m3/s", "power": "", "volume": "", "energy": ""}
        return self.share * self._converted(value, reservoir, what, examples)

    def flow(self, value: float | str, waterway: int, what: str) -> float:
        """Water a period through a waterway, as for `inflow`. A power is that of the waterway itself."""
        system = self.task.system
        amount = quantity(value) if isinstance(value, str) else None
        if not amount or amount.kind != "power":
            return self._converted(value, int(system.source[waterway]), what, {"flow": "35 m3/s", "volume": ""})
        megawatts_a_unit = self.power(1, abs(float(system.energy[waterway])))
        if not megawatts_a_unit:
            raise HydrogymError(f"{what}: the task does not say how much water {value!r} is there. Give the flow")
        return 1000 * amount.size / megawatts_a_unit

    def _converted(self, value: float | str, reservoir: int, what: str, examples: dict[str, str]) -> float:
        if not isinstance(value, str) or re.fullmatch(NUMBER, value.strip()):
            return plain_number(value, what)
        size, kind = quantity(value) or (0.0, "")
        if kind not in examples:
            choices = " or ".join(filter(None, examples.values()))
            raise HydrogymError(f"{what}: should be a number in the task's unit, or like {choices}, but is {value!r}")
        if kind == "height":
            curve = self.task.level_curves.get(self.task.system.reservoirs[reservoir])
            if fault := fault_of_height(curve, size, value):
                raise HydrogymError(f"{what}: {fault}")
            assert curve is not None
            return max(float(water_at(curve, size)), 0.0)
        if kind in ("flow", "power") and self.hours:
            whole_month = is_per_month(value) and self.step == STEPS["month"]  # however long it is
            size *= STEPS["month"].hours if whole_month else self.hours / self.share
            kind = "volume" if kind == "flow" else "energy"
        return self.water(Quantity(size, kind), reservoir, what, value)

    def water(self, amount: Quantity, reservoir: int, what: str, value: str) -> float:
        """From a share, a volume or an energy, which was written as `value`."""
        system, (size, kind) = self.task.system, amount
        if kind == "share":
            return size * float(system.capacity[reservoir])
        unit, own_kind = self._water or (1.0, "")
        if kind == own_kind and self.task.units["water"] == FROM_THE_TOP:
            return size / (float(system.energy_below[reservoir]) or 1)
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
