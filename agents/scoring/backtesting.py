"""Play agents through the years that really happened."""

import dataclasses
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from agents.learners.runs import Run, RunPolicy
from agents.scoring.leads import Lead, lead_over
from agents.scoring.lookup import by_name, make_policy, notes_on
from hydrogym.information.base import Course
from hydrogym.information.knowledge import Policy
from hydrogym.model.process import MarkovChain
from hydrogym.plant.cautions import plant_cautions
from hydrogym.reading.options import Reading
from hydrogym.simulation.replay import Replay, replay
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, suggestion
from hydrogym.support.progress import Progress, silent
from hydrogym.task.loading import TaskLike, load
from hydrogym.task.task import Task, require_no_risk
from oracle.analysis.information_value import foresight_bounds, with_foresight
from oracle.head.lake import stands_alone
from oracle.solution import Solution
from oracle.solving import solve_fully
from oracle.value_policy import ValuePolicy

if TYPE_CHECKING:
    from hydrogym.history.operator import Operated
    from hydrogym.history.real_years import Year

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
    # pandas is slow to load
    from agents.scoring.rolling_advice import advice_in, fitted_plant
    from hydrogym.history.levels import NotCoveredError, with_levels
    from hydrogym.history.real_years import course_through, real_years, require_playable
    from hydrogym.history.records import Files, Records
    from hydrogym.history.refitting import REFITS, Refitter
    from hydrogym.plant.data_files import data_of
    from hydrogym.plant.telling import is_plant

    named, files = by_name(policies), Files(prices, inflows, price_column, inflow_column, reading, first)
    fitter, plants_levels = None, False
    if is_plant(task):
        fitter, task, files = fitted_plant(task, files)
        refit, plants_levels = refit or "past", levels is None
        levels = data_of(fitter.plant, "levels", levels)
    task = load(task)
    require_no_risk(task, "a backtest")
    if files.prices is None:
        raise HydrogymError(f"{task.name}: a backtest needs real prices: give --prices")
    advised = [name for name, agent in named.items() if _is(agent, ADVICE) and not os.path.isdir(ADVICE)]
    if advised and not (fitter and refit == "past"):
        raise HydrogymError(f"the agent {ADVICE!r} needs a plant file, and is fitted to the past only")
    require_playable(task)
    if refit not in (None, *REFITS):
        raise HydrogymError(f"there is no refit {refit!r}; {suggestion(str(refit), REFITS)}")
    if refit and solution:
        raise HydrogymError("a refit solves each year's own model, so it does not go with a stored solution")
    order = list(named) if levels is None or OPERATOR in named else [*named, OPERATOR]
    if levels is not None and not _is(named.pop(OPERATOR, OPERATOR), OPERATOR):
        raise HydrogymError(f"with levels, the name {OPERATOR!r} is the real operator's. Give your agent another")
    if any(_is(agent, OPERATOR) for agent in named.values()) and not os.path.isdir(OPERATOR):
        raise HydrogymError(f"the agent {OPERATOR!r} needs the lakes' real levels: give --levels")

    records = Records(task, files)
    if fitter:  # each of its files has its own options
        records.sources.reading = fitter.given_reading
    played_years, notes = real_years(records, years), records.sources.notes
    if levels is not None:
        try:
            played_years = with_levels(played_years, records, levels, level_column, level_unit)
        except NotCoveredError as error:
            if not plants_levels or OPERATOR in policies:  # a plant's levels may be there for advice alone
                raise
            levels, order = None, list(named)
            notes.append(f"there is no operator, since {error}")
    records.require_where_used()
    if records.history.forward:
        use = "the refits leave out" if refit else "does not suit other years. Use --refit"
        notes.append(f"the task's prices follow a forward curve, which {use}")
    notes += plant_cautions(task)
    notes += [note for agent in named.values() if isinstance(agent, Policy) for note in notes_on(agent, task)]

    # Years are played together where they have the same task.
    groups: dict[Any, list[Year]] = {}
    refitter = Refitter(records, refit) if refit else None
    for year in refitter.possible(played_years) if refitter else played_years:
        groups.setdefault(year.number if refit else records.retimed(task, year.times).fingerprint, []).append(year)
    players, floors = _Players(named, seed, observation), []
    for done, group in enumerate(groups.values()):
        progress(done / len(groups), f"refitting without {group[0].number}" if refit else "playing")
        own = records.retimed(refitter.task_for(group[0], task) if refitter else task, group[0].times)
        course, floored = course_through(own, group)
        floors += floored
        if fitter and refitter and advised:
            players.named = named | dict.fromkeys(advised, advice_in(group[0], fitter, refitter))
        # Another February's policy would miss a minimum flow by a day's water.
        players.play(own, course, None if own is not task and task.system.operating.minimum_flows else solution)
        if levels is not None:
            players.operate(course, np.array([year.levels for year in group]))
    notes += floors[:3] + [f"and likewise in {len(floors) - 3} more years"] * (len(floors) > 3)
    notes += [f"{name} is not trained again, so it may have seen these years" for name in players.runs if refit]
    result = players.result([year for group in groups.values() for year in group], order, notes)
    return dataclasses.replace(result, _task=task)


class _Players:
    """The agents, and what they and foresight have done so far, year by year."""

    def __init__(self, named: Mapping[str, Any], seed: int, observation: str | None) -> None:
        self.named, self.seed, self.observation = named, seed, observation
        self.earnings: dict[str, list[float]] = defaultdict(list)
        self.levels: dict[str, list[Array]] = defaultdict(list)
        self.foresight: list[float] = []
        self.foresight_levels: list[Array] = []
        self.operated: list[Operated] = []
        self.runs: dict[str, Run] = {}

    def play(self, task: Task, course: Course, solution: Solution | None) -> None:
        # A policy on the tree knows only the levels that the model can reach, and real inflows lead to others.
        anywhere = solution and isinstance(solution.policy, ValuePolicy)
        if not anywhere and any(_is(agent, "oracle") for agent in self.named.values()):
            solution = _solved_for_any_level(task, course)
        for name, agent in self.named.items():
            policy = make_policy(task, agent, solution=solution, seed=self.seed, observation=self.observation)
            played = replay(course, policy)
            self.earnings[name].extend(np.where(played.violated[course.tree.inner :], np.nan, played.path_returns()))
            self.levels[name].extend(_levels(played))
            if isinstance(policy, RunPolicy):
                self.runs[name] = policy.run
        self.foresight.extend(foresight_bounds(course))
        self.foresight_levels.extend(_levels(with_foresight(course)[0]))

    def operate(self, course: Course, levels: Array) -> None:
        from hydrogym.history.operator import operator_earnings  # SciPy is slow to load

        found = [operator_earnings(course.information.system, course.tree, *each) for each in enumerate(levels)]
        self.operated += found
        self.earnings[OPERATOR] += [year.money for year in found]
        self.levels[OPERATOR].extend(levels)

    def result(self, years: Sequence["Year"], names: Sequence[str], notes: list[str]) -> Backtest:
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
            fitted=[years[n].fitted for n in order],
            foresight=foresight[order],
            earnings={name: np.array(self.earnings[name])[order] for name in names},
            cloned=[name for name, run in self.runs.items() if run.cloned],
            notes=notes,
            uses_gradients=tuple(name for name, run in self.runs.items() if run.uses_gradients),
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
