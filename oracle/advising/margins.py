"""Today's water values, and the prices against which each waterway's water is weighed."""

import dataclasses

import numpy as np

from hydrogym.simulation.replay import Replay
from hydrogym.support.arrays import Array
from oracle.analysis.water_values import slopes
from oracle.fines.capping import highest_cap
from oracle.lp.certificate import certify_plan
from oracle.policy import OraclePolicy
from oracle.solution import Solution
from oracle.tree.solver import plan_on
from oracle.value_policy import ValuePolicy

_NUDGE = 1e-4  # of a lake, by which a full or an empty one is moved inside, where its water has one value
_STEP = 2e-3  # of a lake, to either side, for the slope of a value function
_AT_STAKE = 10.0  # times what water can earn, above which a water value comes from a fine


def todays_water_values(solved: Solution, future: Replay) -> tuple[Array, Array]:
    """Of a unit that is in store now, by reservoir, and of each entry of the state that this decision leaves."""
    task = solved.task
    system = solved.task.system
    course = future.course
    policy = solved.policy
    size = np.minimum(system.capacity, 4 * system.most_water + system.max_flow.min())
    if not isinstance(policy, ValuePolicy):
        tree = task.tree
        values = solved.water_values
        inside = np.clip(system.initial, _NUDGE * size, system.capacity - _NUDGE * size)
        emptied = (future.outcome(0)[1][0, : len(size)] < _NUDGE * size) * _NUDGE * size
        is_on_a_kink = ((inside != system.initial).any() or emptied.any()) and not system.paper_rules
        if is_on_a_kink or not system.state.is_levels_alone:
            inflow = tree.inflow + emptied * (tree.stage_of == 1)[:, None]
            tree = dataclasses.replace(tree, initial=system.state.with_levels(inside[None]), inflow=inflow)
            values = certify_plan(system, tree, plan_on(system, tree)).state_values
        return values[0, : len(size)], system.discount * tree.expected_next(0, values[tree.stage(1)])[0]
    step = np.diag(_STEP * np.where(size > 0, size, 1e-3 * (system.most_water or 1)))
    volume = np.stack([system.initial - step, system.initial + step], axis=1)
    volume = volume.clip(0, np.where(size > 0, system.capacity, np.inf))
    at_hand = slopes(policy, course, np.zeros(len(step), dtype=int), system.state.with_levels(volume))[:, 0]
    return at_hand, policy.water_values(0, course.look[:1], course.belief[:1], future.outcome(0)[1][:1])[0]


def break_even_prices(future: Replay, at_hand: Array, kept_state: Array, energy: Array) -> dict[str, float]:
    """What a unit loses by moving, over the `energy` that it is paid for."""
    system = future.course.information.system
    state = system.state
    left = future.outcome(0)[1][:1]
    earned = system.unit_earnings(0, future.course.tree.price[:1]) * future.flow[:1]
    lift = system.head_gains(earned, future.volume[:1], left)[0]
    # Moving a unit changes the level that is left, but not the one that the period starts with.
    at_hand = at_hand - lift
    kept = kept_state[: state.lakes] + lift
    leaving = arriving = kept
    if system.inflow_first:  # water can be used again in this period, and what does not fit is spilled at once
        rules = system.operating
        is_emptied = left[0, : state.lakes] <= 1e-9 * future.course.information.usual_water
        stored = kept + rules.min_level_cost * (rules.min_level[1] > 0)
        leaving = np.where(is_emptied, np.minimum(at_hand, stored), at_hand)
        arriving = at_hand
    worth_on_arrival = np.append(arriving, kept_state[state.lakes :]) * state.ends_in.any(axis=1)
    loss = leaving[system.source] - worth_on_arrival @ np.maximum(state.adds, 0)
    paid = energy * future.head_factors[0, : len(energy)]
    return {system.waterways[k]: float(loss[k] / paid[k]) + 0.0 for k in np.flatnonzero(paid)}


def on_capped_values(solved: Solution, at_hand: Array) -> list[str]:
    policy = solved.policy
    task = solved.task
    if not isinstance(policy, OraclePolicy) or not policy.easing or policy.easing.cap >= highest_cap(task):
        return []
    if np.abs(at_hand).max() <= _AT_STAKE * task.information.water_worth:
        return []
    return [
        f"a large fine is at stake at these levels, and the water values count it only up to {policy.easing.cap:.3g}"
    ]
