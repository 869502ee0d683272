"""Heuristics, which need no solver."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from agents.baselines.compliance import Compliance, pays_to_let_out
from agents.baselines.release import Release, ways_of
from hydrogym.information.knowledge import Knowledge, Policy
from hydrogym.model.process import marginals
from hydrogym.simulation.replay import replay
from hydrogym.simulation.seasons import usual_figures
from hydrogym.simulation.usual_market import UsualMarket
from hydrogym.support.arrays import Array
from hydrogym.support.randomness import stream
from hydrogym.task.cache import figures_once
from hydrogym.task.task import Task, inflow_cases

_TUNING_NODES, _TUNING_PATHS = 5000, 256


class Constant(Policy):
    def __init__(self, flow: Array) -> None:
        self.flow = flow

    def __call__(self, knowledge: Knowledge) -> Array:
        return np.tile(self.flow, (len(knowledge), 1))


class Random(Policy):
    """Every flow is uniform between shut and `max_flow`."""

    stochastic = True

    def __init__(self, task: Task, seed: int) -> None:
        self.max_flow = task.system.max_flow
        self.generator = stream("random agent", seed)

    def __call__(self, knowledge: Knowledge) -> Array:
        return self.generator.random((len(knowledge), len(self.max_flow))) * self.max_flow


def hold(task: Task) -> Policy:
    """Keep everything shut."""
    return Constant(0 * task.system.max_flow)


def full_power(task: Task) -> Policy:
    """Open every turbine, and keep gates and pumps shut."""
    return Constant(task.system.max_flow * (task.system.energy > 0))


def even(task: Task) -> Policy:
    """Pass on the expected inflow at a constant rate, through the best waterways first."""
    return Even(task)


def _unchanged(knowledge: Knowledge, flow: Array) -> Array:
    return flow


def _compliance(task: Task) -> Callable[[Knowledge, Array], Array]:
    if not task.system.regulated and not task.system.ramps:
        return _unchanged
    return Compliance(task.system, inflow_cases(task)[0].min(axis=0), usual_figures(task).inflow)


class Even(Policy):
    def __init__(self, task: Task) -> None:
        system = task.system
        rate = usual_figures(task).inflow.mean(axis=0)[:, None]
        ways = ways_of(system, steady=True)
        self.flow = np.zeros((task.stages - 1, len(system.waterways), 1))
        self.comply = _compliance(task)
        for stage in range(len(self.flow) if system.regulated else 1):
            Release(ways, stage, self.flow[stage]).let_out(rate, np.ones(self.flow[stage].shape))
        if not system.regulated:
            self.flow[1:] = self.flow[0]

    def __call__(self, knowledge: Knowledge) -> Array:
        return self.comply(knowledge, np.repeat(self.flow[knowledge.time - 1], len(knowledge), axis=1)).T


class Levels(NamedTuple):
    """In standard deviations of the price, from its mean."""

    sell_above: float
    pump_below: float
    level_effect: float  # by how much both fall from an empty reservoir to a full one


class Threshold(Policy):
    """Sell above one price and pump below another. Both fall as a reservoir fills. Release what would overflow.

    A plant in a market moves its price, so it opens gradually, around its usual flow.
    """

    def __init__(self, task: Task, levels: Levels) -> None:
        self.system = task.system
        self.levels = levels
        price = task.information.per_reservoir(task.process.price)
        chance = marginals(task.process) / task.stages
        self.market = task.system.market and UsualMarket(task)
        if self.market:
            price = self.market.sample()
            chance = np.full(price.shape[:2], 1 / price[:, :, 0].size)
        mean = np.einsum("st,stn->n", chance, price)
        deviation = np.sqrt(np.einsum("st,stn->n", chance, (price - mean) ** 2)) + 1e-3 * np.abs(mean)
        self.mean = mean[task.system.source]  # by waterway, like the next
        self.deviation = np.where(deviation > 0, deviation, 1)[task.system.source]
        self.capacity = np.where(task.system.capacity > 0, task.system.capacity, 1)
        self.ways = ways_of(task.system)
        self.most_inflow = inflow_cases(task)[0].max(axis=0)
        self.comply = _compliance(task)

    def __call__(self, knowledge: Knowledge) -> Array:
        """The batch is the last axis until the end, as in `Release`."""
        system = self.system
        levels = self.levels
        source = self.system.source
        stage = knowledge.time - 1
        price = knowledge.selling_price
        if self.market:
            price = self.market.prices(np.full(len(price), stage), price, knowledge._demand)
        dearness = price.T[source] * (system.operating.price_factor[stage] / self.deviation)[:, None]
        dearness -= (self.mean / self.deviation)[:, None]
        eagerness = levels.level_effect * (knowledge.volume / self.capacity - 0.5).T
        margin = dearness + eagerness[source] - levels.sell_above
        sell = margin > 0
        if self.market:
            sell = np.where(self.market.inside, (1 + np.tanh(self.market.lean + margin.T / 4)) / 2, sell.T).T
        flow = np.multiply(sell, (system.open_flow[stage] * (system.energy > 0))[:, None], order="C")
        for k in np.flatnonzero(system.energy < 0):
            flow[k] = system.open_flow[stage, k] * (dearness[k] + eagerness[system.target[k]] < levels.pump_below)
        inflow = knowledge.inflow if system.inflow_first else knowledge.expected_inflow
        if system.paper_rules:  # a flood ends the episode, so prepare for the worst
            inflow = self.most_inflow[knowledge.time - 1]
        usable = pays_to_let_out(system, stage, price, is_paid=not system.paper_rules)
        water = knowledge.volume + inflow
        if not system.state.is_levels_alone:
            water += system.state.arriving(knowledge.state)
        Release(self.ways, stage, flow).let_out((water - system.operating.max_level[stage + 1]).T, usable)
        return self.comply(knowledge, flow).T


def tuned_threshold(task: Task) -> Policy:
    """The threshold rule whose three figures earn most on the task's own model."""
    levels = figures_once(task, _tuned_levels, title=f"the tuning of threshold for {task.name}")
    return Threshold(task, Levels(*levels.tolist()))


def _tuned_levels(task: Task) -> Array:
    from scipy.optimize import differential_evolution

    information = task.information
    if information.tree_exceeds(_TUNING_NODES):
        course = information.draw(_TUNING_PATHS, stream("tuning"))
    else:
        course = information.course
    policy = Threshold(task, Levels(0, 0, 0))

    def loss(figures: Array) -> float:
        policy.levels = Levels(*figures)
        played = replay(course, policy)
        return played.violation_probability * 1e3 - played.value / task.money_scale

    bounds = [(-2.5, 2.5), (-2.5, 2.5), (0, 6)]
    return differential_evolution(loss, bounds, popsize=6, maxiter=8, tol=0, polish=False, seed=0).x
