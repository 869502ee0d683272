"""A market under the usual flows. Heuristics and learners go by its prices, since the real ones depend on them."""

import numpy as np

from hydrogym.lp.clearing import clearing_of
from hydrogym.model.tree import Tree
from hydrogym.simulation.seasons import usual_figures
from hydrogym.support.arrays import Array
from hydrogym.support.randomness import stream
from hydrogym.task.task import Task

_PATHS = 100


class UsualMarket:
    def __init__(self, task: Task) -> None:
        system = self.system = task.system
        assert system.market
        self.task = task
        self.market = system.market
        self.flow = _usual_flows(task)
        self.inside = (self.market.member >= 0) & (system.energy != 0)  # (waterways,)
        # The area whose price a lake's water fetches is that of its largest plant there, or -1.
        size = (
            np.eye(len(system.reservoirs))[system.source].T
            * self.inside
            * (1 + system.energy.clip(0) * system.max_flow)
        )
        self.area = np.where(size.any(axis=1), self.market.member[size.argmax(axis=1)], -1)
        share = np.clip(self.flow / np.where(system.max_flow > 0, system.max_flow, 1), 0.1, 0.9)
        self.lean = np.arctanh(2 * share - 1) * self.inside  # (waterways,): the usual share is (1 + tanh of it) / 2

    def prices(self, period: Array, price: Array, demand: Array) -> Array:
        """(batch, reservoirs), in place of `price`."""
        flow = np.minimum(self.flow, self.system.open_flow[period])
        cleared = clearing_of(self.market)(period, flow, price[:, 0], demand)
        return np.where(self.area >= 0, cleared.price[:, self.area], price)

    def along(self, tree: Tree) -> Array:
        """(T - 1, paths, reservoirs), on separate paths."""
        prices = self.prices(tree.stage_of[: tree.inner], tree.price, tree.demands[: tree.inner])
        return prices.reshape(tree.stages - 1, tree.roots, -1)

    def sample(self) -> Array:
        return self.along(self.task.information.draw(_PATHS, stream("usual market")).tree)


def _usual_flows(task: Task) -> Array:
    """(waterways,): the mean inflow, passed on by the best ways first."""
    system = task.system
    rate = usual_figures(task).inflow.mean(axis=0)
    flow = np.zeros(len(system.waterways))
    for i in system.order:
        (ways,) = np.nonzero((system.source == i) & (system.energy >= 0))
        for k in ways[np.argsort(-system.energy[ways], kind="stable")]:
            flow[k] = np.clip(rate[i] + system.routes[i] @ flow, 0, system.max_flow[k])
    return flow
