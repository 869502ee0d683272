"""From one water value for each lake to flows, by what an observation shows and no more.

    price of a lake's step    p = the mean price to come + spread x (action - the level, from -1 to 1, over 2)
    water value               w = w of the lake below + the step's energy x p
    a waterway opens          by a sigmoid of energy x price + w(target) - w(source), over its energy and the spread

It opens from what must go, for minimum flows and against overflow, to what may go above the minimum level. The same
code runs on NumPy arrays and on torch tensors.

In a market the price is the area's under the usual flows. A plant moves it, and so opens more gradually, around its
usual flow.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from hydrogym.information.base import Course
from hydrogym.information.observation import Layout
from hydrogym.model.system import OUTSIDE, System
from hydrogym.simulation.seasons import usual_figures
from hydrogym.simulation.usual_market import UsualMarket
from hydrogym.support.arrays import Array
from hydrogym.support.randomness import stream
from hydrogym.task.task import Task

ACTION_LIMIT = 3.0  # spreads. Being other than 1, it also tells a model of water values from one of flows
_SOFTNESS = 0.2  # spreads, over which a waterway goes from a quarter to three quarters open
_MARKET_SOFTNESS = 2.0
_MARKET_FOLLOWING = 0.2  # the share of a swing in the price that counts, since following it flattens it
_SHARPNESS = 4.0  # for learners that follow no gradient through the sigmoids, and lose by their softness
_PATHS = 400


class Dispatch:
    """`xp` is NumPy or torch, and `array` makes one of its arrays."""

    def __init__(self, task: Task, observation: str, xp: Any = np, array: Callable[[Array], Any] = np.array) -> None:
        system, layout = task.system, task.information.observer.layout(observation)
        self.system, self._xp, lakes = system, None if xp is np else xp, len(system.reservoirs)
        self.entries = len(layout.names)

        def reading(kind: str) -> tuple[Array, Array]:
            """The matrix and the constant that give a quantity of each reservoir from an observation."""
            (found,) = np.nonzero([name.split(":")[0] == kind for name in layout.names])
            found = found[np.arange(lakes) % len(found)]
            return np.eye(self.entries)[:, found] * layout.scale[found], layout.centre[found]

        usual, knows = usual_figures(task), observation == "belief"
        price, price_centre = reading(
            "price" if not knows or (system.spot and not task.price_delay) else "expected_price"
        )
        inflow, inflow_centre = reading("inflow" if system.inflow_first or not knows else "expected_inflow")
        if not system.inflow_first and not knows:
            inflow, inflow_centre = 0 * inflow, usual.inflow
        course = task.information.draw(min(_PATHS, max(2_000_000 // task.stages, 2)), stream("prices to come"))
        sampled, usual_price = course.tree.price.reshape(task.stages - 1, course.tree.roots, -1), usual.price
        softness, lean = np.full(len(system.waterways), _SOFTNESS), np.zeros(len(system.waterways))
        following = np.ones(len(system.waterways))
        if system.market:
            market = UsualMarket(task)
            following[market.inside] = _MARKET_FOLLOWING
            sampled, lean, softness[market.inside] = market.along(course.tree), market.lean, _MARKET_SOFTNESS
            usual_price = np.vstack([sampled.mean(axis=1), sampled[-1:].mean(axis=1)])
            price, price_centre = _market_reading(course, layout, sampled)
        price = np.broadcast_to(price, (task.stages - 1, self.entries, lakes))
        price_centre = np.broadcast_to(price_centre, (task.stages - 1, lakes))[:, None]
        settled = usual_price[:-1] if system.spot else usual_price[1:]
        to_come, follows, spread = _prices_to_come(sampled, settled, usual_price[-1:])
        energy, size = _steps(system)
        fill = np.eye(self.entries)[:, 1 : 1 + lakes]

        # A waterway's margin, in units of its sigmoid, is linear in the action and in the observation.
        leaves = np.eye(lakes)[:, system.source]
        unit = (
            softness * spread * np.where(system.energy != 0, np.abs(system.energy), np.abs(size).max(axis=1) @ leaves)
        )
        worth, by_action = energy.T @ system.balance / unit, spread * size.T @ system.balance / unit
        paid = leaves * system.paid_energy[:, None] / unit  # (T - 1, reservoirs, waterways)
        by_price = following * (paid + follows[:, :, None] * worth)
        self.steady = array(1.0 * (following < 1)) if system.market else None
        self.by_action = array(by_action)
        self.by_observation = array(price @ by_price - 0.5 * fill @ by_action)
        self.margin = array((price_centre @ by_price)[:, 0] + (to_come - follows * settled) @ (following * worth))
        self.paying = array(price @ paid), array((price_centre @ paid)[:, 0] + system.spill_cost @ leaves / unit)
        self.lean = array(lean - 2 * (system.energy == 0))

        rules, top = system.operating, system.operating.max_level[1:]
        half = np.where(system.capacity > 0, system.capacity, 1) / 2
        downhill, typical = system.energy >= 0, np.abs(to_come).mean() * np.abs(size).sum(axis=1).max()
        rank = np.argsort(np.argsort(-np.where(downhill, system.paid_energy.mean(axis=0), -np.inf), kind="stable"))
        siblings = system.source[:, None] == system.source
        better, worse = siblings & (rank[:, None] < rank), siblings & (rank[:, None] > rank)
        kept = rules.min_level[1:] * (rules.min_level_cost > 0.25 * typical)
        coming, coming_centre = (inflow, inflow_centre) if system.inflow_first else (0 * inflow, 0)
        self.surplus = array((fill * half + inflow) @ leaves), array((half + inflow_centre - top) @ leaves)
        least = _forced_flows(system, rank, 0.1 * typical)
        promised = least @ worse  # a better waterway must leave this, or the simulator would cut both
        self.spare = array((fill * half + coming) @ leaves), array((half + coming_centre - kept) @ leaves - promised)
        self.arrivals = array(np.maximum(system.balance, 0).T @ leaves)
        self.better, self.worse = array(1.0 * better), array(1.0 * worse)
        self.most, self.least = array(system.open_flow), array(least)
        self.gate, self.downhill = array(1.0 * (system.energy == 0)), array(1.0 * downhill)
        self.shared = list(zip(array(system.shared), system.open_shared_flow.T.tolist(), strict=True))
        self.negative_prices = bool(task.process.price.min() < 0 or system.paid_energy[:, downhill].min(initial=0) < 0)

    def __call__(self, stage: Any, observation: Any, action: Any, sharpness: Any = _SHARPNESS) -> Any:
        """(batch, waterways). `stage` is one for all rows, and `sharpness` steepens the sigmoids.

        An action with one entry more than there are lakes ends in the logarithm of its own sharpness.
        """
        xp, system, most, least = self._xp or np, self.system, self.most[stage], self.least[stage]
        if action.shape[-1] > len(system.reservoirs):
            action, sharpness = action[:, :-1], xp.exp(action[:, -1:])
        margin = action @ self.by_action + (observation @ self.by_observation[stage] + self.margin[stage])
        opening = xp.tanh(margin * sharpness + self.lean)
        # A gate may be huge, so it must not leak as a sigmoid's tail would.
        share = (opening * (0.5 + 0.1 * self.gate) + (0.5 - 0.1 * self.gate)).clip(min=0)
        wanted = self._within_shared_limits(stage, least + share * (most - least))
        outlets = most * self.downhill
        if self.negative_prices:
            outlets = outlets * (observation @ self.paying[0][stage] + self.paying[1][stage] >= 0)
        for covered, limit in self.shared:
            outlets = xp.minimum(
                outlets, wanted + (limit[stage] - wanted @ covered)[:, None] * covered + outlets * (1 - covered)
            )
        outlets = (
            xp.maximum(outlets, wanted) if self.shared or self.negative_prices or (system.energy < 0).any() else outlets
        )
        surplus = observation @ self.surplus[0] + (self.surplus[1][stage] - outlets @ self.better) - wanted @ self.worse
        spare = observation @ self.spare[0] + self.spare[1][stage] - wanted @ self.better
        flows = wanted
        for _ in range(system.depth):  # each round settles the lakes one step further down
            arriving = flows @ self.arrivals if len(system.reservoirs) > 1 else 0
            must = xp.maximum(xp.minimum(surplus + arriving, outlets), least)
            may = xp.minimum(most, spare + arriving if system.inflow_first else spare)
            flows = must + share * (may - must).clip(min=0)  # so the action has an effect wherever there is a choice
            if self.steady is not None:  # in a market the flow that is wanted varies less than the water at hand
                flows = flows + self.steady * (xp.maximum(must, xp.minimum(wanted, may)) - flows)
        return self._within_shared_limits(stage, flows)

    def _within_shared_limits(self, stage: Any, flows: Any) -> Any:
        least = self.least[stage]
        for covered, limit in self.shared:
            free, room = (flows - least) * covered, max(limit[stage] - float(least @ covered), 1e-12)
            flows = flows - free * (1 - room / free.sum(1).clip(min=room))[:, None]
        return flows


def _market_reading(course: Course, layout: Layout, prices: Array) -> tuple[Array, Array]:
    """For each period, the matrix and the constant that best give `prices` from the price and the demands shown."""
    information, tree = course.information, course.tree
    names = ["price", *(f"signal:{information.sees[column]}" for column in information.demanded)]
    entries = np.array([layout.names.index(name) for name in names])
    shown = (np.hstack([tree.price[:, :1], tree.demands[: tree.inner]]) - layout.centre[entries]) / layout.scale[
        entries
    ]
    shown = shown.reshape(*prices.shape[:2], -1)
    mean = shown.mean(axis=1, keepdims=True)
    squares = (shown - mean).swapaxes(1, 2) @ (shown - mean) + 1e-6 * np.eye(len(entries))
    slopes = np.linalg.solve(squares, (shown - mean).swapaxes(1, 2) @ prices)
    return np.eye(len(layout.names))[:, entries] @ slopes, prices.mean(axis=1) - (mean @ slopes)[:, 0]


def _prices_to_come(price: Array, settled: Array, final: Array) -> tuple[Array, Array, float]:
    """The usual mean of the prices to come, how far it follows the price now, and the spread between the two.

    `price` is a sample of the prices that flows are settled at, and `settled` and `final` are the usual ones.
    """
    later = np.concatenate([price[1:], price[-1:]])
    counts = np.arange(len(price), 0, -1)[:, None]
    mean_later = later[::-1].cumsum(axis=0)[::-1] / counts[:, None]
    now, then = price - price.mean(axis=1, keepdims=True), mean_later - mean_later.mean(axis=1, keepdims=True)
    follows = (
        (now * then).mean(axis=1) / np.maximum((now**2).mean(axis=1), 1e-18 * np.abs(price).max() ** 2 + 1e-300)
    ).clip(0, 1)
    to_come = np.concatenate([settled[1:], final])[::-1].cumsum(axis=0)[::-1] / counts
    spread = np.sqrt(((price - to_come[:, None] - follows[:, None] * now) ** 2).mean())
    return to_come, follows, float(max(spread, 0.05 * np.abs(price).mean())) or 1.0


def _steps(system: System) -> tuple[Array, Array]:
    """(reservoirs, reservoirs): the energy of each step on a lake's best way down, and the same with none that is 0."""
    lakes = len(system.reservoirs)
    energy, size, total = np.zeros((lakes + 1, lakes)), np.zeros((lakes + 1, lakes)), np.zeros(lakes + 1)
    paid, usual = system.paid_energy.mean(axis=0), np.abs(system.energy).max() or 1.0
    for i in system.order[::-1]:
        (ways,) = np.nonzero((system.source == i) & (system.energy >= 0) & (system.max_flow > 0))
        best = ways[np.argmax(paid[ways] + total[system.target[ways]])] if len(ways) else None
        below, step = (OUTSIDE, 0.0) if best is None else (system.target[best], max(paid[best], 0))
        energy[i], size[i], total[i] = energy[below], size[below], total[below] + step
        energy[i, i], size[i, i] = step, step or 0.25 * usual
    return energy[:-1], size[:-1]


def _forced_flows(system: System, rank: Array, least_cost: float) -> Array:
    """(T - 1, waterways): what meets each minimum flow that costs enough to matter, by the best ways first."""
    rules, forced = system.operating, np.zeros(system.open_flow.shape)
    for m in np.argsort(rules.covers.sum(axis=1)):
        for k in np.argsort(rank) if rules.min_flow_cost[m] > least_cost else ():
            missing = (rules.min_flow[:, m] - forced @ rules.covers[m]) * rules.covers[m, k]
            forced[:, k] += missing.clip(0, system.open_flow[:, k] - forced[:, k])
    return forced
