"""Score a policy against the bound."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from agents.baselines.heuristics import even
from agents.learners.runs import RunPolicy
from agents.scoring.lookup import make_policy, notes_on, uses_gradients
from agents.scoring.returns import Returns, distribution, measure_of, returns_of
from agents.scoring.rule_costs import RuleCost, rule_costs
from hydrogym.information.base import Course
from hydrogym.information.knowledge import Policy
from hydrogym.information.scenarios import ScenarioInformation
from hydrogym.model.risk import on_a_thin_tail
from hydrogym.simulation.instruments.believing import model_for, seen_through
from hydrogym.simulation.replay import Replay, replay
from hydrogym.support.arrays import Array, estimate, read_only
from hydrogym.support.errors import HydrogymError, warn
from hydrogym.support.progress import Progress, silent
from hydrogym.support.randomness import Generators, stream
from hydrogym.task.cache import figures_once
from hydrogym.task.loading import TaskLike, load
from hydrogym.task.task import Task
from hydrogym.version import __version__
from oracle.cache import solve_once
from oracle.policy import OraclePolicy
from oracle.sharp import sharp_returns
from oracle.solution import Solution, bound_record, passes, relative_gap, statistical
from oracle.solving import solve_fully
from oracle.value_policy import ValuePolicy

EPISODES = 1000
REPEATS = 20  # of a stochastic policy on a whole tree
_UNMEASURED = (
    "drawn paths do not estimate risk by the period, so an agent has its mean and tails, and no value or score"
)


class _Annex:
    """Attributes that are no fields, so that `dataclasses.astuple` and `asdict` give a flat row of figures."""

    notes: tuple[str, ...] = ()
    hydrogym_version: str = __version__
    uses_gradients: bool = False
    upper_bound_confidence: float | None = None
    upper_bound_stderr: float = 0.0
    rules: Mapping[str, RuleCost] = MappingProxyType({})
    mean: float = math.nan
    mean_stderr: float = math.nan
    worst_tenth: float = math.nan
    worst_tenth_stderr: float = math.nan
    quantiles: Mapping[float, float] = MappingProxyType({})
    quantile_stderrs: Mapping[float, float] = MappingProxyType({})
    returns: Array = read_only(np.empty(0))
    probabilities: Array = returns

    def _annexed(self, **attributes: Any) -> Self:
        vars(self).update(attributes)
        return self


@dataclass(frozen=True, repr=False)
class Result(_Annex):
    """How a policy did.

    Attributes:
        value: the expected return or, under `risk`, its measure. That is NaN where drawn paths cannot tell it.
        stderr: its standard error, which is 0 where the expectation is exact.
        gap: (upper_bound - value) / |upper_bound|, or None if the policy can break a limit.
        score: 0 for `even` and 100 for the bound, or None where those coincide or there is no gap.
        spill: the expected water spilled in an episode, over all reservoirs.
        violation_probability: the chance that the policy breaks a limit of paper rules.
        spill_stderr, violation_stderr: the standard errors of those two.
        cloned: whether the agent was cloned from the oracle.
        upper_bound_confidence, upper_bound_stderr: as in `oracle.Solution`, where the bound is statistical.
        uses_gradients: whether the agent was trained through the simulator's gradients.
        rules: for each operating rule that can be missed, its expected `cost`, the `probability` of a miss in an
            episode and the expected `periods` missed, each with a `_stderr`.
        mean, mean_stderr: the expected return, and its standard error.
        worst_tenth, worst_tenth_stderr: the mean of the worst tenth of the returns, likewise.
        quantiles, quantile_stderrs: by share, from 0.01 to 0.99, the least return at or below which that share lies.
        returns, probabilities: each episode's return at the prices that came, and its weight in the figures above.
        hydrogym_version: the release that scored it.
        notes: what a reader should know, such as that the bound is loose. Each is also given as a warning.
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
        notes = f", notes={self.notes}" if self.notes else ""
        if self.upper_bound_confidence:
            gap += f" (its bound is {statistical(self.upper_bound_stderr)})"
        return f"Result(value={self.value:.8g}{error}, gap={gap}, score={score}{notes})"


def result_record(result: Result) -> dict[str, Any]:
    """A result for JSON. It has what is annexed only where that applies."""
    annex = {
        "uses_gradients": result.uses_gradients,
        "rules": {name: asdict(rule) for name, rule in result.rules.items()},
        "notes": list(result.notes),
    }
    return (
        asdict(result)
        | {"value": None if math.isnan(result.value) else result.value}
        | bound_record(result.upper_bound_confidence, result.upper_bound_stderr)
        | {key: getattr(result, key) for key in ("mean", "mean_stderr", "worst_tenth", "worst_tenth_stderr")}
        | {key: _by_text(getattr(result, key)) for key in ("quantiles", "quantile_stderrs")}
        | {key: value for key, value in annex.items() if value}
    )


def _by_text(figures: Mapping[float, float]) -> dict[str, float]:
    return {str(share): figure for share, figure in figures.items()}


def evaluate(
    task: TaskLike,
    policy: Any,
    *,
    solution: Solution | None = None,
    episodes: int | None = None,
    seed: int = 0,
    observation: str | None = None,
    plain: bool = False,
    believes: TaskLike | None = None,
) -> Result:
    """Score a policy against the bound.

    Args:
        task: a `Task`, or whatever `hydrogym.load` takes.
        policy: anything that `make_policy` takes.
        solution: the task's solution. By default it is solved, or taken from the cache.
        episodes: the number of paths to sample from a Markov task. By default it is played exactly if it fits in a
            tree, and otherwise on 1,000 paths.
        seed: fixes the paths, which are the same for every agent, and the draws of `random`.
        observation: what a function, or a model without an `observation_space`, is shown: "belief" or "raw".
        plain: whether to average sampled returns as they are. By default most of their noise is taken out with the
            oracle's value function.
        believes: another task with the same plant and horizon. The agent sees this task's weather through it, and a
            built-in agent plans on it. The bound and the scale of the score stay those of `task`.

    Returns:
        The `Result`. On a tree it is the exact expectation.

    Raises:
        HydrogymError: if an agent cannot be found, does not fit the task or gives bad actions, the solution is of
            another task, or `believes` does not fit.
    """
    evaluator = Evaluator(load(task), solution, episodes, seed, plain, believes)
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
        believes: TaskLike | None = None,
    ) -> None:
        if episodes is not None and episodes < 2:
            raise HydrogymError(f"a standard error needs at least 2 episodes, not {episodes}")
        if solution is not None and solution.task is not task and solution.task.fingerprint != task.fingerprint:
            raise HydrogymError(f"the solution is of another task ({solution.task.name}) than {task.name}")
        self.task, self.episodes, self.seed, self.given = task, episodes, seed, solution
        self.plain = plain
        self.model = model_for(task, believes)  # what agents go by
        self.progress: Progress = silent  # of the solver

    @cached_property
    def solution(self) -> Solution:
        solution = self.given or solve_once(self.task, self.progress)
        for note in solution.notes:
            warn(note)
        return solution

    @cached_property
    def course(self) -> Course:
        information = self.task.information
        if not isinstance(information, ScenarioInformation) and (self.episodes or not self.task.unrolls):
            return information.draw(self.episodes or EPISODES, stream("evaluation", self.seed))
        return information.course

    @cached_property
    def _believed_course(self) -> Course:
        return seen_through(self.model, self.course)

    @cached_property
    def oracle(self) -> Policy:
        """The best policy of the model. Another task's figures are off its tree, so it needs a value function."""
        if self.model is self.task:
            return self.solution.policy
        solution = None if self.model.unrolls else solve_once(self.model, self.progress)
        if solution is None or not isinstance(solution.policy, ValuePolicy):
            solution = solve_fully(self.model, "markov", progress=self.progress)
        return solution.policy

    def for_regret(self) -> "Evaluator":
        """A solution on the tree has a value function only there, so its regret is never sampled."""
        if self.episodes and not isinstance(self.solution.policy, ValuePolicy):
            exact = Evaluator(self.task, self.solution, seed=self.seed, believes=self.model)
            exact.solution = self.solution  # its notes have been given
            return exact
        return self

    def policy(self, agent: Any, observation: str | None = None) -> Policy:
        if isinstance(agent, str) and agent == "oracle":
            return self.oracle
        policy = make_policy(self.model, agent, seed=self.seed, observation=observation)
        if self.model is not self.task and isinstance(policy, OraclePolicy):  # it checks only its task's own figures
            for note in policy.notes_on(self.model.information):
                warn(note)
        return policy

    def play(self, policy: Policy) -> list[Replay]:
        """One replay, or several of a whole tree if the policy draws random numbers, whether it says so or not."""
        once = partial(replay, self.course, policy, shown=self._believed_course)
        if not self.course.is_whole_tree:
            return [once()]
        generators = Generators(policy)
        before, first = generators.states(), once()
        draws = policy.stochastic or generators.moved_since(before)
        more = [once() for _ in range(draws * (REPEATS - 1))]
        # Another thread may have drawn from a global generator.
        return [first] if all(np.array_equal(first.flow, played.flow) for played in more) else [first, *more]

    def _value(self, plays: list[Replay]) -> tuple[float, float]:
        is_even = not self.course.is_whole_tree and np.array_equal(plays[0].flow, self._even[0].flow)
        return self._even_value if is_even else self._estimate(plays)

    def _estimate(self, plays: list[Replay]) -> tuple[float, float]:
        if self.course.is_whole_tree:
            return estimate(np.array([played.value for played in plays]))
        if isinstance(oracle := self.solution.policy, ValuePolicy) and not self.plain:
            return estimate(sharp_returns(oracle.outlook, plays[0]))
        return estimate(plays[0].paid_returns())

    def _measure(self, plays: list[Replay], returns: Returns) -> tuple[float, float]:
        assert self.task.system.risk
        return measure_of(self.task.system.risk, plays, returns, None if self.plain else self.solution.policy)

    @cached_property
    def _even(self) -> list[Replay]:
        return [replay(self.course, even(self.task))]

    @cached_property
    def _even_value(self) -> tuple[float, float]:
        """Every score needs it, and on sampled paths it takes seconds. So it is kept where the solution is."""
        if self.given or self.course.is_whole_tree:
            return self._estimate(self._even)
        options = (self.solution.value, self.solution.upper_bound, self.episodes, self.seed, self.plain)
        value, stderr = figures_once(self.task, lambda _: np.array(self._estimate(self._even)), options).tolist()
        return value, stderr

    @cached_property
    def baseline(self) -> float | None:
        """The value of `even`, or None if it gives no scale for a score."""
        solution, plays, risk = self.solution, self._even, self.task.system.risk
        value = self._measure(plays, returns_of(plays))[0] if risk else self._even_value[0]
        bound = solution.upper_bound
        precision = 1e-7 * abs(bound) + 1e-10 * self.task.money_scale
        if isinstance(solution.policy, ValuePolicy) and solution.gap is not None:
            precision += bound - solution.value + 3 * solution.stderr
        return None if plays[0].violation_probability or not bound - value > precision else value

    def result(self, policy: Policy, plays: list[Replay] | None = None) -> Result:
        _ = self.solution  # an infeasible task is reported before an agent's mistakes are
        plays = plays or self.play(policy)
        run = policy.run if isinstance(policy, RunPolicy) else None
        result = self.scored(plays, returns_of(plays), *self._value(plays), cloned=bool(run and run.cloned))
        notes = (*result.notes, *notes_on(policy, self.model))
        return result._annexed(uses_gradients=uses_gradients(policy), notes=notes)

    def scored(
        self, plays: list[Replay], returns: Returns, mean: float, mean_stderr: float, cloned: bool = False
    ) -> Result:
        risk = self.task.system.risk
        value, stderr = self._measure(plays, returns) if risk else (mean, mean_stderr)
        bound = self.solution.upper_bound
        violation, violation_stderr = estimate(np.concatenate([played.violations for played in plays]))
        spill, spill_stderr = estimate(np.concatenate([played.totals(played.spill.sum(axis=1)) for played in plays]))
        baseline = None if violation or math.isnan(value) else self.baseline
        notes = self.solution.notes
        if risk and not plays[0].course.is_whole_tree:
            for note in on_a_thin_tail(risk, len(returns.money)) if risk.over == "total" else (_UNMEASURED,):
                notes += (note,)
                warn(note)
        if not violation and passes(self.task, bound, value, stderr):
            notes += (
                f"the value of {value:.8g} lies above the bound of {bound:.8g}, so the score is not to be trusted",
            )
            warn(notes[-1])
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
            cloned=cloned,
        )._annexed(
            notes=notes,
            hydrogym_version=__version__,
            rules=rule_costs(plays),
            mean=mean,
            mean_stderr=mean_stderr,
            **distribution(returns),
            **bound_record(self.solution.upper_bound_confidence, self.solution.upper_bound_stderr),
        )
