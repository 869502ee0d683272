"""Solve a task whose fines dwarf its prices, by solving tasks whose fines do not.

No solver resolves a price of 50 beside a fine of 1e16. But a lower fine relaxes the task, so the bound under any cap on
the fines is a true one, and it is tight once the cap is high enough that the best policy stops paying.

1. The first bound comes from a low cap.
2. Policies are planned with margins under rising caps, until the part of the fines above the cap costs next to nothing.
3. If the cap had to rise, a second bound comes from the cap that promises the lowest.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hydrogym.model.fines import LARGE, fines_of, has_fines_above, largest_fine
from hydrogym.model.physics import sizes_of
from hydrogym.support.compiled import clock
from hydrogym.task.task import Task
from oracle.fines.appraisal import Appraisal, appraise
from oracle.lp.plan import SolverError
from oracle.policy import Easing, OraclePolicy
from oracle.refinement import with_overrun_noted
from oracle.solution import ABOVE_TARGET, FROM_HEAD, INTERRUPTED, OVERRAN, WIDE, Effort, Solution

_RISE = 100.0  # from one cap to the next
_NEGLIGIBLE = 0.1  # of the target gap
_UNAVOIDABLE = 10.0  # times the size of a return: whoever pays this much under a cap will pay under any


class Caps(NamedTuple):
    """What suits a solver, in multiples of the worth of water."""

    large: float  # a task with a fine above this is solved under caps
    first_bound: float
    first_policy: float
    resolution: int | None = None  # for policies, if their own gap is no guide


ON_TREES = Caps(LARGE, LARGE, LARGE)
# A long chain has very rare droughts, and each cap costs a whole search, so its policies start at a high one.
ON_CHAINS = Caps(LARGE, LARGE, 1e7)
# A sampled bound loosens quickly as the fines grow, while a regression's policy copes with any.
ON_FACTORS = Caps(30.0, 1.5, math.inf, resolution=3)


class Solved(NamedTuple):
    solution: Solution
    target: float  # the gap that its solver aims for


class _Candidate(NamedTuple):
    easing: Easing
    solution: Solution  # of the eased task
    bound: float  # on the eased task
    true: Appraisal

    @property
    def assured(self) -> float:
        return self.true.value - 1.96 * self.true.stderr


def needs_caps(task: Task, caps: Caps) -> bool:
    system = task.system
    information = task.information
    return not system.paper_rules and has_fines_above(system, caps.large * information.water_worth, information.dries)


def highest_cap(task: Task) -> float:
    """It lowers nothing."""
    cap = max(largest_fine(task.system), task.information.water_worth)
    if has_fines_above(task.system, cap, task.information.dries):
        return float(task.system.shortfall_cost.max())
    return cap


def _bound_of(solution: Solution, cap: float) -> float:
    """A recursion sums fines over all levels and times, and then cancels them. This allows for its rounding."""
    if solution.solver != "markov":
        return solution.upper_bound
    size = sizes_of(solution.task.system).sum()
    stages = max(solution.task.stages, 8)
    return solution.upper_bound + float(np.finfo(float).eps * cap * size * stages**2)


class Capping:
    def __init__(self, task: Task, effort: Effort, caps: Caps, solve: Callable[[Task, Effort], Solved]) -> None:
        self.task = task
        self.effort = effort
        self.caps = caps
        self.solve = solve
        self.began = clock()
        self.top = highest_cap(task)
        self.candidates: list[_Candidate] = []
        self.target = 0.0
        self.least_seconds = 0.0  # that any attempt takes, by how far the first overran its time
        self.interrupted = self.short_of_time = False
        self.failed_cap: float | None = None

    def run(self) -> Solution:
        worth = self.task.information.water_worth
        self._attempt(Easing(self.caps.first_bound * worth), share=0.25)
        self.least_seconds = max(clock() - self.began - self.effort.time_limit / 4, 0)
        try:
            self._raise_the_cap(min(self.caps.first_policy * worth, self.top))
            self._tighten_the_bound()
        except KeyboardInterrupt:
            if not self.effort.interruptible:
                raise
            self.interrupted = True
        return with_overrun_noted(self._conclusion(), self.effort, self.began)

    def _raise_the_cap(self, cap: float) -> None:
        while not self.interrupted:
            found = self._try(Easing(cap, margins=True), share=0.6) or self._try(Easing(cap), share=0.6)
            if found is None or cap >= self.top:
                return
            if max(found.true.excess, found.true.slip) <= self._negligible(found):
                return
            if self._is_timed() and self._seconds_left() <= 0:
                self.short_of_time = True
                return
            cap = min(_RISE * (self._fine_above(cap) if self._must_pay(found) else cap), self.top)

    def _tighten_the_bound(self) -> None:
        best = self._best()
        tightest = self._tightest()
        promising = min(self.candidates, key=lambda found: found.bound)
        if self.interrupted or tightest.bound - best.true.value <= self._negligible(best):
            return
        if tightest.bound - promising.bound > self._negligible(promising):
            self._try(Easing(promising.easing.cap), share=1.0)
        elif self._must_pay(best) and not self._must_pay(tightest):
            self._try(Easing(self._fine_above(tightest.easing.cap)), share=1.0)

    def _fine_above(self, cap: float) -> float:
        fines = fines_of(self.task.system)
        return float(fines[fines > cap].min(initial=self.top))

    def _must_pay(self, found: _Candidate) -> bool:
        return max(found.solution.value, found.true.value) < -_UNAVOIDABLE * self.task.money_scale

    def _is_timed(self) -> bool:
        return self.candidates[0].solution.multipliers is None

    def _seconds_left(self) -> float:
        return self.effort.time_limit - (clock() - self.began)

    def _negligible(self, found: _Candidate) -> float:
        size = max(min(abs(found.bound), abs(found.true.value)), 1e-3 * self.task.money_scale)
        return _NEGLIGIBLE * max(self.target, 1e-6) * size

    def _try(self, easing: Easing, share: float) -> _Candidate | None:
        if self._is_timed() and clock() + self.least_seconds > self.effort.deadline:
            self.short_of_time = True
            return None
        try:
            return self._attempt(easing, share)
        except SolverError:  # a solver with a time limit has no other
            self.short_of_time |= self._is_timed()
            self.failed_cap = easing.cap
            return None

    def _attempt(self, easing: Easing, share: float) -> _Candidate:
        """`share` is that of the time that is left."""

        def report(_: float, status: str) -> None:
            self.effort.progress(min((clock() - self.began) / self.effort.time_limit, 1), status)

        seconds = max(share * self._seconds_left(), 1e-3)
        effort = dataclasses.replace(self.effort, time_limit=seconds, progress=report, limits_compared=2)
        if easing.margins:
            effort = dataclasses.replace(effort, resolution=effort.resolution or self.caps.resolution)
        solution, self.target = self.solve(easing.applied_to(self.task), effort)
        self.interrupted |= INTERRUPTED in solution.notes
        self.short_of_time |= any("the time limit" in note for note in solution.notes)
        assert isinstance(solution.policy, OraclePolicy)
        solution.policy.stand_in_for(self.task, easing)
        relaxed = self.candidates[0].solution if self.candidates else solution
        true = appraise(self.task, solution, relaxed, seconds=max(self.effort.time_limit / 10, 1))
        self.candidates.append(_Candidate(easing, solution, _bound_of(solution, easing.cap), true))
        return self.candidates[-1]

    def _best(self) -> _Candidate:
        """Of those that are as good as any, within half the target, the one that float32 actions harm least."""
        most = max(found.assured for found in self.candidates)
        near = [found for found in self.candidates if found.assured >= most - max(self.target / 2, 1e-7) * abs(most)]
        return max(
            near, key=lambda found: (found.true.slip <= self._negligible(found), found.easing.margins, found.assured)
        )

    def _tightest(self) -> _Candidate:
        """Margins restrict a task, so only the bounds without them are true ones."""
        return min((found for found in self.candidates if not found.easing.margins), key=lambda found: found.bound)

    def _conclusion(self) -> Solution:
        best = self._best()
        tightest = self._tightest()
        inner_notes = dict.fromkeys((*tightest.solution.notes, *best.solution.notes))
        notes = [note for note in inner_notes if not note.startswith((ABOVE_TARGET, WIDE, INTERRUPTED, OVERRAN))]
        allowed = self.target * abs(tightest.bound) + 1e-10 * self.task.money_scale
        if self.interrupted:
            notes.insert(0, INTERRUPTED)
        elif tightest.bound - best.assured > allowed:
            notes[:0] = self._on_the_gap(best, tightest)
        if best.true.slip > max(allowed, 1e-4 * max(abs(best.true.value), 1e-2 * self.task.money_scale)):
            notes.append(
                f"the oracle's policy sits on a limit with a large fine, and loses about {best.true.slip:.2g} to "
                "rounding if its actions are float32. Play them as float64"
            )
        return dataclasses.replace(
            tightest.solution,
            task=self.task,
            value=best.true.value,
            stderr=best.true.stderr,
            upper_bound=tightest.bound,
            policy=best.solution.policy,
            water_values=(best if self._is_timed() else tightest).solution.water_values,
            nodes=best.solution.nodes,
            seconds=clock() - self.began,
            notes=tuple(notes),
        )

    def _on_the_gap(self, best: _Candidate, tightest: _Candidate) -> list[str]:
        """Why it is above the target, unless the note on head says it all."""
        causes = []
        if self.short_of_time:
            causes.append("the time limit allows no better")
        elif self.failed_cap:
            causes.append(f"the solver failed with the fines capped at {self.failed_cap:.3g}, where 'highs' may not")
        pays_above_the_cap = best.true.excess > self._negligible(best)
        if pays_above_the_cap:
            causes.append(f"the oracle's policy pays about {best.true.excess:.3g} more in fines than it planned for")
        if tightest.easing.cap < self.top and (pays_above_the_cap or tightest.easing.cap < best.easing.cap):
            causes.append(f"the bound counts the fines only up to {tightest.easing.cap:.3g}")
        if causes:
            return [f"{ABOVE_TARGET} of {100 * self.target:.2g}%: " + ", and ".join(causes)]
        own = [note for note in best.solution.notes if note.startswith((ABOVE_TARGET, WIDE))]
        if own or FROM_HEAD in best.solution.notes:
            return own
        return [f"{ABOVE_TARGET} of {100 * self.target:.2g}%: the large fines allow no better"]
