"""What a simulator's copies are shown, where the manager believes in another task.

An episode's weather is fixed when it starts, so the model reads all of it then. Each time's reading rests only on the
figures up to that time.
"""

import copy

import numpy as np

from hydrogym.information.base import Course
from hydrogym.information.knowledge import Knowledge
from hydrogym.simulation.episodes import Episodes
from hydrogym.simulation.factor_futures import FactorFutures
from hydrogym.simulation.instruments.believing import seen_through
from hydrogym.simulation.replay import knowledge_at
from hydrogym.simulation.table_futures import TableFutures
from hydrogym.support.arrays import Array
from hydrogym.task.task import Task

Futures = TableFutures | FactorFutures


class Lens:
    def __init__(self, model: Task, observation: str, batch: int) -> None:
        self.model = model
        self.kind = observation
        self.layout = model.information.observer.layout(observation)
        self._episodes = np.zeros((model.stages, batch, len(self.layout.names)), dtype=np.float32)
        self._is_read = np.zeros(batch, dtype=bool)
        self._of_all: Course | None = None  # kept for `knowledge` until a copy gets other weather

    def copy(self) -> "Lens":
        twin = copy.copy(self)
        twin._episodes = self._episodes.copy()
        twin._is_read = self._is_read.copy()
        return twin

    def forget(self, copies: Array) -> None:
        """Say that these have other weather now."""
        self._is_read[copies] = False
        self._of_all = None

    def observation(self, futures: Futures, run: Episodes, state: Array, money: Array | None) -> Array:
        """(batch, entries)."""
        if not self._is_read.all():
            self._read(futures, run, np.flatnonzero(~self._is_read))
        layout = self.layout
        shown = self._episodes[run.stage, np.arange(len(run.stage))]
        entries = np.append(layout.state, layout.money)
        figures = state if money is None else np.column_stack([state, money])
        scaled = (figures - layout.centre[entries]) / layout.scale[entries]
        shown[:, entries] = np.clip(scaled, layout.low[entries], layout.high[entries])
        return shown

    def _read(self, futures: Futures, run: Episodes, copies: Array) -> None:
        course = seen_through(self.model, futures.course_of(run, copies))
        for stage in range(self.model.stages):
            knowledge, _ = knowledge_at(course, stage, course.tree.initial)
            self._episodes[stage, copies] = knowledge.observation(self.kind)
        self._is_read[copies] = True
        if len(copies) == len(run.stage):
            self._of_all = course

    def knowledge(self, futures: Futures, run: Episodes, state: Array, money: Array | None) -> Knowledge:
        """All copies are at one time."""
        if self._of_all is None:
            self._read(futures, run, np.arange(len(run.stage)))
        assert self._of_all is not None
        return knowledge_at(self._of_all, int(run.stage[0]), state, money)[0]
