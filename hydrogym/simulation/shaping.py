"""The bonus that reward shaping adds.

Selling water earns money and uses up an asset, and the raw reward shows only the first half. Marking stored
water to the observed price adds Φ(next) - Φ(now), with Φ = Σ stored_energy x price x volume and Φ = 0 at the
end. With gamma 1 this changes every return by the same constant (Ng, Harada and Russell, 1999).

Under physical rules two kinds of noise are taken out as well. The worth of the inflow does not depend on the
actions. The gain on stored water from a price surprise has mean zero whatever the policy; removing it needs
the expected price, so prices must not be late and the observation must not be raw.

With a discount, each price counts as the money of its time does. A lake that sells in a market is marked to its
area's usual price. Water on its way to a lake counts as that lake's.
"""

import numpy as np

from hydrogym.simulation.episodes import TERMINATED
from hydrogym.simulation.simulator import Simulator
from hydrogym.simulation.usual_market import UsualMarket
from hydrogym.support.arrays import Array


class Marking:
    """A listener that adds up each copy's bonus until it is taken."""

    def __init__(self, simulator: Simulator) -> None:
        task = simulator.task
        layout = simulator.layout
        self.run = simulator.run
        self.centre = layout.centre
        self.scale = layout.scale
        self.energy = task.system.stored_energy
        self.state_layout = task.system.state
        self.state = layout.state
        self.price, self.inflow, self.expected = (
            [entry for entry, name in enumerate(layout.names) if name.split(":")[0] == kind]
            for kind in ("price", "inflow", "expected_price")
        )
        self.quiet = not task.system.paper_rules  # where episodes can end early, nothing is free of the actions
        self.unsurprised = self.quiet and self.expected and not task.price_delay
        self.inflow_first = task.system.inflow_first
        self.discount = task.system.discount
        self.in_market = np.zeros(1, dtype=bool)
        self.usual = np.zeros(1)
        if task.system.market:
            market = UsualMarket(task)
            self.in_market = market.area >= 0
            self.usual = market.sample().mean(axis=(0, 1))
        self.before, self.bonus = self._shown(), np.zeros(len(self.run.stage))
        simulator.listeners.append(self)

    def _shown(self) -> Array:
        return self.run.observation * self.scale + self.centre

    def _water(self, shown: Array) -> Array:
        return self.state_layout.water_by_lake(shown[:, self.state])

    def _marks(self, prices: Array) -> Array:
        return np.where(self.in_market, self.usual, prices)

    def restarted(self, copies: Array, drawn: bool, anew: bool) -> None:
        self.before[copies] = self._shown()[copies]

    def stepped(self, running: Array) -> None:
        now = self.before
        then = self._shown()
        held = self._water(now)
        kept = self._water(then) * ~self.run.ended[TERMINATED, :, None]
        price = self.discount * self._marks(then[:, self.price])
        gain = price * kept - self._marks(now[:, self.price]) * held
        if self.quiet:
            gain -= price * (now if self.inflow_first else then)[:, self.inflow]
        if self.unsurprised:
            gain -= (price - self.discount * self._marks(now[:, self.expected])) * held
        self.bonus += gain @ self.energy * running * self.discount ** (self.run.stage - 1)
        self.before = then

    def take(self) -> Array:
        taken = self.bonus
        self.bonus = np.zeros(len(self.bonus))
        return taken
