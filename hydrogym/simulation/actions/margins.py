"""What a unit of flow gains, as a linear function of one water value for each lake and of an observation.

    price of a lake's step    p = the mean price to come + spread x (action - the level, from -1 to 1, over 2)
    water value               w = w of the lake below + the step's energy x p
    a waterway's margin       (energy x price + w(target) - w(source)) / (its energy x the spread x its softness)

The mean price to come follows the price now, by a regression on sampled paths. In a market the price is the area's
under the usual flows. A plant moves it, and so opens more gradually, around its usual flow.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hydrogym.information.base import Course
from hydrogym.information.observation import Layout
from hydrogym.model.system import OUTSIDE, System
from hydrogym.simulation.seasons import usual_figures
from hydrogym.simulation.usual_market import UsualMarket
from hydrogym.support.arrays import Array
from hydrogym.support.randomness import stream
from hydrogym.task.task import Task

_SOFTNESS = 0.2  # spreads, over which a waterway goes from a quarter to three quarters open
_MARKET_SOFTNESS = 2.0
_MARKET_FOLLOWING = 0.2  # the share of a swing in the price that counts, since following it flattens it
_GATE_LEAN = -2.0  # a gate stays shut unless it clearly gains
_PATHS = 400


class Linear(NamedTuple):
    """Figures that are linear in an observation."""

    weights: Any  # (entries, figures), or one such matrix for each period
    constant: Any  # (T - 1, figures)

    def at(self, stage: Any, observation: Any) -> Any:
        weights = self.weights[stage] if self.weights.ndim == 3 else self.weights
        return observation @ weights + self.constant[stage]

    def converted(self, array: Callable[[Array], Any]) -> "Linear":
        return Linear(array(self.weights), array(self.constant))


class Margins(NamedTuple):
    """The figures are by waterway."""

    by_action: Array  # (reservoirs, waterways)
    by_observation: Linear
    over_spilling: Linear  # what a unit earns over being spilled, in the same units
    lean: Array  # what is added inside the sigmoid
    in_market: Array
    water_worth: float  # of a unit in the highest lake, roughly


class _Prices(NamedTuple):
    now: Linear  # by reservoir: the price at which flows are settled
    sampled: Array  # (T - 1, paths, reservoirs)
    usual: Array  # (T, reservoirs)


class _Trend(NamedTuple):
    to_come: Array  # (T - 1, reservoirs), like the next: the usual mean of the prices to come
    follows: Array  # by how much that mean follows the price now
    spread: float  # of the difference between the two


def shown(layout: Layout, kind: str, lakes: int) -> tuple[Array, Array]:
    """The matrix and the constant that give a quantity of each reservoir from an observation."""
    (found,) = np.nonzero([name.split(":")[0] == kind for name in layout.names])
    return unscaling(layout, found[np.arange(lakes) % len(found)])


def unscaling(layout: Layout, entries: Array) -> tuple[Array, Array]:
    """The matrix and the constant that give these entries of an observation in the task's units."""
    return np.eye(len(layout.names))[:, entries] * layout.scale[entries], layout.centre[entries]


def margins_of(task: Task, layout: Layout, has_belief: bool) -> Margins:
    system = task.system
    lakes = len(system.reservoirs)
    market = UsualMarket(task) if system.market else None
    in_market = market.inside if market else np.zeros(len(system.waterways), dtype=bool)
    prices = _prices(task, layout, has_belief, market)
    settled = prices.usual[:-1] if system.spot else prices.usual[1:]
    trend = _trend(prices.sampled, settled, prices.usual[-1:])
    energy, size = _steps(system)

    leaves = np.eye(lakes)[:, system.source]
    own_size = np.where(system.energy != 0, np.abs(system.energy), np.abs(size).max(axis=1) @ leaves)
    unit = np.where(in_market, _MARKET_SOFTNESS, _SOFTNESS) * trend.spread * own_size
    following = np.where(in_market, _MARKET_FOLLOWING, 1.0)

    # Each of these is for a unit of some lake's price, action or price to come, and in units of the sigmoid.
    paid = leaves * system.paid_energy[:, None] / unit  # (T - 1, reservoirs, waterways)
    by_price_to_come = energy.T @ system.routes / unit
    by_action = trend.spread * size.T @ system.routes / unit
    by_price = following * (paid + trend.follows[:, :, None] * by_price_to_come)

    fill = np.eye(len(layout.names))[:, layout.state[:lakes]]
    at_the_centre = prices.now.constant[:, None]
    usual_part = (trend.to_come - trend.follows * settled) @ (following * by_price_to_come)
    spill_cost = system.spill_cost @ leaves / unit
    return Margins(
        by_action=by_action,
        by_observation=Linear(
            prices.now.weights @ by_price - 0.5 * fill @ by_action, (at_the_centre @ by_price)[:, 0] + usual_part
        ),
        over_spilling=Linear(prices.now.weights @ paid, (at_the_centre @ paid)[:, 0] + spill_cost),
        lean=(market.lean if market else 0) + np.where(system.energy == 0, _GATE_LEAN, 0),
        in_market=in_market,
        water_worth=float(np.abs(trend.to_come).mean() * np.abs(size).sum(axis=1).max()),
    )


def _prices(task: Task, layout: Layout, has_belief: bool, market: UsualMarket | None) -> _Prices:
    periods = task.stages - 1
    lakes = len(task.system.reservoirs)
    course = task.information.draw(min(_PATHS, max(2_000_000 // task.stages, 2)), stream("prices to come"))
    if market:
        sampled = market.along(course.tree)
        mean = sampled.mean(axis=1)
        return _Prices(_market_prices(course, layout, sampled), sampled, np.vstack([mean, mean[-1:]]))
    is_settled_now = task.system.spot and not task.price_delay
    weights, constant = shown(layout, "expected_price" if has_belief and not is_settled_now else "price", lakes)
    now = Linear(np.broadcast_to(weights, (periods, *weights.shape)), np.broadcast_to(constant, (periods, lakes)))
    return _Prices(now, course.tree.price.reshape(periods, course.tree.roots, -1), usual_figures(task).price)


def _market_prices(course: Course, layout: Layout, prices: Array) -> Linear:
    """For each period, the regression of `prices` on the price and the demands that are shown."""
    information = course.information
    tree = course.tree
    names = ["price", *(f"signal:{information.sees[column]}" for column in information.demanded)]
    entries = np.array([layout.names.index(name) for name in names])
    figures = np.hstack([tree.price[:, :1], tree.demands[: tree.inner]])
    scaled = ((figures - layout.centre[entries]) / layout.scale[entries]).reshape(*prices.shape[:2], -1)
    mean = scaled.mean(axis=1, keepdims=True)
    centred = scaled - mean
    squares = centred.swapaxes(1, 2) @ centred + 1e-6 * np.eye(len(entries))
    slopes = np.linalg.solve(squares, centred.swapaxes(1, 2) @ prices)
    return Linear(np.eye(len(layout.names))[:, entries] @ slopes, prices.mean(axis=1) - (mean @ slopes)[:, 0])


def _trend(price: Array, settled: Array, final: Array) -> _Trend:
    """`price` is a sample of the prices that flows are settled at, and `settled` and `final` are the usual ones."""
    periods_left = np.arange(len(price), 0, -1)[:, None]
    mean_later = _sums_to_the_end(np.concatenate([price[1:], price[-1:]])) / periods_left[:, None]
    surprise = price - price.mean(axis=1, keepdims=True)
    later_surprise = mean_later - mean_later.mean(axis=1, keepdims=True)
    variance = np.maximum((surprise**2).mean(axis=1), 1e-18 * np.abs(price).max() ** 2 + 1e-300)
    follows = ((surprise * later_surprise).mean(axis=1) / variance).clip(0, 1)
    to_come = _sums_to_the_end(np.concatenate([settled[1:], final])) / periods_left
    spread = np.sqrt(((price - to_come[:, None] - follows[:, None] * surprise) ** 2).mean())
    return _Trend(to_come, follows, float(max(spread, 0.05 * np.abs(price).mean())) or 1.0)


def _sums_to_the_end(table: Array) -> Array:
    return table[::-1].cumsum(axis=0)[::-1]


def _steps(system: System) -> tuple[Array, Array]:
    """(reservoirs, reservoirs): the energy of each step on a lake's best way down, and the same with none that is 0."""
    lakes = len(system.reservoirs)
    energy = np.zeros((lakes + 1, lakes))  # the last row is OUTSIDE
    size = np.zeros((lakes + 1, lakes))
    total = np.zeros(lakes + 1)
    paid = system.paid_energy.mean(axis=0)
    least_step = 0.25 * (np.abs(system.energy).max() or 1.0)
    for i in system.order[::-1]:
        (ways,) = np.nonzero((system.source == i) & (system.energy >= 0) & (system.max_flow > 0))
        below = OUTSIDE
        step = 0.0
        if len(ways):
            best = ways[np.argmax(paid[ways] + total[system.target[ways]])]
            below = system.target[best]
            step = max(paid[best], 0)
        total[i] = total[below] + step
        energy[i] = energy[below]
        energy[i, i] = step
        size[i] = size[below]
        size[i, i] = step or least_step
    return energy[:-1], size[:-1]
