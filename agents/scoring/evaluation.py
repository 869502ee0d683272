"""Score a policy against the bound."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from agents.rules.heuristics import even
from agents.scoring.lookup import make_policy
from agents.trained.runs import RunPolicy
from hydrogym.information.base import Course
from hydrogym.information.chain import ChainInformation
from hydrogym.information.knowledge import Policy
from hydrogym.simulation.replay import Replay, replay
from hydrogym.support.arrays import estimate
from hydrogym.support.errors import HydrogymError
from hydrogym.support.progress import Progress, silent
from hydrogym.task.loading import TaskLike, load
from hydrogym.task.task import Task
from oracle.markov.policy import MarkovPolicy
from oracle.markov.sharp import sharp_returns
from oracle.solution import Solution, relative_gap
from oracle.solving import solve

EPISODES = 1000
REPEATS = 20  # of a stochastic policy on a whole tree


@dataclass(frozen=True, repr=False)
class Result:
    """How a policy did.

    Attributes:
        value: the expected return.
        stderr: its standard error, which is 0 where the expectation is exact.
        gap: (upper_bound - value) / |upper_bound|, or None if the policy can break a limit.
        score: 0 for `even` and 100 for the bound, or None where those coincide or there is no gap.
        spill: the expected water spilled in an episode, over all reservoirs.
        violation_probability: the chance that the policy breaks a limit of paper rules.
        spill_stderr, violation_stderr: the standard errors of those two.
        cloned: whether the agent was cloned from the oracle.
    """

    value: float
    stderr: float
    upper_bound: float
    gap: float | None
    score: float | None
    spill: float
    spill_stderr: float
    violation_probability: float
    violation_stderr: float
    cloned: bool

    def __repr__(self) -> str:
        gap, score = "None" if self.gap is None else f"{self.gap:.3%}", self.score and round(self.score, 1)
        error = f" ± {self.stderr:.2g}" if self.stderr else ""
        return f"Result(value={self.value:.8g}{error}, gap={gap}, score={score})"


def evaluate(
    task: TaskLike,
    policy: Any,
    *,
    solution: Solution | None = None,
    episodes: int | None = None,
    seed: int = 0,
    observation: str | None = None,
    plain: bool = False,
) -> Result:
    """Score a policy against the bound.

    Args:
        task: a `Task`, or whatever `hydrogym.load` takes.
        policy: anything that `make_policy` takes.
        solution: the task's solution, to save solving it again.
        episodes: the number of paths to sample from a Markov task. By default it is played exactly if it fits in a
            tree, and otherwise on 1,000 paths.
        seed: fixes the paths, which are the same for every agent, and the draws of `random`.
        observation: what a function or a model is shown: "belief" or "raw".
        plain: whether to average sampled returns as they are. By default most of their noise is taken out with the
            oracle's value function.

    Returns:
        The `Result`. On a tree it is the exact expectation.

    Raises:
        HydrogymError: if an agent cannot be found, does not fit the task or gives bad actions, or the solution is of
            another task.
    """
    evaluator = Evaluator(load(task), solution, episodes, seed, plain)
    return evaluator.result(evaluator.policy(policy, observation))


class Evaluator:
    """What all agents on one task share: the bound, the scenarios and the value of `even`."""

    def __init__(
        self,
        task: Task,
        solution: Solution | None = None,
        episodes: int | None = None,
        seed: int = 0,
        plain: bool = False,
    ) -> None:
        if episodes is not None and episodes < 2:
            raise HydrogymError(f"a standard error needs at least 2 episodes, not {episodes}")
        if solution is not None and solution.task is not task and solution.task.fingerprint != task.fingerprint:
            raise HydrogymError(f"the solution is of another task ({solution.task.name}) than {task.name}")
        self.task, self.episodes, self.seed, self.given = task, episodes, seed, solution
        self.plain = plain
        self.progress: Progress = silent  # of the solver

    @cached_property
    def solution(self) -> Solution:
        return self.given or solve(self.task, progress=self.progress)

    @cached_property
    def course(self) -> Course:
        information = self.task.information
        if isinstance(information, ChainInformation) and (self.episodes or not self.task.unrolls):
            return information.draw(self.episodes or EPISODES, self.seed)
        return information.course

    def for_regret(self) -> "Evaluator":
        """A solution on the tree has a value function only there, so its regret is never sampled."""
        if self.episodes and not isinstance(self.solution.policy, MarkovPolicy):
            return Evaluator(self.task, self.solution, seed=self.seed)
        return self

    def policy(self, agent: Any, observation: str | None = None) -> Policy:
        solution = self.solution if isinstance(agent, str) and agent == "oracle" else None
        return make_policy(self.task, agent, solution=solution, seed=self.seed, observation=observation)

    def play(self, policy: Policy) -> list[Replay]:
        repeats = REPEATS if policy.stochastic and self.course.is_whole_tree else 1
        return [replay(self.course, policy) for _ in range(repeats)]

    def _value(self, plays: list[Replay]) -> tuple[float, float]:
        if self.course.is_whole_tree:
            return estimate(np.array([played.value for played in plays]))
        if isinstance(oracle := self.solution.policy, MarkovPolicy) and not self.plain:
            return estimate(sharp_returns(oracle, plays[0]))
        return estimate(plays[0].paid_returns())

    @cached_property
    def _baseline(self) -> float | None:
        """The value of `even`, or None if it gives no scale for a score."""
        solution, plays = self.solution, self.play(even(self.task))
        value, bound = self._value(plays)[0], solution.upper_bound
        precision = 1e-7 * abs(bound) + 1e-10 * self.task.money_scale
        if solution.solver == "markov" and not solution.violation_probability:
            precision += bound - solution.value + 3 * solution.stderr
        return None if plays[0].violation_probability or bound - value <= precision else value

    def result(self, policy: Policy, plays: list[Replay] | None = None) -> Result:
        bound, plays = self.solution.upper_bound, plays or self.play(policy)
        value, stderr = self._value(plays)
        violation, violation_stderr = estimate(np.concatenate([played.violations for played in plays]))
        spill, spill_stderr = estimate(np.concatenate([played.totals(played.spill.sum(axis=1)) for played in plays]))
        baseline = None if violation else self._baseline
        return Result(
            value=value,
            stderr=stderr,
            upper_bound=bound,
            gap=None if violation else relative_gap(self.task, bound, value),
            score=None if baseline is None else 100 * (value - baseline) / (bound - baseline),
            spill=spill,
            spill_stderr=spill_stderr,
            violation_probability=violation,
            violation_stderr=violation_stderr,
            cloned=isinstance(policy, RunPolicy) and policy.run.cloned,
        )
