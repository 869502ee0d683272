"""What one variant of a plant earns, makes and spills on each path, under its own best policy."""

from typing import NamedTuple

import numpy as np

from hydrogym.simulation.replay import Replay, replay
from hydrogym.support.arrays import Array
from hydrogym.support.progress import Progress
from hydrogym.support.randomness import stream
from hydrogym.task.task import Task
from oracle.advising.cash import cash_by_node, nodes_at, totals_between, water_left, worst_tenth_by_path
from oracle.analysis.water_values import gains
from oracle.solving import solve_fully, solver_for_any_level
from oracle.value_policy import ValuePolicy

_PATHS = 2000
_MOST_NODES = 1_000_000
SURENESS = 1.96  # standard errors, by which a range is widened


class Outcome(NamedTuple):
    """Each array is (paths,), and its mean is the figure for a year."""

    played: Replay
    money: Array
    water_left: Array  # the part of the money that the task's own end pays
    energy: Array
    spill: Array
    worst_tenth: Array
    slack: float  # by which the best policy may earn more in a year
    notes: tuple[str, ...]


def outcome_of(
    task: Task, year_ends: list[int], years: float, is_exact: bool, seconds: float, progress: Progress
) -> Outcome:
    """Without `year_ends` it is over the whole task. With `is_exact`, it is on the whole tree."""
    solved = solve_fully(task, solver_for_any_level(task) if year_ends else "auto", seconds, progress)
    progress(1, "playing the paths")
    information = task.information
    paths = min(_PATHS, _MOST_NODES // task.stages)
    played = replay(information.course if is_exact else information.draw(paths, stream("what if")), solved.policy)
    last = year_ends[-1] if year_ends else task.stages - 1
    (money,) = totals_between(played, played.reward, [0, last])
    left = water_left(played)
    settled, settled_years = [0, last], years
    if year_ends:
        assert isinstance(solved.policy, ValuePolicy)
        money = money + _worth_of_the_change_in_store(solved.policy, played, last)
        left = 0 * left
        settled, settled_years = year_ends, years * (last - year_ends[0]) / last  # the lakes settle in the first year
    discounted_years = float(years * (task.system.discounts[:last].mean() if year_ends else 1))
    years_a_span = settled_years / (len(settled) - 1)

    def a_year(values: Array) -> Array:
        return totals_between(played, values, settled).sum(axis=0) / settled_years

    return Outcome(
        played=played,
        money=money / discounted_years,
        water_left=left / years,
        energy=a_year(_energy_by_node(played)),
        spill=a_year(played.spill.sum(axis=1)),
        worst_tenth=worst_tenth_by_path(played, totals_between(played, cash_by_node(played), settled)) / years_a_span,
        slack=float(max(solved.upper_bound - solved.value + SURENESS * solved.stderr, 0) / discounted_years),
        notes=solved.notes,
    )


def _worth_of_the_change_in_store(policy: ValuePolicy, played: Replay, stage: int) -> Array:
    """(paths,): of the state at this stage over the first one, by the variant's own water values."""
    system = played.course.information.system
    nodes = nodes_at(played, stage)
    reached = played.state[nodes]
    state = np.stack([np.broadcast_to(system.state.initial, reached.shape), reached], axis=1)
    return gains(policy, played.course, nodes, state)[:, 0] * system.discounts[stage]


def _energy_by_node(played: Replay) -> Array:
    """(nodes,): what the turbines made less what the pumps took, in the period that led to each."""
    tree = played.course.tree
    made = (played.flow * played.head_factors) @ played.course.information.system.energy
    return np.append(np.zeros(tree.roots), made[tree.parent[tree.roots :]])
