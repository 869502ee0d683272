"""The money that comes in on each path, apart from the water that is left."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hydrogym.model.risk import Risk, quantile
from hydrogym.simulation.replay import Replay
from hydrogym.support.arrays import Array, estimate
from hydrogym.task.task import Task

_WORST_TENTH = Risk(weight=1, tail=0.1, over="total")


@dataclass(frozen=True)
class Cash:
    """Undiscounted money over some periods, less what missed rules and spill cost."""

    until: str | None
    periods: int
    mean: float
    stderr: float
    low: float  # a tenth of the outcomes lie below it, and a tenth above the next
    high: float
    worst_tenth: float  # the mean of those below `low`
    worst_tenth_stderr: float


def cash_of(task: Task, stage: int, future: Replay) -> Cash:
    """Of the twelve months from a task's `stage`, or as far as it goes. The `future` starts there."""
    from hydrogym.data.periods import Periods  # pandas is slow to load
    from hydrogym.data.plant.units import TaskUnits

    periods = TaskUnits(task, stage).periods_in_a_year() or task.stages - 1 - stage
    outcomes = totals_between(future, cash_by_node(future), [0, periods])
    low, high = quantile(outcomes[0], chances(future), np.array([0.1, 0.9])).tolist()
    until = Periods.of(task).labels()[stage + periods] if task.history else None
    worst_tenth = mean_of(future, worst_tenth_by_path(future, outcomes))
    return Cash(until, periods, *mean_of(future, outcomes[0]), low, high, *worst_tenth)


def water_left(played: Replay) -> Array:
    """(paths,): what the last reward pays for it."""
    tree = played.course.tree
    system = played.course.information.system
    leaves = slice(tree.inner, None)
    at_the_price = (tree.terminal_value * system.state.water_by_lake(played.state[leaves])).sum(axis=1)
    in_blocks = system.operating.end_worth(played.volume[leaves]).sum(axis=1)
    return (at_the_price + in_blocks) * system.discounts[-1] * ~played.violated[tree.parent[leaves]]


def cash_by_node(played: Replay) -> Array:
    """(nodes,): of the period that led to each, at the prices that came, and undiscounted."""
    tree = played.course.tree
    money = played.paid_reward.copy()
    money[tree.inner :] -= water_left(played)
    return money / played.course.information.system.discounts[np.maximum(tree.stage_of - 1, 0)]


def nodes_at(played: Replay, stage: int) -> Array:
    """(paths,): the node that each passes. A whole tree has a path for each leaf."""
    tree = played.course.tree
    nodes = np.arange(tree.inner, tree.nodes)
    for _ in range(tree.stages - 1 - stage):
        nodes = tree.parent[nodes]
    return nodes


def totals_between(played: Replay, values: Array, stages: Sequence[int]) -> Array:
    """(spans, paths): sums of `values: (nodes,)` over the periods from each of the `stages` to the next."""
    sums = played.course.tree.sums_so_far(values)
    return np.diff([sums[nodes_at(played, stage)] for stage in stages], axis=0)


def chances(played: Replay) -> Array:
    """(paths,)."""
    return played.course.tree.probability[played.course.tree.inner :]


def mean_of(played: Replay, by_path: Array) -> tuple[float, float]:
    """With its standard error."""
    return (float(chances(played) @ by_path), 0.0) if played.course.is_whole_tree else estimate(by_path)


def worst_tenth_by_path(played: Replay, outcomes: Array) -> Array:
    """(paths,): figures whose mean is that of the worst tenth of all `outcomes: (spans, paths)`."""
    pooled = np.tile(chances(played), len(outcomes)) / len(outcomes)
    edge = quantile(outcomes.ravel(), pooled, _WORST_TENTH.tail)
    return _WORST_TENTH.utility(outcomes, edge).mean(axis=0)
