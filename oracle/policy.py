"""What all of the oracle's policies have in common: the task that they were planned for."""

import dataclasses
from abc import abstractmethod
from typing import NamedTuple

from hydrogym.information.base import Information
from hydrogym.information.knowledge import Knowledge, Policy
from hydrogym.model.fines import capped, with_margins
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, warn
from hydrogym.task.task import Task

_WORTH_A_MARGIN = 10.0  # times the worth of water, above which a fine's limit gets one


class Easing(NamedTuple):
    """How a task with large fines was changed for a solver. `oracle.fines.capping` says why."""

    cap: float
    margins: bool = False

    def applied_to(self, task: Task) -> Task:
        system = capped(task.system, self.cap)
        if self.margins:
            system = with_margins(system, _WORTH_A_MARGIN * task.information.water_worth)
        return dataclasses.replace(task, system=system)


class OraclePolicy(Policy):
    easing: Easing | None = None

    def __init__(self, task: Task) -> None:
        self.task = task  # as the solver had it
        self.given_task = task  # as the user gave it
        self._warned_of: set[str] = set()

    def stand_in_for(self, task: Task, easing: Easing) -> None:
        """Say that `self.task` is `easing` applied to the user's `task`."""
        self.given_task = task
        self.easing = easing

    def __call__(self, knowledge: Knowledge) -> Array:
        is_history = knowledge.spread is not None  # where each year has a task of its own, and a backtest checks
        for note in () if is_history else set(self.notes_on(knowledge.information)) - self._warned_of:
            self._warned_of.add(note)
            warn(note)
        return self.flows(knowledge)

    def notes_on(self, information: Information) -> list[str]:
        """On playing the task that has this information. One that it cannot play at all is refused."""
        own = self.given_task.information
        if information is own or information is self.task.information or information.fingerprint == own.fingerprint:
            return []
        if _sizes(information) != _sizes(own) or not self.understands(information):
            raise HydrogymError(
                f"this is the oracle's policy for {own.name}, and {information.name} has other lakes, waterways, "
                "times or states. Solve that task"
            )
        return [f"the policy is the oracle's for {own.name} as it was solved, and {information.name} has other figures"]

    @abstractmethod
    def understands(self, information: Information) -> bool:
        """Whether the looks and beliefs of another task are numbered like those of its own."""

    @abstractmethod
    def flows(self, knowledge: Knowledge) -> Array:
        """As `Policy.__call__`."""


def _sizes(information: Information) -> tuple[object, ...]:
    system = information.system
    return type(information), information.stages, system.balance.shape, len(system.state), len(information.demanded)
