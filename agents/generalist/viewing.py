"""Any task of turbines and gates as the rows that the network knows.

A lake's turbines become one plant, and its other waterways one gate. Both lead to the lake on its best way down.
"""

import dataclasses

import numpy as np

from hydrogym.information.knowledge import Knowledge
from hydrogym.model.process import extreme_figures
from hydrogym.model.system import OUTSIDE, System
from hydrogym.rivers.rows import END_PARTS, MEMORY_LAG, WINDOWS, Expected, LakeTable, spreads_of
from hydrogym.simulation.seasons import usual_figures
from hydrogym.support.arrays import Array
from hydrogym.support.randomness import stream
from hydrogym.task.task import Task

_LIKE_THE_BEST = 0.5  # of the best way's energy, below which a turbine counts as a gate
_MOST_STORAGE = 40.0  # mean flows
_SMALL = 0.05  # of a plant's flow or of a series' mean, below which a unit would be mostly noise
_NODES = 50_000  # that are drawn to measure the spreads


def unseen_in(system: System) -> list[str]:
    """What a task has that no row shows."""
    found = {
        "a market": system.market,
        "pumps": (system.energy < 0).any(),
        "head": system.head,
        "travel times": system.travel_time.any(),
        "ramps": system.ramps,
        "risk": system.risk,
        "the paper's rules": system.paper_rules,
        "a loop of waterways": system.downhill_order is None,
        "no turbine": not (_open_flow(system) * system.paid_energy).max() > 0,
    }
    return [name for name, is_there in found.items() if is_there]


class View:
    def __init__(self, task: Task) -> None:
        system = self.system = _with_reserves(task)
        rules = system.operating
        usual = usual_figures(task)
        leaves = np.eye(len(system.reservoirs))[system.source]  # (waterways, lakes)
        open_flow = _open_flow(system)
        below, gained = _ways_down(system)
        is_plant = (system.energy > 0) & (gained >= _LIKE_THE_BEST * (gained[:, None] * leaves).max(axis=0) @ leaves.T)
        open_plant = open_flow * is_plant @ leaves
        plant = open_plant.max(axis=0)
        energy = _ratio((open_flow * is_plant * gained @ leaves).sum(axis=0), open_plant.sum(axis=0), 0)
        by_time = system.paid_energy - _usual_energy(system)
        self._price_factor = 1 + _ratio(open_flow * is_plant * by_time @ leaves, open_plant * energy, 0).T

        way_down = np.linalg.inv(np.eye(len(below)) - np.eye(len(below) + 1)[below, :-1])
        self._energy_below = way_down @ energy
        through = np.maximum(usual.inflow.mean(axis=0), 0) @ way_down
        mean_flow = np.maximum(through, _SMALL * np.minimum(plant, system.capacity @ way_down))
        mean_flow = np.maximum(mean_flow, 1e-4 * mean_flow.max() or 1)
        capacity = np.clip(system.capacity, 1e-3 * mean_flow, _MOST_STORAGE * mean_flow)
        shown_share = _ratio(capacity, system.capacity, 0)

        asked = (
            _ratio(rules.covers * open_flow.max(axis=0), (rules.covers @ open_flow.max(axis=0))[:, None], 0) @ leaves
        )
        asked *= (rules.min_flow_cost > 0)[:, None]  # (minimum flows, lakes): each one's share of it
        self.lakes = LakeTable(
            river=np.zeros(len(below), dtype=np.int64),
            below=below,
            capacity=capacity,
            mean_flow=mean_flow,
            mean_price=np.full(len(below), np.abs(usual.price).mean() or np.abs(task.process.price).max() or 1),
            energy=energy,
            plant=plant,
            gate=(open_flow * ~is_plant @ leaves).max(axis=0),
            decides_first=np.full(len(below), not system.inflow_first),
            bypass=(asked > 0).any(axis=0) & ~(rules.covers * is_plant @ leaves * asked).any(axis=0) & (plant > 0),
            min_flow_cost=((asked > 0) * rules.min_flow_cost[:, None]).max(axis=0, initial=0),
            min_level_cost=rules.min_level_cost * rules.min_level.any(axis=0),
            end_bonus=_end_bonus(system),
            spreads=_spreads(task, way_down),
            availability=_ratio(open_plant, plant, 1).T,
            min_flow=(rules.min_flow[:, :, None] * asked).max(axis=1, initial=0).T,
            min_level=(rules.min_level[1:] * shown_share * (rules.min_level_cost > 0)).T,
            max_level=(capacity - (system.capacity - rules.max_level[1:]) * shown_share).T,
        )

    def level(self, volume: Array) -> Array:
        """Of a lake that is larger than any in training, only the bottom and the top are shown."""
        half = np.minimum(self.lakes.capacity, self.system.capacity) / 2
        return np.minimum(volume, half) + np.maximum(half - (self.system.capacity - volume), 0)

    def outlook(self, stage: int, forecast: Expected) -> Expected:
        """In this period's money. Where the end is out of sight, water is worth more and more what it earns later."""
        left = forecast.price.shape[-1]
        price = forecast.price * self._price_factor[:, stage:] * self.system.discounts[:left]
        terminal_value = forecast.terminal_value * self.system.discounts[left]
        sight = WINDOWS[-1]
        if left > sight:
            later_worth = self._energy_below * price[..., sight : 2 * sight].mean(axis=-1)
            terminal_value += min(left / sight - 1, 1) * (later_worth - terminal_value)
        return Expected(price, forecast.inflow, terminal_value)


def forecast_of(knowledge: Knowledge) -> Expected:
    price, inflow, terminal_value = knowledge.forecast()
    terminal_value = np.broadcast_to(terminal_value, knowledge.volume.shape)
    return Expected(price.transpose(1, 2, 0), inflow.transpose(1, 2, 0), terminal_value)


def _ratio(top: Array, bottom: Array, otherwise: float) -> Array:
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), otherwise)


def _with_reserves(task: Task) -> System:
    """No drawn river has a negative inflow. So a lake that can lose water gets a minimum level that covers the loss."""
    system = task.system
    if not task.information.dries:
        return system
    rules = system.operating
    loss = np.maximum(-extreme_figures(task.process)[1].min(axis=0), 0)  # (periods, lakes)
    reserve = np.zeros(rules.min_level.shape)
    reserve[1:-1] = loss[1:]
    if not system.inflow_first:  # the period's own loss is not known when its flows are set
        reserve[1:] = np.maximum(reserve[1:], loss)
    has_a_minimum = rules.min_level.any(axis=0) & (rules.min_level_cost > 0)
    rules = dataclasses.replace(
        rules,
        min_level=np.maximum(rules.min_level * has_a_minimum, np.minimum(reserve, rules.max_level)),
        min_level_cost=np.where(has_a_minimum, rules.min_level_cost, system.shortfall_cost * reserve.any(axis=0)),
    )
    return dataclasses.replace(system, operating=rules, regulated=True)


def _open_flow(system: System) -> Array:
    """(periods, waterways): the most that each can carry. Turbines that share a limit shrink by one factor."""
    open_flow = np.minimum(system.open_flow, system.most_water or np.inf)
    for covered, most in zip(system.shared * (system.energy > 0), system.open_shared_flow.T, strict=True):
        share = np.minimum(_ratio(most, open_flow @ covered, 1), 1)
        open_flow = open_flow * np.where(covered > 0, share[:, None], 1)
    return open_flow


def _usual_energy(system: System) -> Array:
    return system.paid_energy.clip(min=0).mean(axis=0)


def _ways_down(system: System) -> tuple[Array, Array]:
    """The lake below each, and the energy that each waterway gains on the way there."""
    paid = _usual_energy(system)
    is_open = system.open_flow.any(axis=0)
    below = np.full(len(system.reservoirs), OUTSIDE)
    total = np.zeros(len(below) + 1)  # the last entry is OUTSIDE
    for i in system.order[::-1]:
        (ways,) = np.nonzero((system.source == i) & is_open)
        if len(ways):
            best = ways[np.argmax(paid[ways] + total[system.target[ways]])]
            below[i] = system.target[best]
            total[i] = paid[best] + total[below[i]]
    return below, is_open * np.maximum(paid + total[system.target] - total[below[system.source]], 0)


def _end_bonus(system: System) -> Array:
    edges = system.capacity[:, None] * np.linspace(0, 1, END_PARTS + 1)
    return _ratio(np.diff(system.operating.end_worth(edges.T).T), np.diff(edges), 0)


def _spreads(task: Task, way_down: Array) -> Array:
    tree = task.information.draw(max(_NODES // task.stages, 16), stream("spreads")).tree
    periods = task.stages - 1

    def anomalies(table: Array, ahead: int = 0) -> Array:
        """(lakes, periods x paths)."""
        figures = table[: tree.inner].reshape(periods, tree.roots, -1)
        usual = figures.mean(axis=1, keepdims=True)
        shares = _ratio(figures - usual, np.maximum(np.abs(usual), 4 * _SMALL * np.abs(figures).mean(axis=(0, 1))), 0)
        return shares[np.minimum(np.arange(periods) + ahead, periods - 1)].reshape(tree.inner, -1).T

    through = tree.inflow @ way_down
    return spreads_of(
        price=anomalies(tree.price),
        next_price=anomalies(tree.price, 1),
        later_price=anomalies(tree.price, MEMORY_LAG),
        inflow=anomalies(through),
        next_inflow=anomalies(through, 1),
        chance=np.full(tree.inner, 1 / tree.inner),
    )
