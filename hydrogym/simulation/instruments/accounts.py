"""The parts of a step's reward.

    reward = sum of sales - cost + water_left + market

Each part is worked out on its own, so a period without a fine has a cost of exactly 0.
"""

import numpy as np

from hydrogym.lp.clearing import Cleared
from hydrogym.model.period import INFLOW, PRICE, STATE
from hydrogym.model.physics import Physics
from hydrogym.model.system import System
from hydrogym.simulation.episodes import CELL, FINAL_WORTH, PERIOD, Episodes, World
from hydrogym.simulation.replay import advance
from hydrogym.support.arrays import Array


class Accounts:
    def __init__(self, system: System, physics: Physics) -> None:
        self.system = system
        self._without_end_values = physics
        if physics.schedule is not None:
            blocks = physics.schedule.blocks.copy()
            blocks[:, :-1, 1] = 0
            self._without_end_values = physics._replace(schedule=physics.schedule._replace(blocks=blocks))

    def of_step(self, before: Array, world: World, run: Episodes, cleared: Cleared | None) -> dict[str, Array]:
        """For the step that has just been taken from the state `before: (batch, entries)`. The batch comes first."""
        system = self.system
        period = run.place[PERIOD]
        parts = {
            "sales": self._sales(before, run),
            "cost": self._fines(before, run),
            "water_left": self._water_left(world, run),
        }
        if cleared:
            assert system.market
            to_areas = (cleared.price @ system.market.delivery) * run.flow.T
            deficits = cleared.deficit @ np.nan_to_num(system.market.deficit_cost, posinf=0)
            parts["sales"] += to_areas
            parts["cost"] += deficits
            parts["market"] = cleared.money - to_areas.sum(axis=1) + deficits
        return {name: (part.T * system.discounts[period]).T + 0.0 for name, part in parts.items()}

    def _sales(self, before: Array, run: Episodes) -> Array:
        system = self.system
        flow = run.flow.T
        earned = system.unit_earnings(run.place[PERIOD], run.water[PRICE].T) * flow
        if not system.head:
            return earned
        return earned * system.head_factors(before, system.left_by(before, flow, run.water[STATE].T))

    def _fines(self, before: Array, run: Episodes) -> Array:
        """What the period would have lost at a price of zero."""
        inflow = run.water[INFLOW, : len(self.system.reservoirs)].T
        money = advance(self._without_end_values, run.place[PERIOD], before, run.flow.T, inflow, 0 * inflow)[2]
        return -money

    def _water_left(self, world: World, run: Episodes) -> Array:
        system = self.system
        worth = np.zeros(len(run.stage))
        ended = run.stage == len(run.path) - 1
        state = run.water[STATE][:, ended].T
        unit_worth = world.series[FINAL_WORTH][:, run.place[CELL, ended]].T
        worth[ended] = (unit_worth * system.state.water_by_lake(state)).sum(axis=1)
        worth[ended] += system.discount * system.operating.end_worth(state[:, : system.state.lakes]).sum(axis=1)
        return worth
