"""On a chain: improve the value function on one grid until that stalls, and then take a finer grid."""

import math
from collections.abc import Iterator

import numpy as np

from hydrogym.information.base import Course
from hydrogym.information.chain import ChainInformation
from hydrogym.model.process import extreme_figures
from hydrogym.simulation.replay import Replay, replay
from hydrogym.support.arrays import estimate
from hydrogym.support.compiled import clock
from hydrogym.support.errors import HydrogymError
from hydrogym.support.limits import require_at_most
from hydrogym.support.progress import Tick, unwatched
from hydrogym.support.randomness import stream
from hydrogym.task.task import Task
from oracle.infeasibility import first_violation
from oracle.markov.belief_grid import BeliefGrid, affordable_grid
from oracle.markov.cautious_policy import policy_on
from oracle.markov.part import LEVELS_PER_RESOLUTION, PartValue, Resolutions
from oracle.markov.policy import MarkovPolicy, method_for, parts_of
from oracle.refinement import FEWEST_PATHS, Search, on_affordable_paths
from oracle.sharp import sharp_returns
from oracle.solution import EXACT_NODES, Effort, Solution

_CHECK_PATHS, _FINAL_PATHS = 300, 2000  # up to ten reservoirs, and fewer beyond
_STALLS, _RELAXED_STALLS = 8, 3  # checks in a row without progress
_LEAST_SECONDS = 1.0  # that measuring a policy may take, however short the time is
_TANGENT_VALUES = 100_000_000
_FINER = 4.0  # twice the resolution takes about so many times as long


class ChainSearch(Search):
    more_paths = 1  # times the usual number, for checks and the final figures

    def __init__(self, task: Task, effort: Effort, began: float, start: MarkovPolicy | None = None) -> None:
        """Coupled reservoirs keep to the grid of `start`, and go on from its cuts."""
        super().__init__(task, effort, began)
        if not isinstance(task.information, ChainInformation):
            raise HydrogymError(f"{task.name}: the solver 'markov' needs a 'markov' process with no delays")
        self.chain = task.information
        coarsest = BeliefGrid(task, 1)
        methods = [method_for(coarsest, numbers) for numbers in parts_of(task.system)]
        self.coupled = any(method.samples for method in methods)
        self.relaxations = tuple(dict.fromkeys(method.relaxation for method in methods if method.relaxation))
        self.relaxed = bool(self.relaxations)
        self.suited = Resolutions._make(np.min([method.resolutions for method in methods], axis=0).tolist())
        self.target = (0.003 if self.coupled else 0.001) if effort.target_gap is None else effort.target_gap
        self.courses: dict[tuple[str, int], Course] = {}
        self.path_seconds = 0.0  # to play the policy on a path, by the last time that it was, or too high a guess
        self.bound = math.inf
        self.best_value = -math.inf
        self.fixed = bool(effort.resolution or (start and self.coupled))
        self.resolution = effort.resolution or self._first_resolution()
        if not (start and self.coupled):
            what = f"{task.name}: the size of the value function at resolution {self.resolution}"
            require_at_most(self._size(self.resolution), 4 * _TANGENT_VALUES, what, "Use fewer stages or states")
            start = policy_on(self._grid(self.resolution), self.resolution)
        self.best = start
        self._begin(start)

    def _first_resolution(self) -> int:
        resolution = 4 if self.coupled else self.suited.first
        while resolution > 1 and self._size(resolution) > _TANGENT_VALUES:
            resolution //= 2
        return resolution

    def _size(self, resolution: int) -> int:
        nodes = int(self._grid(resolution).starts[-1])
        return nodes * 2 * LEVELS_PER_RESOLUTION * resolution * len(self.task.system.reservoirs)

    def _grid(self, intervals: int) -> BeliefGrid:
        if self.effort.resolution:
            return affordable_grid(self.task, intervals, coupled=None)
        return affordable_grid(self.task, min(intervals, self.suited.belief_intervals), self.coupled)

    def _begin(self, policy: MarkovPolicy) -> None:
        self.policy = policy
        self.unfinished = policy.parts
        self.grid_began = clock()
        self.growth = self.least = 1.0
        self.next_check = 16.0
        self.stalls = 0
        self.bound_before = self.checked_bound = math.inf
        self.checked_value = -math.inf

    def improve(self, growth: float) -> float:
        if not self.unfinished:
            self.resolution = math.ceil(self.resolution * math.sqrt(growth))
            self._begin(policy_on(self._grid(self.resolution), self.resolution))
        started = clock()
        self.unfinished = [part for part in self.unfinished if self._improve(part)]
        self.has_policy, self.bound = True, min(self.bound, self.policy.upper_bound)
        seconds = clock() - started
        paths = max(part.paths for part in self.policy.parts)
        if paths:
            played = self._path_count(_FINAL_PATHS) * max(part.played_path for part in self.policy.parts)
            final = (clock() - self.grid_began) / paths * played
            self.reserve = min(final, self.effort.time_limit / 4)
        self.path_seconds = self.path_seconds or seconds
        is_needed = self.seconds_left() > 0 or self.policy is not self.best  # to go on, or to choose between two
        if is_needed and (not self.unfinished or self._is_due(paths)):
            self._check()
        self.status = f"bound {self.bound:.7g}" + (f", gap at most {self.gap:.2%}" if self.gap < math.inf else "")
        if paths >= self.effort.most_paths:
            self.growth = 0
            return seconds
        if self.unfinished and self.stalls < (_RELAXED_STALLS if self.relaxed else _STALLS):
            return seconds - sum(part.preparation for part in self.unfinished)
        self.unfinished, self.least, self.growth = [], 1.5, _FINER * self._can_refine()
        return clock() - self.grid_began

    def _improve(self, part: PartValue) -> bool:
        part.tick = self._reporter() if self.has_policy else self.watch()
        part.seconds = (self.seconds_left() - self.reserve) / len(self.unfinished)
        try:
            return part.improve()
        finally:
            part.tick = unwatched

    def _reporter(self) -> Tick:
        """Keeps the progress moving through a long round."""
        last = clock()

        def tick(_: float) -> None:
            nonlocal last
            if clock() > last + 1:
                last = clock()
                self.report()

        return tick

    def _is_due(self, paths: int) -> bool:
        """A bound that still falls by half the target has further to go."""
        if paths < self.next_check:
            return False
        fall = self.bound_before - self.policy.upper_bound
        self.next_check = 1.3 * paths
        self.bound_before = self.policy.upper_bound
        return fall <= max(self.target / 2, 1e-7) * abs(self.bound)

    def _can_refine(self) -> bool:
        finer = 2 * self.resolution
        if self.fixed or finer > self.suited.most or self._size(finer) > _TANGENT_VALUES:
            return False
        return not self.coupled or bool(self._grid(finer).starts[-1] > self.policy.grid.starts[-1])

    def _check(self) -> None:
        value, stderr, played = self._estimate(self.policy, _CHECK_PATHS, "check paths")
        value = -math.inf if played.violation_probability else value
        if value >= self.best_value or self.policy is self.best:
            self.best = self.policy
            self.best_value = value
            self.gap = (self.bound - value + 1.96 * stderr) / max(abs(self.bound), 1e-7 * self.task.money_scale)
        small = max(self.target / 100, 1e-10) * abs(self.bound)
        moved = self.checked_bound - self.policy.upper_bound > small or value > self.checked_value + small + stderr
        self.stalls = 0 if moved else self.stalls + 1
        self.checked_bound = self.policy.upper_bound
        self.checked_value = value

    def _estimate(self, policy: MarkovPolicy, paths: int, purpose: str) -> tuple[float, float, Replay]:
        """The checks have paths of their own, since stopping at a lucky one must not flatter the final figure."""
        chain = self.chain
        nodes = self.chain.count_nodes(EXACT_NODES)
        whole_tree = math.ceil(nodes / chain.stages) if nodes <= EXACT_NODES else None  # as so many paths

        def play(count: int) -> tuple[float, float, Replay]:
            began = clock()
            tick = self.watch() if count <= FEWEST_PATHS else unwatched
            if count == whole_tree:
                played = replay(chain.course, policy, tick)
                found = played.measure, 0.0
            else:
                if (purpose, count) not in self.courses:
                    self.courses[purpose, count] = chain.draw(count, stream(purpose))
                played = replay(self.courses[purpose, count], policy, tick)
                found = self._on_drawn_paths(policy, played)
            self.path_seconds = (clock() - began) / count
            return *found, played

        wanted = whole_tree or self._path_count(paths)
        seconds = max(self.seconds_left(), self.effort.time_limit / 4, _LEAST_SECONDS)
        found, count = on_affordable_paths(play, wanted, seconds, self.path_seconds)
        self.short_of_time |= count < wanted
        return found

    def _path_count(self, paths: int) -> int:
        chain = self.chain
        cases = int(chain.look_starts[-1])  # each path's luck looks at all that could have come
        limits = (10 * paths // len(chain.system.reservoirs), 2_000_000 // chain.stages, max(10**7 // (cases + 1), 100))
        return self.more_paths * min(paths, *limits)

    def _on_drawn_paths(self, policy: MarkovPolicy, played: Replay) -> tuple[float, float]:
        return estimate(sharp_returns(policy.outlook, played))

    def conclude(self, hurried: bool) -> tuple[Solution, float]:
        if not hurried and self.unfinished and self.policy is not self.best:
            self._check()
        task = self.task
        policy = self.best
        seconds = clock() - self.began
        bound = min(self.bound, policy.upper_bound)
        value, stderr, played = self._estimate(policy, _FINAL_PATHS, "final paths")
        self.last_played = played
        if played.violation_probability and bound < _least_feasible_return(task):
            raise first_violation(played)
        solution = Solution(
            task=task,
            value=value,
            stderr=stderr,
            upper_bound=bound,
            violation_probability=played.violation_probability,
            policy=policy,
            water_values=policy.at_the_first_levels(),
            multipliers=None,
            solver="markov",
            nodes=int(policy.grid.starts[-1]),
            seconds=seconds,
            notes=(*self.relaxations, *_notes(policy, played)),
        )
        return solution, bound - value + 1.96 * stderr - 1e-10 * task.money_scale


def _notes(policy: MarkovPolicy, played: Replay) -> Iterator[str]:
    if played.violation_probability:
        yield "the policy breaks a limit on some paths, so it has no gap; the task may be infeasible"
    if policy.grid.intervals == 1 and policy.grid.chain.hides_its_future:
        yield "the bound assumes full information and is looser: there is no grid over the hidden states"
    yield from dict.fromkeys(note for part in policy.parts for note in part.notes())
    if failed := sum(part.failed_solves for part in policy.parts):
        yield f"{failed:,} stage solves stopped early; their cuts are weaker, and the bound holds"


def _least_feasible_return(task: Task) -> float:
    """No policy that keeps to paper rules earns less, so a bound below this proves that there is none."""
    system = task.system
    price = np.abs(task.process.price).max()
    most_inflow = np.abs(extreme_figures(task.process)[1]).max(axis=(0, 1))
    final = system.capacity + np.abs(system.balance) @ system.max_flow + most_inflow
    return -price * (
        task.stages * np.abs(system.energy) @ system.max_flow + np.abs(system.terminal_value(np.ones(1))) @ final
    )
