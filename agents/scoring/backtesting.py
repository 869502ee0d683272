"""Play agents through the years that really happened."""

import dataclasses
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from agents.learners.runs import Run, RunPolicy
from agents.learners.settings import GENERALIST
from agents.scoring.leads import Lead, lead_over
from agents.scoring.lookup import by_name, make_policy, notes_on, uses_gradients
from hydrogym.information.base import Course
from hydrogym.information.knowledge import Policy
from hydrogym.model.process import MarkovChain
from hydrogym.reading.options import Reading
from hydrogym.simulation.replay import Replay, replay
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError
from hydrogym.support.progress import Progress, silent
from hydrogym.task.loading import TaskLike
from hydrogym.task.task import Task
from oracle.analysis.information_value import foresight_bounds, with_foresight
from oracle.head.lake import stands_alone
from oracle.solution import Solution
from oracle.solving import solve_fully
from oracle.value_policy import ValuePolicy

if TYPE_CHECKING:
    from hydrogym.data.history.operator import Operated
    from hydrogym.data.history.real_years import Year
    from hydrogym.data.history.subjects import Subject

OPERATOR, ADVICE = "operator", "advice"
ABOVE_THE_CEILING = "earned more than perfect foresight"


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """What was earned in each year. The model's bound does not hold here; `foresight` is the ceiling.

    Attributes:
        years: the year in which each run of the task's horizon starts.
        fitted: for each, whether the model was fitted to it, or None if the task does not say.
        foresight: (years,), the most that could have been earned by knowing the year in advance.
        earnings: for each agent, (years,). NaN is a year in which it broke a limit of paper rules.
        cloned: the agents that were cloned from the oracle.
        notes: what was read, filled, dropped and assumed, and why any agent earned more than `foresight`.
        uses_gradients: the agents that were trained through the simulator's gradients.
        levels: for each agent, (years, T, reservoirs).
        foresight_levels: the same for perfect foresight.
        lead: for each agent after the first, its `mean` lead over the first in money a year, and the `low` and `high`
            ends of a 95% interval. The ends are None for a single year.
    """

    years: list[int]
    fitted: list[bool | None]
    foresight: Array
    earnings: dict[str, Array]
    cloned: list[str]
    notes: list[str]
    uses_gradients: tuple[str, ...] = ()
    levels: dict[str, Array] = field(default_factory=dict)
    foresight_levels: Array | None = None
    _task: Task | None = None

    @property
    def lead(self) -> dict[str, Lead]:
        first, *others = self.earnings or [""]
        return {name: lead_over(self.earnings[name], self.earnings[first]) for name in others}

    def __repr__(self) -> str:
        return f"Backtest(years={self.years}, agents={list(self.earnings)})"


def backtest(
    task: TaskLike,
    policies: Sequence[str] | Mapping[str, Any] = ("even", ADVICE),
    prices: Any = None,
    inflows: Any = None,
    *,
    years: str | Sequence[int] | None = None,
    price_column: str | None = None,
    inflow_column: str | None = None,
    reading: Reading | None = None,
    first: Any = None,
    solution: Solution | None = None,
    seed: int = 0,
    observation: str | None = None,
    refit: str | None = None,
    levels: Any = None,
    level_column: str | None = None,
    level_unit: str | None = None,
    progress: Progress = silent,
) -> Backtest:
    """Play agents on real prices and inflows.

    Each year starts on the task's start date, from its initial or the real levels. Agents see the real figures so far,
    and infer from them as advice does.

    Args:
        task: a task on a chain or on factors, with a `history` section, as `hydrogym.data.fit` writes it. Or a
            plant file that names its data, for which `refit` is "past" unless it is given.
        policies: a list of agents' names, or a mapping from a name to anything that `make_policy` takes. A
            plant file also has the agent "advice".
        prices, inflows, price_column, inflow_column, reading, first: as for `hydrogym.data.fit`. By default the files
            are read as they were for the fit.
        years: the years to play, such as "2019-2020". By default all that the files cover whole.
        solution, seed, observation: as for `make_policy`.
        refit: "others" fits each year's model to all other years, and "past" to earlier years only.
        levels: the lakes' real history, as files or a pandas object with a column for each. It adds the agent
            "operator", last unless `policies` names it.
        level_column: for a single lake, the header of its levels.
        level_unit: what the levels are in, where their file does not say: such as "Mm3", "%", "fraction" or "m".
        progress: called with the share of the work that is done, and a line about where it stands.

    Returns:
        The `Backtest`: each agent's earnings by year, beside perfect foresight's.

    Raises:
        HydrogymError: if the task cannot be tied to the calendar, or the files cover no whole year.
    """
    from hydrogym.data.history.subjects import subject_of  # pandas is slow to load
    from hydrogym.data.options import Files
    from hydrogym.reading.resampling import parse_years

    named = by_name(policies)
    files = Files(
        prices=prices,
        inflows=inflows,
        levels=levels,
        price_column=price_column,
        inflow_column=inflow_column,
        level_column=level_column,
        level_unit=level_unit,
        reading=reading,
        first=first,
    )
    subject = subject_of(task, files, refit, parse_years(years))
    if subject.refit and solution:
        raise HydrogymError("a refit solves each year's own model, so it does not go with a stored solution")
    players = _Players(named, seed, observation, subject)
    played_years = subject.real_years()
    if players.has_operator:
        played_years = _with_levels(
            played_years, subject, players, is_asked_for=levels is not None or OPERATOR in policies
        )
    subject.evidence.require_where_used()
    return _played(subject, subject.playable(played_years), players, solution, progress)


def _with_levels(years: list["Year"], subject: "Subject", players: "_Players", is_asked_for: bool) -> list["Year"]:
    from hydrogym.data.history.levels import NotCoveredError, with_levels

    try:
        return with_levels(years, subject.evidence, subject.task)
    except NotCoveredError as error:
        if is_asked_for:  # a plant's levels may be there for advice alone
            raise
        players.leave_out_the_operator()
        subject.evidence.notes.append(f"there is no operator, since {error}")
        return years


def _played(
    subject: "Subject", years: list["Year"], players: "_Players", solution: Solution | None, progress: Progress
) -> Backtest:
    from agents.scoring.rolling_advice import advice_in
    from hydrogym.data.history.courses import course_through
    from hydrogym.data.history.subjects import PlantSubject

    groups: dict[str, tuple[Task, list[Year]]] = {}  # years are played together where they have the same task
    for year in years:
        progress(0, f"refitting without {year.number}" if subject.refit else "reading the rules")
        task = subject.task_for(year)
        groups.setdefault(str(year.number) if subject.refit else task.fingerprint, (task, []))[1].append(year)
    notes, floors = subject.evidence.notes, []
    for done, (task, group) in enumerate(groups.values()):
        progress(done / len(groups), f"playing {group[0].number}")
        course, floored = course_through(task, group)
        floors += floored
        if isinstance(subject, PlantSubject) and players.advised:
            players.named |= dict.fromkeys(players.advised, advice_in(group[0], subject))
        players.play(task, course, solution if solution and _still_suits(subject.task, task) else None)
        if players.has_operator:
            players.operate(course, np.array([year.levels for year in group]))
    if solution and not all(_still_suits(subject.task, task) for task, _ in groups.values()):
        notes.append("the stored solution is not used in the years whose rules fall on other periods than the task's")
    notes += _on_the_task(task)
    notes += [note for agent in players.given.values() if isinstance(agent, Policy) for note in notes_on(agent, task)]
    notes += floors[:3] + [f"and likewise in {len(floors) - 3} more years"] * (len(floors) > 3)
    trained_here = [name for name, run in players.runs.items() if run.algo != GENERALIST]
    notes += [f"{name} is not trained again, so it may have seen these years" for name in trained_here if subject.refit]
    result = players.result([year for _, group in groups.values() for year in group], subject, notes)
    return dataclasses.replace(result, _task=task if isinstance(subject, PlantSubject) else subject.task)


def _still_suits(task: Task, in_a_year: Task) -> bool:
    """Whether a solution of the task serves. Another February alone does no harm, but to a minimum flow."""
    own, other = task.system.operating, in_a_year.system.operating
    if in_a_year is task:
        return True
    if own.minimum_flows or task.system.ramps or not np.allclose(own.availability, other.availability, rtol=0.04):
        return False
    return all(
        np.array_equal(getattr(own, key), getattr(other, key)) for key in ("max_level", "min_level", "price_factor")
    )


def _on_the_task(task: Task) -> list[str]:
    from hydrogym.data.history.courses import hides_the_inflow
    from hydrogym.data.plant.cautions import plant_cautions

    notes = plant_cautions(task)
    if hides_the_inflow(task):
        notes.append(
            "the timing is inflow_first only to let a pond pass its river, so agents do not see a period's inflow "
            "beforehand. A surprise that would spill goes through the waterways of a lake that is releasing"
        )
    elif task.system.inflow_first:
        notes.append("under `timing: inflow_first` agents see each period's inflow when it starts, which flatters them")
    return notes


class _Players:
    """The agents, and what they and foresight have done so far, year by year."""

    def __init__(self, given: Mapping[str, Any], seed: int, observation: str | None, subject: "Subject") -> None:
        from hydrogym.data.history.subjects import PlantSubject

        self.given = given
        self.seed = seed
        self.observation = observation
        self.named = dict(given)  # without the operator
        self.advised = [name for name, agent in given.items() if _is(agent, ADVICE) and not os.path.isdir(ADVICE)]
        if self.advised and not (isinstance(subject, PlantSubject) and subject.refit == "past"):
            raise HydrogymError(f"the agent {ADVICE!r} needs a plant file, and is fitted to the past only")
        self.has_operator = subject.evidence.files.levels is not None
        self.order = [*given, OPERATOR] if self.has_operator and OPERATOR not in given else list(given)
        if self.has_operator and not _is(self.named.pop(OPERATOR, OPERATOR), OPERATOR):
            raise HydrogymError(f"with levels, the name {OPERATOR!r} is the real operator's. Give your agent another")
        if any(_is(agent, OPERATOR) for agent in self.named.values()) and not os.path.isdir(OPERATOR):
            raise HydrogymError(f"the agent {OPERATOR!r} needs the lakes' real levels: give --levels")
        self.earnings: dict[str, list[float]] = defaultdict(list)
        self.levels: dict[str, list[Array]] = defaultdict(list)
        self.foresight: list[float] = []
        self.foresight_levels: list[Array] = []
        self.operated: list[Operated] = []
        self.runs: dict[str, Run] = {}
        self.with_gradients: set[str] = set()

    def leave_out_the_operator(self) -> None:
        self.has_operator = False
        self.order = list(self.named)

    def play(self, task: Task, course: Course, solution: Solution | None) -> None:
        from hydrogym.data.history.courses import hides_the_inflow
        from hydrogym.data.history.passing import PassingOn

        # A policy on the tree knows only the levels that the model can reach, and real inflows lead to others.
        anywhere = solution and isinstance(solution.policy, ValuePolicy)
        if not anywhere and any(_is(agent, "oracle") for agent in self.named.values()):
            solution = _solved_for_any_level(task, course)
        for name, agent in self.named.items():
            policy = make_policy(task, agent, solution=solution, seed=self.seed, observation=self.observation)
            played = replay(course, PassingOn(policy, course) if hides_the_inflow(task) else policy)
            self.earnings[name].extend(np.where(played.violated[course.tree.inner :], np.nan, played.path_returns()))
            self.levels[name].extend(_levels(played))
            if isinstance(policy, RunPolicy):
                self.runs[name] = policy.run
            if uses_gradients(policy):
                self.with_gradients.add(name)
        self.foresight.extend(foresight_bounds(course))
        self.foresight_levels.extend(_levels(with_foresight(course)[0]))

    def operate(self, course: Course, levels: Array) -> None:
        from hydrogym.data.history.operator import operator_earnings  # SciPy is slow to load

        found = [operator_earnings(course.information.system, course.tree, *each) for each in enumerate(levels)]
        self.operated += found
        self.earnings[OPERATOR] += [year.money for year in found]
        self.levels[OPERATOR].extend(levels)

    def result(self, years: Sequence["Year"], subject: "Subject", notes: list[str]) -> Backtest:
        names = self.order
        if lags := sum(year.lags for year in self.operated):
            notes.append(f"at {lags:,} times a lake had risen by more than came in, and that water is not counted")
        numbers, foresight = np.array([year.number for year in years]), np.array(self.foresight)
        for name in names:
            (above,) = np.nonzero(self.earnings[name] > foresight + 1e-6 * (np.abs(foresight) + 1e-3))
            if len(above):
                when = ", ".join(map(str, sorted(numbers[above])))
                notes.append(f"{name} {ABOVE_THE_CEILING} in {when}: {self._why(name, above)}")
        order = np.argsort(numbers)
        return Backtest(
            years=numbers[order].tolist(),
            fitted=[subject.was_fitted_to(years[n]) for n in order],
            foresight=foresight[order],
            earnings={name: np.array(self.earnings[name])[order] for name in names},
            cloned=[name for name, run in self.runs.items() if run.cloned],
            notes=list(map(str, notes)),
            uses_gradients=tuple(name for name in names if name in self.with_gradients),
            levels={name: np.array(self.levels[name])[order] for name in names},
            foresight_levels=np.array(self.foresight_levels)[order],
        )

    def _why(self, name: str, years: Array) -> str:
        operated = [self.operated[n] for n in years] if name == OPERATOR and self.operated else []
        if liberties := dict.fromkeys(liberty for year in operated for liberty in year.liberties):
            return f"the ceiling keeps to the task's rules, and the operator {', and '.join(liberties)}"
        return "that should not be possible under the task's rules, so do not trust these figures, and report the fault"


def _solved_for_any_level(task: Task, course: Course) -> Solution:
    """No year's first level may shape the policy of an earlier year, so it counts only if it is the only one."""
    system, on_chain = task.system, isinstance(task.process, MarkovChain)
    initial = system.initial
    first_levels = course.tree.initial[:, : len(initial)]
    if (first_levels != initial).any():
        if on_chain and all(stands_alone(system.part(part)) for part in system.parts()):
            initial = system.capacity  # the grid of levels reaches as high as the first one can lead
        elif course.tree.roots == 1:
            initial = first_levels[0]
    from_there = dataclasses.replace(task, system=dataclasses.replace(system, initial=initial))
    return solve_fully(from_there, "markov" if on_chain else "auto")


def _is(agent: Any, name: str) -> bool:
    return isinstance(agent, str) and agent == name


def _levels(played: Replay) -> Array:
    tree = played.course.tree
    return played.volume.reshape(tree.stages, tree.roots, -1).swapaxes(0, 1)
