"""A fully observed chain whose optimum bounds that of a chain with hidden states.

Its nodes are a look and a point of a grid over beliefs. After each observation the belief is split over
the corners of the grid cell around it (Freudenthal's triangulation), with weights that keep its mean. That is
the same as giving the manager one more signal, so the optimum can only rise. With one interval the corners
are the states themselves, and the bound is that of full information.
"""

import itertools
import math
from functools import cached_property
from typing import Any

import numpy as np

from hydrogym.information.chain import ChainInformation
from hydrogym.information.lagged import LaggedInformation
from hydrogym.model.system import Part
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import off_the_clock
from hydrogym.task.task import Task

_NODES_PER_STAGE = {False: 1500, True: 150}  # without and with coupled reservoirs
_MOST_POINTS = 100


def grid_points(members: int, intervals: int) -> int:
    return math.comb(intervals + members - 1, members - 1)


class BeliefGrid:
    """Within a stage, node `look * points + point` counts both from 0. Stored solutions rely on this order."""

    def __init__(self, task: Task, intervals: int) -> None:
        self.task = task
        self.intervals = intervals
        chain = self.chain
        self.members = [int(chain.present[chain.looks_at(t)].sum(axis=1).max()) for t in range(task.stages)]
        self.points = [grid_points(members, intervals) for members in self.members]
        self.starts = np.cumsum([0, *(np.diff(chain.look_starts) * self.points)])  # (T + 1,)

    def __reduce__(self) -> tuple[type, tuple[Task, int]]:
        return BeliefGrid, (self.task, self.intervals)

    @property
    def chain(self) -> ChainInformation:
        assert isinstance(self.task.information, ChainInformation)
        return self.task.information

    @cached_property
    def inflow_limits(self) -> Array:
        """(rows, T - 1, reservoirs): no inflow lies outside these."""
        chain = self.chain
        return chain.lags.inflow_range if isinstance(chain, LaggedInformation) else chain.process.inflow

    def remembered_for(self, part: Part) -> Array:
        """The entries of the chain's memory that the part's inflows depend on."""
        chain = self.chain
        return chain.lags.entries_for(part.reservoirs) if isinstance(chain, LaggedInformation) else np.empty(0, int)

    def stage(self, stage: int) -> slice:
        return slice(int(self.starts[stage]), int(self.starts[stage + 1]))

    @cached_property
    def _ranks(self) -> Array:
        """A point is its tail sums, from the shortest on. Its number is the sum of their entries in this table."""
        sums = range(self.intervals + 2)
        tails = range(1, max(self.members) + 1)
        return np.array([[math.comb(value + tail - 1, tail) for value in sums] for tail in tails])

    def split(self, stage: int, look: Array, belief: Array) -> tuple[Array, Array]:
        """The nodes around each belief, counted over all stages, and their weights. Both are (batch, corners)."""
        tails = np.arange(self.members[stage] - 1)
        points = self.points[stage]
        first = self.starts[stage] + (look - self.chain.look_starts[stage]) * points
        if points == 1:
            return first[:, None], np.ones((len(look), 1))
        position = np.minimum(belief[:, len(tails) : 0 : -1].cumsum(axis=1), 1) * self.intervals
        corner = position.astype(np.int64)
        order = np.argsort(corner - position, axis=1)
        rise = np.take_along_axis(self._ranks[tails, corner + 1] - self._ranks[tails, corner], order, axis=1)
        point = np.column_stack([self._ranks[tails, corner].sum(axis=1), rise]).cumsum(axis=1)
        weight = -np.diff(np.take_along_axis(position - corner, order, axis=1), prepend=1, append=0)
        return first[:, None] + np.minimum(point, points - 1), weight  # only a corner without weight can be outside

    def mixture(self, stage: int, chances: Array) -> tuple[Array, Array]:
        """As `split`, for real history, whose `chances: (batch, states)` may lie on several looks."""
        joint = self.chain.on_looks(stage, chances)
        share = joint.sum(axis=2)
        looks = np.argsort(-share, axis=1, kind="stable")[:, : np.count_nonzero(share, axis=1).max()]
        rows = np.arange(len(share))[:, None]
        belief = joint[rows, looks] / np.maximum(share[rows, looks, None], 1e-300)
        node, weight = self.split(stage, looks.ravel() + self.chain.look_starts[stage], np.concatenate(belief))
        return node.reshape(len(share), -1), (weight * share[rows, looks].reshape(-1, 1)).reshape(len(share), -1)

    def nodes(self, stage: int) -> tuple[Array, Array]:
        """The look and the belief of each node of a stage."""
        members = self.members[stage]
        looks = np.arange(*self.chain.look_starts[stage : stage + 2])
        if members == 1:
            return looks, np.tile(np.eye(1, self.chain.members.shape[1]), (len(looks), 1))
        sums = np.array(
            list(itertools.combinations_with_replacement(range(self.intervals + 1), members - 1)), dtype=int
        )
        sums = sums[np.argsort(self._ranks[np.arange(members - 1), sums].sum(axis=1))]
        belief = np.zeros((len(sums), self.chain.members.shape[1]))
        belief[:, :members] = np.diff(sums, prepend=0, append=self.intervals)[:, ::-1] / self.intervals
        look = np.repeat(looks, len(sums))
        belief = np.tile(belief, (len(looks), 1))
        # A point with weight on a member that its look lacks is never reached. Any belief will do for it.
        belief *= self.chain.present[look]
        belief[:, 0] += 1 - belief.sum(axis=1).clip(max=1)
        return look, belief

    def successors(self, stage: int, predicted: Array) -> tuple[Array, Array, Array, Array, Array]:
        """What may be seen at `stage`, given `predicted: (batch, states)`: row, look, chance, and `split`."""
        joint = self.chain.by_look(stage, predicted)
        chance = joint.sum(axis=2)
        row, look = np.nonzero(chance)
        chance = chance[row, look]
        belief = joint[row, look]
        look = look + self.chain.look_starts[stage]
        return row, look, chance, *self.split(stage, look, belief / chance[:, None])

    def transition_to(self, stage: int) -> Any:
        """A CSR array of (nodes of the stage before, nodes of `stage`): the chances, times the discount.

        One node comes before the first stage.
        """
        with off_the_clock():
            from scipy import sparse  # slow to load

        predicted = self.chain.predict(stage - 1, *self.nodes(stage - 1)) if stage else self.chain.process.start[None]
        row, _, chance, node, weight = self.successors(stage, predicted)
        chance = chance * (self.task.system.discount if stage else 1)
        entries = (np.repeat(row, node.shape[1]), node.ravel() - self.starts[stage])
        shape = (len(predicted), self.starts[stage + 1] - self.starts[stage])
        matrix = sparse.csr_array(((chance[:, None] * weight).ravel(), entries), shape=shape)
        matrix.eliminate_zeros()
        return matrix

    def figures(self, stage: int) -> tuple[Array, Array]:
        """Each node's mean inflow, and its settlement price or, at the last stage, the worth of final water."""
        chain = self.chain
        look, belief = self.nodes(stage)
        price = chain.per_reservoir(chain.mean(chain.settled_price, stage, look, belief))
        if stage == self.task.stages - 1:
            price = self.task.system.terminal_value(price)
        return chain.inflow[chain.members[look, 0], stage], price

    def demand(self, stage: int) -> Array:
        """(nodes of the stage, the market's signals)."""
        return self.chain.demand[self.states(stage), stage] * (stage < self.task.stages - 1)

    def states(self, stage: int) -> Array:
        """(nodes of the stage,): a state that looks like each."""
        return np.repeat(self.chain.members[self.chain.looks_at(stage), 0], self.points[stage])


def affordable_grid(task: Task, intervals: int, coupled: bool | None) -> BeliefGrid:
    """The finest up to `intervals`. With None for `coupled`, only the points of a look are limited."""
    chain = task.information
    assert isinstance(chain, ChainInformation)
    most = _MOST_POINTS
    if coupled is not None:
        most = min(most, _NODES_PER_STAGE[coupled] // np.diff(chain.look_starts).max())
    while intervals > 1 and grid_points(chain.members.shape[1], intervals) > most:
        intervals -= 1
    return BeliefGrid(task, intervals)
