"""A challenge's cases: what the agent is given, and the truths that it is scored on."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hydrogym.model.process import Scenarios
from hydrogym.rivers.dice import WEEKS
from hydrogym.rivers.generator import Rivers
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, without_warnings
from hydrogym.task.loading import load
from hydrogym.task.task import Task

if TYPE_CHECKING:
    import pandas as pd

# A fit gives only the process, so any plant will do that counts water one for one and has the histories' timing.
_PLANT_TO_FIT = {
    "timing": "inflow_first",
    "settlement": "spot",
    "reservoirs": [{"name": "lake", "capacity": "100 Mm3", "initial": "50 Mm3", "inflow": {"unit": "Mm3/week"}}],
    "waterways": [{"name": "turbine", "from": "lake", "max_flow": "50 m3/s", "power": "100 MW"}],
}


class Case:
    """All that an agent is given of one case of a challenge. It holds nothing of the true model.

    Attributes:
        plant: a task file without its `process`, as a dict. Add one, and `hydrogym.load` makes a model of your own.
        prices, inflows: in `history`, pandas Series by the week, in the task's units. Other challenges have None.
    """

    def __init__(
        self,
        plant: dict[str, Any],
        process: Any = None,
        prices: "pd.Series | None" = None,
        inflows: "pd.Series | None" = None,
    ) -> None:
        self.plant = copy.deepcopy(plant)
        self.prices = prices
        self.inflows = inflows
        self._process = process

    def __repr__(self) -> str:
        return f"Case({self.plant['name']!r})"

    @cached_property
    def task(self) -> Task:
        """The plant, with the default fit in `history`, today's process in `climate`, and the means in `rivers`."""
        return self.fit() if self._process is None else load(self.plant | {"process": self._process})

    def fit(self, **options: Any) -> Task:
        """Fit a model to the history.

        Args:
            options: for `hydrogym.data.fit`, such as `model="factors"` or `price_levels=9`.

        Returns:
            The plant with that model.

        Raises:
            HydrogymError: in a challenge without a history.
        """
        from hydrogym.data import fit  # pandas is slow to load

        with without_warnings():  # about a plant that is not this one
            process = fit(*self._history(), _PLANT_TO_FIT, **options).task.process
        return load(self.plant | {"process": process})

    @cached_property
    def replayed(self) -> Task:
        """In `history`, the plant with each year of its history as a scenario."""
        prices, inflows = self._history()
        (firsts,) = np.nonzero(week_of_the_year(prices.index)[:-WEEKS] == 0)
        weeks = firsts[:, None] + np.arange(WEEKS + 1)
        years = Scenarios(
            np.full(len(weeks), 1 / len(weeks)), prices.to_numpy()[weeks], inflows.to_numpy()[weeks[:, :-1]]
        )
        return load(self.plant | {"process": years})

    def _history(self) -> tuple["pd.Series", "pd.Series"]:
        if self.prices is None or self.inflows is None:
            raise HydrogymError("only the cases of the challenge 'history' have prices and inflows to fit or replay")
        return self.prices, self.inflows


def week_of_the_year(mondays: Any) -> Array:
    """From 0 to 51, by the week's middle. A year's 53rd counts as its 52nd."""
    return np.minimum(((mondays + np.timedelta64(3, "D")).day_of_year.to_numpy() - 1) // 7, WEEKS - 1)


class Trial(NamedTuple):
    name: str
    group: str
    truth: Task


@dataclass(frozen=True, eq=False)
class Assignment:
    """One agent is made from the `case`, and plays each of the `trials`."""

    case: Callable[[], Case]
    trials: tuple[Trial, ...]
    river: Rivers | None = None  # in `rivers`, whose rows it shows


class TestSet(NamedTuple):
    """What a version gives never changes. Other cases would be a new version, beside this one."""

    version: int
    assignments: Callable[[int | None], list[Assignment]]  # all, or enough for so many cases of each group
    pools: bool  # whether the groups are also summed up together
