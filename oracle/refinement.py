"""Run a solver that gets better with time, until the gap is small enough, time is up, or the user interrupts."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeVar

from hydrogym.support.compiled import clock
from hydrogym.support.progress import Tick
from hydrogym.task.task import Task
from oracle.lp.plan import SolverError
from oracle.solution import ABOVE_TARGET, INTERRUPTED, OVERRAN, Effort, Solution

_MARGIN = 0.8  # of the target, at which to stop. The final figures come from other paths than the checks
FEWEST_PATHS = 8

Found = TypeVar("Found")


def on_affordable_paths(play: Callable[[int], Found], wanted: int, seconds: float, guess: float) -> tuple[Found, int]:
    """What `play` gives on as many paths as fit into `seconds`, up to `wanted`, and that number.

    `guess` is the seconds for a path, and had better be too high. Only the clock decides, so no estimate is biased.
    """
    deadline = clock() + seconds
    count = int(min(max(seconds / max(guess, 1e-9), FEWEST_PATHS), wanted))
    while True:
        began = clock()
        found = play(count)
        affordable = count * (deadline - clock()) / max(clock() - began, 1e-9)
        if count == wanted or affordable < min(2 * count, wanted):
            return found, count
        count = int(min(affordable, wanted))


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
        self.task = task
        self.effort = effort
        self.began = began
        self.short_of_time = False

    def seconds_left(self) -> float:
        return self.effort.time_limit - (clock() - self.began)

    def report(self) -> None:
        self.effort.progress(min((clock() - self.began) / self.effort.time_limit, 1), self.status)

    def watch(self, grace: float = 0.0) -> Tick:
        """For work without which there is no result. It gives up once that work is sure to pass the deadline."""
        began = 0.0
        first_share = 0.0
        last_share = math.inf

        def tick(share: float) -> None:
            nonlocal began, first_share, last_share
            if share < last_share:  # another piece of work has begun, whose pace is yet to be seen
                began = clock()
                first_share = share
            spent = clock() - began
            last_share = share
            end = clock() + spent * (1 - share) / max(share - first_share, 1e-9)
            is_sure = spent > max(1.0, self.effort.time_limit / 4) or clock() > self.effort.deadline + grace
            if is_sure and end > self.effort.deadline + grace:
                raise SolverError(
                    f"{self.task.name}: the time limit is too short for any result, which would take over "
                    f"{end - self.began:.0f} s. Raise it, or use fewer stages"
                )

        return tick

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
        notes.append(f"{ABOVE_TARGET} of {search.target:.2%}: {cause} allows no better")
    solution = dataclasses.replace(solution, notes=(*notes, *solution.notes))
    return with_overrun_noted(solution, search.effort, search.began)


def with_overrun_noted(solution: Solution, effort: Effort, began: float) -> Solution:
    taken = clock() - began
    if solution.multipliers or taken <= 2 * effort.time_limit + 1:  # a tree has no time limit
        return solution
    note = f"{OVERRAN}: the first round and the fewest paths always run, and took {taken:.0f} s"
    return dataclasses.replace(solution, notes=(*solution.notes, note))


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
