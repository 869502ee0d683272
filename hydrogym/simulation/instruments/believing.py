"""A task's own weather, seen through another task's scales, beliefs and forecasts.

The model is given only the figures that the task's manager has seen so far. So a policy that goes by it is one of the
task's policies, and the task's bound holds for it.
"""

import dataclasses
import reprlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from hydrogym.information.base import Course, Information
from hydrogym.information.lagged import LaggedInformation
from hydrogym.information.real.situations import infer_from_the_start, situations_of, stage_without_inflow
from hydrogym.model.process import Scenarios
from hydrogym.model.tree import Tree
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, listing
from hydrogym.task.loading import TaskLike, load
from hydrogym.task.task import Task
from hydrogym.task.writing import plain_plant

_VALUES_AT_ONCE = 20_000_000
_MOST_DIFFERENCES = 3
# The default of a shortfall's cost follows from the prices, and a level curve changes no result.
_FREE_TO_DIFFER = ("shortfall_cost", "level_curve")


def model_for(task: Task, believes: TaskLike | None) -> Task:
    """The task that agents go by. It is `task` itself, unless `believes` has other figures."""
    if believes is None:
        return task
    model = load(believes)
    if model.fingerprint == task.fingerprint:
        return task
    if cause := _misfit(task, model):
        raise HydrogymError(f"the task {task.name!r} cannot be seen through the model {model.name!r}: {cause}")
    return model


def _misfit(task: Task, model: Task) -> str:
    if task.stages != model.stages:
        return f"their horizons differ. The task has {task.stages} times, and the model {model.stages}"
    differences = list(_differences(plain_plant(task), plain_plant(model), ""))
    if differences:
        more = len(differences) - _MOST_DIFFERENCES
        return "their plants differ. " + "; ".join(differences[:_MOST_DIFFERENCES]) + f"; and {more} more" * (more > 0)
    if any(each.price_delay or each.inflow_delay for each in (task, model)):
        return "`believes` does not cover late reports"
    if isinstance(model.process, Scenarios):
        return "a model must be a chain or factors, since scenarios say nothing of figures that are not theirs"
    if unseen := [name for name in model.sees if name not in task.sees]:
        return f"the model goes by the signals {listing(unseen)}, which the task does not show"
    if task.process.price.shape[2] > model.process.price.shape[2]:
        return "the task has a price for each reservoir, and the model one for all"
    return ""


def _differences(ours: Any, theirs: Any, place: str) -> Iterator[str]:
    if isinstance(ours, dict) and isinstance(theirs, dict):
        for key in ours | theirs:
            if key not in _FREE_TO_DIFFER:
                yield from _differences(ours.get(key), theirs.get(key), f"{place}.{key}".lstrip("."))
    elif isinstance(ours, list) and isinstance(theirs, list) and len(ours) == len(theirs):
        for number, (one, other) in enumerate(zip(ours, theirs, strict=True)):
            name = one.get("name", number) if isinstance(one, dict) else number
            yield from _differences(one, other, f"{place}[{name}]")
    elif not _is_same(ours, theirs):
        yield f"{place} is {_brief(ours)} in the task, but {_brief(theirs)} in the model"


def _is_same(one: Any, other: Any) -> bool:
    if isinstance(one, float) and isinstance(other, float):
        return bool(np.isclose(one, other, rtol=1e-9, atol=0))
    return bool(one == other)


def _brief(entry: Any) -> str:
    if isinstance(entry, list) and all(isinstance(each, dict) and "name" in each for each in entry):
        entry = [each["name"] for each in entry]
    return "not given" if entry is None else reprlib.repr(entry)


def seen_through(model: Task, course: Course) -> Course:
    """The same nodes, with the looks, beliefs and figures that `model` makes of what was seen on the way to each."""
    information = model.information
    if information is course.information:
        return course
    tree = course.tree
    real = _reported(course, information)
    paths = _paths_to_the_leaves(tree)
    states = len(getattr(model.process, "start", ())) or 1
    pieces = min(1 + paths.size * states * real.shape[1] // _VALUES_AT_ONCE, paths.shape[1])
    tables: dict[str, Array] = {}
    for nodes in np.array_split(paths, pieces, axis=1):
        look, belief, seen = situations_of(information, infer_from_the_start(information, real[nodes]), real[nodes])
        for name, table in (seen | {"look": look, "member_belief": belief}).items():
            if name not in tables:
                tables[name] = np.empty((tree.nodes, *table.shape[2:]), table.dtype)
            tables[name][nodes] = table
    look = tables.pop("look")
    belief = tables.pop("member_belief")
    return dataclasses.replace(course, information=information, look=look, belief=belief, seen=tables)


def _reported(course: Course, model: Information) -> Array:
    """(nodes, series): what the task shows at each node, in the order of the model's `shown_groups`."""
    truth = course.information
    tree = course.tree
    prices, inflows, signals = model.shown_groups()
    columns = [truth.sees.index(name) for name in model.sees]
    real = np.empty((tree.nodes, signals.stop))
    for stage in range(tree.stages):
        now = tree.stage(stage)
        situation = course.look[now], course.belief[now]
        real[now, prices] = truth.known("price", *situation)
        real[now, inflows] = truth.known("inflow", *situation)
        real[now, signals] = truth.known("signals", *situation)[:, columns]
    if not isinstance(model, LaggedInformation):
        real[tree.stage(stage_without_inflow(model) % tree.stages), inflows] = np.nan
    return real


def _paths_to_the_leaves(tree: Tree) -> Array:
    """(stages, leaves): the nodes of each."""
    nodes = [np.arange(tree.inner, tree.nodes)]
    while len(nodes) < tree.stages:
        nodes.append(tree.parent[nodes[-1]])
    return np.array(nodes[::-1])
