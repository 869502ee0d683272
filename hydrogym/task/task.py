"""A task: a dam system, a process, and what the manager sees of it."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hydrogym.information.base import Information, Visibility
from hydrogym.information.chain import ChainInformation
from hydrogym.information.factors import FactorInformation
from hydrogym.information.fingerprint import fingerprint_of
from hydrogym.information.lagged import LaggedInformation
from hydrogym.information.scenarios import ScenarioInformation
from hydrogym.model.factors import FactorModel
from hydrogym.model.operating import Operating
from hydrogym.model.process import MarkovChain, Process, Scenarios, marginals
from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from hydrogym.support import limits
from hydrogym.support.arrays import Array, read_only
from hydrogym.support.errors import HydrogymError
from hydrogym.task.cautions import on_deficits, on_foresight, on_state_with_factors
from hydrogym.task.schema import HistorySpec


@dataclass(frozen=True, eq=False, repr=False)
class Task:
    """Make one with `hydrogym.load`. Its arrays are read-only, since its tree and its bound are kept."""

    name: str
    description: str
    units: Mapping[str, str]
    system: System
    process: Process
    price_delay: int
    inflow_delay: int
    sees: tuple[str, ...]
    history: HistorySpec | None = None  # what it was fitted to
    level_curves: Mapping[str, Array] = dataclasses.field(
        default_factory=dict
    )  # by lake: (points, 2), metres and water

    def __post_init__(self) -> None:
        system = self.system  # `dataclasses.replace` may have given it a process of another length
        if not system.regulated and len(system.operating.max_level) != self.stages:
            rules = Operating.none(system.capacity, len(system.waterways), len(system.shared), self.stages)
            object.__setattr__(self, "system", dataclasses.replace(system, operating=rules))
        read_only(self)

    def __repr__(self) -> str:
        return (
            f"Task({self.name!r}, reservoirs={len(self.system.reservoirs)}, "
            f"waterways={len(self.system.waterways)}, stages={self.stages}, process={self.process!r})"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(read_only(state))

    def __deepcopy__(self, memo: dict[int, Any]) -> "Task":
        return self  # Gymnasium copies an environment's arguments, and a task never changes

    @property
    def stages(self) -> int:
        """T: the number of times, one more than the number of decisions."""
        return int(self.process.price.shape[1])

    @cached_property
    def information(self) -> Information:
        visibility = Visibility(self.price_delay, self.inflow_delay, self.sees)
        if isinstance(self.process, FactorModel):
            return FactorInformation(self.system, self.process, visibility, self.name)
        if isinstance(self.process, MarkovChain) and self.process.inflow_lags is not None:
            return LaggedInformation(self.system, self.process, visibility, self.name)
        if isinstance(self.process, MarkovChain) and not (self.price_delay or self.inflow_delay):
            return ChainInformation(self.system, self.process, visibility, self.name)
        return ScenarioInformation(self.system, self.process, visibility, self.name)

    @property
    def tree(self) -> Tree:
        """The manager's information tree, built on first use."""
        return read_only(self.information.tree)

    @property
    def unrolls(self) -> bool:
        """Whether the task is solved and evaluated on its tree unless the user says otherwise."""
        information = self.information
        entries = len(self.system.state) + len(information.earlier_names)
        return not information.tree_exceeds(limits.UNROLLED // entries)

    def cautions(self) -> list[str]:
        """What is valid, but probably not meant."""
        cautions = list(on_foresight(self.tree)) if isinstance(self.process, Scenarios) else []
        if isinstance(self.process, FactorModel):
            cautions += on_state_with_factors(self.system.state)
        if self.system.market:
            cautions += on_deficits(self.system.market)
        return cautions

    @cached_property
    def fingerprint(self) -> str:
        """A digest of everything that affects a result."""
        return fingerprint_of(self.system, self.process, self.price_delay, self.inflow_delay, self.sees)

    @cached_property
    def money_scale(self) -> float:
        """The size of a return on this task, to tell a zero from rounding noise. It does not grow with the fines."""
        system = self.system
        price = self.process.price
        water = system.first_water.sum() + self.stages * max(mean_inflow(self).max(), 0) or np.inf
        energy = self.stages * np.abs(system.paid_energy).max(axis=0) @ np.minimum(system.max_flow, water)
        energy += np.abs(system.stored_energy) @ system.first_water
        rules = system.operating
        worth = self.information.water_worth
        charges = (np.minimum(rules.targets.level, water) @ np.minimum(rules.targets.cost, worth)).sum()
        charges += (rules.min_flow @ np.minimum(rules.min_flow_cost, worth)).sum()
        if market := system.market:
            charges += self.stages * market.size * min(market.usual_price, worth / market.unit)
        return float(max(price.max(), -price.min()) * energy + charges) or 1.0


def require_no_risk(task: Task, what: str) -> None:
    if task.system.risk:
        raise HydrogymError(f"{task.name}: {what} goes by the mean, and does not cover `risk`. Leave that key out")


def mean_inflow(task: Task) -> Array:
    """(rows, T - 1, reservoirs): each period's inflow in each scenario, state or stratum, on average."""
    information = task.information
    return information.mean_inflow if isinstance(information, LaggedInformation) else task.process.inflow


def inflow_cases(task: Task) -> tuple[Array, Array]:
    """How each period's inflow is distributed: `(cases, T - 1, reservoirs)`, and the chances `(cases, T - 1)`."""
    if isinstance(task.information, LaggedInformation):
        inflow = task.information.drawn_inflows
        return inflow, np.full(inflow.shape[:2], 1 / len(inflow))
    chance = marginals(task.process)
    return task.process.inflow, chance[:, :-1] if task.system.inflow_first else chance[:, 1:]
