"""The manager's information on a list of scenarios, or on a chain that delays force us to unroll."""

from functools import cached_property

import numpy as np

from hydrogym.information.base import Course, FiniteInformation, Forecast, Visibility
from hydrogym.information.grouping import Histories, Series, group_histories
from hydrogym.model.process import MarkovChain, Scenarios, unroll
from hydrogym.model.system import System
from hydrogym.model.tree import Tree, separate_paths
from hydrogym.support.arrays import Array, group_means
from hydrogym.support.compiled import Repeated


class ScenarioInformation(FiniteInformation):
    process: Scenarios

    def __init__(self, system: System, process: Scenarios | MarkovChain, visibility: Visibility, name: str) -> None:
        self._states: Array | None = None
        self._state_count = 0
        if isinstance(process, MarkovChain):
            self._state_count = len(process.start)
            process, self._states = unroll(
                process,
                system.inflow_first,
                f"{name}: a task with delays must be unrolled into scenarios, and this one is too large: their number",
                "Remove price_delay and inflow_delay, or use fewer stages or states",
            )
        # A scenario that cannot happen must not hold down the guaranteed level.
        self.numbers = np.flatnonzero(process.probability)  # (scenarios,): the position of each in the task
        if len(self.numbers) < len(process.probability):
            kept = self.numbers
            signals = {name: values[kept] for name, values in process.signals.items()}
            process = Scenarios(process.probability[kept], process.price[kept], process.inflow[kept], signals)
        super().__init__(system, process, visibility, name)
        self._inflow_lag = 0 if system.inflow_first else 1

    def _group(self, inflow_lag: int) -> Histories:
        process = self.process
        series = [Series(process.price, self.price_delay), Series(process.inflow, inflow_lag)]
        series += [Series(process.signals[name][:, :, None], 0) for name in self.sees]
        return group_histories(series, self.stages, f"{self.name}: the number of nodes in its tree")

    @cached_property
    def _nodes(self) -> Histories:
        return self._group(self._inflow_lag)

    @cached_property
    def _looks(self) -> Histories:
        return self._group(self._inflow_lag + self.inflow_delay) if self.inflow_delay else self._nodes

    @cached_property
    def look(self) -> Array:
        within = [self._looks.by_scenario(stage) for stage in range(self.stages)]
        return np.array(within) + self._looks.starts[:-1, None]

    @property
    def example(self) -> Array:
        """(nodes,): a scenario that passes through each node."""
        return self._nodes.example

    def _mean(self, histories: Histories, stage: int, values: Array) -> Array:
        count = len(histories.examples_at(stage))
        return group_means(histories.by_scenario(stage), self.process.probability, values, count)

    @cached_property
    def tree(self) -> Tree:
        process = self.process
        system = self.system
        nodes = self._nodes
        last = self.stages - 1
        inner = nodes.starts[last]
        prices = process.price.shape[2]
        own_price = nodes.shown[:prices]
        probability = np.zeros(len(nodes.parent))
        probability[inner:] = nodes.totals(last, process.probability)
        next_price = np.zeros((inner, prices))
        _SUM_CHILDREN.within(own_price.size)(nodes.starts, nodes.parent, own_price, probability, next_price)

        if self.price_delay:
            settled = process.price[:, :-1] if system.spot else process.price[:, 1:]
            price = np.concatenate([self._mean(nodes, t, settled[:, t]) for t in range(last)])
            terminal_value = self._mean(nodes, last, system.terminal_value(process.price[:, -1]))
        else:  # each node knows its own price, which saves a pass over all scenarios for every stage
            price = own_price.T[:inner] if system.spot else next_price
            terminal_value = system.terminal_value(own_price.T[inner:])
        shared_decision = demand = None
        if self.inflow_delay:
            shared_decision = np.concatenate([self.look[t, nodes.examples_at(t)] for t in range(self.stages)])
        if self.demanded:
            demand = np.concatenate([self.demand[nodes.examples_at(t), t] for t in range(last)])
        return Tree(
            starts=nodes.starts,
            parent=nodes.parent,
            probability=probability,
            inflow=np.ascontiguousarray(nodes.shown[prices : prices + process.inflow.shape[2]].T),
            price=np.ascontiguousarray(self.per_reservoir(price)),
            terminal_value=np.ascontiguousarray(terminal_value),
            initial=np.tile(system.state.initial, (nodes.starts[1], 1)),
            shared_decision=shared_decision,
            demand=demand,
        )

    @cached_property
    def course(self) -> Course:
        tree = self.tree
        look = np.arange(tree.nodes) if tree.shared_decision is None else tree.shared_decision
        return Course(self, tree, look, np.ones((tree.nodes, 1)))

    @cached_property
    def inferred_names(self) -> list[str]:
        hidden = [f"expected_signal:{name}" for name in self.process.signals if name not in self.sees]
        return hidden + [f"belief:{state}" for state in range(self._state_count)]

    @cached_property
    def view(self) -> dict[str, Array]:
        stages = [self._view_at(stage) for stage in range(self.stages)]
        return {name: np.concatenate([stage[name] for stage in stages])[:, None] for name in stages[0]}

    def _view_at(self, stage: int) -> dict[str, Array]:
        process = self.process
        looks = self._looks
        example = looks.examples_at(stage)

        def reported(values: Array, lag: int) -> Array:
            if 0 <= stage - lag < values.shape[1]:
                return values[example, stage - lag]
            return np.full((len(example), values.shape[2]), np.nan)

        def columns(arrays: list[Array]) -> Array:
            return np.column_stack([np.empty((len(self.numbers), 0)), *arrays])

        hidden = [values[:, stage] for name, values in process.signals.items() if name not in self.sees]
        if self._states is not None:
            hidden.append(self._states[self.numbers, stage, None] == np.arange(self._state_count))
        following = min(stage + 1, self.stages - 1)
        return {
            "price": reported(process.price, self.price_delay),
            "inflow": reported(process.inflow, self._inflow_lag + self.inflow_delay),
            "signals": columns([process.signals[name][:, stage] for name in self.sees])[example],
            "expected_price": self._mean(looks, stage, process.price[:, following]),
            "expected_inflow": self._mean(looks, stage, self.inflow[:, following] * (following > stage)),
            "expected_final_price": self._mean(looks, stage, process.price[:, -1]),
            "belief": self._mean(looks, stage, columns(hidden)),
        }

    def forecast(self, stage: int, look: Array, belief: Array, spread: Array | None = None) -> Forecast:
        system = self.system
        process = self.process
        looks = self._looks
        rows = look - self.look[stage].min()
        periods = range(stage, self.stages - 1)
        return Forecast(
            self.per_reservoir(
                np.array([self._mean(looks, stage, process.price[:, t + (not system.spot)])[rows] for t in periods])
            ),
            np.array([self._mean(looks, stage, process.inflow[:, t])[rows] for t in periods]),
            self._mean(looks, stage, system.terminal_value(process.price[:, -1]))[rows],
        )

    def expected_demand(self, stage: int, look: Array, belief: Array, spread: Array | None = None) -> Array:
        rows = look - self.look[stage].min()
        return np.array(
            [self._mean(self._looks, stage, self.demand[:, t])[rows] for t in range(stage, self.stages - 1)]
        )

    def locate(self, history: Array) -> Array:
        return history[-1]

    def _drawn(self, paths: int, generator: np.random.Generator) -> Array:
        return generator.choice(len(self.numbers), (1, paths), p=self.process.probability)

    def nodes_along(self, rows: Array) -> Array:
        within = [self._nodes.by_scenario(stage)[rows[0]] for stage in range(self.stages)]
        return np.array(within) + self.tree.starts[:-1, None]

    def along(self, rows: Array) -> Course:
        tree = self.tree
        nodes = self.nodes_along(rows)
        price = self.process.price[rows[0]].swapaxes(0, 1)
        final = tree.terminal_value[nodes[-1] - tree.inner]
        demand = tree.demands[nodes[:-1]]
        paths = separate_paths(tree.inflow[nodes], tree.price[nodes[:-1]], final, self.system.state.initial, demand)
        paid = self.per_reservoir(price[:-1] if self.system.spot else price[1:]).reshape(paths.price.shape)
        return Course(self, paths, self.course.look[nodes.ravel()], np.ones((nodes.size, 1)), paid)


def _sum_children(starts: Array, parent: Array, price: Array, probability: Array, next_price: Array) -> None:
    """From the leaves' probabilities to all, and from `price: (columns, nodes)` to its mean over the children."""
    for stage in range(len(starts) - 2, 0, -1):
        for node in range(np.uint64(starts[stage]), np.uint64(starts[stage + 1])):
            probability[np.uint64(parent[node])] += probability[node]
        for column in range(len(price)):
            for node in range(np.uint64(starts[stage]), np.uint64(starts[stage + 1])):
                next_price[np.uint64(parent[node]), column] += probability[node] * price[column, node]
            for node in range(np.uint64(starts[stage - 1]), np.uint64(starts[stage])):
                next_price[node, column] /= probability[node]


_SUM_CHILDREN = Repeated(_sum_children)
