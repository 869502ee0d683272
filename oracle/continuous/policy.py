"""The oracle's policy on factors, and what its water is worth on arriving at a stage."""

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hydrogym.information.base import Information
from hydrogym.information.factors import FactorInformation
from hydrogym.information.knowledge import Knowledge
from hydrogym.information.sampling.cases import cases_along
from hydrogym.lp.form import Form, form_of
from hydrogym.lp.stage import Stage, build_stage
from hydrogym.model.factors import Readout
from hydrogym.model.fines import LARGE
from hydrogym.model.process import extreme_figures
from hydrogym.model.state.layout import Given
from hydrogym.simulation.replay import Replay
from hydrogym.support.arrays import Array
from hydrogym.support.randomness import stream
from hydrogym.support.threads import in_parallel
from hydrogym.task.task import Task
from oracle.continuous.decisions import Decisions, decide, form_with_values
from oracle.continuous.surface import Surface, belief_variables, require_consistent, water_values, worthless
from oracle.lp.plan import natural_units
from oracle.value_policy import Outlook, ValuePolicy

_OUTLOOK_POINTS = 16
_ROWS_WORTH_SHARING, _ROWS_AT_ONCE = 1000, 8000
_TYPES = {"terms": np.uint32, "remainder_terms": np.uint32, "coefficients": np.float32}


class Arrival(NamedTuple):
    value: Array  # (paths, cases)
    slope: Array  # (paths, cases, reservoirs): π


class ContinuousPolicy(ValuePolicy):
    """It works in natural units, and takes and gives the task's."""

    def __init__(self, task: Task, surfaces: dict[int, Surface]) -> None:
        super().__init__(task)
        self.surfaces = surfaces
        system = task.system
        inflow = extreme_figures(task.process)[1]
        supply = system.initial + np.abs(inflow).max(axis=0).sum(axis=0)
        typical = np.abs(task.process.price).mean()
        earnings = typical * system.paid_energy, system.terminal_value(typical)
        system, self.water_unit, self.price_unit = natural_units(system, supply, task.process.inflow.mean(0), *earnings)
        self.capacity = system.capacity / self.water_unit
        self.spill_cost = system.spill_cost / self.price_unit
        process = self.information.process
        self.dries = process.extremes(process.inflows).min(axis=(0, 1)) < 0
        self.stage = build_stage(system, self.dries).in_units(self.water_unit, self.price_unit)
        self._problems: dict[int, tuple[Stage, Surface, Form]] = {}  # by time, once its surface is there

    def arrays(self) -> dict[str, Array]:
        surfaces = (self.surfaces[stage] for stage in range(self.task.stages - 1))
        tables = dict(zip(Surface._fields, map(np.array, zip(*surfaces, strict=True)), strict=True))
        return tables | {"units": np.array([self.water_unit, self.price_unit])}

    @classmethod
    def restored(cls, task: Task, arrays: dict[str, Array]) -> "ContinuousPolicy":
        """The reverse of `arrays`. Kernels check no index, so a file's shapes and indices are checked here."""
        if not isinstance(task.information, FactorInformation):
            raise ValueError("the task is not on factors")
        policy = cls(task, {})
        if arrays["units"].tolist() != [policy.water_unit, policy.price_unit]:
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
        policy = copy.copy(self)
        policy.task = policy.given_task = rest
        policy.stage = self.stage.between(offset, self.task.stages)
        policy.surfaces = {stage: self.surfaces[offset + stage] for stage in range(rest.stages - 1)}
        policy._problems = {}
        return policy

    @property
    def information(self) -> FactorInformation:
        assert isinstance(self.task.information, FactorInformation)
        return self.task.information

    def understands(self, information: Information) -> bool:
        assert isinstance(information, FactorInformation)
        return len(information.process.start_mean) == len(self.information.process.start_mean)

    def flows(self, knowledge: Knowledge) -> Array:
        return self.decisions(knowledge).flow

    def area_prices(self, knowledge: Knowledge) -> Array:
        assert self.task.system.market
        return self.decisions(knowledge).area_price / self.task.system.market.unit

    def at_the_first_levels(self) -> Array:
        """(decisions, reservoirs): the worth of one more unit at hand, at the initial levels and the mean belief."""
        system = self.task.system
        process = self.information.process
        values = []
        for stage, mean in enumerate(process.moments[0][:-1, None]):
            inflow = process.inflows.at(stage, mean)
            values.append(self.meet(stage, mean, system.initial + system.unstored(inflow) - inflow).water_value[0])
        return np.array(values)

    def decisions(self, knowledge: Knowledge) -> Decisions:
        return self._decide(knowledge.time - 1, knowledge.member_belief, knowledge._given.rows, 1)

    def meet(self, stage: int, belief: Array, water: Array, cases: int = 1) -> Decisions:
        """On arriving with the `water` that the last decision left. Each of its rows has `cases` beliefs."""
        information = self.information

        def given_to(rows: slice) -> Given:
            price = information.per_reservoir(information.settled_price.at(stage, belief[rows]))
            inflow = information.process.inflows.at(stage, belief[rows])
            demand = information.demand.at(stage, belief[rows])
            if stage == self.task.stages - 1:
                price = self.task.system.terminal_value(price)
                demand = np.zeros(demand.shape)
            state = np.repeat(water[rows.start // cases : rows.stop // cases], cases, axis=0)
            return Given(state, np.hstack([inflow, demand]), price)

        return self._decide(stage, belief, given_to, cases)

    def _problem_at(self, time: int) -> tuple[Stage, Surface, Form]:
        stage = self.stage.between(time, time + 1)
        if time == self.task.stages - 1:
            return stage, worthless(len(self.capacity), len(self.information.process.start_mean)), form_of(stage)
        surface = self.surfaces[time]
        return stage, surface, form_with_values(stage, surface.knots, self.capacity)

    def _decide(self, time: int, belief: Array, given_to: Callable[[slice], Given], group: int) -> Decisions:
        water = self.water_unit
        price = self.price_unit
        if time not in self._problems:
            self._problems[time] = self._problem_at(time)
        stage, surface, form = self._problems[time]

        def solve(share: slice) -> Decisions:
            given = given_to(share).in_units(water, price)
            # Only real history takes water from a lake that the model never dries.
            given.inflow[:] = np.where(self.dries, given.inflow, np.maximum(given.inflow, -given.state))
            flow, left, slope, worth, area_price = decide(surface, stage, form, belief[share], given, group)
            return Decisions(flow * water, left * water, slope * price, worth * (water * price), area_price * price)

        rows = len(belief)
        shares = 1 if rows < _ROWS_WORTH_SHARING else 2 * -(-rows // (2 * _ROWS_AT_ONCE))
        size = group * -(-rows // (group * shares))
        found = in_parallel(solve, [slice(first, first + size) for first in range(0, rows, size)])
        return Decisions._make(map(np.concatenate, zip(*found, strict=True)))

    def arrive(self, stage: int, beliefs: Array, water: Array) -> Arrival:
        """The worth of each path's `water` under each of its `beliefs: (paths, cases, factors)`, and its gradient.

        A case's result depends on its own belief and on the path's first, and on no other.
        """
        paths, cases, factors = beliefs.shape
        found = self.meet(stage, beliefs.reshape(-1, factors), water, cases)
        return Arrival(found.worth.reshape(paths, cases), found.water_value.reshape(paths, cases, -1))

    def outlook(self, played: Replay, stage: int, state: Array) -> Outlook:
        cases = cases_along(played.course, stage, _OUTLOOK_POINTS, stream("outlook", stage))
        paths, count, factors = cases.belief.shape
        process = self.information.process
        value = self.task.system.discounts[stage] * self.arrive(stage, cases.belief, state).value
        if self.information.steepness > LARGE:  # far out in the tails, a fit's error is as large as the fine
            expected_case = value[:, :1]
            reach = self.task.money_scale + 10 * np.abs(expected_case)
            value = np.clip(value, expected_case - reach, expected_case + reach)

        def unit(series: Readout, strata: Array) -> Array:
            total = strata[:, stage].sum(axis=-1)
            spread = 2 * total.std() + 1e-9 * abs(total.mean()) or 1
            return np.tanh((series.at(stage, cases.belief).sum(axis=-1).ravel() - total.mean()) / spread)

        surface = self.surfaces[min(stage, self.task.stages - 2)]
        return Outlook(
            value=value[:, 1],
            expected=cases.mean(value),
            came=np.arange(paths) * count + 1,
            before=np.repeat(np.arange(paths), count),
            chance=cases.chance.ravel(),
            price=unit(process.prices, process.price),
            inflow=unit(process.inflows, process.arriving),
            hidden=belief_variables(surface, cases.belief.reshape(-1, factors))[:, :3] / 2,
        )

    def water_values(self, stage: int, look: Array, belief: Array, state: Array) -> Array:
        water = state / self.water_unit
        slope = water_values(self.surfaces[stage], belief, water, water)[0] * self.price_unit
        return np.where(water > self.capacity, -self.task.system.spill_cost, slope)

    def advantage(self, stage: int, look: Array, belief: Array, state: Array, other: Array) -> Array:
        def worth(level: Array) -> Array:
            surface = self.surfaces[stage]
            capacity = self.capacity
            slope, area = water_values(surface, belief, (state + other) / 2 / self.water_unit, level)
            beyond = slope * np.maximum(np.minimum(level, capacity) - surface.knots[:, -1], 0)
            return area + (beyond - self.spill_cost * np.maximum(level - capacity, 0)).sum(axis=1)

        return (worth(state / self.water_unit) - worth(other / self.water_unit)) * self.water_unit * self.price_unit
