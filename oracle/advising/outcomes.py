"""What one variant of a plant earns, makes and spills on each path, under its own best policy."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hydrogym.model.process import MarkovChain
from hydrogym.simulation.replay import Replay, replay
from hydrogym.support.arrays import Array
from hydrogym.support.progress import Progress
from hydrogym.support.randomness import stream
from hydrogym.task.task import Task
from oracle.advising.cash import cash_by_node, chances, nodes_at, totals_between, water_left, worst_tenth_by_path
from oracle.analysis.water_values import gains
from oracle.solution import Solution
from oracle.solving import solve_fully, solver_for_any_level
from oracle.value_policy import ValuePolicy

if TYPE_CHECKING:
    from hydrogym.data.variants.lineup import Window

SURENESS = 1.96  # standard errors, by which a range is widened
_GAP_OF_A_CASCADE = 5e-4  # at the usual one, two solves of much the same river differ by more than chance explains
_PATHS = 2000
_MOST_NODES = 1_000_000
_WORTHLESS = 1e-3  # of the most that water can earn


class Outcome(NamedTuple):
    """Each array is (paths,), and its mean is the figure for a year."""

    played: Replay
    money: Array
    water_left: Array  # the part of the money that the task's own end pays
    energy: Array
    spill: Array
    worst_tenth: Array
    first_cash: Array  # of the time before the window
    slack: float  # by which the best policy may earn more in a year


def played_best(
    task: Task, window: "Window", is_exact: bool, seconds: float, progress: Progress
) -> tuple[Solution, Replay]:
    """With `is_exact` on the whole tree, and otherwise on paths that are the same for every variant."""
    is_whole = window.edges[-1] == task.stages - 1
    is_a_cascade = len(task.system.reservoirs) > 1 and isinstance(task.process, MarkovChain) and not task.system.head
    solver = "auto" if is_whole else solver_for_any_level(task)
    solved = solve_fully(task, solver, seconds, progress, _GAP_OF_A_CASCADE if is_a_cascade else None)
    progress(1, "playing the paths")
    paths = min(_PATHS, _MOST_NODES // task.stages)
    course = task.information.course if is_exact else task.information.draw(paths, stream("what if"))
    return solved, replay(course, solved.policy)


def outcome_of(solved: Solution, played: Replay, window: "Window") -> Outcome:
    system = solved.task.system
    first, last = window.edges[0], window.edges[-1]
    years = window.years or 1
    discounted_years = years
    money, energy, spill = (
        totals_between(played, values, [first, last])[0]
        for values in (played.reward, _energy_by_node(played), played.spill.sum(axis=1))
    )
    left = water_left(played)
    if last < solved.task.stages - 1:
        assert isinstance(solved.policy, ValuePolicy)
        in_store = _change_in_store(solved.policy, played, first, last)
        money, energy, spill = money + in_store.money, energy + in_store.energy, spill + in_store.spill
        left = 0 * left
        discounted_years *= float(system.discounts[first:last].mean())
    cash = cash_by_node(played)
    spans_a_year = (len(window.edges) - 1) / years
    return Outcome(
        played=played,
        money=money / discounted_years,
        water_left=left / years,
        energy=energy / years,
        spill=spill / years,
        worst_tenth=worst_tenth_by_path(played, totals_between(played, cash, window.edges)) * spans_a_year,
        first_cash=totals_between(played, cash, [0, first])[0],
        slack=float(max(solved.upper_bound - solved.value + SURENESS * solved.stderr, 0) / discounted_years),
    )


class _InStore(NamedTuple):
    """Each is (paths,)."""

    money: Array
    energy: Array
    spill: Array


def _change_in_store(policy: ValuePolicy, played: Replay, first: int, last: int) -> _InStore:
    """What the water that is gained between two stages will come to: money and energy or, if it has no worth, spill.

    Both states are valued against the first one's mean. The policy meets such states, so it knows their worth well.
    """
    information = played.course.information
    system = information.system
    before, after = (played.state[nodes_at(played, stage)] for stage in (first, last))
    usual = np.broadcast_to(chances(played) @ before, before.shape)

    def worth(stage: int, state: Array) -> Array:
        pairs = np.stack([usual, state], axis=1)
        return gains(policy, played.course, nodes_at(played, stage), pairs)[:, 0] * system.discounts[stage]

    money = worth(last, after) - worth(first, before)
    water = system.state.water_by_lake(after - before)
    nothing = np.zeros(len(water))
    if np.abs(money).sum() < _WORTHLESS * information.water_worth * np.abs(water).sum():
        return _InStore(money, nothing, water.sum(axis=1))
    return _InStore(money, water @ system.energy_below, nothing)


def _energy_by_node(played: Replay) -> Array:
    """(nodes,): what the turbines made less what the pumps took, in the period that led to each."""
    tree = played.course.tree
    made = (played.flow * played.head_factors) @ played.course.information.system.energy
    return np.append(np.zeros(tree.roots), made[tree.parent[tree.roots :]])
