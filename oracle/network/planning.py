"""The first flows of many plans at once. Each plan starts from the last, so like ones should be neighbours."""

from typing import NamedTuple

import numpy as np

from hydrogym.lp.network import SEA, Network
from hydrogym.model.fines import water_worth
from hydrogym.model.system import System
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import Repeated
from hydrogym.support.threads import in_parallel
from oracle.network.simplex import ArcTable, SpanningTree, first_basis, optimise, take_up

_THREADS = 2  # whatever the number of cores, so that the result does not depend on it
_MOST_PIVOTS = 50  # for each node
# Shares of a usual gain. The second leaves no ties at all, around which the method could circle.
_LIKING, _JITTER = 1e-6, 1e-10
_GOLDEN = (5**0.5 - 1) / 2


class _Plans(NamedTuple):
    """An arc gains its `gain`, and `per_figure` times one of the plan's `figures`."""

    gain: Array  # (arcs,), like the next two
    per_figure: Array
    figure: Array
    figures: Array  # (plans, any)
    given: Array  # (plans, nodes)
    wanted: Array  # (waterways,): their arcs in the first period
    flows: Array  # (plans, waterways): the result, or NaN


def first_flows(
    system: System, network: Network, volume: Array, price: Array, noise: Array, terminal_value: Array
) -> Array:
    """(plans, waterways), with NaN where the method failed. `price` and `noise` are (periods left, plans, ...)."""
    periods, count, lakes = price.shape
    rest = slice(len(network.most) - periods, None)
    given = network.given[rest, None] + noise @ network.of_noise
    given[0, :, :lakes] += volume
    given = np.pad(given.swapaxes(0, 1).reshape(count, -1), ((0, 0), (0, 1)))
    water_unit = np.abs(given).sum(axis=1).max() / periods or 1.0
    most = network.most[rest] / water_unit
    # No arc needs more than all that comes from outside, unless it can go round a loop of arcs with limits.
    enough = 2 * periods + most[most < 1e6].sum()
    is_used = most > 0
    is_used[0, : len(system.waterways)] = True
    period, arc = np.nonzero(is_used)
    graph = _graph(network, periods, period, arc, np.minimum(most[is_used], enough))

    discount = system.discounts[period]
    is_final = network.is_kept[arc] & (period == periods - 1)
    figures = np.concatenate([price, terminal_value[None]]).swapaxes(0, 1).reshape(count, -1)
    gain = discount * network.gain[rest][is_used]
    per_figure = discount * np.where(is_final, system.discount, network.per_price[rest][is_used])
    sizes = np.abs(gain) + np.abs(per_figure) * np.abs(figures).max()
    worth = water_worth(system, np.abs(price).max())  # which no fine raises
    usual_gain = min(np.median(sizes[sizes > 0]), worth) if sizes.any() else worth
    nudge = _LIKING * network.liking[rest][is_used] + _JITTER * (np.arange(len(arc)) * _GOLDEN % 1)
    to_the_root = (len(graph.first_link) - 1, 0)
    plans = _Plans(
        gain=np.pad(gain / usual_gain + nudge, to_the_root),
        per_figure=np.pad(per_figure / usual_gain, to_the_root),
        figure=np.pad((period + is_final) * lakes + network.owner[arc], to_the_root).astype(np.uint32),
        figures=np.ascontiguousarray(figures),
        given=given / water_unit,
        wanted=to_the_root[0] + np.arange(len(system.waterways)),
        flows=np.empty((count, len(system.waterways))),
    )
    shares = np.array_split(np.arange(count), min(_THREADS, count))
    in_parallel(lambda share: _SOLVE.call(graph, first_basis(graph), plans, share), shares)
    return plans.flows * water_unit


def _graph(network: Network, periods: int, period: Array, arc: Array, most: Array) -> ArcTable:
    nodes = network.given.shape[1]
    root = periods * nodes

    def numbered(ends: Array) -> Array:
        return np.where(ends[arc] == SEA, root, np.minimum(period * nodes + ends[arc], root))

    tail = np.append(np.arange(root), numbered(network.tail))
    head = np.append(np.full(root, root), numbered(network.head))
    most = np.append(np.zeros(root), most)
    (roomy,) = np.nonzero(most)
    end = np.append(tail[roomy], head[roomy])
    order = np.argsort(end, kind="stable")
    return ArcTable(
        tail=tail.astype(np.uint32),
        head=head.astype(np.uint32),
        most=most,
        first_link=np.searchsorted(end[order], np.arange(root + 1)).astype(np.uint32),
        link_arc=np.tile(roomy, 2)[order].astype(np.uint32),
        link_other=np.append(head[roomy], tail[roomy])[order].astype(np.uint32),
        link_sign=np.repeat([1.0, -1.0], len(roomy))[order],
    )


def _solve(graph: ArcTable, basis: SpanningTree, plans: _Plans, share: Array) -> None:
    for plan in share:
        figures = plans.figures[plan]
        for arc in range(len(plans.gain)):
            basis.gain[arc] = plans.gain[arc] + plans.per_figure[arc] * figures[plans.figure[arc]]
        take_up(graph, basis, plans.given[plan])
        is_solved = optimise(graph, basis, _MOST_PIVOTS * len(basis.parent))
        for k in range(len(plans.wanted)):
            plans.flows[plan, k] = basis.flow[plans.wanted[k]] if is_solved else np.nan


_SOLVE = Repeated(_solve, fastmath=True)
