"""The oracle's policy on a chain under risk.

Where flows are paid the next price, the surprise in that price counts. So the policy plans on a twin of the task whose
state also has each paid waterway's last flow, and there a node pays for the flows that led to it.
"""

import dataclasses

import numpy as np

from hydrogym.information.knowledge import Knowledge
from hydrogym.model.state.layout import Given, padded
from hydrogym.model.state.ramps import Ramps
from hydrogym.model.system import System
from hydrogym.simulation.replay import Replay
from hydrogym.support.arrays import Array
from oracle.markov.belief_grid import BeliefGrid
from oracle.markov.policy import MarkovPolicy
from oracle.markov.sddp.lattice import paid_later
from oracle.markov.sddp.total import TotalSddp
from oracle.value_policy import Outlook


def policy_on(grid: BeliefGrid, resolution: int) -> MarkovPolicy:
    return (CautiousPolicy if grid.task.system.risk else MarkovPolicy)(grid, resolution)


class CautiousPolicy(MarkovPolicy):
    def __init__(self, grid: BeliefGrid, resolution: int) -> None:
        task = grid.task
        self._sold = paid_later(task.system)
        if len(self._sold):
            grid = BeliefGrid(
                dataclasses.replace(task, system=_with_last_flows(task.system, self._sold)), grid.intervals
            )
        super().__init__(grid, resolution)
        self.given_task = task

    def _whole_state(self, state: Array, remembered: Array, money: Array | None = None) -> Array:
        """`money` is that above the threshold, as it counts at the time. By default it is as at the start."""
        state = padded(state, len(self.task.system.state))
        (part,) = self.parts
        if not isinstance(part, TotalSddp):
            return np.hstack([state, remembered])
        money = np.full(len(state), -part.threshold) if money is None else money
        return np.column_stack([state, money / part.price_unit, remembered])

    def _given(self, knowledge: Knowledge) -> Given:
        given = knowledge._given
        (part,) = self.parts
        money = None
        if isinstance(part, TotalSddp):
            assert knowledge.money is not None
            system = self.task.system
            stage = knowledge.time - 1
            money = (knowledge.money - part.threshold) / system.discounts[stage]
            money = money + system.charged_on_arrival(stage, knowledge.volume)  # which the LP charges again
        state = self._whole_state(given.state, self.grid.chain.remembered(knowledge.member_belief), money)
        return Given(state, given.noise, given.price * self.task.system.spot)

    def outlook(self, played: Replay, stage: int, state: Array) -> Outlook:
        """For the mean of the returns. Over the total the value function says little of that, so it is left out."""
        outlook = super().outlook(played, stage, state)
        if not self.task.system.counts_money:
            return outlook
        return outlook._replace(value=0 * outlook.value, expected=0 * outlook.expected)

    def luck(self, played: Replay, thresholds: Array) -> Array:
        """(paths,): as in `oracle.sharp`, for the utility of each path's return at its threshold."""
        tree = played.course.tree
        system = self.given_task.system
        so_far = tree.sums_so_far(played.paid_reward)
        luck = np.zeros(tree.roots)
        for stage in range(tree.stages):
            state = tree.initial
            money = -thresholds
            if stage:
                before = tree.stage(stage - 1)
                earned, state = played.outcome(stage - 1)
                sold = played.flow[before][:, self._sold]
                unpaid = (system.unit_earnings(stage - 1, tree.price[before])[:, self._sold] * sold).sum(axis=1)
                state = np.hstack([state, sold])
                money = (so_far[before] + earned - thresholds) / system.discounts[stage - 1] - unpaid
            outlook = self._outlook(played, stage, self._whole_state(state, self._memory_before(played, stage), money))
            luck += outlook.value - outlook.expected
        return luck


def _with_last_flows(system: System, waterways: Array) -> System:
    """As those of ramps that limit nothing."""
    count = len(waterways)
    added = Ramps(
        names=tuple(f"{system.waterways[k]} (sold)" for k in waterways),
        covers=np.eye(len(system.waterways))[waterways],
        max_change=np.full((len(system.discounts) - 1, 2, count), np.inf),
        cost=np.zeros(count),
        starts_free=np.ones(count, dtype=bool),
    )
    return dataclasses.replace(system, ramps=system.ramps.joined(added) if system.ramps else added)
