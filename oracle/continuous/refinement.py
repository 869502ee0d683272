"""Fit finer surfaces until the gap is small enough, time is up, or the user interrupts. Then measure on fresh paths.

The paths that fit the surfaces, those that check them, and those that give the result are all apart, so neither
fitting nor stopping can flatter the bound.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hydrogym.support import limits
from hydrogym.support.arrays import estimate
from hydrogym.support.compiled import clock
from hydrogym.support.randomness import stream
from hydrogym.support.threads import one_blas_thread
from hydrogym.task.task import Task
from oracle.continuous.bound import FEWEST_PATHS, Sample, sample_bound, upper_limit
from oracle.continuous.policy import ContinuousPolicy
from oracle.continuous.regression import Size, fit_policy
from oracle.continuous.tilting import is_too_heavy
from oracle.solution import INTERRUPTED, Effort, Solution

# Each round's size for lakes that stand alone and for coupled ones, and the points for a conditional mean in the bound.
_ROUNDS = {
    False: [
        (Size(1000, 4, 8, 8), 32),
        (Size(4000, 8, 20, 24), 256),
        (Size(12_000, 8, 28, 32), 512),
        (Size(30_000, 16, 36, 40), 1024),
        (Size(80_000, 16, 48, 56), 2048),
    ],
    True: [
        (Size(1000, 4, 8, 12), 16),
        (Size(6000, 2, 16, 32), 32),
        (Size(14_000, 2, 18, 40), 64),
        (Size(30_000, 4, 24, 56), 128),
        (Size(80_000, 4, 28, 80), 256),
    ],
}
_TARGETS = {False: 0.003, True: 0.01}
_CEILINGS = (1.0, math.inf)
_CHECK_PATHS, _MOST_PATHS = 96, 4000
_MOST_VALUES = 100_000_000  # in the samples of one round, and in the surfaces


class _OutOfTimeError(Exception):
    pass


@dataclass(frozen=True)
class _Candidate:
    policy: ContinuousPolicy
    points: int
    ceiling: float
    paths: int  # that its final measurement should have
    gap: float  # that this is expected to give
    seconds: float  # for each path


def solve_on_factors(task: Task, effort: Effort, began: float) -> Solution:
    search, notes = _Search(task, effort, began), []
    with one_blas_thread():  # the work is shared among threads already
        try:
            search.run()
            sample = search.measure()
        except KeyboardInterrupt:
            if search.best is None or not effort.interruptible:
                raise
            notes.append(INTERRUPTED)
            sample = search.measure(hurried=True)
    assert search.best is not None
    policy, (value, stderr), bound = search.best.policy, estimate(sample.value), upper_limit(sample.bound[0])
    if not notes and bound - value > search.target * abs(bound) + 1e-7 * task.money_scale:
        cause = "the time limit allows no better" if search.short_of_time else "this resolution allows no better"
        notes.append(f"the gap is above the target of {search.target:.2%}: {cause}")
    if is_too_heavy(policy.information, sample.bound[0]):
        notes.append("the confidence limit cannot be trusted: prices or inflows are so spiky that a few paths carry it")
    first, means = task.system.initial[None], policy.information.process.moments[0]
    water_values = [policy.water_values(t, np.array([t]), means[[t]], first)[0] for t in range(task.stages - 1)]
    return Solution(
        task=task,
        value=value,
        stderr=stderr,
        upper_bound=bound,
        violation_probability=0.0,
        policy=policy,
        water_values=np.array(water_values),
        multipliers=None,
        solver="continuous",
        nodes=task.stages - 1,
        seconds=clock() - began,
        notes=tuple(notes),
        upper_bound_stderr=estimate(sample.bound[0])[1],
    )


class _Search:
    def __init__(self, task: Task, effort: Effort, began: float) -> None:
        self.task, self.effort, self.began = task, effort, began
        self.coupled = any(len(part.reservoirs) > 1 for part in task.system.parts())
        self.target = _TARGETS[self.coupled] if effort.target_gap is None else effort.target_gap
        self.best: _Candidate | None = None
        self.status, self.short_of_time = "first fit", False

    def _left(self) -> float:
        return self.effort.time_limit - (clock() - self.began)

    def _report(self) -> None:
        self.effort.progress(min(1 - self._left() / self.effort.time_limit, 1), self.status)

    def _tick(self) -> None:
        if self.best and self._left() < FEWEST_PATHS * self.best.seconds:
            raise _OutOfTimeError
        self._report()

    def _rounds(self) -> Iterator[tuple[Size, int]]:
        task, lakes = self.task, len(self.task.system.reservoirs)
        width = lakes + ContinuousPolicy(task, {}).information.process.start_mean.size
        for number, (size, points) in enumerate(_ROUNDS[self.coupled][: self.effort.resolution]):
            values = task.stages * max(size.samples * width, lakes * size.knots * size.terms)
            if not number:
                what = f"{task.name}: the size of its value function's samples"
                limits.require_at_most(values, 4 * _MOST_VALUES, what, "Use fewer stages or factors")
            elif values > _MOST_VALUES:
                return
            yield size, points

    def run(self) -> None:
        generator, pace = stream("surfaces"), 0.0
        for size, points in self._rounds():
            started, work = clock(), size.samples * (size.points + 4) + 2 * _CHECK_PATHS * points
            try:
                if self.best and pace * work + self.best.paths * self.best.seconds / 2 > self._left():
                    raise _OutOfTimeError
                policy = fit_policy(self.task, size, self.best.policy if self.best else None, generator, self._tick)
                candidate = self._checked(policy, points)
            except _OutOfTimeError:
                self.short_of_time = True
                return
            # The checks are noisy, so a finer fit is believed unless it is clearly worse.
            if self.best is None or candidate.gap < 1.2 * self.best.gap or self.effort.resolution:
                self.best = candidate
            pace, self.status = (clock() - started) / work, f"gap about {self.best.gap:.2%}"
            self._report()
            if self.best.gap <= 0.75 * self.target and not self.effort.resolution:
                return

    def _checked(self, policy: ContinuousPolicy, points: int) -> _Candidate:
        started = clock()
        sample = sample_bound(policy, _CHECK_PATHS, points, _CEILINGS, stream("check paths"), self._tick)
        size = max(abs(np.median(sample.bound[0])), 1e-4 * self.task.money_scale)
        gaps = (sample.bound - sample.value).mean(axis=1) / size
        # So few paths may miss the rare ones on which the ceiling matters, so it is dropped only for a clear gain.
        chosen = int(gaps[1] < 0.7 * gaps[0])
        spread = 3.2 * sample.bound[chosen].std() / size
        allowed = max(self.target / 8, gaps[chosen] / 4, 1e-9)
        paths = int(np.clip((spread / allowed) ** 2, FEWEST_PATHS, _MOST_PATHS))
        seconds = 0.75 * (clock() - started) / _CHECK_PATHS  # the check solved each path's LP twice
        return _Candidate(policy, points, _CEILINGS[chosen], paths, gaps[chosen] + spread / math.sqrt(paths), seconds)

    def measure(self, hurried: bool = False) -> Sample:
        """The number of paths is fixed before any is drawn."""
        best = self.best
        assert best is not None
        affordable = 0 if hurried else max(self._left(), 0) / best.seconds
        paths = int(max(min(best.paths, affordable), FEWEST_PATHS))
        points = best.points if affordable >= FEWEST_PATHS / 2 else min(best.points, 16)
        self.short_of_time |= affordable < best.paths
        self.status += f", measuring on {paths:,} paths"
        report = (lambda: None) if hurried else self._report
        return sample_bound(best.policy, paths, points, [best.ceiling], stream("final paths"), report)
