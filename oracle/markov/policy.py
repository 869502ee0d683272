"""The oracle's policy and value function on a chain.

It acts on the true belief; with coupled reservoirs, on the four grid points that weigh most.
"""

import numpy as np

from hydrogym.information.base import Information
from hydrogym.information.chain import ChainInformation
from hydrogym.information.knowledge import Knowledge
from hydrogym.model.state.layout import Given
from hydrogym.model.system import Part, System
from hydrogym.simulation.replay import Replay
from hydrogym.support.arrays import Array
from hydrogym.task.task import Task
from oracle.markov.belief_grid import BeliefGrid
from oracle.markov.head import EnvelopeValue, LakeValue
from oracle.markov.part import PartValue
from oracle.markov.sddp.method import Sddp
from oracle.markov.sddp.total import TotalSddp
from oracle.markov.tangents import Tangents
from oracle.value_policy import Outlook, ValuePolicy, to_unit

_METHODS: tuple[type[PartValue], ...] = (LakeValue, EnvelopeValue, Tangents, Sddp)


def parts_of(system: System) -> list[Part]:
    """A measure of risk is not the sum of the parts' own."""
    return [system.whole] if system.risk else system.parts()


def method_for(grid: BeliefGrid, numbers: Part) -> type[PartValue]:
    """The first that covers the part."""
    system = grid.task.system
    if system.risk:
        return TotalSddp if system.counts_money else Sddp
    return next(method for method in _METHODS if method.covers(grid, numbers))


class MarkovPolicy(ValuePolicy):
    """Acts at any level, and on the true belief, by the value function that gave the bound."""

    def __init__(self, grid: BeliefGrid, resolution: int) -> None:
        super().__init__(grid.task)
        self.grid = grid
        system = grid.task.system
        self.parts = [method_for(grid, part).at_resolution(grid, part, resolution) for part in parts_of(system)]

    def onward(self, rest: Task) -> "MarkovPolicy":
        """For the `remainder` of the task, with what is known of it so far. It has yet to be improved."""
        grid = BeliefGrid(rest, self.grid.intervals)
        chain = self.grid.chain
        offset = self.grid.task.stages - rest.stages
        nodes = [np.full(grid.starts[1], -1)]  # today is a state of its own, which is the last
        for stage in range(1, rest.stages):
            states = grid.chain.spread(*grid.nodes(stage))[:, :-1]
            look = chain.look[offset + stage, states.argmax(axis=1)]
            belief = chain.observe(states, look) + 1e-300
            node, weight = self.grid.split(offset + stage, look, belief / belief.sum(axis=1, keepdims=True))
            # A point of the new grid is one of ours, unless real figures have led to states that we cannot reach.
            ours = (belief.sum(axis=1) > 1 - 1e-9) & (weight.max(axis=1) > 1 - 1e-9)
            nodes.append(np.where(ours, node[np.arange(len(node)), weight.argmax(axis=1)], -1))
        policy = MarkovPolicy(grid, min(part.resolutions.onward for part in self.parts))
        for part, earlier in zip(policy.parts, self.parts, strict=True):
            has_same_memory = np.array_equal(part.remembered, earlier.remembered)
            if type(part) is type(earlier) and has_same_memory and grid.chain.earlier_names == chain.earlier_names:
                part.inherit(earlier, np.concatenate(nodes))
        return policy

    @property
    def upper_bound(self) -> float:
        return sum(part.upper_bound for part in self.parts)

    def understands(self, information: Information) -> bool:
        assert isinstance(information, ChainInformation)
        own = self.grid.chain
        return (
            np.array_equal(information.look_starts, own.look_starts)
            and np.array_equal(information.present, own.present)
            and information.earlier_names == own.earlier_names
        )

    def flows(self, knowledge: Knowledge) -> Array:
        node, weight = self._corners(knowledge)
        given = self._given(knowledge)
        flow = np.empty((len(knowledge), len(self.task.system.waterways)))
        for part in self.parts:
            flow[:, part.waterways] = part.decide(knowledge.time - 1, node, weight, part.own(given))
        return flow

    def area_prices(self, knowledge: Knowledge) -> Array:
        (part,) = (part for part in self.parts if part.system.market)
        return part.area_prices(knowledge.time - 1, *self._corners(knowledge), part.own(self._given(knowledge)))

    def _given(self, knowledge: Knowledge) -> Given:
        given = knowledge._given
        return given._replace(state=self._with_memory(given.state, knowledge.member_belief))

    def _with_memory(self, state: Array, belief: Array) -> Array:
        return self._whole_state(state, self.grid.chain.remembered(belief))

    def _whole_state(self, state: Array, remembered: Array) -> Array:
        """The state as the parts take it."""
        return np.hstack([state, remembered]) if remembered.shape[1] else state

    def _corners(self, knowledge: Knowledge) -> tuple[Array, Array]:
        if knowledge.spread is None:
            return self.grid.split(knowledge.time - 1, knowledge.look, knowledge.member_belief)
        return self.grid.mixture(knowledge.time - 1, knowledge.spread)

    def at_the_first_levels(self) -> Array:
        """(nodes of the grid, reservoirs): `PartValue.at_hand`, had they the initial state, and their mean memory."""
        grid = self.grid
        system = self.task.system
        values = np.empty((grid.starts[-1], len(system.reservoirs)))
        for stage in range(self.task.stages):
            inflow, price = grid.figures(stage)
            if system.risk and not system.spot and stage < self.task.stages - 1:
                price = 0 * price  # the next stage pays
            noise = np.hstack([system.unstored(inflow), grid.demand(stage)])
            state = np.tile(system.state.initial, (len(price), 1))
            given = Given(self._whole_state(state, grid.chain.mean_memory[grid.states(stage), stage]), noise, price)
            for part in self.parts:
                values[grid.stage(stage), part.reservoirs] = part.at_hand(stage, part.own(given))
        return values

    def kept(self, node: Array, weight: Array, state: Array) -> tuple[Array, Array]:
        """`PartValue.kept` for the whole system."""
        value = np.zeros(len(state))
        slope = np.empty((len(state), len(self.task.system.state)))
        for part in self.parts:
            worth, slope[:, part.entries] = part.kept(node, weight, state[:, part.columns])
            value += worth
        return value, slope

    def arrived(self, stage: int, node: Array, weight: Array, state: Array) -> Array:
        """`PartValue.arrived` for the whole system, averaged over the corners of each belief."""
        state = np.repeat(state, node.shape[1], axis=0)
        worth = sum(part.arrived(stage, node.ravel(), state[:, part.columns]) for part in self.parts)
        return (weight * np.reshape(worth, node.shape)).sum(axis=1)

    def water_values(self, stage: int, look: Array, belief: Array, state: Array) -> Array:
        return self.kept(*self.grid.split(stage, look, belief), self._with_memory(state, belief))[1]

    def worth(self, stage: int, look: Array, belief: Array, state: Array) -> Array:
        """(batch,): of `state`, in all later periods."""
        return self.kept(*self.grid.split(stage, look, belief), self._with_memory(state, belief))[0]

    def advantage(self, stage: int, look: Array, belief: Array, state: Array, other: Array) -> Array:
        return self.worth(stage, look, belief, state) - self.worth(stage, look, belief, other)

    def outlook(self, played: Replay, stage: int, state: Array) -> Outlook:
        return self._outlook(played, stage, self._whole_state(state, self._memory_before(played, stage)))

    def _memory_before(self, played: Replay, stage: int) -> Array:
        course = played.course
        chain = self.grid.chain
        if not stage:
            return np.tile(chain.first_memory, (course.tree.roots, 1))
        return chain.remembered(course.belief[course.tree.stage(stage - 1)])

    def _outlook(self, played: Replay, stage: int, state: Array) -> Outlook:
        chain = self.grid.chain
        course = played.course
        tree = played.course.tree
        predicted = np.tile(chain.process.start, (tree.roots, 1))
        if stage:
            before = tree.stage(stage - 1)
            predicted = chain.predict(stage - 1, course.look[before], course.belief[before])
        row, look, chance, node, weight = self.grid.successors(stage, predicted)
        states = chain.members[chain.looks_at(stage), 0]
        own = look - chain.look_starts[stage]
        price = to_unit(chain.process.price[states, stage].sum(axis=1))[own]
        inflow = to_unit(chain.inflow[states, stage].sum(axis=1))[own]
        came = np.flatnonzero(look == course.look[tree.stage(stage)][row])
        value = chain.system.discounts[stage] * self.arrived(stage, node, weight, state[row])
        expected = np.bincount(row, chance * value)
        return Outlook(value[came], expected, came, row, chance, price, inflow, np.empty((len(row), 0)))
