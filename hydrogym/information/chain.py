"""The manager's information on a Markov chain without delays: a forward filter over states that look alike."""

from functools import cached_property

import numpy as np

from hydrogym.information.base import Course, FiniteInformation, Forecast, Visibility
from hydrogym.model.process import MarkovChain, transition_at
from hydrogym.model.system import System
from hydrogym.model.tree import Tree, separate_paths
from hydrogym.support import limits
from hydrogym.support.arrays import Array

_BATCH_VALUES = 4_000_000  # the size of the largest temporary array while unrolling


class ChainInformation(FiniteInformation):
    process: MarkovChain

    def __init__(self, system: System, process: MarkovChain, visibility: Visibility, name: str) -> None:
        super().__init__(system, process, visibility, name)
        self._signals = np.zeros((*process.price.shape[:2], len(self.sees)))
        for column, signal in enumerate(self.sees):
            self._signals[:, :, column] = process.signals[signal]
        self.shown = np.concatenate([process.price, self.inflow, self._signals], axis=2)  # (states, T, series)
        reachable = [process.start > 0]
        groups = []
        for stage in range(self.stages):
            groups.append(_ranks_of_rows(self._marks(stage)[reachable[-1]]))
            reachable.append(reachable[-1] @ transition_at(process, stage) > 0)
        sizes = [np.bincount(group).max() for group in groups]
        if sizes[-1] > max(sizes[:-1]):
            # Nothing is decided at the end, so telling its states apart costs nothing and keeps beliefs short.
            groups[-1] = np.arange(len(groups[-1]))
        self.look_starts = np.cumsum([0] + [group.max() + 1 for group in groups])  # (T + 1,)
        stages, states = np.nonzero(reachable[:-1])
        flat = np.concatenate(groups) + self.look_starts[stages]
        self._look = np.repeat(self.look_starts[:-1, None], len(process.start), axis=1)
        self._look[stages, states] = flat

        order = np.argsort(flat, kind="stable")
        slot = np.arange(len(flat)) - np.searchsorted(flat[order], flat[order])
        # (looks, members): each look's reachable states in file order, padded where `present` is false.
        self.members = np.zeros((self.look_starts[-1], slot.max() + 1), dtype=np.int64)
        self.present = np.zeros(self.members.shape, dtype=bool)
        self.members[flat[order], slot] = states[order]
        self.present[flat[order], slot] = True

    def _marks(self, stage: int) -> Array:
        """(states, any): figures that are equal for the states that look alike."""
        return self.shown[:, stage]

    def _course(self, tree: Tree, look: Array, belief: Array, paid_price: Array | None = None) -> Course:
        """The last step in making any course."""
        return Course(self, tree, look, belief, paid_price)

    def remembered(self, belief: Array) -> Array:
        """(batch, entries): the inflows that follow the members' chances. Only a chain with lags has any."""
        return belief[:, self.members.shape[1] :]

    @property
    def first_memory(self) -> Array:
        """(entries,): what is remembered before the first stage."""
        return np.zeros(0)

    @property
    def mean_memory(self) -> Array:
        """(states, T, entries): what is remembered in each state, on average."""
        return self.process.price[:, :, :0]

    def chances(self, belief: Array) -> Array:
        """(batch, members)."""
        return belief[:, : self.members.shape[1]]

    @property
    def look(self) -> Array:
        return self._look

    @cached_property
    def hides_its_future(self) -> bool:
        """Whether any states that look alike move on with different chances."""
        for stage in range(self.stages - 1):
            looks = self.looks_at(stage)
            look, member = np.nonzero(self.present[looks, 1:])
            onward = transition_at(self.process, stage)
            if not np.array_equal(onward[self.members[looks][look, member + 1]], onward[self.members[looks][look, 0]]):
                return True
        return False

    def looks_at(self, stage: int) -> slice:
        return slice(int(self.look_starts[stage]), int(self.look_starts[stage + 1]))

    def spread(self, look: Array, belief: Array) -> Array:
        """(batch, states): beliefs as distributions over all states."""
        distribution = np.zeros((len(look), len(self.process.start)))
        for member in range(self.members.shape[1]):
            distribution[np.arange(len(look)), self.members[look, member]] += belief[:, member]
        return distribution

    def by_look(self, stage: int, distribution: Array) -> Array:
        """(batch, looks of the stage, members): the reverse of `spread`, for every look."""
        looks = self.looks_at(stage)
        return distribution[:, self.members[looks]] * self.present[looks]

    def predict(self, stage: int, look: Array, belief: Array) -> Array:
        """(batch, states): the distribution of the next state."""
        return self.spread(look, belief) @ transition_at(self.process, stage)

    def observe(self, predicted: Array, look: Array) -> Array:
        """(batch, members): the joint probability of seeing `look` and of being in each of its states."""
        return np.take_along_axis(predicted, self.members[look], axis=1) * self.present[look]

    def on_looks(self, stage: int, chances: Array) -> Array:
        """`by_look` of real history's `chances: (batch, states)`.

        A state that the task cannot reach at this stage counts as the one whose future is most like its own.
        """
        looks = self.looks_at(stage)
        reachable = self.members[looks][self.present[looks]]
        onward = transition_at(self.process, stage)
        chances = chances.copy()
        for state in np.setdiff1d(np.flatnonzero(chances.any(axis=0)), reachable):
            chances[:, reachable[np.abs(onward[reachable] - onward[state]).sum(axis=1).argmin()]] += chances[:, state]
        return self.by_look(stage, chances)

    @cached_property
    def next_price(self) -> Array:
        """(states, T, price columns): E[S(t+1) | state], and S(T) at the end."""
        return self._expected_next(self.process.price)

    def _expected_next(self, values: Array) -> Array:
        ahead = [transition_at(self.process, t) @ values[:, t + 1] for t in range(self.stages - 1)]
        return np.stack([*ahead, values[:, -1]], axis=1)

    @property
    def settled_price(self) -> Array:
        return self.process.price if self.system.spot else self.next_price

    def mean(self, values: Array, stage: int | Array, look: Array, belief: Array) -> Array:
        """(batch, columns): `values: (states, T, columns)` averaged under each belief."""
        return np.einsum("bh,bhc->bc", self.chances(belief), values[self.members[look], np.reshape(stage, (-1, 1))])

    @cached_property
    def expectations(self) -> dict[str, Array]:
        """Those among the quantities of `Knowledge`, as `(states, T, columns)`."""
        final = self.process.price.copy()
        next_inflow = self._expected_next(self.inflow)
        for stage in reversed(range(self.stages - 1)):
            final[:, stage] = transition_at(self.process, stage) @ final[:, stage + 1]
        next_inflow[:, -1] = 0
        return {"expected_price": self.next_price, "expected_inflow": next_inflow, "expected_final_price": final}

    @cached_property
    def view(self) -> dict[str, Array]:
        inflow = self.inflow.copy()
        last = self.stages - 1
        inflow[:, last if self.system.inflow_first else 0] = np.nan
        by_state = {"price": self.process.price, "inflow": inflow, "signals": self._signals, **self.expectations}
        looks, members = self.members.shape
        indicators = np.eye(members)[:, : len(self.inferred_names)]
        return {name: self.by_member(values) for name, values in by_state.items()} | {
            "belief": np.broadcast_to(indicators, (looks, *indicators.shape)),
            "earlier_inflow": np.broadcast_to(0.0, (looks, members, len(self.earlier_names))),
        }

    def by_member(self, values: Array) -> Array:
        """(looks, members, ...), from `values: (states, T, ...)`."""
        stage_of = np.repeat(np.arange(self.stages), np.diff(self.look_starts))
        return values[self.members, stage_of[:, None]]

    @cached_property
    def inferred_names(self) -> list[str]:
        members = self.members.shape[1]
        return [f"belief:{member}" for member in range(members)] if members > 1 else []

    def forecast(self, stage: int, look: Array, belief: Array, spread: Array | None = None) -> Forecast:
        system = self.system
        chain = self.process
        distribution = self.spread(look, belief) if spread is None else spread
        price = []
        inflow = []
        for t in range(stage, self.stages - 1):
            following = distribution @ transition_at(chain, t)
            price.append(distribution @ self.settled_price[:, t])
            inflow.append((distribution if system.inflow_first else following) @ chain.inflow[:, t])
            distribution = following
        terminal = distribution @ system.terminal_value(chain.price[:, -1])
        return Forecast(self.per_reservoir(np.array(price)), np.array(inflow), terminal)

    def expected_demand(self, stage: int, look: Array, belief: Array, spread: Array | None = None) -> Array:
        distribution = self.spread(look, belief) if spread is None else spread
        demand = []
        for t in range(stage, self.stages - 1):
            demand.append(distribution @ self.demand[:, t])
            distribution = distribution @ transition_at(self.process, t)
        return np.array(demand)

    def tree_exceeds(self, nodes: int) -> bool:
        return self.count_nodes(nodes) > nodes

    def count_nodes(self, most: int) -> int:
        """The size of the tree, counted without building it. Counting stops once it is past `most`."""
        copies: Array = np.ones(1)
        possible = self.process.start[None] > 0
        total = 0.0
        for stage in range(self.stages):
            inside = self.look[stage] == np.arange(*self.look_starts[stage : stage + 2])[:, None]
            row, look = np.nonzero(possible.astype(np.float32) @ inside.T.astype(np.float32))
            total += copies[row].sum()
            if total > most or len(row) * len(self.process.start) > limits.PROCESS_VALUES:
                return max(int(total), most + 1)
            # Nodes from which the same states can be reached have subtrees of the same size.
            packed, kind = np.unique(np.packbits(possible[row] & inside[look], axis=1), axis=0, return_inverse=True)
            support = np.unpackbits(packed, axis=1, count=len(self.process.start))
            possible = support @ transition_at(self.process, stage) > 0
            copies = np.bincount(kind.ravel(), copies[row])
        return int(total)

    @property
    def tree(self) -> Tree:
        return self.course.tree

    @cached_property
    def course(self) -> Course:
        what = f"{self.name}: the number of nodes in its tree"
        advice = "The solver 'markov' needs no tree"
        limits.require_at_most(self.count_nodes(limits.NODES), limits.NODES, what, advice)
        stages = [self._branch(0, self.process.start[None], np.ones(1), -1)]
        starts = [0]
        batch = max(1, _BATCH_VALUES // len(self.process.start))
        for stage in range(self.stages - 1):
            _, probability, look, belief = stages[-1]
            pieces = []
            for first in range(0, len(look), batch):
                rows = slice(first, first + batch)
                predicted = self.predict(stage, look[rows], belief[rows])
                pieces.append(self._branch(stage + 1, predicted, probability[rows], starts[-1] + first))
            starts.append(starts[-1] + len(look))
            stages.append(tuple(map(np.concatenate, zip(*pieces, strict=True))))
        parent, probability, look, belief = map(np.concatenate, zip(*stages, strict=True))
        system = self.system
        inner = starts[-1]
        stage_of = np.repeat(np.arange(len(starts)), np.diff([*starts, len(look)]))
        state = self.members[look, 0]
        tree = Tree(
            starts=np.array([*starts, len(look)]),
            parent=parent,
            probability=probability,
            inflow=self.inflow[state, stage_of],
            price=self.per_reservoir(self.mean(self.settled_price, stage_of[:inner], look[:inner], belief[:inner])),
            terminal_value=system.terminal_value(self.process.price[state[inner:], -1]),
            initial=np.tile(system.state.initial, (starts[1], 1)),
            demand=self.demand[state[:inner], stage_of[:inner]],
        )
        return self._course(tree, look, belief)

    def _branch(self, stage: int, predicted: Array, probability: Array, first_parent: int) -> tuple[Array, ...]:
        joint = self.by_look(stage, predicted)
        chance = joint.sum(axis=2)
        row, look = np.nonzero(chance)
        chance = chance[row, look]
        reached = np.maximum(probability[row] * chance, 1e-300)
        return first_parent + row, reached, self.look_starts[stage] + look, joint[row, look] / chance[:, None]

    @property
    def example(self) -> Array:
        return self.members[self.course.look, 0]

    @cached_property
    def _node_keys(self) -> Array:
        return self.tree.parent * len(self.members) + self.course.look

    def locate(self, history: Array) -> Array:
        node = np.full(history.shape[1], -1)
        for look in history:
            node = np.searchsorted(self._node_keys, node * len(self.members) + look)
        return node

    def _drawn(self, paths: int, generator: np.random.Generator) -> Array:
        chain = self.process
        stages = self.stages
        uniform = generator.random((stages, paths, 1))
        states = np.zeros((stages, paths), dtype=np.int64)
        onward = np.broadcast_to(chain.start, (paths, len(chain.start)))
        for stage in range(stages):
            cumulative = onward.cumsum(axis=1)
            states[stage] = (cumulative > uniform[stage] * cumulative[:, -1:]).argmax(axis=1)
            onward = transition_at(chain, stage)[states[stage]]
        return states

    def nodes_along(self, rows: Array) -> Array:
        looks = self.look[np.arange(self.stages)[:, None], rows]
        return np.array([self.locate(looks[: stage + 1]) for stage in range(self.stages)])

    def along(self, rows: Array) -> Course:
        system = self.system
        chain = self.process
        states = rows
        stages, paths = rows.shape
        belief = np.empty((stages, paths, self.members.shape[1]))
        predicted = np.broadcast_to(chain.start, (paths, len(chain.start)))
        for stage in range(stages):
            look = self.look[stage, states[stage]]
            joint = self.observe(predicted, look)
            belief[stage] = joint / joint.sum(axis=1, keepdims=True)
            predicted = self.predict(stage, look, belief[stage])
        time = np.arange(stages)[:, None]
        looks = self.look[time, states]
        price = chain.price[states, time]
        expected = np.array([self.mean(self.settled_price, t, looks[t], belief[t]) for t in range(stages - 1)])
        final = system.terminal_value(price[-1])
        demand = self.demand[states, time][:-1]
        tree = separate_paths(self.inflow[states, time], expected, final, system.state.initial, demand)
        paid = self.per_reservoir(price[:-1] if system.spot else price[1:]).reshape(tree.price.shape)
        return self._course(tree, looks.ravel(), belief.reshape(stages * paths, -1), paid)


def _ranks_of_rows(rows: Array) -> Array:
    """The place of each among the distinct rows, in lexicographic order. `np.unique` takes several times as long."""
    order = np.lexsort(rows.T[::-1])
    is_new = (np.diff(rows[order], axis=0) != 0).any(axis=1)
    ranks = np.empty(len(rows), dtype=np.int64)
    ranks[order] = np.append(0, is_new.cumsum())
    return ranks
