"""Real years as a course that policies can be played over."""

from collections.abc import Sequence

import numpy as np

from hydrogym.data.evidence.evidence import Histories
from hydrogym.data.fitting.assumptions import floor_notes
from hydrogym.data.fitting.inference import infer, reach, real_figures, river_columns
from hydrogym.data.fitting.known import is_known_ahead
from hydrogym.data.history.real_years import Year
from hydrogym.information.base import Course, Inferred
from hydrogym.information.chain import ChainInformation
from hydrogym.information.factors import FactorInformation
from hydrogym.information.real.situations import situations_of, stage_without_inflow
from hydrogym.model.tree import separate_paths
from hydrogym.reading.resampling import years_text
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError
from hydrogym.task.task import Task

_TURNS = 4  # stages, after which a filter that missed one inflow has caught up


def require_playable(task: Task) -> None:
    filters = isinstance(task.information, ChainInformation | FactorInformation)
    if task.system.market:
        raise HydrogymError(f"{task.name}: a backtest plays real prices, and does not cover a market")
    if not filters or task.sees or task.process.price.shape[2] > 1:
        raise HydrogymError(
            f"{task.name}: a backtest needs a chain or factors, with one price, no delays and no visible signals"
        )


def hides_the_inflow(task: Task) -> bool:
    """Whether water may be used in the period in which it comes, though nobody knows it beforehand."""
    return task.system.inflow_first and task.history is not None and task.history.inflow_unseen


def course_through(task: Task, years: Sequence[Year]) -> tuple[Course, list[str]]:
    """A path for each year, and notes. Each stage uses only what was known by then."""
    information, system, stages = task.information, task.system, task.stages
    inflows = information.shown_groups()[1]
    inflow = np.stack([real_figures(task, year.periods, range(stages), year.real) for year in years], axis=1)
    inflow = inflow[:, :, inflows]
    inflow[stage_without_inflow(information)] = 0
    shown = np.stack([_shown(task, year) for year in years], axis=1)
    earlier = len(shown) - stages
    inferred = (
        _without_the_periods_inflow(task, shown, earlier) if hides_the_inflow(task) else infer(task, shown, earlier)
    )
    real = shown[earlier:].copy()
    if hides_the_inflow(task):
        real[:, :, inflows] = np.nan
    looks, beliefs, seen = situations_of(information, inferred, real)
    initial = np.array([system.initial if year.levels is None else year.levels[0] for year in years])
    price = np.stack([year.price for year in years], axis=1)[:, :, None]
    paid = price[:-1] if system.spot else price[1:]
    tree = separate_paths(inflow, paid, system.terminal_value(price[-1]), system.state.with_levels(initial))
    seen = {name: np.concatenate(list(values)) for name, values in seen.items()}
    course = Course(information, tree, looks.ravel(), beliefs.reshape(tree.nodes, -1), tree.price, seen)
    when = f"in {years_text(year.number for year in years)}"
    return course, floor_notes(task, shown[earlier:], inferred.taken, when)


def _shown(task: Task, year: Year) -> Array:
    """(stages, series), from as far before the start as the task can use. What is known ahead is as it came."""
    rivers = year.real.rivers if task.system.inflow_first and not hides_the_inflow(task) else year.seen.rivers
    before = real_figures(task, year.periods, range(-reach(task), 1), year.before)
    within = real_figures(task, year.periods, range(task.stages), Histories(year.seen.price, rivers))
    within[0] = np.where(is_known_ahead(task), within[0], before[-1])
    return np.vstack([before[:-1], within])


def _without_the_periods_inflow(task: Task, shown: Array, earlier: int) -> Inferred:
    """Each stage comes from a filter that misses its inflow. Several take turns, so that each sees those before it."""
    stages = np.arange(len(shown) - earlier)
    columns = list(river_columns(task).values())
    turns = []
    for turn in range(_TURNS):
        hidden = shown.copy()
        hidden[earlier + turn :: _TURNS, :, columns] = np.nan
        turns.append(infer(task, hidden, earlier))
    tables = zip(*turns, strict=True)
    return Inferred._make(None if each[0] is None else np.stack(each)[stages % _TURNS, stages] for each in tables)
