"""Run a solver that gets better with time, until the gap is small enough, time is up, or the user interrupts."""

import dataclasses
import math
from abc import ABC, abstractmethod

from hydrogym.support.compiled import clock
from hydrogym.task.task import Task
from oracle.solution import INTERRUPTED, Effort, Solution

_MARGIN = 0.8  # of the target, at which to stop. The final figures come from other paths than the checks


class Search(ABC):
    """It works in rounds. Each would like to take `growth` times as long as the last, and is useless below `least`."""

    target: float
    gap = math.inf  # of the best policy so far, by its last check
    status = ""
    has_policy = False
    relaxed = False  # whether the bound is that of an easier task, so that no effort would close the gap
    growth = least = 1.0  # a growth of 0 means that no round can help
    reserve = 0.0  # seconds that the final figures need

    def __init__(self, task: Task, effort: Effort, began: float) -> None:
        self.task, self.effort, self.began = task, effort, began
        self.short_of_time = False

    def seconds_left(self) -> float:
        return self.effort.time_limit - (clock() - self.began)

    def report(self) -> None:
        self.effort.progress(min((clock() - self.began) / self.effort.time_limit, 1), self.status)

    @abstractmethod
    def improve(self, growth: float) -> float:
        """Do a round. It gives the seconds from which the next one's can be judged."""

    @abstractmethod
    def conclude(self, hurried: bool) -> tuple[Solution, float]:
        """Measure the best policy on fresh paths. Also give the gap in money, at the far end of its interval."""


def refine(search: Search) -> Solution:
    notes = []
    try:
        _improve(search)
        solution, gap = search.conclude(hurried=False)
    except KeyboardInterrupt:
        if not search.has_policy or not search.effort.interruptible:
            raise
        notes.append(INTERRUPTED)
        solution, gap = search.conclude(hurried=True)
    wide = not solution.violation_probability and gap > search.target * abs(solution.upper_bound)
    if wide and not notes and (search.short_of_time or not search.relaxed):
        cause = "the time limit" if search.short_of_time else "this resolution"
        notes.append(f"the gap may be above the target of {search.target:.2%}: {cause} allows no better")
    return dataclasses.replace(solution, notes=(*notes, *solution.notes))


def _improve(search: Search) -> None:
    """A round that would not fit is made smaller, so that the time is used. Otherwise the clock changes nothing."""
    affordable = math.inf
    while True:
        seconds = search.improve(min(search.growth, affordable))
        search.report()
        if not search.growth or search.gap <= _MARGIN * search.target:
            return
        affordable = (search.seconds_left() - search.reserve) / max(seconds, 1e-9)
        search.short_of_time |= affordable < search.growth
        if affordable < search.least:
            return
