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

from hydrogym.lp.columns.envelope import Envelope
from hydrogym.lp.columns.flow_rules import flow_rules
from hydrogym.lp.columns.groups import FIGURES, Columns, Kinks, Terms, deciding, joined_groups, until_the_end
from hydrogym.lp.columns.head import envelopes_of, lost_columns, plane_columns
from hydrogym.lp.columns.lakes import Lakes, at_the_levels_time
from hydrogym.lp.columns.market import area_columns, trade_columns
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
    lakes = Lakes(system, dries, soft and system.paper_rules)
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
        level_is_given=at_the_levels_time(system, np.arange(times) == 0),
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
