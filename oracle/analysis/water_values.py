"""What one more unit in store at some time is worth, and the table of that by time and level."""

from typing import NamedTuple

import numpy as np

from hydrogym.information.base import Course
from hydrogym.model.system import System
from hydrogym.simulation.replay import Replay, decide_at
from hydrogym.support.arrays import Array
from oracle.solution import Solution
from oracle.solving import solve_fully
from oracle.value_policy import ValuePolicy

_BANDS = 20
_SITUATIONS, _FEWEST_SITUATIONS = 200, 12  # for all reservoirs together, and for each


class Table(NamedTuple):
    levels: Array  # (bands,): the middle of each
    values: Array  # (T - 1, bands)
    stderr: Array  # (T - 1, bands): of a mean over some of the situations


def slopes(policy: ValuePolicy, course: Course, nodes: Array, state: Array) -> Array:
    """(nodes, steps): the gain for each unit of water, along `state: (nodes, steps + 1, entries)`.

    It counts the decision at the nodes, and all that follows.
    """
    return gains(policy, course, nodes, state) / np.diff(state.sum(axis=2))


def gains(policy: ValuePolicy, course: Course, nodes: Array, state: Array) -> Array:
    """As `slopes`, but the whole gain from each state to the next."""
    stage = int(course.tree.stage_of[nodes[0]])
    rows, points, entries = state.shape
    _, money, left = decide_at(course, policy, np.repeat(nodes, points), state.reshape(-1, entries))
    left = left.reshape(state.shape)
    each = np.repeat(nodes, points - 1)
    more = left[:, 1:].reshape(-1, entries)
    less = left[:, :-1].reshape(-1, entries)
    later = policy.advantage(stage, course.look[each], course.belief[each], more, less).reshape(rows, -1)
    return np.diff(money.reshape(rows, points)) + later


def by_time_and_level(solution: Solution, played: Replay, reservoir: int) -> Table:
    """For even bands of level from empty to full, the mean over what the oracle meets in `played`.

    A value function gives every band, with the other reservoirs at the oracle's levels. A solution on the
    tree gives only the bands that the oracle reaches, and the rest are NaN.
    """
    tree = played.course.tree
    system = solution.task.system
    edges = _edges(system, reservoir)
    levels = (np.arange(_BANDS) + 0.5) * _top(system, reservoir) / _BANDS
    if not isinstance(solution.policy, ValuePolicy):
        inner = slice(tree.inner)
        band = np.clip(played.volume[inner, reservoir] / edges[1], 0, _BANDS - 1).astype(int)
        cell = tree.stage_of[inner] * _BANDS + band
        chance = tree.probability[inner]
        cells = (tree.stages - 1) * _BANDS
        mass = np.bincount(cell, chance, cells)
        total = np.bincount(cell, chance * solution.water_values[inner, reservoir], cells)
        values = (total / np.where(mass > 0, mass, np.nan)).reshape(-1, _BANDS)
        return Table(levels, values, np.zeros(values.shape))
    by_stage = [at_a_stage(solution.policy, played, stage, reservoir, edges) for stage in range(tree.stages - 1)]
    values, stderr = np.transpose(by_stage, (1, 0, 2))
    return Table(levels, values, stderr)


def at_a_stage(policy: ValuePolicy, played: Replay, stage: int, reservoir: int, edges: Array) -> tuple[Array, Array]:
    """The mean water value between each two `edges` of level, over what `played` meets, and its standard error."""
    course = played.course
    count = max(_SITUATIONS // played.volume.shape[1], _FEWEST_SITUATIONS)
    nodes = np.arange(*course.tree.starts[stage : stage + 2])
    chance = course.tree.probability[nodes]
    exact = course.is_whole_tree and len(nodes) <= count
    if not exact:  # evenly through the stage's probability
        nodes = nodes[np.searchsorted(chance.cumsum(), (np.arange(count) + 0.5) / count)]
        chance = np.ones(count)
    state = np.repeat(played.state[nodes, None], len(edges), axis=1)
    state[:, :, reservoir] = edges
    found = slopes(policy, course, nodes, state)
    stderr = np.zeros(len(edges) - 1) if exact else found.std(axis=0, ddof=1) / np.sqrt(len(np.unique(nodes)))
    return chance @ found / chance.sum(), stderr


def at_the_start(solution: Solution, course: Course) -> tuple[Array, Array]:
    """Levels and water values at the first time, both (reservoirs, bands), with the other lakes as they are."""
    system = solution.task.system
    policy = solution.policy
    if not isinstance(policy, ValuePolicy):  # a tree has values only at the levels that the oracle reaches
        policy = solve_fully(solution.task, "markov").policy
    assert isinstance(policy, ValuePolicy)
    edges = np.array([_edges(system, i) for i in range(len(system.reservoirs))])
    volume = np.where(np.eye(len(edges), dtype=bool)[:, None], edges[:, :, None], system.initial)
    values = slopes(policy, course, np.zeros(len(edges), dtype=int), system.state.with_levels(volume))
    return (edges[:, 1:] + edges[:, :-1]) / 2, values


def _top(system: System, reservoir: int) -> float:
    """A capacity may mean no limit."""
    capacity = system.capacity[reservoir]
    return float(system.most_water if capacity > 100 * system.most_water > 0 else capacity)


def _edges(system: System, reservoir: int) -> Array:
    return np.linspace(0, _top(system, reservoir) or 1e-6 * (system.most_water or 1), _BANDS + 1)
