"""A trained generalist, on the observations of `hydrogym/Rivers-v0` and on tasks."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from agents.generalist.allocator import PLAYING_BARRIER, Allocator, Conditions, Works, conditions_of_rows, works_of_rows
from agents.generalist.features import Inputs, inputs_of
from agents.generalist.graph import Graph
from agents.generalist.network import NUMPY, Values, Weights, prepared, values_of
from agents.generalist.viewing import View, forecast_of, unseen_in
from hydrogym.information.knowledge import Knowledge, Policy
from hydrogym.model.system import OUTSIDE
from hydrogym.rivers.generator import MOST_LAKES
from hydrogym.rivers.rows import ENTRIES, FIXED, LIMIT, Expected, entries_of
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, listing
from hydrogym.task.task import Task

_LAKES_AT_ONCE = 8000


def _values(weights: Weights, graph: Graph, rows: Array) -> Values:
    inputs = Inputs._make(table[:, 0] for table in inputs_of(graph, rows[:, None]))
    return values_of(NUMPY, weights, graph, prepared(weights, inputs), rows[:, entries_of("level")] * graph.capacity)


class Generalist:
    """A trained network for all rivers, from `agents.load_generalist`."""

    def __init__(self, weights: Weights) -> None:
        self._weights = weights
        self._last: tuple[Array, Allocator] | None = None  # the rivers of the last call

    def predict(self, observation: Mapping[str, Any]) -> Array:
        """Act in `hydrogym/Rivers-v0`, with only the observation to go by.

        Args:
            observation: one, or a batch as the vector environment gives it.

        Returns:
            The action, or the batch's.
        """
        shape = np.shape(observation["lakes"] if isinstance(observation, Mapping) else observation)
        if shape[-2:] != (MOST_LAKES, len(ENTRIES)):
            raise HydrogymError(
                f"generalist takes the observations of hydrogym/Rivers-v0, but got rows of shape {shape}"
            )
        is_lake = np.reshape(observation["mask"], (-1, MOST_LAKES)) > 0
        rows = np.reshape(observation["lakes"], (*is_lake.shape, -1))[is_lake].astype(np.float32, copy=False)
        river, place = np.nonzero(is_lake)
        below = np.reshape(observation["below"], is_lake.shape)[is_lake].astype(np.int64)
        allocator = self._allocator(
            river, np.where(below == OUTSIDE, OUTSIDE, np.arange(len(river)) - place + below), rows
        )
        graph = allocator.graph
        level = rows[:, entries_of("level")] * graph.capacity
        values = _values(self._weights, graph, rows)
        flows = allocator.flows(NUMPY, conditions_of_rows(graph, rows), level, values, PLAYING_BARRIER).reshape(-1, 2)
        max_flow = rows[:, [ENTRIES.index("plant"), ENTRIES.index("gate")]] * graph.mean_flow[:, None]
        actions = np.full((*is_lake.shape, 2), -1, dtype=np.float32)
        actions[is_lake] = np.minimum(2 * flows / np.where(max_flow > 0, max_flow, 1) - 1, 1)
        return actions.reshape(*shape[:-2], -1)

    def _allocator(self, river: Array, below: Array, rows: Array) -> Allocator:
        marks = np.column_stack([river, below, rows[:, FIXED]])
        if self._last is None or not np.array_equal(self._last[0], marks):
            graph = Graph(river, below, rows)
            self._last = marks, Allocator(graph, works_of_rows(graph, rows))
        return self._last[1]


class GeneralistPolicy(Policy):
    """The network sees the task's rows, and its water values are dispatched on the task's own waterways."""

    def __init__(self, generalist: Generalist, task: Task) -> None:
        if unseen := unseen_in(task.system):
            raise HydrogymError(
                f"{task.name}: generalist plays turbines and gates under physical rules, and cannot see the rest. "
                f"This task has {listing(unseen)}. Train a learner on it instead, such as pathwise"
            )
        self._weights = generalist._weights
        self._view = View(task)
        self._system = self._view.system
        self._water_unit = self._view.lakes.mean_flow.max()
        self._allocator: Allocator | None = None

    def __call__(self, knowledge: Knowledge) -> Array:
        forecast = forecast_of(knowledge)
        at_once = max(_LAKES_AT_ONCE // len(self._system.reservoirs), 1)
        shares = [slice(first, first + at_once) for first in range(0, len(knowledge), at_once)]
        flows = [
            self._flows(knowledge.time - 1, knowledge.volume[share], Expected._make(table[share] for table in forecast))
            for share in shares
        ]
        return np.concatenate(flows)

    def _flows(self, stage: int, volume: Array, forecast: Expected) -> Array:
        view = self._view
        rows = view.lakes.rows(stage, view.level(volume), view.outlook(stage, forecast)).reshape(volume.size, -1)
        if self._allocator is None or len(self._allocator.graph.below) != len(rows):
            self._allocator = self._side_by_side(len(volume), rows)
        values = _values(self._weights, self._allocator.graph, rows)
        level = volume.ravel() / self._water_unit
        flows = self._allocator.flows(NUMPY, self._conditions(stage, forecast), level, values, PLAYING_BARRIER)
        return flows.reshape(len(volume), -1) * self._water_unit

    def _side_by_side(self, copies: int, rows: Array) -> Allocator:
        system = self._system
        lakes = len(system.reservoirs)

        def numbered(of_one: Array) -> Array:
            return np.where(of_one == OUTSIDE, OUTSIDE, of_one + lakes * np.arange(copies)[:, None]).ravel()

        def repeated(covers: Array) -> sparse.csr_array:
            return sparse.csr_array(sparse.block_diag([sparse.coo_array(covers)] * copies))

        works = Works(
            source=numbered(system.source),
            target=numbered(system.target),
            energy=np.tile(system.energy / self._view.lakes.energy.max(), copies),
            minimum_flows=repeated(system.operating.covers),
            shared=repeated(system.shared),
            decides_first=np.full(len(rows), not system.inflow_first),
        )
        return Allocator(Graph(np.repeat(np.arange(copies), lakes), numbered(self._view.lakes.below), rows), works)

    def _conditions(self, stage: int, forecast: Expected) -> Conditions:
        system = self._system
        rules = system.operating
        worth = self._view.lakes.worth[0]

        def water(amounts: Array) -> Array:
            return np.tile(amounts, len(forecast.price)) / self._water_unit

        def fines(costs: Array) -> Array:
            return np.tile(np.minimum(costs / worth, LIMIT), len(forecast.price))

        return Conditions(
            open_flow=water(system.open_flow[stage]),
            pay=system.unit_earnings(stage, forecast.price[:, :, 0]).ravel() / worth,
            inflow=forecast.inflow[:, :, 0].ravel() / self._water_unit,
            min_level=water(rules.min_level[stage + 1]),
            max_level=water(rules.max_level[stage + 1]),
            min_level_cost=fines(rules.min_level_cost),
            spill_cost=fines(system.spill_cost),
            min_flow=water(rules.min_flow[stage]),
            min_flow_cost=fines(rules.min_flow_cost),
            shared_flow=water(system.open_shared_flow[stage]),
        )
