"""Clear a market at the least cost, given the flows, by the stage simplex.

Each solve starts afresh, so that a copy gets the same prices in any batch, also where several would do.
"""

import dataclasses
import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hydrogym.lp import simplex
from hydrogym.lp.basis import Basis, Work, amount_of, make_basis, make_work
from hydrogym.lp.compression import compressed
from hydrogym.lp.form import Form, column_count, form_of
from hydrogym.lp.merit_order import is_apart, merit_order
from hydrogym.lp.stage import market_stage
from hydrogym.model.market import Market
from hydrogym.model.physics import ROUNDING
from hydrogym.support.arrays import Array, Sparse, sparse_of
from hydrogym.support.compiled import Repeated
from hydrogym.support.errors import HydrogymError
from hydrogym.support.threads import in_parallel

_COPIES_WORTH_SHARING = 1000
_ROUNDING = 1e-7


class _Batch(NamedTuple):
    period: Array  # (batch,)
    flow: Array  # (batch, waterways)
    price: Array  # (batch, 1): S(t)
    demand: Array  # (batch, areas): what signals give, in the unit of energy. The flows' energy is taken from it
    money: Array  # (batch,): the rest are the results
    area_price: Array  # (batch, areas)
    amount: Array  # (batch, the stage's columns)


@dataclass(frozen=True, eq=False, repr=False)
class Cleared:
    """In the money of each period's own time."""

    money: Array  # (batch,): the buyers', less all costs
    price: Array  # (batch, areas), like the next
    deficit: Array
    _clearing: "Clearing"
    _period: Array
    _amount: Array

    def trades(self) -> Array:
        """(batch, trades)."""
        market = self._clearing.market
        orders = self._clearing.orders
        amounts = np.empty((len(self.money), len(market.side)))
        amounts[:, is_apart(market)], levels = np.hsplit(self._amount, [-len(orders)])
        for order, level in zip(orders, levels.T, strict=True):
            amounts[:, order.trade] = order.amounts(market, self._period, level)
        return amounts


class Clearing:
    def __init__(self, market: Market) -> None:
        self._true_market = market
        self._compression = compressed(market)
        self.market = market = self._compression.market
        self.orders = [merit_order(market, area) for area in range(len(market.areas))]
        self._energy_unit, self._price_unit = (2.0 ** round(np.log2(x)) for x in (market.size, market.usual_price))
        self._rounding = ROUNDING * market.size
        self._form = form_of(market_stage(market).in_units(self._energy_unit, self._price_unit))
        self._delivery = sparse_of(market.delivery / self._energy_unit)
        self._spare_rooms: list[tuple[Basis, Work]] = []  # making one takes longer than a solve
        self._deficit_below = np.column_stack([order.level[:, -1] for order in self.orders])
        self._deficit_below[:, market.deficit_cost == np.inf] = -np.inf

    def __call__(self, period: Array, flow: Array, price: Array, demand: Array) -> Cleared:
        """`period` and `price` are (batch,), `flow` (batch, waterways), and `demand` (batch, signals)."""
        form = self._form
        count = len(period)
        areas = len(self.orders)
        period = period.astype(np.int64)
        given = np.zeros((count, areas))
        given[:, self.market.signalled] = demand / self._energy_unit
        results = np.empty(count), np.empty((count, areas)), np.empty((count, column_count(form)))
        batch = _Batch(period, np.array(flow, float, order="C"), price[:, None] / self._price_unit, given, *results)
        kernel = _CLEAR.within(count * 10 * len(form.figure))

        def solve(rows: Array) -> int:
            try:
                room = self._spare_rooms.pop()
            except IndexError:  # other threads have them all
                room = make_basis(form), make_work(form)
            failed = kernel(form, self._delivery, batch, rows, *room)
            self._spare_rooms.append(room)
            return failed

        order = np.argsort(period, kind="stable")
        if sum(in_parallel(solve, np.array_split(order, 2)) if count >= _COPIES_WORTH_SHARING else [solve(order)]):
            raise HydrogymError("the market could not be cleared: its figures span too many orders of magnitude")
        amount = batch.amount * self._energy_unit
        deficit = self._beyond_rounding(self._deficit_below[period] - amount[:, -areas:])
        money = batch.money * (self._energy_unit * self._price_unit)
        cleared = Cleared(money, batch.area_price * self._price_unit + 0.0, deficit, self, period, amount)
        return self._at_true_costs(cleared, price) if len(self._compression.true) else cleared

    def _beyond_rounding(self, energy: Array) -> Array:
        return np.where(energy > self._rounding, energy, 0)

    def _at_true_costs(self, cleared: Cleared, price: Array) -> Cleared:
        """The money is summed anew from what was traded, so that no huge figures have to cancel."""
        market = self._true_market
        period = cleared._period
        plenty = np.column_stack([order.level[:, 0] for order in self.orders])[period]
        surplus = self._beyond_rounding(cleared._amount[:, -len(self.orders) :] - plenty)
        unit_costs = market.cost[period] + market.price_factor[period] * price[:, None]
        cost = (self._beyond_rounding(cleared.trades()) * unit_costs).sum(axis=1) + surplus @ market.surplus_cost
        cost += cleared.deficit @ np.nan_to_num(market.deficit_cost, posinf=0)
        return dataclasses.replace(cleared, money=-cost, price=self._compression.true_prices(cleared.price))


@functools.lru_cache(maxsize=4)
def clearing_of(market: Market) -> Clearing:
    return Clearing(market)


def _clear(form: Form, delivery: Sparse, batch: _Batch, rows: Array, basis: Basis, work: Work) -> int:
    """It gives the number of solves that failed."""
    failed = 0
    time = -1
    no_state = work.slopes
    for b in rows:
        if batch.period[b] != time:
            time = batch.period[b]
            simplex.set_time(form, time, work)
        demand = batch.demand[b]
        for area in range(len(demand)):
            for entry in range(delivery.start[area], delivery.start[area + 1]):
                demand[area] -= delivery.value[entry] * batch.flow[b, delivery.column[entry]]
        simplex.pose(form, time, no_state, demand, batch.price[b], work)
        simplex.start_cold(form, basis, work)
        simplex.take_up(form, basis, work)
        excess, _ = simplex.optimise(form, basis, work, 50 + 20 * column_count(form))
        if not excess <= _ROUNDING:
            failed += 1
        batch.money[b] = simplex.money(form, time, basis, work)
        for area in range(len(demand)):
            batch.area_price[b, area] = work.dual[area]
        for j in range(column_count(form)):
            batch.amount[b, j] = amount_of(basis, work, j)
    return failed


_CLEAR = Repeated(_clear, fastmath=True)
