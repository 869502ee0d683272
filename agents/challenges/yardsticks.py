"""What every agent on a case is measured with: the bound, and the returns of the oracle and of `even`.

The luck that `oracle.sharp` finds in those two returns has the mean zero. So both serve as control variates for any
other agent on the same paths, and a case needs no value function once it is solved. That keeps a few kilobytes.
"""

from typing import NamedTuple

import numpy as np

from agents.baselines.heuristics import even
from agents.sweeps.jobs import ONE_AT_A_TIME
from hydrogym.information.base import Course
from hydrogym.model.process import MarkovChain
from hydrogym.simulation.replay import replay
from hydrogym.support.arrays import Array, estimate
from hydrogym.support.randomness import stream
from hydrogym.support.threads import one_blas_thread
from hydrogym.task.task import Task
from oracle.sharp import sharp_returns
from oracle.solution import Solution
from oracle.solving import solve_fully
from oracle.value_policy import ValuePolicy

PATHS = 400
_TARGET_GAP = 4e-4  # on a chain. What can be gained over `even` is about a tenth of the bound
_TRIAL_PATHS_A_LAKE, _FEWEST_TRIAL_PATHS, _MOST_TRIAL_PATHS = 350, 3000, 7500  # after which SDDP stops short of that


class Yardstick(NamedTuple):
    upper_bound: Array  # (), like the next
    upper_bound_stderr: Array  # 0 for a bound that is certain
    oracle: Array  # (paths,), like the next: the returns, at the prices that were expected
    even: Array
    luck: Array  # (paths, 2): in each of those

    def sharpened(self, returns: Array) -> Array:
        """Less as much of the luck as they share."""
        shares = np.linalg.lstsq(self.luck - self.luck.mean(axis=0), returns - returns.mean(), rcond=1e-8)[0]
        return returns - self.luck @ shares

    def figures(self, returns: Array) -> dict[str, float]:
        own = self.sharpened(returns)
        baseline = self.sharpened(self.even)
        gain = float(self.upper_bound - baseline.mean())
        value, stderr = estimate(own)
        share = (value - float(baseline.mean())) / gain
        return {
            "score": 100 * share,
            "score_stderr": 100 * estimate(own - (1 - share) * baseline)[1] / gain,
            "value": value,
            "stderr": stderr,
            "upper_bound": float(self.upper_bound),
        }


def paths_of(truth: Task) -> Course:
    return truth.information.draw(PATHS, stream(f"challenge paths of {truth.name}"))


def solved_closely(task: Task) -> Solution:
    """No clock ends it, so the result does not depend on the worker."""
    if isinstance(task.process, MarkovChain):
        paths = np.clip(_TRIAL_PATHS_A_LAKE * len(task.system.reservoirs), _FEWEST_TRIAL_PATHS, _MOST_TRIAL_PATHS)
        return solve_fully(task, "markov", 3600, target_gap=_TARGET_GAP, most_paths=paths)
    return solve_fully(task, time_limit=3600)


def yardstick_of(truth: Task) -> Yardstick:
    with ONE_AT_A_TIME, one_blas_thread():
        solution = solved_closely(truth)
        assert isinstance(solution.policy, ValuePolicy)
        course = paths_of(truth)
        plays = [replay(course, policy) for policy in (solution.policy, even(truth))]
        oracle, steady = (played.path_returns() for played in plays)
        luck = [played.path_returns() - sharp_returns(solution.policy.outlook, played) for played in plays]
    bound = np.array(solution.upper_bound)
    return Yardstick(bound, np.array(solution.upper_bound_stderr), oracle, steady, np.column_stack(luck))
