"""On factors: fit finer and finer surfaces, and then measure the best on fresh paths.

The paths that fit the surfaces, those that check them, and those that give the result are all apart, so neither
fitting nor stopping can flatter the bound.
"""

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from hydrogym.information.factors import FactorInformation
from hydrogym.information.sampling.cases import needs_few_points
from hydrogym.information.sampling.tilting import is_too_heavy
from hydrogym.model.factors import FactorModel
from hydrogym.support import limits
from hydrogym.support.arrays import estimate
from hydrogym.support.compiled import clock
from hydrogym.support.randomness import stream
from hydrogym.task.task import Task
from oracle.continuous.bound import FEWEST_PATHS, Sample, sample_bound, upper_limit
from oracle.continuous.policy import ContinuousPolicy
from oracle.continuous.regression import Size, fit_policy
from oracle.refinement import Search
from oracle.solution import Effort, Solution

# Each round's size, and the points for a conditional mean in the bound.
_WITH_FEW_POINTS = [
    (Size(1000, 4, 8, 8), 16),
    (Size(2500, 16, 24, 48), 64),
    (Size(8000, 16, 32, 64), 128),
    (Size(20_000, 32, 40, 72), 256),
    (Size(48_000, 32, 48, 80), 1024),
]
_SEPARATE_LAKES = [
    (Size(1000, 4, 8, 8), 32),
    (Size(2000, 32, 20, 24), 256),
    (Size(5000, 32, 28, 32), 512),
    (Size(16_000, 32, 36, 40), 1024),
    (Size(48_000, 32, 48, 56), 2048),
]
_COUPLED_LAKES = [
    (Size(1000, 4, 8, 12), 16),
    (Size(4000, 8, 16, 32), 32),
    (Size(10_000, 8, 18, 40), 64),
    (Size(24_000, 8, 24, 56), 128),
    (Size(64_000, 8, 28, 80), 256),
]
_TARGETS = {False: 0.003, True: 0.01}
_CEILINGS = (1.0, math.inf)
_CHECK_PATHS, _MOST_PATHS = 96, 4000
_GRACE = 30.0  # more seconds for the first round, which cannot be cut and takes several on an ordinary cascade
_WORTH_TIMING = 0.2  # seconds of a check
_MOST_SPARE = 8  # times the work of a final measurement, up to which time that is left over goes into it
_MOST_VALUES = 100_000_000  # in the samples of one round, and in the surfaces
_TOO_HEAVY = "the confidence limit cannot be trusted: prices or inflows are so spiky that a few paths carry it"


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


class FactorSearch(Search):
    def __init__(self, task: Task, effort: Effort, began: float) -> None:
        super().__init__(task, effort, began)
        coupled = any(len(part.reservoirs) > 1 for part in task.system.parts())
        self.target = _TARGETS[coupled] if effort.target_gap is None else effort.target_gap
        self.generator = stream("surfaces")
        self.status = "first fit"
        self.best: _Candidate | None = None
        self.first_round = self.watch(_GRACE)
        assert isinstance(task.information, FactorInformation)
        if needs_few_points(task.information):
            rounds = _WITH_FEW_POINTS
        else:
            rounds = _COUPLED_LAKES if coupled else _SEPARATE_LAKES
        rounds = rounds[: effort.resolution]
        what = f"{task.name}: the size of its value function's samples"
        limits.require_at_most(self._values(rounds[0][0]), 4 * _MOST_VALUES, what, "Use fewer stages or factors")
        rounds = [rounds[0], *(each for each in rounds[1:] if self._values(each[0]) <= _MOST_VALUES)]
        self.rounds = np.log([(*size, points) for size, points in rounds])
        self.works = np.log([size.samples * (size.points + 12) + _CHECK_PATHS * points for size, points in rounds])
        self.work, self.least = float(self.works[0]), 1.5  # the logarithm of the last round's

    def _values(self, size: Size) -> int:
        process = self.task.process
        lakes = len(self.task.system.reservoirs)
        assert isinstance(process, FactorModel)
        return self.task.stages * max(size.samples * (lakes + len(process.start_mean)), lakes * size.knots * size.terms)

    def _tick(self) -> None:
        if self.best and self.seconds_left() < FEWEST_PATHS * self.best.seconds:
            raise _OutOfTimeError
        if not self.best:
            self.first_round(1.0)
        self.report()

    def improve(self, growth: float) -> float:
        """A round that is cut to the time lies between two of the listed ones."""
        started = clock()
        self.work += math.log(growth)
        samples, fitted, knots, terms, points = (math.exp(np.interp(self.work, self.works, x)) for x in self.rounds.T)
        size = Size(round(samples), 2 ** round(math.log2(fitted)), round(knots), 4 * round(terms / 4))
        try:
            candidate = self._fitted_and_checked(size, 2 ** round(math.log2(points)))
        except _OutOfTimeError:
            self.short_of_time = True
            self.growth = 0
            return clock() - started
        # The checks are noisy, so a finer fit is believed unless it is clearly worse.
        if self.best is None or candidate.gap < 1.2 * self.best.gap or self.effort.resolution:
            self.best = candidate
        self.has_policy = True
        self.status = f"gap about {self.best.gap:.2%}"
        self.gap = math.inf if self.effort.resolution else self.best.gap
        self.reserve = min(self.best.paths * self.best.seconds, self.seconds_left() / 2)
        finer = self.works[self.works > self.work + 1e-9]
        self.growth = math.exp(finer[0] - self.work) if len(finer) else 0
        return clock() - started

    def _fitted_and_checked(self, size: Size, points: int) -> _Candidate:
        best = self.best
        if best is None:
            return self._checked(fit_policy(self.task, size, None, self.generator, self._tick), points)
        seconds = best.seconds * math.sqrt(points / best.points)  # much of a path's time does not grow with the points
        deadline = clock() + self.seconds_left() - (2 * _CHECK_PATHS + FEWEST_PATHS) * seconds
        policy = fit_policy(self.task, size, best.policy, self.generator, self._tick, deadline)
        self.short_of_time |= clock() > deadline
        if self.seconds_left() > (_CHECK_PATHS + FEWEST_PATHS) * seconds:
            with contextlib.suppress(_OutOfTimeError):
                return self._checked(policy, points)
        return replace(best, policy=policy, points=points, seconds=seconds)  # a finer fit is nearly always better

    def _checked(self, policy: ContinuousPolicy, points: int) -> _Candidate:
        sample, seconds = self._timed(policy, _CHECK_PATHS, points)
        if seconds > _WORTH_TIMING:  # much of it is spent once for each stage, however many paths there are
            seconds -= min(self._timed(policy, 2, points)[1], seconds / 2)
        size = max(abs(np.median(sample.bound[0])), 1e-4 * self.task.money_scale)
        gaps = (sample.bound - sample.value).mean(axis=1) / size
        # So few paths may miss the rare ones on which the ceiling matters, so it is dropped only for a clear gain.
        chosen = int(gaps[1] < 0.7 * gaps[0])
        spread = 3.2 * sample.bound[chosen].std() / size
        allowed = max(self.target / 12, gaps[chosen] / 6, 1e-9)
        paths = int(np.clip((spread / allowed) ** 2, FEWEST_PATHS, _MOST_PATHS))
        gap = gaps[chosen] + spread / math.sqrt(paths)
        return _Candidate(policy, points, _CEILINGS[chosen], paths, gap, 0.9 * seconds / _CHECK_PATHS)

    def _timed(self, policy: ContinuousPolicy, paths: int, points: int) -> tuple[Sample, float]:
        started = clock()
        return sample_bound(policy, paths, points, _CEILINGS, stream("check paths"), self._tick), clock() - started

    def _measure(self, best: _Candidate, hurried: bool) -> Sample:
        """The number of paths is fixed before any is drawn."""
        affordable = 0 if hurried else max(self.seconds_left(), 0) / best.seconds
        paths = min(best.paths, affordable)
        points = best.points
        self.short_of_time |= affordable < best.paths
        if self.short_of_time and affordable > best.paths:  # no further round fits, so measure more finely
            spare = min(affordable / best.paths, _MOST_SPARE)
            finer = 2 ** int(math.log2(spare) / 2 + 0.25)
            paths = best.paths * spare / finer
            points = best.points * finer
        elif affordable < FEWEST_PATHS:
            points = max(2 ** int(math.log2(max(points * affordable / FEWEST_PATHS, 1))), min(points, 16))
        paths = int(max(paths, FEWEST_PATHS))
        self.status += f", measuring on {paths:,} paths"
        report = (lambda: None) if hurried else self.report
        return sample_bound(best.policy, paths, points, [best.ceiling], stream("final paths"), report)

    def conclude(self, hurried: bool) -> tuple[Solution, float]:
        assert self.best is not None
        task = self.task
        policy = self.best.policy
        sample = self._measure(self.best, hurried)
        value, stderr = estimate(sample.value)
        bound = upper_limit(sample.bound[0], self.effort.limits_compared)
        solution = Solution(
            task=task,
            value=value,
            stderr=stderr,
            upper_bound=bound,
            violation_probability=0.0,
            policy=policy,
            water_values=policy.at_the_first_levels(),
            multipliers=None,
            solver="continuous",
            nodes=task.stages - 1,
            seconds=clock() - self.began,
            notes=(_TOO_HEAVY,) * is_too_heavy(policy.information, sample.bound[0]),
            upper_bound_stderr=estimate(sample.bound[0])[1],
        )
        return solution, bound - value - 1e-7 * task.money_scale
