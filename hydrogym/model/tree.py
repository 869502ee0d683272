"""A scenario tree as flat arrays: what every exact solver and every evaluation runs over."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydrogym.model.state.layout import padded
from hydrogym.model.system import Part
from hydrogym.support.arrays import Array, group_sums, read_only


@dataclass(frozen=True, eq=False, repr=False)
class Tree:
    """Nodes are numbered stage by stage, and within a stage in the order of their parents.

    There may be several roots. A node is one history of what the manager has seen and of the inflow. Only
    with late inflow reports do several nodes look alike, and these then share a decision.
    """

    starts: Array  # (T + 1,): the first node of each stage, then the number of nodes
    parent: Array  # (nodes,): -1 for a root
    probability: Array  # (nodes,)
    inflow: Array  # (nodes, reservoirs): what has just come in, R(t-1), or R(t) under inflow_first
    price: Array  # (inner nodes, reservoirs): the expected price at which this node's flows are settled
    terminal_value: Array  # (leaves, reservoirs): the expected worth of a unit left at the end
    initial: Array  # (roots, entries): the state
    shared_decision: Array | None = None  # (nodes,): numbered stage by stage; None where no two nodes share one
    holding: Array | None = None  # (inner nodes, entries): for the LP alone, a gain on each unit that a node leaves
    demand: Array | None = None  # (inner nodes, signals): the market's signals of demand
    bonus: Array | None = None  # (inner nodes, waterways): for an LP that needs no certificate, a gain on each flow
    paid: Array | None = None  # (nodes, reservoirs): for an LP under risk, the price that the parent's flows got

    def __repr__(self) -> str:
        return f"Tree(stages={self.stages}, nodes={self.nodes})"

    @property
    def stages(self) -> int:
        return len(self.starts) - 1

    @property
    def nodes(self) -> int:
        return int(self.starts[-1])

    @property
    def roots(self) -> int:
        return int(self.starts[1])

    @property
    def inner(self) -> int:
        """The number of nodes before the last stage. These make a decision."""
        return int(self.starts[-2])

    @cached_property
    def decision(self) -> Array:
        """(inner nodes,): the decision that each node makes."""
        return np.arange(self.inner) if self.shared_decision is None else self.shared_decision[: self.inner]

    @cached_property
    def demands(self) -> Array:
        """(nodes, signals): `demand`, with none at a leaf."""
        if self.demand is None:
            return np.empty((self.nodes, 0))
        return np.pad(self.demand, ((0, self.nodes - self.inner), (0, 0)))

    @property
    def chance(self) -> Array:
        """(nodes,): of each, given its parent."""
        return self.probability / np.append(self.probability, 1)[self.parent]

    @cached_property
    def stage_of(self) -> Array:
        """(nodes,): each node's stage, which is its time less one."""
        return read_only(np.repeat(np.arange(self.stages), np.diff(self.starts)))

    @cached_property
    def first_child(self) -> Array:
        """(inner nodes + 1,): node n's children run from `first_child[n]` up to `first_child[n + 1]`."""
        first = np.empty(self.inner + 1, dtype=np.int64)
        first[0] = self.roots
        first[1:] = np.bincount(self.parent[self.roots :], minlength=self.inner)
        return np.cumsum(first, out=first)

    @cached_property
    def _inflow_range(self) -> Array:
        return np.array([(column.min(), column.max()) for column in self.inflow.T]).T

    @property
    def dries(self) -> Array:
        """(reservoirs,): whether it ever has a negative inflow."""
        return self._inflow_range[0] < 0

    @property
    def supply(self) -> Array:
        """(entries,): at least what any path starts with and receives, shortfalls included."""
        received = self.stages * np.abs(self._inflow_range).max(axis=0)
        return self.initial.max(axis=0) + padded(received, self.initial.shape[1])

    def stage(self, stage: int) -> slice:
        return slice(int(self.starts[stage]), int(self.starts[stage + 1]))

    def expected_next(self, stage: int, values: Array) -> Array:
        """For each node of `stage`, the mean over its children of `values: (nodes of the next stage, columns)`."""
        now = self.stage(stage)
        then = self.stage(stage + 1)
        sums = group_sums(self.parent[then] - now.start, self.probability[then, None] * values, now.stop - now.start)
        return sums / self.probability[now, None]

    def sums_so_far(self, values: Array) -> Array:
        """For each node, the sum of `values: (nodes,)` from its root up to itself."""
        sums = values.copy()
        for stage in range(1, self.stages):
            sums[self.stage(stage)] += sums[self.parent[self.stage(stage)]]
        return sums

    def shares(self, stage: int, count: int) -> Array:
        """(stages from `stage` on, count + 1): the bounds of runs of whole subtrees that are about equally large."""
        edges = [np.arange(self.starts[stage], self.starts[stage + 1] + 1)]
        while len(edges) < self.stages - stage:
            edges.append(self.first_child[edges[-1]])
        size = np.sum(edges, axis=0)
        return np.array(edges)[:, np.searchsorted(size, np.linspace(size[0], size[-1], count + 1).round())]

    def discounted(self, discount: float) -> "Tree":
        """With each probability times what the node's money counts. A solver then needs to know no discount."""
        if discount == 1:
            return self
        return dataclasses.replace(self, probability=np.maximum(self.probability * discount**self.stage_of, 1e-300))

    def part(self, part: Part) -> "Tree":
        if len(part.reservoirs) == self.inflow.shape[1]:
            return self
        return dataclasses.replace(
            self,
            inflow=self.inflow.take(part.reservoirs, axis=1),
            price=self.price.take(part.reservoirs, axis=1),
            terminal_value=self.terminal_value.take(part.reservoirs, axis=1),
            initial=self.initial.take(part.entries, axis=1),
            holding=None if self.holding is None else self.holding.take(part.entries, axis=1),
        )

    def onward(self, stage: int, state: Array, unstored: Array) -> "Tree":
        """The subtrees from `stage` on, with `state: (nodes of that stage, entries)` and `System.unstored`."""
        first = int(self.starts[stage])
        inflow = np.vstack([unstored, self.inflow[first + len(state) :]])
        parent = np.maximum(self.parent[first:] - first, -1)
        shared = self.shared_decision
        return Tree(
            *(self.starts[stage:] - first, parent, self.probability[first:], inflow),
            *(self.price[first:], self.terminal_value, state),
            shared_decision=None if shared is None else shared[first:] - shared[first:].min(),
            demand=self.demands[first : self.inner],
        )

    def nodes_of(self, decisions: Array) -> tuple[Array, Array]:
        """The nodes that make each of `decisions`, and for each the row of `decisions` that it belongs to."""
        order = np.argsort(self.decision, kind="stable")
        first, end = (np.searchsorted(self.decision[order], decisions, side) for side in ("left", "right"))
        position, owner = _ranges(first, end)
        return order[position], owner

    def subtrees(self, roots: Array, group: Array, state: Array, unstored: Array) -> "Tree":
        """A copy of what follows each of `roots`, which are of one stage, with `state` and `System.unstored`.

        Only copies with the same `group` share decisions, and each group is equally likely.
        """
        nodes = [roots]
        groups = [group]
        parents = [np.full(len(roots), -1)]
        starts = [0, len(roots)]
        while nodes[-1][0] < self.inner:
            children, parent = _ranges(self.first_child[nodes[-1]], self.first_child[nodes[-1] + 1])
            nodes.append(children)
            groups.append(groups[-1][parent])
            parents.append(starts[-2] + parent)
            starts.append(starts[-1] + len(children))
        node = np.concatenate(nodes)
        group_of = np.concatenate(groups)
        inner = starts[-2]
        mass = np.bincount(group, self.probability[roots])
        shared = None
        if self.shared_decision is not None:
            shared = np.unique(self.shared_decision[node] * len(mass) + group_of, return_inverse=True)[1]
        return Tree(
            starts=np.array(starts),
            parent=np.concatenate(parents),
            probability=self.probability[node] / mass[group_of] / len(mass),
            inflow=np.vstack([unstored, self.inflow[node[len(roots) :]]]),
            price=self.price[node[:inner]],
            terminal_value=self.terminal_value[node[inner:] - self.inner],
            initial=state,
            shared_decision=shared,
            demand=self.demands[node[:inner]],
            paid=None if self.paid is None else self.paid[node],
        )


def _ranges(first: Array, end: Array) -> tuple[Array, Array]:
    """All numbers from each `first` up to its `end`, and the row that each comes from."""
    row = np.repeat(np.arange(len(first)), end - first)
    return first[row] + np.arange(len(row)) - np.searchsorted(row, row), row


def separate_paths(
    inflow: Array, price: Array, terminal_value: Array, initial: Array, demand: Array | None = None
) -> Tree:
    """Equally likely paths that share no node, from `inflow: (T, paths, reservoirs)`.

    `price` and `demand` are `(T - 1, paths, ...)`, and `initial` is one state or one for each path.
    """
    stages, paths, reservoirs = inflow.shape
    return Tree(
        starts=np.arange(stages + 1) * paths,
        parent=np.maximum(np.arange(stages * paths) - paths, -1),
        probability=np.full(stages * paths, 1 / paths),
        inflow=np.ascontiguousarray(inflow).reshape(-1, reservoirs),
        price=np.array(np.broadcast_to(price, (stages - 1, paths, reservoirs)), order="C").reshape(-1, reservoirs),
        terminal_value=np.ascontiguousarray(terminal_value),
        initial=np.array(np.broadcast_to(initial, (paths, initial.shape[-1])), order="C"),
        demand=None if demand is None else demand.reshape((stages - 1) * paths, demand.shape[2]),
    )
