"""Fines that mean "never", and variants of a system that solvers can work with in their place.

A *fine* is the cost of spill, of a shortfall, of a missed minimum or ramp, or of a market's deficit, surplus or supply.
Lowering one raises every policy's return. So a bound on the `capped` system is a bound on the true one.

An optimal policy sits on its limits, where rounding would be fined. One that is planned `with_margins` keeps a hair's
breadth away from them.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from hydrogym.model.market import Market
from hydrogym.model.state.ramps import Ramps
from hydrogym.model.system import OUTSIDE, System
from hydrogym.support.arrays import Array

LARGE = 1e3  # times what water can earn: above this, the fine on a float32 action's rounding starts to matter
_MARGIN = 3e-8  # of max_flow, which is twice the most by which a float32 action misses a flow


def water_worth(system: System, highest_price: float) -> float:
    """About the most that a unit of water can earn. Where it can earn nothing, the least of the fines."""
    offer = system.market.usual_offer if system.market else 0.0
    is_a_fine = 0 < LARGE**2 * highest_price < offer  # a market's only supply may be one of last resort
    price = highest_price if is_a_fine else max(highest_price, offer)
    through_turbines = max(system.energy_below.max(), np.abs(system.energy).max())
    paid_energy = through_turbines * np.abs(system.operating.price_factor).max()
    stored_energy = np.abs(system.terminal_weight * system.stored_energy).max()
    worth = max(price * max(paid_energy, stored_energy), system.operating.end_value.max(initial=0))
    if worth > 0:
        return float(worth)
    fines = fines_of(system)
    return float(fines.min()) if len(fines) else 1.0


def fines_of(system: System) -> Array:
    """Those above zero, for a unit of water. That on a shortfall is left out, since its default is above all others."""
    rules = system.operating
    fines = [system.spill_cost, rules.min_level_cost[rules.min_level.any(axis=0)], rules.min_flow_cost]
    if system.ramps:
        fines.append(system.ramps.cost)
    if market := system.market:
        supply_cost = market.cost[:, market.side > 0].max(axis=0)
        fines += [market.unit * cost for cost in (market.deficit_cost, market.surplus_cost, supply_cost)]
    every = np.concatenate(fines)
    return every[(every > 0) & (every < np.inf)]


def largest_fine(system: System) -> float:
    return float(fines_of(system).max(initial=0))


def has_fines_above(system: System, cap: float, dries: bool) -> bool:
    """Whether `capped` would lower one that can be incurred. `dries` says whether an inflow can be negative."""
    if largest_fine(system) > cap:
        return True
    return dries and bool((system.shortfall_cost > _shortfall_cap(system, cap)).any())


def _shortfall_cap(system: System, cap: float) -> Array:
    """A shortfall must stay dearer than all that its water could save, or an LP would buy one."""
    unset = dataclasses.replace(system, shortfall_cost=np.full(len(system.reservoirs), np.nan))
    price = cap / (np.abs(system.paid_energy).max() or 1)
    return cap + default_shortfall_cost(unset, price, len(system.discounts))


def capped(system: System, cap: float) -> System:
    """With no fine above `cap` for a unit of water."""
    return _lowered(system, cap, lambda fine: np.minimum(fine, cap))


def softened(system: System, cap: float) -> System:
    """As `capped`, but the fines keep their order: one that is k times the cap becomes 1 + log k times it."""
    return _lowered(system, cap, lambda fine: np.minimum(fine, cap * (1 + np.log(np.maximum(fine / cap, 1)))))


def _lowered(system: System, cap: float, lower: Callable[[Array], Array]) -> System:
    rules = system.operating
    market = system.market
    rules = dataclasses.replace(
        rules, min_level_cost=lower(rules.min_level_cost), min_flow_cost=lower(rules.min_flow_cost)
    )
    if market:
        unit = market.unit
        allows_deficit = market.deficit_cost < np.inf
        market = dataclasses.replace(
            market,
            deficit_cost=np.where(allows_deficit, lower(market.deficit_cost * unit) / unit, np.inf),
            surplus_cost=lower(market.surplus_cost * unit) / unit,
            cost=np.where(market.side > 0, lower(market.cost * unit) / unit, market.cost),
        )
    ramps = system.ramps and dataclasses.replace(system.ramps, cost=lower(system.ramps.cost))
    spill_cost = lower(system.spill_cost)
    lowered = dataclasses.replace(system, operating=rules, market=market, ramps=ramps, spill_cost=spill_cost)
    return dataclasses.replace(lowered, shortfall_cost=np.minimum(system.shortfall_cost, _shortfall_cap(lowered, cap)))


def _slips(system: System) -> Array:
    return _MARGIN * np.minimum(system.max_flow, system.most_water)


def drift_of(system: System) -> Array:
    """(reservoirs,): how far float32 actions may take a level from its plan, as their slips add up."""
    return np.abs(system.routes) @ _slips(system) * np.sqrt(len(system.open_flow))


def with_margins(system: System, least_fine: float) -> System:
    """With the limits moved in a little, wherever passing one costs more than `least_fine`."""
    rules = system.operating
    slip = _slips(system)
    drift = drift_of(system)
    is_steep = rules.min_level_cost > least_fine
    min_level = rules.min_level + drift * is_steep * (rules.min_level > 0)
    max_level = np.array(rules.max_level)
    max_level[1:] = np.maximum(max_level[1:] - drift * (system.spill_cost > least_fine), 0)
    min_flow = rules.min_flow + (rules.covers @ slip) * (rules.min_flow_cost > least_fine) * (rules.min_flow > 0)
    rules = dataclasses.replace(
        rules, min_level=np.minimum(min_level, max_level), max_level=max_level, min_flow=min_flow
    )
    market = system.market and _market_with_margins(system.market, slip, least_fine / system.market.unit)
    ramps = system.ramps and _ramps_with_margins(system.ramps, slip + drift[system.source], least_fine)
    return dataclasses.replace(system, operating=rules, market=market, ramps=ramps, regulated=True)


def _ramps_with_margins(ramps: Ramps, slip: Array, least_fine: float) -> Ramps:
    """Both flows of a change may slip, and one that empties a lake also by that lake's drift."""
    margin = 2 * (ramps.covers @ slip) * (ramps.cost > least_fine)
    return dataclasses.replace(ramps, max_change=np.maximum(ramps.max_change - margin, 0))


def _market_with_margins(market: Market, slip: Array, least_fine: float) -> Market:
    """A little more demand where a deficit is dear, and a little less where only a surplus is."""
    dear_deficit = (market.deficit_cost > least_fine) & (market.deficit_cost < np.inf)
    dear_surplus = (market.surplus_cost > least_fine) & ~dear_deficit
    energy = np.abs(market.delivery) @ slip
    return dataclasses.replace(market, demand=market.demand + energy * dear_deficit - energy * dear_surplus)


def default_shortfall_cost(system: System, highest_price: float, stages: int) -> Array:
    """A cost above anything that a unit of water can earn or save.

    Without a loop a unit passes each waterway once; with one it can go round in every period. It can help
    to meet a minimum level at every time. A reservoir costs more than those below it, or the LP would buy water
    upstream to cover a shortfall downstream.
    """
    returns = system.downhill_order is None or bool(((system.energy < 0) & (system.target != OUTSIDE)).any())
    rules = system.operating
    passes = stages - 1 if returns else 1
    energy = np.abs(system.paid_energy).max(axis=0).sum() * passes
    if system.head:  # a unit also raises the head for all others, in every period
        paid = np.abs(system.paid_energy).max(axis=0)[system.head.waterway]
        pieces = system.head.pieces
        flow = np.minimum(system.max_flow, system.most_water)[system.head.waterway]
        energy = energy * max(pieces[:, :, 1].max(), 1) + stages * (paid * flow) @ pieces[:, :, 3].max(axis=1)
    energy += np.abs(system.terminal_weight * system.stored_energy).max()
    saved = (rules.min_flow_cost * rules.covers.sum(axis=1)).sum() * passes + rules.end_value.max(initial=0)
    saved += ((rules.min_level > 0) * rules.min_level_cost).max(axis=1).sum()
    if system.ramps:  # a unit can ease a fall into its period, and a rise out of it
        saved += 2 * (system.ramps.cost * system.ramps.covers.sum(axis=1)).sum() * passes
    worth = 2 * (highest_price * energy + system.spill_cost.max() + saved) or 1.0
    cost = np.append(system.shortfall_cost, 0.0)
    for i in system.order[::-1]:
        if np.isnan(cost[i]):
            cost[i] = worth + np.nanmax(cost[system.target[system.source == i]].tolist() + [0.0])
    return cost[:-1]
