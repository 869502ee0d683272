"""Find what rewards reveal that the manager has not been told, by playing every scenario."""

from collections.abc import Iterator

import numpy as np

from hydrogym.information.knowledge import Knowledge, Policy
from hydrogym.information.scenarios import ScenarioInformation
from hydrogym.simulation.replay import replay
from hydrogym.support.arrays import Array
from hydrogym.support.randomness import stream
from hydrogym.task.task import Task

_PROBES = 8  # of the agent's episodes, and of each kind that is drawn


class FixedFlows(Policy):
    def __init__(self, flows: Array) -> None:
        self.flows = flows  # (T - 1, waterways, 1 or batch)

    def __call__(self, knowledge: Knowledge) -> Array:
        flows = self.flows[knowledge.time - 1].T
        return np.broadcast_to(flows, (len(knowledge), flows.shape[1]))


def reward_leaks(task: Task, played: Array) -> list[str]:
    """A reward reveals something if it differs between scenarios that look alike to the manager when it is paid.

    That depends on the flows, so several are tried, with some of those `played: (T - 1, waterways, episodes)`.
    """
    information, system = task.information, task.system
    if not (task.price_delay or task.inflow_delay):  # all that a reward is made of is then reported along with it
        return []
    assert isinstance(information, ScenarioInformation)
    tree, price = information.tree, information.process.price
    nodes = information.nodes_along(np.arange(len(price))[None])
    prices = inflows = False
    for flows in _probes(task, played):
        probe = replay(information.course, FixedFlows(flows[:, :, None]))
        for stage in range(task.stages - 2):  # no decision follows the last reward
            now, then, look = nodes[stage], nodes[stage + 1], information.look[stage + 1]
            paid = information.per_reservoir(price[:, stage + (not system.spot)])
            flow, running = probe.flow[now] * probe.head_factors[now], ~probe.violated[now]
            sales = (system.unit_earnings(stage, paid) * flow).sum(axis=1)
            expected = (system.unit_earnings(stage, tree.price[now]) * flow).sum(axis=1)
            rest = probe.reward[then] - system.discounts[stage] * expected
            if task.price_delay > system.spot:  # other reports may give the price away too, which is not looked into
                prices |= _tells_apart(sales[running] / task.money_scale, information.look[stage][running])
            size = max(task.money_scale, np.abs(rest).max())  # a large fine has its own rounding
            inflows |= _tells_apart(rest[running] / size, look[running])
            inflows |= _tells_apart(probe.violated[then][running].astype(float), look[running])
    leaks = {
        "rewards reveal prices before they are reported": prices,
        "rewards or an early end can reveal inflows before they are reported": inflows,
    }
    return [leak for leak, found in leaks.items() if found]


def _probes(task: Task, played: Array) -> Iterator[Array]:
    """Shut, wide open, anything between, some waterways open and others shut, and the agent's own."""
    generator, shape = stream("leaks"), played.shape[:2]
    drawn = [generator.random(shape) for _ in range(_PROBES)]
    switched = [np.broadcast_to(generator.random(shape[1]) < 0.5, shape) for _ in range(_PROBES)]
    for share in (np.zeros(shape), np.ones(shape), *drawn, *switched):
        yield task.system.flows(2.0 * share - 1)
    yield from np.moveaxis(played[:, :, -_PROBES:], -1, 0)


def _tells_apart(values: Array, look: Array) -> bool:
    _, first, group = np.unique(look, return_index=True, return_inverse=True)
    return bool((np.abs(values - values[first][group]) > 1e-10).any())
