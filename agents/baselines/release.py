"""Raise and cut one period's flows, within availability and the shared limits.

The batch is the last axis of every array, so that the kernels' inner loops fill vector registers. `at_hand` is the
water that each lake may release, `spare` what it has above the level that it should keep, and `surplus` what it has
above the level that it may keep. All are (reservoirs, batch), and before any flow.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.lp.basis import add_times, clear, copy
from hydrogym.model.system import System
from hydrogym.support.arrays import Array, Sparse, sparse_of
from hydrogym.support.compiled import Repeated


class Ways(NamedTuple):
    source: Array  # (waterways,), like the next two
    target: Array
    is_downhill: Array
    order: Array  # (reservoirs,)
    balance: Sparse  # (reservoirs, waterways), like the next
    draw: Sparse
    shared: Sparse  # (limits, waterways)
    limits_of: Sparse  # the same, by waterway
    covers: Sparse  # (minimum flows, waterways)
    minimums_of: Sparse  # the same, by waterway
    best_first: Array  # (T - 1, waterways), like the next
    most: Array
    most_shared: Array  # (T - 1, limits)
    least: Array  # (T - 1, minimum flows)
    fetches: bool  # whether water from above can be used at once


class Work(NamedTuple):
    stage: int
    flow: Array  # (waterways, batch)
    room: Array  # (batch,), like the next three
    free: Array
    total: Array
    wanted: Array
    asked: Array  # (reservoirs + 1, batch): of each lake on the way up a river
    visits: Array  # (reservoirs + 1, 2): each of those lakes, and the rank of its way that is being served


def ways_of(system: System, steady: bool = False) -> Ways:
    """Flows that are `steady` bring a lake as much in each period as they take, whatever their travel time."""
    rules = system.operating
    return Ways(
        source=np.array(system.source, dtype=np.int64),
        target=np.array(system.target, dtype=np.int64),
        is_downhill=system.energy >= 0,
        order=np.array(system.order, dtype=np.int64),
        balance=sparse_of(system.routes if steady else system.balance),
        draw=sparse_of(system.draw),
        shared=sparse_of(system.shared),
        limits_of=sparse_of(system.shared.T),
        covers=sparse_of(rules.covers),
        minimums_of=sparse_of(rules.covers.T),
        best_first=np.ascontiguousarray(np.argsort(-system.paid_energy, axis=1, kind="stable")),
        most=_dense(system.open_flow),
        most_shared=_dense(system.open_shared_flow),
        least=_dense(rules.min_flow),
        fetches=system.inflow_first,
    )


def _dense(table: Array) -> Array:
    return np.ascontiguousarray(table, dtype=float)


class Release:
    """It changes `flow: (waterways, batch)` in place."""

    def __init__(self, ways: Ways, stage: int, flow: Array) -> None:
        self.flow = flow
        self._ways = ways
        lakes = len(ways.order)
        scratch = np.empty((lakes + 5, flow.shape[1]))
        self._work = Work._make([stage, flow, *scratch[:4], scratch[4:], np.empty((lakes + 1, 2), dtype=np.int64)])

    def _run(self, kernel: Repeated, *figures: Array) -> None:
        kernel.within(10 * self.flow.size)(self._ways, self._work, *map(_dense, figures))

    def let_out(self, surplus: Array, usable: Array) -> None:
        """Have each reservoir shed its surplus and what reaches it, by the best ways first that are `usable`."""
        self._run(_LET_OUT, surplus, usable)

    def hold_back(self, at_hand: Array, spare: Array) -> None:
        """Cut releases, the worst first, to the water at hand and to what each reservoir can spare."""
        self._run(_HOLD_BACK, at_hand, spare)

    def raise_to(self, covers: Array, least: Array, at_hand: Array, spare: Array) -> None:
        """Raise each sum of `covers: (sums, waterways)` to `least: (sums, batch)`, by the best ways first."""
        self._run(_RAISE_TO, covers, least, at_hand, spare)

    def cut_to(self, covers: Array, most: Array) -> None:
        """Cut one sum of flows, by the worst ways first."""
        worst_first = self._ways.best_first[self._work.stage, ::-1]
        for k in worst_first[covers[worst_first] > 0]:
            self.flow[k] -= np.clip(covers @ self.flow - most, 0, self.flow[k])

    def refill(self, routes: Array, kept: Array, at_hand: Array, spare: Array) -> None:
        """Fetch from above what each reservoir lacks, where it has `kept` + `routes` @ flows more than it should."""
        self._run(_REFILL, routes, kept, at_hand, spare)

    def spare_those_below(self, surplus: Array) -> None:
        """Cut what would overflow further down, as far as its source has room and no minimum flow needs it."""
        self._run(_SPARE_THOSE_BELOW, surplus)


def _add_flows(matrix: Sparse, row: int, sign: float, flow: Array, total: Array) -> None:
    for entry in range(matrix.start[row], matrix.start[row + 1]):
        add_times(total, sign * matrix.value[entry], flow[matrix.column[entry]], len(total))


def _add_weighted(weights: Array, sign: float, flow: Array, total: Array) -> None:
    for k in range(len(weights)):
        if weights[k] != 0:
            add_times(total, sign * weights[k], flow[k], len(total))


def _is_wanted(amount: Array) -> bool:
    count = 0
    for b in range(len(amount)):
        count += amount[b] > 0
    return count > 0


def _find_room(ways: Ways, work: Work, k: int) -> None:
    """Fill `work.room` with how much a flow can rise."""
    room = work.room
    total = work.total
    flow = work.flow[k]
    most = ways.most[work.stage, k]
    for b in range(len(room)):
        room[b] = max(most - flow[b], 0.0)
    for limit in ways.limits_of.column[ways.limits_of.start[k] : ways.limits_of.start[k + 1]]:
        clear(total, len(total))
        _add_flows(ways.shared, limit, 1.0, work.flow, total)
        most = ways.most_shared[work.stage, limit]
        for b in range(len(room)):
            room[b] = min(room[b], max(most - total[b], 0.0))


def _after_flows(ways: Ways, work: Work, water: Array, i: int, result: Array) -> None:
    copy(water[i], result, len(result))
    _add_flows(ways.balance, i, 1.0, work.flow, result)


def _find_free(ways: Ways, work: Work, at_hand: Array, spare: Array, i: int) -> None:
    """Fill `work.free` with how much more a lake can release."""
    free = work.free
    _after_flows(ways, work, spare, i, free)
    undrawn = work.total
    copy(at_hand[i], undrawn, len(free))
    _add_flows(ways.draw, i, -1.0, work.flow, undrawn)
    for b in range(len(free)):
        free[b] = min(free[b], undrawn[b])


def _let_out(ways: Ways, work: Work, surplus: Array, usable: Array) -> None:
    for i in ways.order:
        for k in ways.best_first[work.stage]:
            if ways.source[k] == i and ways.is_downhill[k]:
                excess = work.free
                _after_flows(ways, work, surplus, i, excess)
                _find_room(ways, work, k)
                flow = work.flow[k]
                for b in range(len(flow)):
                    flow[b] += min(max(excess[b], 0.0), work.room[b]) * usable[k, b]


def _hold_back(ways: Ways, work: Work, at_hand: Array, spare: Array) -> None:
    for i in ways.order:
        for k in ways.best_first[work.stage, ::-1]:
            if ways.source[k] == i:
                _find_free(ways, work, at_hand, spare, i)
                flow = work.flow[k]
                for b in range(len(flow)):
                    flow[b] -= min(max(-work.free[b], 0.0), flow[b])


def _raise_to(ways: Ways, work: Work, covers: Array, least: Array, at_hand: Array, spare: Array) -> None:
    wanted = work.wanted
    asked = work.asked[0]
    for m in range(len(covers)):
        for k in ways.best_first[work.stage]:
            if covers[m, k] == 0:
                continue
            copy(least[m], wanted, len(wanted))
            _add_weighted(covers[m], -1.0, work.flow, wanted)
            if not _is_wanted(wanted):
                break
            _find_room(ways, work, k)
            _find_free(ways, work, at_hand, spare, ways.source[k])
            for b in range(len(wanted)):
                wanted[b] = min(max(wanted[b], 0.0), work.room[b])
                asked[b] = wanted[b] - work.free[b]
            if ways.fetches and _is_wanted(wanted):
                _fetch(ways, work, ways.source[k], at_hand, spare)
            _pass_on(ways, work, k, wanted, at_hand, spare)


def _pass_on(ways: Ways, work: Work, k: int, amount: Array, at_hand: Array, spare: Array) -> None:
    """Raise a flow by as much of `amount` as it can be, and leave the rest there."""
    _find_free(ways, work, at_hand, spare, ways.source[k])
    _find_room(ways, work, k)
    flow = work.flow[k]
    for b in range(len(flow)):
        more = min(max(min(amount[b], work.free[b]), 0.0), work.room[b])
        flow[b] += more
        amount[b] -= more


def _refill(ways: Ways, work: Work, routes: Array, kept: Array, at_hand: Array, spare: Array) -> None:
    asked = work.asked[0]
    for i in ways.order[::-1]:
        for b in range(len(asked)):
            asked[b] = -kept[i, b]
        _add_weighted(routes[i], -1.0, work.flow, asked)
        _fetch(ways, work, i, at_hand, spare)


def _fetch(ways: Ways, work: Work, lake: int, at_hand: Array, spare: Array) -> None:
    """Bring `work.asked[0]` into a lake. Each one that feeds it first fetches what it lacks for that, and so on up."""
    best_first = ways.best_first[work.stage]
    visits = work.visits
    visits[0, 0] = lake
    visits[0, 1] = -1
    depth = 0
    while depth >= 0:
        i = visits[depth, 0]
        rank = visits[depth, 1]
        amount = work.asked[depth]
        for k in best_first[rank:] if rank >= 0 else best_first[:0]:
            if _leads(ways, k, ways.source[best_first[rank]], i):
                _pass_on(ways, work, k, amount, at_hand, spare)
        rank = _next_feeder(ways, work, depth) if _is_wanted(amount) else len(best_first)
        if rank == len(best_first):
            depth -= 1
            continue

        feeder = ways.source[best_first[rank]]
        asked = work.asked[depth + 1]
        clear(asked, len(asked))
        for k in best_first[rank:]:
            if _leads(ways, k, feeder, i):
                _find_room(ways, work, k)
                add_times(asked, 1.0, work.room, len(asked))
        _find_free(ways, work, at_hand, spare, feeder)
        for b in range(len(asked)):
            asked[b] = min(amount[b], asked[b]) - work.free[b]
        visits[depth, 1] = rank
        depth += 1
        visits[depth, 0] = feeder
        visits[depth, 1] = -1


def _leads(ways: Ways, k: int, source: int, target: int) -> bool:
    return ways.source[k] == source and ways.target[k] == target and ways.is_downhill[k]


def _next_feeder(ways: Ways, work: Work, depth: int) -> int:
    """The rank of the best way from a lake that has not yet been asked, or one past the last."""
    best_first = ways.best_first[work.stage]
    i = work.visits[depth, 0]
    for rank in range(work.visits[depth, 1] + 1, len(best_first)):
        feeder = ways.source[best_first[rank]]
        if not _leads(ways, best_first[rank], feeder, i):
            continue
        is_new = True
        for better in best_first[:rank]:
            is_new &= not _leads(ways, better, feeder, i)
        for lower in range(depth):  # around a loop
            is_new &= work.visits[lower, 0] != feeder
        if is_new:
            return rank
    return len(best_first)


def _spare_those_below(ways: Ways, work: Work, surplus: Array) -> None:
    for i in ways.order[::-1]:
        for k in ways.best_first[work.stage, ::-1]:
            if ways.target[k] != i:
                continue
            less = work.wanted
            _after_flows(ways, work, surplus, i, less)
            above = work.free
            _after_flows(ways, work, surplus, ways.source[k], above)
            for b in range(len(less)):
                less[b] = min(less[b], -above[b])
            for m in ways.minimums_of.column[ways.minimums_of.start[k] : ways.minimums_of.start[k + 1]]:
                total = work.total
                clear(total, len(total))
                _add_flows(ways.covers, m, 1.0, work.flow, total)
                least = ways.least[work.stage, m]
                for b in range(len(less)):
                    less[b] = min(less[b], total[b] - least)
            flow = work.flow[k]
            for b in range(len(flow)):
                flow[b] -= min(max(less[b], 0.0), flow[b])


_LET_OUT = Repeated(_let_out)
_HOLD_BACK = Repeated(_hold_back)
_RAISE_TO = Repeated(_raise_to)
_REFILL = Repeated(_refill)
_SPARE_THOSE_BELOW = Repeated(_spare_those_below)
