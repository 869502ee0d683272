"""The columns of the lakes' balances. `hydrogym.lp.stage` has their rows in a table."""

import numpy as np

from hydrogym.lp.columns.groups import Columns, Kinks, Terms, deciding
from hydrogym.model.system import System
from hydrogym.support.arrays import Array


class Lakes:
    def __init__(self, system: System, dries: Array, soft: bool) -> None:
        self.system = system
        self.each = np.arange(len(system.reservoirs))
        self.decides = deciding(len(system.discounts))
        # Paper rules leave the last level free, and under inflow_first the last decision has settled it.
        self.is_bounded = self.decides | (not system.paper_rules and not system.inflow_first)
        self.may_pass = self.is_bounded & (soft or not system.paper_rules)

        # What a unit of a period's money is worth at the time whose `level` is the one at the period's end.
        self.interest = 1.0 if system.inflow_first else 1 / system.discount
        self.spill_cost = system.spill_cost
        self.shortfall_cost = system.shortfall_cost
        self.overdraft = np.zeros(len(self.each))
        if soft:  # under paper rules a gate or a pump can overdraw a reservoir
            self.spill_cost = self.shortfall_cost = np.full(len(self.each), system.violation_cost)
            self.overdraft = np.maximum(-system.balance - system.draw, 0) @ system.max_flow
        self.short = np.flatnonzero((dries | (self.overdraft > 0)) & self.may_pass.any())

        # Where water comes in after the releases, these need a limit of their own.
        self.gets_carried_water = system.state.delivers.any(axis=1) & (not system.inflow_first)
        self.needs_draw = (system.draw != -system.balance).any(axis=1) | self.gets_carried_water
        self.drawn_floor = np.where(self.decides, 0, -np.inf)

    def _water(self, terms: Terms) -> Array:
        bought = np.eye(len(self.each))[:, self.short] @ terms.shortfall
        return terms.state[self.each] + terms.inflow + bought

    def _arriving(self, terms: Terms) -> Array:
        return self.system.state.delivers @ terms.state

    def _moved(self, terms: Terms) -> Array:
        return self._arriving(terms) + self.system.balance @ terms.flow

    def water_left(self, terms: Terms) -> Array:
        return terms.level if self.system.inflow_first else terms.level + self._moved(terms)

    def shortfall(self, terms: Terms) -> Columns:
        return Columns(
            "shortfall",
            self.short,
            terms.shortfall,
            high=self.may_pass * self.overdraft[self.short],
            per_deficit=self.may_pass,
            gain=-self.interest * self.shortfall_cost[self.short],
        )

    def level(self, terms: Terms) -> Columns:
        system = self.system
        targets = system.operating.targets
        end_bonus = self.interest * system.discount * targets.bonus * ~self.decides.ravel()
        is_minimum = np.arange(len(targets.cost)) < targets.minimums
        target_level = at_the_levels_time(system, targets.level)
        kinks = Kinks(
            name=np.where(is_minimum, "min_level", "end_value"),
            column=targets.reservoir,
            cost=targets.cost * np.where(is_minimum, self.interest, self.interest * system.discount),
            level=target_level,
            applies=target_level > 0,
        )
        return Columns(
            "level",
            self.each,
            terms.level,
            low=np.where(self.is_bounded, 0, -np.inf),
            high=np.where(self.is_bounded, at_the_levels_time(system, system.operating.max_level), np.inf),
            per_price=~self.decides & ~self.gets_carried_water,
            kinks=kinks,
            constant=at_the_levels_time(system, end_bonus),
        )

    def spill(self, terms: Terms) -> Columns:
        water = self._water(terms)
        if self.system.inflow_first:
            water = water + self._moved(terms)
        return Columns(
            "spill",
            self.each,
            water - terms.level,
            high=np.where(self.may_pass, np.inf, 0),
            gain=self.may_pass * -(self.interest * self.spill_cost),
        )

    def draw(self, terms: Terms) -> Columns:
        at_hand = self._water(terms) + self._arriving(terms) if self.system.inflow_first else terms.level
        unreleased = at_hand - self.system.draw @ terms.flow
        return Columns("draw", self.each[self.needs_draw], unreleased[self.needs_draw], low=self.drawn_floor)

    def left(self, terms: Terms) -> Columns:
        """For decide_first. At the last time it has the water that would have arrived next, so that is valued here."""
        return Columns(
            "left",
            self.each,
            self.water_left(terms),
            low=np.where(self.needs_draw, -np.inf, self.drawn_floor),
            per_price=~self.decides & self.gets_carried_water,
        )


def at_the_levels_time(system: System, table: Array) -> Array:
    """Under inflow_first a time's `level` is the next time's, and the last has none that counts."""
    if system.inflow_first:
        return np.concatenate([table[1:], np.zeros_like(table[:1])])
    return table
