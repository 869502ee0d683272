"""A task file's rules in another year: those that its plant has then."""

import dataclasses
from typing import Any

import numpy as np

from hydrogym.data.periods import Periods
from hydrogym.data.plant.blocks import Blocks, in_blocks
from hydrogym.data.plant.plant import Plant
from hydrogym.data.plant.rules import plant_sections, without_process
from hydrogym.model.system import System
from hydrogym.support.arrays import Array
from hydrogym.task.task import Task

_BY_THE_HOUR = {"availability": 1.0, "shared_availability": 1.0, "min_flow": np.inf}  # and the most that each may be
_OTHERS = ("max_level", "min_level", "min_level_cost", "price_factor")


class TaskRules:
    """A rule that is not the recorded plant's, since it was changed by hand or there is none, holds in every year."""

    def __init__(self, task: Task, notes: list[str]) -> None:
        assert task.history is not None
        self.task = task
        self.notes = notes
        self.periods = Periods.of(task)
        self.blocks = max(task.history.blocks.values(), default=1)
        self.plant = Plant(task.history.plant, f"{task.name}: history.plant") if task.history.plant else None
        self.recorded = self._of_the_plant(self.periods)

    def _of_the_plant(self, periods: Periods) -> System | None:
        if self.plant is None:
            return None
        sections = plant_sections(self.plant, periods)[0]
        if self.blocks > 1:
            sections = in_blocks(sections, Blocks(np.ones((12, self.blocks))), periods)
        return without_process(self.plant, periods, sections).system

    def task_in(self, periods: Periods) -> Task:
        """The task itself if its rules are the same in these periods."""
        system, recorded, wanted = self.task.system, self.recorded, self._of_the_plant(periods)
        changed: dict[str, Any] = {}
        for key in (*_BY_THE_HOUR, *_OTHERS):
            stated = getattr(system.operating, key)
            own, other = (getattr(each.operating, key) if each else None for each in (recorded, wanted))
            figures = self._for_other_periods(key, stated, own, other, periods)
            if not _is_same(figures, stated):
                changed[key] = figures
        if changed:
            system = dataclasses.replace(
                system, operating=dataclasses.replace(system.operating, **changed), regulated=True
            )
        if system.ramps and recorded and recorded.ramps and wanted and wanted.ramps:
            stated = system.ramps.max_change
            figures = self._for_other_periods(
                "ramps", stated, recorded.ramps.max_change, wanted.ramps.max_change, periods
            )
            if not _is_same(figures, stated):
                system = dataclasses.replace(system, ramps=dataclasses.replace(system.ramps, max_change=figures))
        return self.task if system is self.task.system else dataclasses.replace(self.task, system=system)

    def _for_other_periods(
        self, key: str, stated: Array, recorded: Array | None, wanted: Array | None, periods: Periods
    ) -> Array:
        if recorded is not None and wanted is not None and recorded.shape == stated.shape:
            if key == "price_factor":  # which has the blocks' factors in it
                return np.divide(stated, recorded, out=np.ones(stated.shape), where=recorded != 0) * wanted
            if _is_same(stated, recorded):
                return wanted
        note = (
            f"the task's {key} was changed after its fit, so it holds in every year, whatever dates the plant gave it"
        )
        if recorded is not None and wanted is not None and not _is_same(recorded, wanted) and note not in self.notes:
            self.notes.append(note)
        assert self.task.history is not None
        if key in _BY_THE_HOUR and self.task.history.own_hours:
            return np.minimum(stated * (periods.hours / self.periods.hours)[:, None], _BY_THE_HOUR[key])
        return stated


def _is_same(one: Array, other: Array) -> bool:
    return one.shape == other.shape and bool(np.allclose(one, other, rtol=1e-9, atol=0))
