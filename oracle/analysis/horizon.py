"""Whether a horizon is long enough for today's water value.

The worth of the water at the end reaches today's only through the part of one more unit that is still in store by then.
A policy empties its lakes towards a worthless end, so that part is measured at three quarters of the horizon.
"""

import dataclasses

import numpy as np

from hydrogym.model.state.layout import padded
from hydrogym.simulation.replay import Replay, replay
from oracle.head.planning import best_flows
from oracle.solution import Solution, TreePolicy
from oracle.value_policy import ValuePolicy

ENOUGH = 0.01
_STEP = 0.02  # of each lake


def lasting_share(solved: Solution, played: Replay, periods: int | None = None) -> float:
    """Of a little more stored energy now, what is left after three quarters of `periods`, by default the task's."""
    system = solved.task.system
    course = played.course
    policy = solved.policy
    size = np.minimum(system.capacity, 4 * system.most_water)
    energy = system.energy_weights
    if system.paper_rules or not energy @ size:
        return 0.0
    step = _STEP * size * (-1 if energy @ system.initial > energy @ size / 2 else 1)
    initial = system.state.clipped(course.tree.initial + padded(step, len(system.state)))
    tree = dataclasses.replace(course.tree, initial=initial)
    if not isinstance(policy, ValuePolicy):
        policy = TreePolicy.following(best_flows(system, tree), tree)
    other = replay(dataclasses.replace(course, tree=tree), policy)
    stage = max(3 * (periods or tree.stages - 1) // 4, 1)
    first, later = (
        tree.probability[now] @ system.state.water_by_lake(other.state[now] - played.state[now]) @ energy
        for now in (tree.stage(0), tree.stage(stage))
    )
    return float(abs(later / first) * system.discounts[stage])
