"""Refine the value function until the gap is small enough, time is up, or the user interrupts."""

import math

import numpy as np

from hydrogym.information.base import Course
from hydrogym.information.chain import ChainInformation
from hydrogym.simulation.replay import Replay, replay
from hydrogym.support.arrays import estimate
from hydrogym.support.compiled import clock
from hydrogym.support.errors import HydrogymError
from hydrogym.support.limits import require_at_most
from hydrogym.support.randomness import stream
from hydrogym.task.task import Task
from oracle.infeasibility import first_violation
from oracle.markov.belief_grid import BeliefGrid, grid_points
from oracle.markov.policy import LEVELS_PER_RESOLUTION, MarkovPolicy
from oracle.markov.sddp import Sddp
from oracle.sharp import sharp_returns
from oracle.solution import INTERRUPTED, Effort, Solution

_EXACT_NODES = 20_000  # up to which a policy's value is computed on the tree
_CHECK_PATHS, _FINAL_PATHS = 300, 2000  # up to ten reservoirs, and fewer beyond
_NODES_PER_STAGE = {False: 1500, True: 150}  # without and with coupled reservoirs
_STALLS = 8  # checks in a row without progress
_MOST_POINTS = 100
_TANGENT_VALUES = 100_000_000


def solve_on_chain(task: Task, effort: Effort, began: float, start: MarkovPolicy | None = None) -> Solution:
    chain = task.information
    if not isinstance(chain, ChainInformation):
        raise HydrogymError(f"{task.name}: the solver 'markov' needs a 'markov' process with no delays")
    search, notes = _Search(task, chain, effort, began), []
    try:
        search.run(start)
    except KeyboardInterrupt:
        if search.policy is None or not effort.interruptible:
            raise
        notes.append(INTERRUPTED)
    policy, seconds = search.policy, clock() - began
    assert policy is not None
    grid, bound = policy.grid, min(search.bound, policy.upper_bound)
    value, stderr, played = _estimate(policy, _course(chain, _FINAL_PATHS, "final paths"))
    if played.violation_probability:
        if bound < _least_feasible_return(task):
            raise first_violation(played)
        notes.append("the policy breaks a limit on some paths, so it has no gap; the task may be infeasible")
    elif not notes and bound - value + 1.96 * stderr > search.target * abs(bound) + 1e-10 * task.money_scale:
        cause = "the time limit was reached" if search.out_of_time() else "this resolution allows no better"
        notes.append(f"the gap may be above the target of {search.target:.2%}: {cause}")
    if grid.intervals == 1 and max(grid.members[:-1]) > 1:
        notes.append("the bound assumes full information and is looser: there is no grid over the hidden states")
    if failed := sum(part.failed_solves for part in policy.parts if isinstance(part, Sddp)):
        notes.append(f"{failed:,} stage solves stopped early; their cuts are weaker, and the bound holds")
    nodes = np.arange(grid.starts[-1])[:, None]
    water_values = policy.kept(nodes, np.ones(nodes.shape), np.tile(task.system.initial, (len(nodes), 1)))[1]
    return Solution(
        task=task,
        value=value,
        stderr=stderr,
        upper_bound=bound,
        violation_probability=played.violation_probability,
        policy=policy,
        water_values=water_values,
        multipliers=None,
        solver="markov",
        nodes=len(nodes),
        seconds=seconds,
        notes=tuple(notes),
    )


class _Search:
    def __init__(self, task: Task, chain: ChainInformation, effort: Effort, began: float) -> None:
        self.task, self.chain, self.effort, self.began = task, chain, effort, began
        self.coupled = any(isinstance(part, Sddp) for part in MarkovPolicy(BeliefGrid(task, 1), 1).parts)
        self.target = (0.003 if self.coupled else 0.001) if effort.target_gap is None else effort.target_gap
        self.policy: MarkovPolicy | None = None
        self.bound = self.gap = math.inf
        self.best_value = -math.inf
        self.reserve = 0.0  # seconds, for estimating the policy's value at the end
        self.course = _course(chain, _CHECK_PATHS, "check paths")

    def out_of_time(self) -> bool:
        return clock() - self.began >= self.effort.time_limit - self.reserve

    def run(self, start: MarkovPolicy | None) -> None:
        if start and self.coupled:
            self._converge(start)
            return
        resolution = self.effort.resolution or (4 if self.coupled else 8)
        grid = self._grid(resolution)
        while not self.effort.resolution and resolution > 1 and self._size(grid, resolution) > _TANGENT_VALUES:
            grid = self._grid(resolution := resolution // 2)
        what = f"{self.task.name}: the size of the value function at resolution {resolution}"
        require_at_most(self._size(grid, resolution), 4 * _TANGENT_VALUES, what, "Use fewer stages or states")
        while True:
            started = clock()
            self._converge(MarkovPolicy(grid, resolution))
            finer = self._grid(resolution := 2 * resolution)
            useless = self.coupled and finer.starts[-1] == grid.starts[-1]
            # A pass over one reservoir cannot be cut short, so it is not begun unless there is time for it.
            slow = clock() + 4 * (clock() - started) - self.began > self.effort.time_limit
            large = self._size(finer, resolution) > _TANGENT_VALUES or resolution > 256
            if self.gap <= 0.8 * self.target or self.effort.resolution or useless or slow or large:
                return
            grid = finer

    def _size(self, grid: BeliefGrid, resolution: int) -> int:
        return int(grid.starts[-1]) * 2 * LEVELS_PER_RESOLUTION * resolution * len(self.task.system.reservoirs)

    def _grid(self, intervals: int) -> BeliefGrid:
        """The finest grid that is affordable, up to `intervals`."""
        members, looks = self.chain.members.shape[1], np.diff(self.chain.look_starts).max()
        most = _MOST_POINTS if self.effort.resolution else min(_NODES_PER_STAGE[self.coupled] // looks, _MOST_POINTS)
        while intervals > 1 and grid_points(members, intervals) > most:
            intervals -= 1
        return BeliefGrid(self.task, intervals)

    def _converge(self, policy: MarkovPolicy) -> None:
        unfinished, next_check, stalls, began = policy.parts, 16.0, 0, clock()
        checked, bound_before = (math.inf, -math.inf), math.inf
        while True:
            started = clock()
            unfinished = [part for part in unfinished if part.improve()]
            self.policy, self.bound = self.policy or policy, min(self.bound, policy.upper_bound)
            paths = max(part.paths for part in policy.parts)
            if paths:  # a path that makes cuts is about as much work as five that are only played
                final = (clock() - began) / paths * _path_count(self.chain, _FINAL_PATHS) / 5
                self.reserve = min(final, self.effort.time_limit / 4) + clock() - started
            over, due = not unfinished or self.out_of_time(), False
            if paths >= next_check:  # a bound that still falls by half the target has further to go
                due = bound_before - policy.upper_bound <= max(self.target / 2, 1e-7) * abs(self.bound)
                next_check, bound_before = 1.3 * paths, policy.upper_bound
            if due or not unfinished or (over and policy is not self.policy):
                value, stderr, played = _estimate(policy, self.course)
                value = -math.inf if played.violation_probability else value
                if value >= self.best_value or policy is self.policy:
                    self.policy, self.best_value = policy, value
                    size = max(abs(self.bound), 1e-7 * self.task.money_scale)
                    self.gap = (self.bound - value + 1.96 * stderr) / size
                small = max(self.target / 100, 1e-10) * abs(self.bound)
                moved = checked[0] - policy.upper_bound > small or value > checked[1] + small + stderr
                stalls, checked = 0 if moved else stalls + 1, (policy.upper_bound, value)
                over |= self.gap <= 0.8 * self.target or stalls >= _STALLS
            gap = f", gap at most {self.gap:.2%}" if self.gap < math.inf else ""
            self.effort.progress(
                min((clock() - self.began) / self.effort.time_limit, 1), f"bound {self.bound:.7g}{gap}"
            )
            if over:
                return


def _course(chain: ChainInformation, paths: int, purpose: str) -> Course:
    """The checks have paths of their own, since stopping at a lucky one must not flatter the final figure."""
    if chain.count_nodes(_EXACT_NODES) <= _EXACT_NODES:
        return chain.course
    return chain.draw(_path_count(chain, paths), stream(purpose))


def _path_count(chain: ChainInformation, paths: int) -> int:
    return min(paths, 10 * paths // len(chain.system.reservoirs), 2_000_000 // chain.stages)


def _estimate(policy: MarkovPolicy, course: Course) -> tuple[float, float, Replay]:
    played = replay(course, policy)
    if course.is_whole_tree:
        return played.value, 0.0, played
    return *estimate(sharp_returns(policy, played)), played


def _least_feasible_return(task: Task) -> float:
    """No policy that keeps to paper rules earns less, so a bound below this proves that there is none."""
    system, price = task.system, np.abs(task.process.price).max()
    final = system.capacity + np.abs(system.balance) @ system.max_flow + np.abs(task.process.inflow).max(axis=(0, 1))
    return -price * (
        task.stages * np.abs(system.energy) @ system.max_flow + np.abs(system.terminal_value(np.ones(1))) @ final
    )
