"""A task: a dam system, a process, and what the manager sees of it."""

import dataclasses
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hydrogym.information.base import Information, Visibility
from hydrogym.information.chain import ChainInformation
from hydrogym.information.factors import FactorInformation
from hydrogym.information.scenarios import ScenarioInformation
from hydrogym.model.factors import FactorModel
from hydrogym.model.operating import Operating
from hydrogym.model.process import MarkovChain, Process, Scenarios
from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from hydrogym.support import limits
from hydrogym.support.arrays import Array
from hydrogym.task.schema import HistorySpec


@dataclass(frozen=True, eq=False, repr=False)
class Task:
    """Make one with `hydrogym.load`. Treat its arrays as read-only."""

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

    def __repr__(self) -> str:
        return (
            f"Task({self.name!r}, reservoirs={len(self.system.reservoirs)}, "
            f"waterways={len(self.system.waterways)}, stages={self.stages}, process={self.process!r})"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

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
        if isinstance(self.process, MarkovChain) and not (self.price_delay or self.inflow_delay):
            return ChainInformation(self.system, self.process, visibility, self.name)
        return ScenarioInformation(self.system, self.process, visibility, self.name)

    @property
    def tree(self) -> Tree:
        """The manager's information tree, built on first use."""
        return self.information.tree

    @property
    def unrolls(self) -> bool:
        """Whether the task is solved and evaluated on its tree unless the user says otherwise."""
        return not self.information.tree_exceeds(limits.UNROLLED // len(self.system.reservoirs))

    def cautions(self) -> list[str]:
        """What is valid, but probably not meant."""
        if not isinstance(self.process, Scenarios):
            return []
        tree = self.tree
        looks = (
            np.diff(tree.starts)
            if tree.shared_decision is None
            else np.bincount(tree.stage_of[np.unique(tree.shared_decision, return_index=True)[1]])
        )
        parting = int(np.argmax(looks > 1))
        if looks[parting] == 1 or looks[parting] < 0.9 * looks[-1] or parting >= self.stages - 1 or self.stages < 3:
            return []
        return [
            f"the scenarios all part at time {parting + 1}, so from then on the manager has perfect foresight and the "
            "bound flatters any real policy. `hydrogym fit --scenarios` makes a Markov chain of such a fan"
        ]

    @cached_property
    def fingerprint(self) -> str:
        """A digest of everything that affects a result. Stored files hold it, so it must never change."""
        system, process = self.system, self.process
        if isinstance(process, FactorModel):
            figures = process.figures()
        else:
            chance = (process.start, process.transition) if isinstance(process, MarkovChain) else (process.probability,)
            figures = [*chance, process.price, process.inflow, *process.signals.values()]
        parts = (
            *(system.capacity, system.initial, system.spill_cost, system.shortfall_cost, system.stored_energy),
            *(system.source, system.target, system.max_flow, system.energy, system.shared, system.shared_max_flow),
            [system.terminal_weight, system.paper_rules, system.inflow_first, system.spot],
            [self.price_delay, self.inflow_delay, *(name in self.sees for name in process.signals)],
            *figures,
            *(system.operating.figures() if system.regulated else ()),
            *[system.discount] * (system.discount != 1),
        )
        if system.head:
            parts += (*system.head.figures(),)
        if system.market:
            parts += (*system.market.figures(), [list(process.signals).index(name) for name in system.market.signals])
        digest = hashlib.sha256()
        for part in parts:
            # The last 16 bits are dropped, because machines differ in how they round a sum of probabilities.
            values = (np.asarray(part, dtype="<f8") + 0.0).view("<u8")
            digest.update(str(values.shape).encode() + ((values + 2**15) >> 16).tobytes())
        return digest.hexdigest()

    @cached_property
    def money_scale(self) -> float:
        """The size of a return on this task, to tell a zero from rounding noise."""
        system, price = self.system, self.process.price
        water = system.initial.sum() + self.stages * max(self.process.inflow.max(), 0) or np.inf
        energy = self.stages * np.abs(system.paid_energy).max(axis=0) @ np.minimum(system.max_flow, water)
        energy += np.abs(system.stored_energy) @ system.initial
        rules = system.operating
        charges = (np.minimum(rules.targets.level, water) @ rules.targets.cost).sum() + (
            rules.min_flow @ rules.min_flow_cost
        ).sum()
        if system.market:
            charges += self.stages * system.market.size * system.market.usual_price
        return float(max(price.max(), -price.min()) * energy + charges) or 1.0
