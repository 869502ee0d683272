"""The manager's information on a list of scenarios, or on a chain that delays force us to unroll."""

from functools import cached_property

import numpy as np

from hydrogym.information.base import Course, FiniteInformation, Forecast, Visibility
from hydrogym.information.grouping import Histories, group_histories
from hydrogym.model.process import MarkovChain, Scenarios, unroll
from hydrogym.model.system import System
from hydrogym.model.tree import Tree, separate_paths
from hydrogym.support.arrays import Array, group_means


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

    def _group(self, inflow_lag: int) -> list[Histories]:
        process = self.process
        series = [(process.price, self.price_delay), (process.inflow, inflow_lag)]
        series += [(process.signals[name][:, :, None], 0) for name in self.sees]
        return group_histories(series, self.stages, f"{self.name}: the number of nodes in its tree")

    @cached_property
    def _nodes(self) -> list[Histories]:
        return self._group(self._inflow_lag)

    @cached_property
    def _looks(self) -> list[Histories]:
        return self._group(self._inflow_lag + self.inflow_delay) if self.inflow_delay else self._nodes

    @cached_property
    def look(self) -> Array:
        starts = np.cumsum([0] + [len(stage.example) for stage in self._looks])
        return np.array([stage.by_scenario(len(self.numbers)) for stage in self._looks]) + starts[:-1, None]

    @cached_property
    def example(self) -> Array:
        """(nodes,): a scenario that passes through each node."""
        return np.concatenate([stage.example for stage in self._nodes])

    def _mean(self, histories: Histories, values: Array) -> Array:
        group = histories.by_scenario(len(self.numbers))
        return group_means(group, self.process.probability, values, len(histories.example))

    @cached_property
    def tree(self) -> Tree:
        process, system, nodes = self.process, self.system, self._nodes
        starts = np.cumsum([0] + [len(stage.example) for stage in nodes])
        probability = [np.bincount(nodes[-1].by_scenario(len(self.numbers)), process.probability)]
        for stage in nodes[:0:-1]:
            probability.append(np.bincount(stage.parent, probability[-1]))
        probability.reverse()

        inflow = np.concatenate([stage.shown[1] for stage in nodes])
        if self.price_delay:
            price = [self._mean(stage, process.price[:, t + (not system.spot)]) for t, stage in enumerate(nodes[:-1])]
            terminal_value = self._mean(nodes[-1], system.terminal_value(process.price[:, -1]))
        else:  # each node knows its own price, which saves a pass over all scenarios for every stage
            price = [stage.shown[0] for stage in nodes]
            terminal_value = system.terminal_value(price[-1])
            following = zip(nodes[1:], probability[1:], price[1:], np.diff(starts), strict=False)
            price = price[:-1] if system.spot else [group_means(s.parent, p, v, n) for s, p, v, n in following]
        demand = [self.demand[stage.example, t] for t, stage in enumerate(nodes[:-1])] if self.demanded else None
        return Tree(
            starts=starts,
            parent=np.concatenate([stage.parent + first for stage, first in zip(nodes, [-1, *starts], strict=False)]),
            probability=np.concatenate(probability),
            inflow=inflow,
            price=self.per_reservoir(np.concatenate(price)),
            terminal_value=terminal_value,
            initial=np.tile(system.state.initial, (starts[1], 1)),
            shared_decision=(
                np.concatenate([self.look[t, stage.example] for t, stage in enumerate(nodes)])
                if self.inflow_delay
                else None
            ),
            demand=np.concatenate(demand) if demand else None,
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
        process, looks = self.process, self._looks[stage]

        def reported(values: Array, lag: int) -> Array:
            if 0 <= stage - lag < values.shape[1]:
                return values[looks.example, stage - lag]
            return np.full((len(looks.example), values.shape[2]), np.nan)

        def columns(arrays: list[Array]) -> Array:
            return np.column_stack([np.empty((len(self.numbers), 0)), *arrays])

        hidden = [values[:, stage] for name, values in process.signals.items() if name not in self.sees]
        if self._states is not None:
            hidden.append(self._states[self.numbers, stage, None] == np.arange(self._state_count))
        following = min(stage + 1, self.stages - 1)
        return {
            "price": reported(process.price, self.price_delay),
            "inflow": reported(process.inflow, self._inflow_lag + self.inflow_delay),
            "signals": columns([process.signals[name][:, stage] for name in self.sees])[looks.example],
            "expected_price": self._mean(looks, process.price[:, following]),
            "expected_inflow": self._mean(looks, self.inflow[:, following] * (following > stage)),
            "expected_final_price": self._mean(looks, process.price[:, -1]),
            "belief": self._mean(looks, columns(hidden)),
        }

    def forecast(self, stage: int, look: Array, belief: Array, spread: Array | None = None) -> Forecast:
        system, process, looks = self.system, self.process, self._looks[stage]
        rows, periods = look - self.look[stage].min(), range(stage, self.stages - 1)
        return Forecast(
            self.per_reservoir(
                np.array([self._mean(looks, process.price[:, t + (not system.spot)])[rows] for t in periods])
            ),
            np.array([self._mean(looks, process.inflow[:, t])[rows] for t in periods]),
            self._mean(looks, system.terminal_value(process.price[:, -1]))[rows],
        )

    def expected_demand(self, stage: int, look: Array, belief: Array, spread: Array | None = None) -> Array:
        looks, rows = self._looks[stage], look - self.look[stage].min()
        return np.array([self._mean(looks, self.demand[:, t])[rows] for t in range(stage, self.stages - 1)])

    def locate(self, history: Array) -> Array:
        return history[-1]

    def _drawn(self, paths: int, generator: np.random.Generator) -> Array:
        return generator.choice(len(self.numbers), (1, paths), p=self.process.probability)

    def nodes_along(self, rows: Array) -> Array:
        within = [stage.by_scenario(len(self.numbers))[rows[0]] for stage in self._nodes]
        return np.array(within) + self.tree.starts[:-1, None]

    def along(self, rows: Array) -> Course:
        tree, nodes, price = self.tree, self.nodes_along(rows), self.process.price[rows[0]].swapaxes(0, 1)
        final, demand = tree.terminal_value[nodes[-1] - tree.inner], tree.demands[nodes[:-1]]
        paths = separate_paths(tree.inflow[nodes], tree.price[nodes[:-1]], final, self.system.state.initial, demand)
        paid = self.per_reservoir(price[:-1] if self.system.spot else price[1:]).reshape(paths.price.shape)
        return Course(self, paths, self.course.look[nodes.ravel()], np.ones((nodes.size, 1)), paid)
