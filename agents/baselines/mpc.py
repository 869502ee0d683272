"""The agent `mpc`: model predictive control on conditional expectations."""

import numpy as np

from hydrogym.information.base import Forecast
from hydrogym.information.knowledge import Knowledge, Policy
from hydrogym.lp.network import network_of
from hydrogym.model.fines import LARGE, softened, with_margins
from hydrogym.model.system import System
from hydrogym.model.tree import separate_paths
from hydrogym.support.arrays import Array
from hydrogym.task.task import Task
from oracle.fines.capping import ON_TREES, needs_caps
from oracle.head.planning import best_flows
from oracle.network.planning import first_flows
from oracle.tree.interior_point import GAP_WANTED
from oracle.tree.solver import bytes_for_a_node

_NODES_AT_ONCE, _BYTES_AT_ONCE = 200_000, 2 * 10**9
_SAMPLED_GAP = 5e-5  # of each plan, where the agent is scored on sampled paths, whose noise is larger


class PlanAgain(Policy):
    """Each period, solve the rest of the horizon as if the forecast were certain, and take the first step."""

    def __init__(self, task: Task) -> None:
        self.system = task.system
        worth = task.information.water_worth
        if needs_caps(task, ON_TREES):  # on a forecast, a miss is certain or not, so only the fines' order counts
            self.system = with_margins(softened(task.system, LARGE * worth), worth)
        self.gap = GAP_WANTED if task.unrolls or task.system.paper_rules else _SAMPLED_GAP
        is_coupled = len(self.system.parts()) < len(self.system.reservoirs) or self.system.market
        self.network = network_of(self.system) if is_coupled else None

    def __call__(self, knowledge: Knowledge) -> Array:
        system = self.system.onward(knowledge.time - 1)
        forecast = knowledge.forecast()
        demand = _expected_demand(knowledge, len(forecast.price))
        state = system.state.clipped(knowledge.state)
        # Many paths are in the same situation, and one plan serves them all. Like ones become neighbours.
        digits = 7 if self.gap == GAP_WANTED else 4
        fill = np.round(state / np.where(system.state.high > 0, system.state.high, 1), digits)
        weather = [knowledge.look, knowledge.member_belief, forecast.price[0], forecast.inflow[0] * system.inflow_first]
        situation = np.column_stack([*weather, fill @ system.state.high, fill])
        _, distinct, row = np.unique(situation, axis=0, return_index=True, return_inverse=True)

        flows = np.full((len(knowledge), len(system.waterways)), np.nan)
        if self.network and self.gap > GAP_WANTED and forecast.inflow.min() >= 0:
            noise = np.dstack([forecast.inflow, demand])[:, distinct]
            figures = (state[distinct], forecast.price[:, distinct], noise, forecast.terminal_value[distinct])
            flows[distinct] = first_flows(system, self.network, *figures)
        unplanned = distinct[np.isnan(flows[distinct]).any(axis=1)]
        if len(unplanned):
            flows[unplanned] = self._by_any_solver(system, unplanned, state, forecast, demand)
        return flows[distinct[row.ravel()]]

    def _by_any_solver(self, system: System, wanted: Array, state: Array, forecast: Forecast, demand: Array) -> Array:
        price, inflow, terminal_value = forecast
        inflow = np.pad(inflow, ((0, 1) if system.inflow_first else (1, 0), (0, 0), (0, 0)))
        at_once = _NODES_AT_ONCE * len(system.reservoirs) // system.width
        at_once = min(at_once, _BYTES_AT_ONCE // bytes_for_a_node(system))
        flows = []
        for rows in np.array_split(wanted, min(-(-len(wanted) * len(inflow) // at_once), len(wanted))):
            paths = separate_paths(inflow[:, rows], price[:, rows], terminal_value[rows], state[rows], demand[:, rows])
            flows.append(best_flows(system, paths, soft=True, gap=self.gap)[: len(rows)])
        return np.concatenate(flows)


def _expected_demand(knowledge: Knowledge, periods: int) -> Array:
    information = knowledge.information
    if not information.demanded:
        return np.empty((periods, len(knowledge), 0))
    return information.expected_demand(knowledge.time - 1, knowledge.look, knowledge.member_belief, knowledge.spread)
