"""One reservoir on a tree, exactly, by dynamic programming over concave piecewise-linear functions.

    G(y) = Σ children W(y)                the worth of keeping y, weighted by probability
    W(y) = G ⊕ outlets, shifted by the inflow, cut at the highest level and continued at the slope -spill_cost

Here ⊕ inserts a segment with an outlet's price as slope and its size as length, at its place in the
order of slopes. Where the segment starts is a threshold: the water above it is released, up to that size.
A negative inflow is one more segment, an outlet that pays the shortfall cost. A target level adds its cost to
the slopes below it. Only slopes are ever needed.

The multipliers follow from complementary slackness. A backward pass finds the interval in which each node's
water value may lie, and a forward pass shares each parent's value among its children within those intervals.
"""

import mmap
from typing import NamedTuple

import numpy as np

from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import compiled
from hydrogym.support.threads import in_parallel
from oracle.lp.plan import InfeasibleError, Plan
from oracle.tree.outlets import minimum_flow_prices, outlets_at, waterway_flows
from oracle.tree.piecewise import Dam, add, dam_of, drop_below, insert, limit_level

_NODES_WORTH_SHARING, _SHARES = 50_000, 8


class Nodes(NamedTuple):
    starts: Array
    first_child: Array
    probability: Array
    inflow: Array
    pays: Array  # (inner nodes, outlets), like the next
    length: Array
    terminal_value: Array


class Stacks(NamedTuple):
    """The functions of two stages, the one being read and the one being built."""

    segments: Array  # (2, rows, 2): each segment's end and slope
    begin: Array  # (2, functions): each function's first row
    lowest: Array  # (2, functions): the lowest level that it allows


def solve_single_reservoir(system: System, tree: Tree) -> Plan:
    dam, initial = dam_of(system), tree.initial.ravel()
    outlets = outlets_at(system, tree.stage_of[: tree.inner] if system.regulated else 0, tree.price)
    series = (tree.probability, tree.inflow.ravel(), outlets.pays, outlets.length, tree.terminal_value.ravel())
    nodes, work = Nodes(tree.starts, tree.first_child, *series), 10 * tree.nodes * (outlets.pays.shape[1] + 1)
    flow, served = np.empty(outlets.pays.shape), np.empty(tree.nodes)
    added = outlets.pays.shape[1] * (np.arange(tree.stages) < tree.stages - 1) + (dam.target > 0).sum(axis=1) + 4

    def backward(spans: Array, stacks: Stacks, last: int, first: int) -> Stacks:
        if not compiled(_thresholds, work)(dam, nodes, initial, spans, last, first, stacks, flow, served):
            raise InfeasibleError("no policy keeps the level within its limits")
        return stacks

    whole = np.column_stack([tree.starts[:-1], tree.starts[1:]])
    stacks, split, shares = _stacks(whole, added), tree.stages - 1, []
    wide = np.flatnonzero(np.diff(tree.starts[:-1]) >= 8 * _SHARES)
    if tree.nodes >= _NODES_WORTH_SHARING and len(wide):
        split = int(wide[0])
        edges = np.pad(tree.shares(split, _SHARES), ((split, 0), (0, 0)))
        shares = [edges[:, n : n + 2].copy() for n in range(_SHARES)]
        done = in_parallel(lambda spans: backward(spans, _stacks(spans, added), tree.stages - 1, split + 1), shares)
        _join(done, np.diff(edges[split]), split % 2, stacks)
    backward(whole, stacks, split, 0)
    (arrived, kept), ranges = np.empty((2, tree.nodes)), np.empty((6, tree.nodes))
    draw, at_hand, level = np.empty(tree.inner), np.empty(tree.inner), np.empty(tree.nodes)
    largest_inflow = (tree.supply.item() - initial.max()) / tree.stages
    tolerance = 1e-12 * min(tree.supply.item(), dam.capacity + largest_inflow)

    def release(spans: Array) -> float:
        return compiled(_release, work)(dam, nodes, spans, flow, served, arrived, kept)

    def find_ranges(spans: Array) -> None:
        compiled(_value_ranges, work)(dam, nodes, spans, flow, served, arrived, kept, tolerance, ranges)

    def find_multipliers(spans: Array) -> None:
        compiled(_multipliers, work)(nodes, spans, ranges, draw, level, at_hand)

    def down_and_up(spans: Array) -> float:
        money = release(spans)
        find_ranges(spans)
        return money

    trunk = whole * (np.arange(tree.stages) < (split if shares else tree.stages))[:, None]
    arrived[: tree.roots] = initial
    objective = release(trunk) + sum(in_parallel(down_and_up, shares))
    find_ranges(trunk)
    find_multipliers(trunk)
    in_parallel(find_multipliers, shares)
    if system.regulated:
        objective += system.operating.targets.bonus * tree.probability[tree.inner :].sum()
        objective -= tree.probability[: tree.inner] @ outlets.owed
    flow, min_flow = waterway_flows(system, outlets, flow), minimum_flow_prices(system, outlets, at_hand)
    return Plan(flow, draw[:, None], level[:, None], np.empty((tree.inner, 0)), min_flow, objective)


def _stacks(spans: Array, added: Array) -> Stacks:
    """`added: (T,)` is the most segments that a node of each stage adds."""
    # Room for every segment twice over. Only the little that is used takes up memory,
    # provided that it does not come in the huge pages that NumPy would ask for.
    widths = spans[:, 1] - spans[:, 0]
    rows = 2 * int(widths @ added) + 1
    segments = np.frombuffer(mmap.mmap(-1, 32 * rows, access=mmap.ACCESS_COPY)).reshape(2, rows, 2)
    functions = (2, widths[:-1].max() + 66)  # one for each node of a stage, and those being summed
    return Stacks(segments, np.zeros(functions, dtype=np.int64), np.zeros(functions))


def _join(shares: list[Stacks], counts: Array, side: int, whole: Stacks) -> None:
    for share, count, first in zip(shares, counts, np.cumsum(counts) - counts, strict=True):
        base, rows = whole.begin[side, first], share.begin[side, count]
        whole.segments[side, base : base + rows] = share.segments[side, :rows]
        whole.begin[side, first : first + count + 1] = base + share.begin[side, : count + 1]
        whole.lowest[side, first : first + count] = share.lowest[side, :count]


def _thresholds(
    dam: Dam,
    nodes: Nodes,
    initial: Array,
    spans: Array,
    latest: int,
    earliest: int,
    stacks: Stacks,
    threshold: Array,
    demand: Array,
) -> bool:
    """The backward pass over the nodes in `spans: (T, 2)`. It gives False if some node allows no level at all."""
    inner, (segments, begin, lowest) = len(nodes.pays), stacks
    for stage in range(latest, earliest - 1, -1):
        old, new = stage % 2, 1 - stage % 2
        source, stack, top = segments[old], segments[new], 0
        first, group = spans[stage, 0], spans[max(stage - 1, 0), 0]
        siblings = 0
        for node in range(first, spans[stage, 1]):
            chance, inflow, base = nodes.probability[node], nodes.inflow[node], begin[new, top]
            if node >= inner:
                low, end = -np.inf if dam.paper else 0.0, base + 1
                stack[base, 0], stack[base, 1] = np.inf, chance * nodes.terminal_value[node - inner]
            else:
                low, end = lowest[old, node - first], base
                for row in range(begin[old, node - first], begin[old, node - first + 1]):
                    stack[end, 0], stack[end, 1] = source[row, 0], source[row, 1]
                    end += 1
                end = drop_below(stack, base, end, low)
                if low > stack[end - 1, 0] + 1e-9 * dam.capacity:
                    return False
                for k in range(nodes.pays.shape[1]):
                    slope = chance * nodes.pays[node, k]
                    threshold[node, k], end = insert(stack, base, end, low, slope, nodes.length[node, k])
            if not dam.inflow_first and not (dam.paper and node >= inner):
                end = limit_level(dam, stage, stack, base, end, chance)
            if inflow < 0 and not dam.paper:
                demand[node], end = insert(stack, base, end, low, chance * dam.shortfall_cost, -inflow)
                inflow = 0.0
            if stage == 0:
                if not low - 1e-9 * dam.capacity <= initial[node] <= stack[end - 1, 0] + 1e-9 * dam.capacity:
                    return False
                continue
            if low > stack[end - 1, 0] + 1e-9 * dam.capacity:
                return False
            for row in range(base, end):
                stack[row, 0] -= inflow
            lowest[new, top] = max(low - inflow, 0.0)
            end = drop_below(stack, base, end, lowest[new, top])
            if dam.inflow_first:
                end = limit_level(dam, stage, stack, base, end, chance)
            top, siblings = top + 1, siblings + 1
            begin[new, top] = end
            # Siblings are summed in pairs, then pairs of pairs, so that a wide fan costs n log n.
            last, pending = node + 1 == nodes.first_child[group + 1], siblings
            while top > group - spans[stage - 1, 0] + 1 and (last or pending % 2 == 0):
                top, pending = top - 1, pending // 2
                lowest[new, top - 1] = max(lowest[new, top - 1], lowest[new, top])
                begin[new, top] = add(stack, begin[new, top - 1], begin[new, top], begin[new, top + 1])
            if last:
                group, siblings = group + 1, 0
    return True


def _release(dam: Dam, nodes: Nodes, spans: Array, flow: Array, served: Array, arrived: Array, kept: Array) -> float:
    """Turn the thresholds in `flow` and `served` into amounts, undoing each insertion in reverse order."""
    inner, objective = len(flow), 0.0
    for stage in range(len(spans)):
        for node in range(spans[stage, 0], spans[stage, 1]):
            water, inflow, money, highest = arrived[node], nodes.inflow[node], 0.0, dam.max_level[stage]
            if dam.inflow_first:
                water = min(water, highest)
            if inflow < 0 and not dam.paper:
                served[node] = min(max(water - served[node], 0.0), -inflow)
                water, money = water - served[node], dam.shortfall_cost * (served[node] + inflow)
            else:
                water += inflow
            if not dam.inflow_first:
                arrived[node], water = water, water if dam.paper else min(water, highest)
            if not dam.paper:
                money -= dam.spill_cost * max(arrived[node] - highest, 0.0)
            for j in range(len(dam.target_cost)):
                money -= dam.target_cost[j] * max(dam.target[stage, j] - min(arrived[node], highest), 0.0)
            if node < inner:
                for k in range(flow.shape[1] - 1, -1, -1):
                    flow[node, k] = min(max(water - flow[node, k], 0.0), nodes.length[node, k])
                    water, money = water - flow[node, k], money + flow[node, k] * nodes.pays[node, k]
                for child in range(nodes.first_child[node], nodes.first_child[node + 1]):
                    arrived[child] = water
            else:
                money += water * nodes.terminal_value[node - inner]
            kept[node], objective = water, objective + nodes.probability[node] * money
    return objective


def _narrow(low: float, high: float, flow: float, most: float, price: float, tolerance: float) -> tuple[float, float]:
    """Water is worth at least the price where a flow could be raised, and at most where it could be cut."""
    return max(low, price) if flow < most - tolerance else low, min(high, price) if flow > tolerance else high


def _value_ranges(
    dam: Dam,
    nodes: Nodes,
    spans: Array,
    flow: Array,
    served: Array,
    arrived: Array,
    kept: Array,
    tolerance: float,
    ranges: Array,
) -> None:
    """What water may be worth at each node: as it arrives, when at hand, and at most when kept.

    Also what it saves for certain, by lying below a target.
    """
    inner, roots, chance = len(flow), nodes.starts[1], nodes.probability
    low, high, least_at_hand, most_at_hand, most_kept, saved = (
        ranges[0],
        ranges[1],
        ranges[2],
        ranges[3],
        ranges[4],
        ranges[5],
    )
    for stage in range(len(spans) - 1, -1, -1):
        for node in range(spans[stage, 0], spans[stage, 1]):
            highest, saved[node] = dam.max_level[stage], 0.0
            lo = hi = nodes.terminal_value[node - inner] if node >= inner else 0.0
            if node < inner:
                for child in range(nodes.first_child[node], nodes.first_child[node + 1]):
                    lo, hi = lo + chance[child] * low[child], hi + chance[child] * high[child]
                lo, hi = lo / chance[node], hi / chance[node]
                most_kept[node] = hi
            free = dam.paper and node >= inner
            if kept[node] <= tolerance and not free:
                hi = np.inf
            for k in range(flow.shape[1] if node < inner else 0):
                lo, hi = _narrow(lo, hi, flow[node, k], nodes.length[node, k], nodes.pays[node, k], tolerance)
            short = nodes.inflow[node] < 0 and not dam.paper
            if short and dam.inflow_first:
                lo, hi = _narrow(lo, hi, served[node], -nodes.inflow[node], dam.shortfall_cost, tolerance)
            if node < inner:
                least_at_hand[node], most_at_hand[node] = lo, max(lo, hi)
            for j in range(len(dam.target_cost)):
                missed = dam.target[stage, j] - min(arrived[node], highest)
                saved[node] += dam.target_cost[j] if missed > tolerance else 0.0
                hi += dam.target_cost[j] if missed >= -tolerance and dam.target[stage, j] > 0 else 0.0
            lo += saved[node]
            if node >= roots and not free and arrived[node] >= highest - tolerance:
                lo = -np.inf if dam.paper else -dam.spill_cost
                hi = lo if arrived[node] > highest + tolerance and not dam.paper else hi
            if short and not dam.inflow_first:
                lo, hi = _narrow(lo, hi, served[node], -nodes.inflow[node], dam.shortfall_cost, tolerance)
            low[node], high[node] = lo, max(lo, hi)


def _multipliers(nodes: Nodes, spans: Array, ranges: Array, draw: Array, level: Array, worth: Array) -> None:
    inner, chance, value = len(draw), nodes.probability, level  # a node's value gives way to its multiplier
    low, high, least_at_hand, most_at_hand, most_kept, saved = (
        ranges[0],
        ranges[1],
        ranges[2],
        ranges[3],
        ranges[4],
        ranges[5],
    )
    for node in range(spans[0, 0], spans[0, 1]):
        value[node] = low[node] if low[node] > -np.inf else min(high[node], 0.0)
    for stage in range(len(spans) - 1):
        for node in range(spans[stage, 0], spans[stage, 1]):
            worth[node] = at_hand = min(max(value[node] - saved[node], least_at_hand[node]), most_at_hand[node])
            ahead = min(at_hand, most_kept[node])
            draw[node], level[node] = at_hand - ahead, at_hand - value[node]
            _share_value(nodes.first_child[node], nodes.first_child[node + 1], ahead, chance, low, high, value)
    for node in range(spans[-1, 0], spans[-1, 1]):
        level[node] = nodes.terminal_value[node - inner] - value[node]


def _share_value(first: int, end: int, mean: float, chance: Array, low: Array, high: Array, value: Array) -> None:
    """Give the children values within their intervals that average to `mean`."""
    shift = 0.0
    for child in range(first, end):
        value[child] = mean
    for _ in range(end - first + 2):  # each round ends the search or takes a child to the end of its interval
        missing = rising = falling = total = 0.0
        for child in range(first, end):
            value[child] = min(max(value[child] + shift, low[child]), high[child])
            missing, total = missing + chance[child] * (mean - value[child]), total + chance[child] * abs(value[child])
            rising += chance[child] if value[child] < high[child] else 0.0
            falling += chance[child] if value[child] > low[child] else 0.0
        movable = rising if missing > 0 else falling
        if movable == 0 or abs(missing) <= 1e-14 * total:
            return
        shift = missing / movable
