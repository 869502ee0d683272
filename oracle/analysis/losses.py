"""What each of a policy's decisions lost, by the oracle's value function at the state really reached.

    loss = the best that could be expected from there - the best that could be expected after the decision

Weighted by probability, these telescope to the optimum less the policy's value, if the function is exact.
"""

import numpy as np

from hydrogym.information.base import Course
from hydrogym.model.physics import physics_of
from hydrogym.simulation.replay import Replay, feasible, knowledge_at, replay, with_the_same_flows
from hydrogym.support.arrays import Array, group_means
from oracle.policy import Easing
from oracle.replanning import replanned
from oracle.solution import Solution, TreePolicy
from oracle.value_policy import ValuePolicy


def decision_losses(solution: Solution, played: Replay) -> tuple[Array, Array]:
    """The loss at each inner node, and the flows that the oracle would have chosen there."""
    oracle = solution.policy
    if not isinstance(oracle, ValuePolicy):
        return _by_solving_again(played)
    if not oracle.easing:
        return _by_value_function(oracle, played)

    # The value function knows the fines only up to a cap. The rest is charged to the decision just before each miss.
    tree = played.course.tree
    capped = Easing(oracle.easing.cap).applied_to(solution.task)
    eased = with_the_same_flows(played, capped.information)
    loss, best = _by_value_function(oracle, eased)
    excess = (eased.reward - played.reward)[:, None]
    for stage in range(tree.stages - 1):
        loss[tree.stage(stage)] += tree.expected_next(stage, excess[tree.stage(stage + 1)])[:, 0]
    return loss, best


def _by_value_function(oracle: ValuePolicy, played: Replay) -> tuple[Array, Array]:
    course = played.course
    tree = played.course.tree
    physics = physics_of(played.course.information.system)
    loss = np.zeros(tree.inner)
    best = np.empty(played.flow.shape)
    for stage in range(tree.stages - 1):
        now = tree.stage(stage)
        knowledge, _ = knowledge_at(course, stage, played.state[now])
        best[now] = feasible(physics, stage, oracle.flows(knowledge), played.state[now], tree.inflow[now])
        ideal, kept = played.outcome(stage, best[now])
        earned, left = played.outcome(stage)
        later = oracle.advantage(stage, course.look[now], course.belief[now], kept, left)
        loss[now] = ideal - earned + course.information.system.discounts[stage] * later
    return loss, best


def _by_solving_again(played: Replay) -> tuple[Array, Array]:
    """One solve for each stage gives the exact value of all its nodes, as the roots of a forest."""
    course = played.course
    tree = played.course.tree
    system = played.course.information.system
    loss = np.empty((tree.inner, 1))
    best = np.empty(played.flow.shape)
    value = np.zeros((tree.nodes - tree.inner, 1))
    for stage in reversed(range(tree.stages - 1)):
        now = tree.stage(stage)
        after = tree.expected_next(stage, played.reward[tree.stage(stage + 1), None] + value)
        rest = tree.onward(stage, system.state.clipped(played.state[now]), system.unstored(tree.inflow[now]))
        oracle = TreePolicy.following(replanned(system.onward(stage), rest), rest)
        ideal = replay(Course(course.information, rest, course.look[now.start :], course.belief[now.start :]), oracle)
        value = np.zeros_like(tree.terminal_value[:, :1])
        for later in reversed(range(rest.stages - 1)):
            value = rest.expected_next(later, ideal.reward[rest.stage(later + 1), None] + value)
        value *= system.discounts[stage]
        loss[now] = value - after
        best[now] = ideal.flow[: rest.roots]
    decision = tree.decision
    return group_means(decision, tree.probability[: tree.inner], loss, decision.max() + 1)[decision, 0], best
