"""The oracle's policy on factors, and what its water is worth on arriving at a stage."""

import functools
from typing import NamedTuple

import numpy as np

from hydrogym.information.base import Course
from hydrogym.information.factors import FactorInformation
from hydrogym.information.knowledge import Knowledge
from hydrogym.model.process import extreme_figures
from hydrogym.support.arrays import Array
from hydrogym.support.randomness import stream
from hydrogym.task.task import Task
from oracle.continuous.network import build_network
from oracle.continuous.surface import (
    Decisions,
    Situations,
    Surface,
    belief_variables,
    decide,
    require_consistent,
    water_values,
)
from oracle.continuous.tilting import step_shifts, tilted
from oracle.lp.plan import natural_units
from oracle.value_policy import Outlook, ValuePolicy

_OUTLOOK_POINTS = 16
_BITS = 30
_TYPES = {"terms": np.uint32, "remainder_terms": np.uint32, "coefficients": np.float32}


class Arrival(NamedTuple):
    value: Array  # (paths, cases)
    slope: Array  # (paths, cases, reservoirs): π


class Cases(NamedTuple):
    belief: Array  # (paths, cases, factors)
    chance: Array  # (paths, cases)

    def mean(self, values: Array) -> Array:
        """Of `values: (paths, cases, ...)`, over the cases."""
        return np.einsum("pc,pc...->p...", self.chance, values)


class ContinuousPolicy(ValuePolicy):
    """It works in natural units, and takes and gives the task's."""

    def __init__(self, task: Task, surfaces: dict[int, Surface]) -> None:
        self.task, self.surfaces, system = task, surfaces, task.system
        inflow = extreme_figures(task.process)[1]
        supply, typical = system.initial + np.abs(inflow).max(axis=0).sum(axis=0), np.abs(task.process.price).mean()
        self.system, self.water_unit, self.price_unit = natural_units(
            system,
            supply,
            task.process.inflow.mean(axis=0),
            typical * system.paid_energy,
            system.terminal_value(typical),
        )

    def arrays(self) -> dict[str, Array]:
        surfaces = (self.surfaces[stage] for stage in range(self.task.stages - 1))
        tables = dict(zip(Surface._fields, map(np.array, zip(*surfaces, strict=True)), strict=True))
        return tables | {"units": np.array([self.water_unit, self.price_unit])}

    @classmethod
    def restored(cls, task: Task, arrays: dict[str, Array]) -> "ContinuousPolicy":
        """The reverse of `arrays`. Kernels check no index, so a file's shapes and indices are checked here."""
        policy = cls(task, {})
        if not isinstance(task.information, FactorInformation) or arrays["units"].tolist() != [
            policy.water_unit,
            policy.price_unit,
        ]:
            raise ValueError("its units do not fit the task")
        for stage in range(task.stages - 1):
            tables = (np.ascontiguousarray(arrays[name][stage], _TYPES.get(name, float)) for name in Surface._fields)
            policy.surfaces[stage] = Surface._make(tables)
            require_consistent(
                policy.surfaces[stage], len(task.system.reservoirs), len(policy.information.process.start_mean)
            )
        return policy

    def onward(self, rest: Task) -> "ContinuousPolicy":
        """The same policy, for the `remainder` of the task."""
        offset = self.task.stages - rest.stages
        policy = ContinuousPolicy(rest, {stage: self.surfaces[offset + stage] for stage in range(rest.stages - 1)})
        policy.system, policy.water_unit, policy.price_unit = (
            self.system.onward(offset),
            self.water_unit,
            self.price_unit,
        )
        return policy

    @property
    def information(self) -> FactorInformation:
        assert isinstance(self.task.information, FactorInformation)
        return self.task.information

    def __call__(self, knowledge: Knowledge) -> Array:
        water = knowledge.volume + (knowledge.inflow if self.system.inflow_first else 0)
        return self.decide(knowledge.time - 1, knowledge.member_belief, water, knowledge.selling_price).flow

    def decide(self, stage: int, belief: Array, water: Array, price: Array, group: int = 1) -> Decisions:
        """`water` is what is at hand."""
        surface, earnings = self.surfaces[stage], self.system.unit_earnings(stage, price / self.price_unit)
        network = build_network(self.system, stage, surface.knots)
        flow, left, slope, worth = decide(
            surface, network, Situations(belief, water / self.water_unit, earnings), group
        )
        money = self.water_unit * self.price_unit
        return Decisions(flow * self.water_unit, left * self.water_unit, slope * self.price_unit, worth * money)

    def arrive(self, stage: int, beliefs: Array, water: Array) -> Arrival:
        """The worth of each path's `water` under each of its `beliefs: (paths, cases, factors)`, and its gradient.

        A case's result depends on its own belief and on the path's first, and on no other.
        """
        information, system, (paths, cases, factors) = self.information, self.task.system, beliefs.shape
        belief, last = beliefs.reshape(-1, factors), stage == self.task.stages - 1
        arrived = np.repeat(water, cases, axis=0) + information.process.inflows.at(stage, belief)
        level = arrived if system.inflow_first else arrived.clip(0, system.operating.max_level[stage])
        price = information.per_reservoir(information.settled_price.at(stage, belief))
        if last:
            slope = system.terminal_value(price)
            value = (slope * level).sum(axis=1)
        else:
            _, _, slope, value = self.decide(stage, belief, level, price, cases)
        if not system.inflow_first:  # the rules for this level apply on arrival
            targets = system.operating.targets
            for i, aim, cost in zip(targets.reservoir, targets.level[stage], targets.cost, strict=True):
                if aim:
                    value -= cost * np.maximum(aim - level[:, i], 0)
                    slope[:, i] += cost * (level[:, i] < aim)
            outside = np.where(arrived > level, -system.spill_cost, system.shortfall_cost)
            value += (outside * (arrived - level)).sum(axis=1)
            slope = np.where(arrived != level, outside, slope)
        return Arrival(value.reshape(paths, cases), slope.reshape(paths, cases, -1))

    def possible_beliefs(self, stage: int, before: Array, points: int, generator: np.random.Generator) -> Cases:
        """Draws of the next belief, which together are spread evenly.

        These are Sobol points in mirrored pairs, with a random digital shift for each path. Each spiky series gets
        as many again, moved to where its mean comes from.
        """
        from scipy.special import ndtri  # slow to load, and most tasks are not on factors

        count = self.information.updates[stage].surprise.shape[1]
        if not count:
            return Cases(self.information.predicted(stage, before)[:, None], np.ones((len(before), 1)))
        shifts = step_shifts(self.information, stage)
        pairs = max(points // (2 + 2 * len(shifts)), 1)
        pairs = 1 << (pairs.bit_length() - 1) if len(shifts) else pairs
        digits = generator.integers(2**_BITS, size=(len(before), 1, count))
        half = ndtri(
            ((_sobol(pairs, count) ^ digits) + generator.random(digits.shape)).clip(1e-3, 2**_BITS - 1e-3) / 2**_BITS
        )
        drawn, weight = tilted(np.concatenate([half, -half], axis=1), shifts)
        return Cases(self.information.next_beliefs(stage, before[:, None], drawn), weight / weight.shape[1])

    def cases(self, course: Course, stage: int, points: int, generator: np.random.Generator) -> Cases:
        """The expected belief, the one that came, and those that could have."""
        tree = course.tree
        came, before = course.belief[tree.stage(stage)], course.belief[tree.stage(max(stage - 1, 0))]
        known = np.stack([self.information.predicted(stage, before), came], axis=1)
        belief, chance = self.possible_beliefs(stage, before, points, generator)
        # The chances sum to 1 only on average. What is left goes to the expected belief, which is no draw.
        rest = np.column_stack([1 - chance.sum(axis=1), np.zeros(len(chance))])
        return Cases(np.concatenate([known, belief], axis=1), np.hstack([rest, chance]))

    def outlook(self, course: Course, stage: int, water: Array) -> Outlook:
        beliefs, chance = self.cases(course, stage, _OUTLOOK_POINTS, stream("outlook", stage))
        (paths, cases, _), process = beliefs.shape, self.information.process
        case = np.tile(np.arange(cases), paths)

        def unit(values: Array, strata: Array) -> Array:
            total = strata.sum(axis=-1)
            return np.tanh(
                (values.sum(axis=-1).ravel() - total.mean()) / (2 * total.std() + 1e-9 * abs(total.mean()) or 1)
            )

        return Outlook(
            row=np.repeat(np.arange(paths), cases),
            chance=chance.ravel(),
            came=case == 1,
            value=self.arrive(stage, beliefs, water).value.ravel(),
            price=unit(process.prices.at(stage, beliefs), process.price[:, stage]),
            inflow=unit(
                process.inflows.at(stage, beliefs),
                process.inflow[:, min(max(stage - (not self.system.inflow_first), 0), self.task.stages - 2)],
            ),
            hidden=belief_variables(self.surfaces[min(stage, len(self.surfaces) - 1)], beliefs.reshape(len(case), -1))[
                :, :3
            ]
            / 2,
        )

    def water_values(self, stage: int, look: Array, belief: Array, water: Array) -> Array:
        water = water / self.water_unit
        slope = water_values(self.surfaces[stage], belief, water, water)[0] * self.price_unit
        return np.where(water > self.system.capacity, -self.task.system.spill_cost, slope)

    def advantage(self, stage: int, look: Array, belief: Array, water: Array, other: Array) -> Array:
        def worth(level: Array) -> Array:
            surface, capacity = self.surfaces[stage], self.system.capacity
            slope, area = water_values(surface, belief, (water + other) / 2 / self.water_unit, level)
            beyond = slope * np.maximum(np.minimum(level, capacity) - surface.knots[:, -1], 0)
            return area + (beyond - self.system.spill_cost * np.maximum(level - capacity, 0)).sum(axis=1)

        return (worth(water / self.water_unit) - worth(other / self.water_unit)) * self.water_unit * self.price_unit


@functools.cache
def _sobol(points: int, dimensions: int) -> Array:
    from scipy.stats import qmc  # it is slow to load

    return (qmc.Sobol(dimensions, bits=_BITS, seed=stream("Sobol points")).random(points) * 2**_BITS).astype(np.int64)
