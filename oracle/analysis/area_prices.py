"""What one more unit of demand would cost the oracle, which may meet it with water too.

The simulator's price is that of a market with the flows fixed. Where hydro is marginal, the energy ends exactly between
two offers, and that price says nothing of what the water is worth.
"""

import dataclasses

import numpy as np

from hydrogym.simulation.replay import Replay, knowledge_at
from hydrogym.support.arrays import Array
from oracle.solution import Solution
from oracle.solving import solve_fully
from oracle.value_policy import ValuePolicy


def marginal_prices(solution: Solution, played: Replay, stage: int) -> Array:
    """(nodes of the stage, areas), along the oracle's own replay."""
    now = played.course.tree.stage(stage)
    if isinstance(solution.policy, ValuePolicy):
        return solution.policy.area_prices(knowledge_at(played.course, stage, played.state[now])[0])
    assert solution.multipliers is not None
    return np.asarray(solution.multipliers.area_price)[now]


def first_area_prices(solution: Solution, played: Replay) -> Array:
    """(areas,), at the first node. Where one unit less would save less than one more would cost, it is the latter."""
    system = solution.task.system
    if system.market and not isinstance(solution.policy, ValuePolicy):
        hungrier = dataclasses.replace(system, market=system.market.with_a_little_more_demand(slice(1)))
        solution = solve_fully(dataclasses.replace(solution.task, system=hungrier))
    return marginal_prices(solution, played, 0)[0]
