"""A system's LP on one path, as a network. A property test holds it to the `Stage`.

Each period has the same nodes and arcs. An arc takes from 0 to `most` from its tail to its head, and gains a fixed
amount for each unit. What a node gets from outside must leave it. Water ends in the *sea*, where no balance is kept.

    a lake's node     gets the level; its waterways start here, and so do the arcs that keep water or spill it
    its second node   gets what comes too late to be released, if anything does; keeping and spilling then start here
    a rule's node     lies before the waterways of a minimum flow or a shared limit
    an area's node    gets the market's waterways, and gives its demand

A concave worth is a row of parallel arcs. All amounts are water, and so a market's energy must be in proportion to it.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hydrogym.model.market import Market
from hydrogym.model.system import OUTSIDE, System
from hydrogym.support.arrays import Array

SEA = -1
_LAYERS = 4  # of a lake


class Network(NamedTuple):
    """The first arcs are the waterways. The nodes' numbers go on into the next period."""

    tail: Array  # (arcs,), like the next three
    head: Array
    owner: Array  # the lake whose price applies
    is_kept: Array  # whether it gains that lake's terminal value in the last period
    most: Array  # (T - 1, arcs), like the next three
    liking: Array  # settles ties
    gain: Array
    per_price: Array
    given: Array  # (T - 1, nodes): what comes from outside, apart from the noise
    of_noise: Array  # (reservoirs + the market's signals, nodes)


@dataclass
class _Builder:
    periods: int
    nodes: int
    arcs: list[tuple[Any, ...]] = field(default_factory=list)

    def new_nodes(self, count: int) -> Array:
        self.nodes += count
        return np.arange(self.nodes - count, self.nodes)

    def add(
        self,
        tail: int,
        head: int,
        most: Any,
        gain: Any = 0,
        per_price: Any = 0,
        owner: int = 0,
        is_kept: bool = False,
        liking: Any = 0,
    ) -> None:
        tables = (np.broadcast_to(table, self.periods) for table in (most, liking, gain, per_price))
        self.arcs.append((tail, head, owner, is_kept, *tables))


def network_of(system: System) -> Network | None:
    """None if the LP is no network, or not one that this module lays out. Inflows must not be negative."""
    if system.paper_rules or system.head or not system.state.is_levels_alone:
        return None
    lakes = np.arange(len(system.reservoirs))
    builder = _Builder(len(system.open_flow), len(lakes))
    is_late = (system.energy < 0) | (not system.inflow_first)
    gets_late_water = np.isin(lakes, system.target[is_late]) | (not system.inflow_first)
    second = lakes.copy()
    second[gets_late_water] = builder.new_nodes(gets_late_water.sum())
    heads = np.where(is_late, second[system.target], system.target)
    heads[system.target == OUTSIDE] = SEA

    market = system.market
    areas = builder.new_nodes(len(system.areas))
    energy = _energy_of_a_unit(system, market) if market else 1.0
    tails = _add_rules(builder, system)
    if tails is None or energy is None:
        return None
    if market:
        heads = np.where(market.member >= 0, areas[market.member], heads)
    rule_arcs = builder.arcs
    builder.arcs = []
    for k, lake in enumerate(system.source):
        paid = system.paid_energy[:, k] * system.takes_price[k]
        builder.add(tails[k], heads[k], system.open_flow[:, k], per_price=paid, owner=lake)
    builder.arcs += rule_arcs
    for lake in lakes.tolist():
        if gets_late_water[lake]:
            builder.add(lake, second[lake], np.inf)
        builder.add(second[lake], SEA, np.inf, -system.spill_cost[lake])
        _add_store(builder, system, lake, second[lake])

    given = np.zeros((builder.periods, builder.nodes))
    of_noise = np.eye(builder.nodes)[lakes if system.inflow_first else second]
    if market:
        _add_market(builder, market, areas, energy)
        given[:, areas] = (market.least @ market.effect.T - market.demand) / energy
        of_noise = np.vstack([of_noise, -np.eye(builder.nodes)[areas[market.signalled]] / energy])
    tail, head, owner, is_kept, most, liking, gain, per_price = map(np.array, zip(*builder.arcs, strict=True))
    return Network(tail, head, owner, is_kept, most.T, liking.T, gain.T, per_price.T, given, of_noise)


def _energy_of_a_unit(system: System, market: Market) -> float | None:
    """Where the market's waterways leave the system, and all yield the same."""
    inside = market.member >= 0
    energies = np.unique(market.delivery.sum(axis=0)[inside])
    if len(energies) != 1 or energies[0] <= 0 or (system.target[inside] != OUTSIDE).any():
        return None
    return float(energies[0])


def _add_rules(builder: _Builder, system: System) -> Array | None:
    """The node at which each waterway starts. None unless each rule's ways start at one, after all wider rules."""
    rules = system.operating
    minimums = zip(rules.covers, rules.min_flow.T, rules.min_flow_cost, strict=True)
    limits = zip(system.shared, system.open_shared_flow.T, strict=True)
    each = [(covers, [(least, cost), (np.inf, 0)]) for covers, least, cost in minimums]
    each += [(covers, [(most, 0)]) for covers, most in limits]
    tails = np.array(system.source)
    for covers, pieces in sorted(each, key=lambda rule: -rule[0].sum()):
        starts = np.unique(tails[covers > 0])
        if len(starts) > 1:
            return None
        (node,) = builder.new_nodes(1)
        tails[covers > 0] = node
        for most, gain in pieces:
            builder.add(starts[0], node, most, gain)
    return tails


def _add_store(builder: _Builder, system: System, lake: int, tail: int) -> None:
    """An arc for each layer of a lake, with an edge at each kink in its worth. It needs the number of all nodes.

    Many plans are often as good on the forecast. The layers are liked as a logarithmic barrier would, so that of those
    plans one is taken that keeps the lakes off their limits. That leaves most room for the forecast to be wrong.
    """
    rules = system.operating
    targets = rules.targets
    own = np.flatnonzero(targets.reservoir == lake)
    cost = targets.cost[own] * np.where(own < targets.minimums, 1, system.discount)
    kinks = targets.level[1:, own]
    highest = rules.max_level[1:, lake, None]
    smallness = 1 / (1 + system.capacity[lake] / (np.median(system.capacity) or 1))
    layers = highest * np.arange(1, _LAYERS + 1) / _LAYERS
    tops = np.sort(np.hstack([np.minimum(kinks, highest), layers]), axis=1)
    for top, size in zip(tops.T, np.diff(tops, prepend=0).T, strict=True):
        fill = np.clip((top - size / 2) / np.maximum(highest[:, 0], 1e-300), 0.05, 0.95)
        liking = (1 / fill - 1 / (1 - fill)) * smallness
        gain = (kinks >= top[:, None]) @ cost
        builder.add(tail, builder.nodes + lake, size, gain, owner=lake, is_kept=True, liking=liking)


def _add_market(builder: _Builder, market: Market, areas: Array, energy: float) -> None:
    for trade, effect in enumerate(market.effect.T):
        tail, head = (np.append(areas[effect == sign], SEA)[0] for sign in (-1, 1))
        most = np.minimum(market.most[:, trade], market.reach[trade]) - market.least[:, trade]
        builder.add(tail, head, most / energy, -market.cost[:, trade] * energy, -market.price_factor[:, trade] * energy)
    for area, deficit_cost, surplus_cost in zip(areas, market.deficit_cost, market.surplus_cost, strict=True):
        builder.add(area, SEA, np.inf, -surplus_cost * energy)
        if deficit_cost < np.inf:
            builder.add(SEA, area, np.inf, -deficit_cost * energy)
