"""The rules of a period as an LP. Every solver reads them from here.

A node is given the *state* that its parent left, and its own *noise*: the inflows, and then a market's demands. Some
columns are *chosen*. Each of the others has a *row*:

    column = of_chosen · chosen columns + of_state · state + of_noise · noise

Every column lies between two limits and has a concave piecewise-linear worth: a gain for each unit, less a cost for
each unit below each of its kinks. The columns `left` are the state that the children get. For a lake, let *water* be
its entry of the state plus its inflow and its shortfall, and *moved* be what arrives less what is released:

                chosen                    spill                       left for the children
decide_first    flows, shortfall, V(t)    water - V(t)                V(t) + moved
inflow_first    flows, shortfall, V(t+1)  water + moved - V(t+1)      V(t+1)

The last time has no flows, and its price is the worth of a unit that is left. Each time has its own money,
so under decide_first what a period spills or misses is charged a time later, and with interest.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydrogym.lp.columns import FIGURES, Columns, Kinks, Terms, deciding, joined_groups, until_the_end
from hydrogym.lp.envelope import Envelope
from hydrogym.lp.flow_rules import flow_rules
from hydrogym.lp.head_columns import envelopes_of, lost_columns, plane_columns
from hydrogym.lp.market_columns import area_columns, trade_columns
from hydrogym.lp.merit_order import is_apart
from hydrogym.model.market import Market
from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from hydrogym.support.arrays import Array


@dataclass(frozen=True, eq=False, repr=False)
class Stage:
    name: Array  # (columns,): the group of each. The flows come first, and the chosen columns before the others
    owner: Array  # (columns,): the reservoir whose price and deficit apply
    rows: Array  # (columns that are not chosen, chosen columns + state + noise)
    low: Array  # (T, columns), like the next four. A limit that cannot bind is infinite
    high: Array
    per_deficit: Array  # what each unit of negative inflow adds to `high`
    gain: Array
    per_price: Array  # what each unit of price adds to `gain`
    kinks: Kinks
    constant: Array  # (T,): money that is certain
    left: Array  # (entries,): the column of each entry of the state. None has noise in its row
    level: Array  # (reservoirs,): the column of each, like the next two
    spill: Array
    draw: Array  # whose lower limit says that releases need water at hand
    floor_follows: Array  # (T,): whether the lower limits of `draw` imply those of `level`
    level_is_given: Array  # (T,): whether it is V(1), which lies within its limits anyway
    level_last: bool  # whether `level` is the one after the flows
    discount: float  # what the next time's money counts

    @property
    def chosen(self) -> int:
        return len(self.name) - len(self.rows)

    @property
    def flows(self) -> int:
        return len(self.columns("flow"))

    def columns(self, name: str) -> Array:
        return np.flatnonzero(self.name == name)

    @cached_property
    def sums(self) -> Array:
        """(columns, chosen columns + state + noise): `rows`, after a row for each chosen column itself."""
        return np.vstack([np.eye(self.chosen, self.rows.shape[1]), self.rows])

    @property
    def of_chosen(self) -> Array:
        return self.sums[:, : self.chosen]

    @property
    def of_state(self) -> Array:
        return self.sums[:, self.chosen : self.chosen + len(self.left)]

    @property
    def of_noise(self) -> Array:
        return self.sums[:, self.chosen + len(self.left) :]

    def noise_on(self, tree: Tree) -> Array:
        """(nodes, noise). A part without the market has no use for the tree's demands."""
        if self.of_noise.shape[1] == len(self.level):
            return tree.inflow
        return np.hstack([tree.inflow, tree.demands])

    @property
    def ends_idle(self) -> bool:
        """Whether the last time has no limit and no choice, and only values the state."""
        return bool(np.isinf(self.low[-1, self.level]).all())

    @property
    def final_worth(self) -> Array:
        """(reservoirs, entries): what each entry brings at the last time, for each unit of price, if nothing spills."""
        of_state = self.of_state + self.of_chosen[:, self.level] @ self.of_state[self.spill]
        return np.eye(len(self.level))[:, self.owner] @ (self.per_price[-1, :, None] * of_state)

    def steps(self, time: int) -> list[tuple[bool, bool]]:
        """A time as steps from one level to the next: whether the inflow arrives in each, and whether water leaves."""
        decides = time < len(self.low) - 1
        if self.level_last:
            return [(True, True)] if decides else []
        return [(True, False), (False, True)] if decides else [(True, False)]

    def in_units(self, water: float, price: float) -> "Stage":
        """The state and all of the noise are then counted in `water`."""
        return dataclasses.replace(
            self,
            low=self.low / water,
            high=self.high / water,
            gain=self.gain / price,
            kinks=self.kinks._replace(cost=self.kinks.cost / price, level=self.kinks.level / water),
            constant=self.constant / (water * price),
        )

    def between(self, first: int, end: int) -> "Stage":
        """Only these times."""
        tables = (*FIGURES, "constant", "floor_follows", "level_is_given")
        kinks = self.kinks._replace(level=self.kinks.level[first:end], applies=self.kinks.applies[first:end])
        return dataclasses.replace(self, kinks=kinks, **{name: getattr(self, name)[first:end] for name in tables})


def build_stage(system: System, dries: Array, soft: bool = False) -> Stage:
    """`dries: (reservoirs,)` marks those that can have a negative inflow.

    With `soft`, paper rules allow spill and shortfall at `system.violation_cost`. That relaxes the task,
    so bounds stay valid, and it gives every node a solution.
    """
    lakes = _Lakes(system, dries, soft and system.paper_rules)
    market = system.market
    envelopes = envelopes_of(system)
    terms = Terms.of_sizes(
        flow=len(system.waterways),
        shortfall=len(lakes.short),
        level=len(system.reservoirs),
        trade=int(is_apart(market).sum()) if market else 0,
        lost=len(envelopes),
        state=len(system.state),
        inflow=len(system.reservoirs),
        demand=len(market.signalled) if market else 0,
    )

    groups = [_flow_columns(system, envelopes, terms), lakes.shortfall(terms), lakes.level(terms)]
    if market:
        groups.append(trade_columns(market, terms.trade, system.market_home, market.unit))
    if envelopes:
        groups.append(lost_columns(system, envelopes, terms))

    groups += [lakes.spill(terms), lakes.draw(terms), *flow_rules(system, terms)]
    if not system.inflow_first:
        groups.append(lakes.left(terms))
    groups.append(_carried_columns(system, terms))
    if market:
        demand = np.eye(len(market.areas))[:, market.signalled] @ terms.demand
        brought = market.delivery @ terms.flow - demand
        groups.append(area_columns(market, terms.trade, brought, system.market_home, market.unit))
    groups += plane_columns(system, envelopes, terms, lakes.water_left(terms))
    return _assembled(system, groups, terms.chosen)


def _flow_columns(system: System, envelopes: dict[int, Envelope], terms: Terms) -> Columns:
    full_head = np.ones(len(system.waterways))
    for k, planes in envelopes.items():
        full_head[k] = planes.highest
    return Columns(
        "flow",
        system.source,
        terms.flow,
        high=until_the_end(system.open_flow, 0),
        per_price=until_the_end(system.paid_energy * system.takes_price * full_head, 0),
    )


def _carried_columns(system: System, terms: Terms) -> Columns:
    """The entries of the state after the levels. Water among them has its lake's worth at the end."""
    state = system.state
    others = slice(state.lakes, None)
    is_last = ~deciding(len(system.discounts))
    return Columns(
        "carried",
        state.owner[others],
        state.keeps[others] @ terms.state + state.adds[others] @ terms.flow,
        low=-np.inf,
        per_price=is_last & state.ends_in[others].any(axis=1),
    )


class _Lakes:
    """The columns of the lakes' balances."""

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
        target_level = _at_the_levels_time(system, targets.level)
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
            high=np.where(self.is_bounded, _at_the_levels_time(system, system.operating.max_level), np.inf),
            per_price=~self.decides & ~self.gets_carried_water,
            kinks=kinks,
            constant=_at_the_levels_time(system, end_bonus),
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


def _at_the_levels_time(system: System, table: Array) -> Array:
    """Under inflow_first a time's `level` is the next time's, and the last has none that counts."""
    if system.inflow_first:
        return np.concatenate([table[1:], np.zeros_like(table[:1])])
    return table


def _assembled(system: System, groups: Sequence[Columns], chosen: int) -> Stage:
    times = len(system.discounts)
    fields = joined_groups(groups, times, chosen)

    def columns(name: str) -> Array:
        return np.flatnonzero(fields["name"] == name)

    water_left = columns("level" if system.inflow_first else "left")
    draw = water_left.copy()
    draw[fields["owner"][columns("draw")]] = columns("draw")
    return Stage(
        **fields,
        left=np.concatenate([water_left, columns("carried")]),
        level=columns("level"),
        spill=columns("spill"),
        draw=draw,
        floor_follows=deciding(times).ravel() & (not system.inflow_first),
        level_is_given=_at_the_levels_time(system, np.arange(times) == 0),
        level_last=system.inflow_first,
        discount=system.discount,
    )


def market_stage(market: Market) -> Stage:
    """The market alone, without a state. Its noise is each area's demand, less the waterways' energy."""
    times = len(market.demand) + 1
    terms = Terms.of_sizes(trade=int(is_apart(market).sum()), demand=len(market.areas))
    groups = [
        trade_columns(market, terms.trade, owner=0, unit=1),
        area_columns(market, terms.trade, -terms.demand, owner=0, unit=1),
    ]
    none = np.empty(0, dtype=np.int64)
    never = np.zeros(times, dtype=bool)
    return Stage(
        **joined_groups(groups, times, terms.chosen),
        left=none,
        level=none,
        spill=none,
        draw=none,
        floor_follows=never,
        level_is_given=never,
        level_last=True,
        discount=1.0,
    )
