"""Solve a task whose fines dwarf its prices, by solving tasks whose fines do not.

No solver resolves a price of 50 beside a fine of 1e16. But a lower fine relaxes the task, so the bound under any cap on
the fines is a true one, and it is tight once the cap is high enough that the best policy stops paying.

1. The first bound comes from a low cap.
2. Policies are planned with margins under rising caps, until the part of the fines above the cap costs next to nothing.
   That part is exact on a tree. Elsewhere it is estimated on stress paths, since plain ones would miss a rare fine.
3. If the cap had to rise, a second bound comes from the cap that promises the lowest.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hydrogym.information.stress import stress_paths
from hydrogym.model.fines import LARGE, has_fines_above, largest_fine
from hydrogym.model.physics import sizes_of
from hydrogym.simulation.replay import replay
from hydrogym.support.arrays import estimate
from hydrogym.support.compiled import clock
from hydrogym.support.randomness import stream
from hydrogym.task.task import Task
from oracle.lp.plan import SolverError
from oracle.policy import Easing, OraclePolicy
from oracle.refinement import on_affordable_paths, with_overrun_noted
from oracle.solution import ABOVE_TARGET, EXACT_NODES, FROM_HEAD, INTERRUPTED, OVERRAN, WIDE, Effort, Solution

_STRESS_PATHS, _STRESS_NODES = 2000, 200_000
_NEGLIGIBLE = 0.1  # of the target gap
_UNAVOIDABLE = 10.0  # times the size of a return: whoever pays this much under a cap will pay under any


class Caps(NamedTuple):
    """What suits a solver, in multiples of the worth of water."""

    large: float  # a task with a fine above this is solved under caps
    first_bound: float
    first_policy: float


ON_TREES = Caps(LARGE, LARGE, LARGE)
# A long chain has very rare droughts, and each cap costs a whole search, so its policies start at a high one.
ON_CHAINS = Caps(LARGE, LARGE, 1e7)
# A sampled bound loosens quickly as the fines grow, while a regression's policy copes with any.
ON_FACTORS = Caps(30.0, 1.5, math.inf)
_RISE = 100.0


class Solved(NamedTuple):
    solution: Solution
    target: float  # the gap that its solver aims for


class _Candidate(NamedTuple):
    """A solution of an eased task, and what its policy earns on the true one."""

    solution: Solution
    easing: Easing
    value: float
    stderr: float
    excess: float  # what the fines cost it above the cap

    @property
    def assured(self) -> float:
        return self.value - 1.96 * self.stderr


def needs_caps(task: Task, caps: Caps) -> bool:
    system, information = task.system, task.information
    return not system.paper_rules and has_fines_above(system, caps.large * information.water_worth, information.dries)


def _highest_cap(task: Task) -> float:
    """It lowers nothing."""
    cap = max(largest_fine(task.system), task.information.water_worth)
    if has_fines_above(task.system, cap, task.information.dries):
        return float(task.system.shortfall_cost.max())
    return cap


class Capping:
    def __init__(self, task: Task, effort: Effort, caps: Caps, solve: Callable[[Task, Effort], Solved]) -> None:
        self.task, self.effort, self.caps, self.solve = task, effort, caps, solve
        self.began, self.target = clock(), 0.0
        self.top = _highest_cap(task)
        self.candidates: list[_Candidate] = []
        self.interrupted = False
        self.least_seconds = 0.0  # that any attempt takes, by how far the first overran its time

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
            if found is None:  # the conclusion says what is left open
                return
            if found.excess <= self._negligible() or cap >= self.top or self._seconds_left() <= 0:
                return
            is_unavoidable = found.solution.value < -_UNAVOIDABLE * self.task.money_scale
            cap = self.top if is_unavoidable else min(_RISE * cap, self.top)

    def _tighten_the_bound(self) -> None:
        promising = min(self.candidates, key=self._bound)
        promise = self._bound(self._tightest()) - self._bound(promising)
        if not self.interrupted and promise > self._negligible():
            self._try(Easing(promising.easing.cap), share=1.0)

    def _try(self, easing: Easing, share: float) -> _Candidate | None:
        if clock() + self.least_seconds > self.effort.deadline and not self.candidates[0].solution.multipliers:
            return None
        try:
            return self._attempt(easing, share)
        except SolverError:
            return None

    def _seconds_left(self) -> float:
        return self.effort.time_limit - (clock() - self.began)

    def _negligible(self) -> float:
        size = max(abs(self.candidates[-1].solution.upper_bound), 1e-3 * self.task.money_scale)
        return _NEGLIGIBLE * max(self.target, 1e-7) * size

    def _attempt(self, easing: Easing, share: float) -> _Candidate:
        """`share` is that of the time that is left."""

        def report(_: float, status: str) -> None:
            self.effort.progress(min((clock() - self.began) / self.effort.time_limit, 1), status)

        seconds = max(share * self._seconds_left(), 1e-3)
        effort = dataclasses.replace(self.effort, time_limit=seconds, progress=report, limits_compared=2)
        solution, self.target = self.solve(easing.applied_to(self.task), effort)
        self.interrupted |= INTERRUPTED in solution.notes
        assert isinstance(solution.policy, OraclePolicy)
        solution.policy.stand_in_for(self.task, easing)
        excess, stderr = _excess(self.task, solution, max(self.effort.time_limit / 10, 1))
        found = _Candidate(solution, easing, solution.value - excess, math.hypot(solution.stderr, stderr), excess)
        self.candidates.append(found)
        return found

    def _best(self) -> _Candidate:
        """A policy with margins is worth a little less, but it survives being played in single precision."""

        def merit(found: _Candidate) -> float:
            return found.assured + found.easing.margins * max(self.target / 2, 1e-7) * abs(found.value)

        return max(self.candidates, key=merit)

    def _bound(self, found: _Candidate) -> float:
        """A recursion sums fines over all levels and times, and then cancels them. This allows for its rounding."""
        solution, task = found.solution, self.task
        if solution.solver != "markov":
            return solution.upper_bound
        steepest = min(found.easing.cap, self.top)
        rounding = np.finfo(float).eps * steepest * sizes_of(task.system).sum() * max(task.stages, 8) ** 2
        return solution.upper_bound + float(rounding)

    def _tightest(self) -> _Candidate:
        """Margins restrict a task, so only the bounds without them are true ones."""
        return min((found for found in self.candidates if not found.easing.margins), key=self._bound)

    def _conclusion(self) -> Solution:
        best, tightest = self._best(), self._tightest()
        bound = self._bound(tightest)
        inner_notes = dict.fromkeys((*tightest.solution.notes, *best.solution.notes))
        notes = [note for note in inner_notes if not note.startswith((ABOVE_TARGET, WIDE, INTERRUPTED, OVERRAN))]
        if self.interrupted:
            notes.insert(0, INTERRUPTED)
        elif bound - best.assured > self.target * abs(bound) + 1e-10 * self.task.money_scale:
            notes[:0] = self._causes(best, notes)
        return dataclasses.replace(
            tightest.solution,
            task=self.task,
            value=best.value,
            stderr=best.stderr,
            upper_bound=bound,
            policy=best.solution.policy,
            water_values=(tightest if tightest.solution.multipliers else best).solution.water_values,
            nodes=best.solution.nodes,
            seconds=clock() - self.began,
            notes=tuple(notes),
        )

    def _causes(self, best: _Candidate, notes: list[str]) -> list[str]:
        """Of a gap above the target, as far as `notes` do not give them."""
        opening = f"{ABOVE_TARGET} of {100 * self.target:.2g}%"
        if best.excess > self._negligible():
            return [f"{opening}: the policy still risks a large fine, which costs it about {best.excess:.3g}"]
        own = [note for note in best.solution.notes if note.startswith((ABOVE_TARGET, WIDE))]
        if best.easing.cap > self._tightest().easing.cap:
            cap = self._tightest().easing.cap
            return [f"{opening}: the bound is that of fines capped at {cap:.3g}, since higher ones gave no better"]
        return own or ([] if FROM_HEAD in notes else [f"{opening}: the large fines allow no better"])


def _excess(task: Task, solution: Solution, seconds: float) -> tuple[float, float]:
    """How much less the policy earns on `task` than on the one that it solves, and the standard error of that."""
    information, policy = task.information, solution.policy
    if solution.multipliers or not (solution.stderr or information.tree_exceeds(EXACT_NODES)):
        return solution.value - replay(information.course, policy).value, 0.0

    def play(paths: int) -> tuple[float, float]:
        course, weights = stress_paths(information, paths, stream("stress paths"))
        true_reward = replay(course, policy).reward
        eased_reward = replay(dataclasses.replace(course, information=solution.task.information), policy).reward
        return estimate((weights * (eased_reward - true_reward).reshape(weights.shape)).sum(axis=0))

    wanted = min(_STRESS_PATHS, _STRESS_NODES // task.stages, 10 * _STRESS_PATHS // len(task.system.reservoirs))
    return on_affordable_paths(play, wanted, seconds, guess=solution.seconds)[0]
