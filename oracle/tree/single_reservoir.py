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

from hydrogym.lp.stage import Stage
from hydrogym.model.tree import Tree
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import Repeated
from hydrogym.support.threads import in_parallel
from oracle.lp.plan import InfeasibleError, Plan
from oracle.tree.outlets import outlets_at
from oracle.tree.piecewise import (
    BUYS,
    HIGH,
    LOW,
    SPILLS,
    Dam,
    add,
    dam_of,
    end_of,
    first_above,
    insert,
    limit_level,
    move,
    put,
    step_back,
)

_NODES_WORTH_SHARING, _SHARES = 50_000, 8
# Of `Path.amounts`. Before the amounts are known, SERVED and LEVEL hold thresholds.
_CARRIED, _LEVEL, _SPILLED, _SERVED = range(4)
# Once a node's amounts have been read, two give way to what its water may be worth as it arrives. Fresh memory is slow.
_LOWEST, _HIGHEST = _LEVEL, _SPILLED
# Of `Path.ranges`, for inner nodes: what water may be worth once in the lake, and at most when kept, and what it saves
# for certain by lying below a target.
_LEAST, _MOST, _MOST_KEPT, _SAVED = range(4)


class Nodes(NamedTuple):
    parent: Array
    first_child: Array
    probability: Array
    inflow: Array
    pays: Array  # (inner nodes, outlets), like the next
    length: Array
    holding: Array  # (inner nodes,), or empty
    terminal_value: Array


class Path(NamedTuple):
    """What happens at each node."""

    flow: Array  # (inner nodes, outlets): first each one's threshold
    amounts: Array  # (4, nodes), without SERVED where no shortfall is bought
    ranges: Array  # (4, inner nodes)


class Stack(NamedTuple):
    """Functions, one above the other."""

    segments: Array  # (rows, 2): each segment's end and slope
    begin: Array  # (functions + 1,): each function's first row
    lowest: Array  # (functions,): the lowest level that it allows


def solve_single_reservoir(stage: Stage, tree: Tree) -> Plan:
    """For a stage that `is_single_reservoir`."""
    dam = dam_of(stage)
    steady = _is_steady(stage)
    tree = tree.discounted(stage.discount)
    outlets = outlets_at(stage, 0 if steady else tree.stage_of[: tree.inner], tree.price)
    holding = np.empty(0) if tree.holding is None else tree.holding.ravel()
    figures = (tree.probability.ravel(), tree.inflow.ravel(), outlets.pays, outlets.length, holding)
    nodes = Nodes(
        np.ascontiguousarray(tree.parent, dtype=np.int64), tree.first_child, *figures, tree.terminal_value.ravel()
    )
    path = _empty_path(dam, tree, outlets.pays.shape[1])
    work = 10 * tree.nodes * (outlets.pays.shape[1] + 1)
    trunk, shares = _backward(dam, tree, nodes, path, work)

    net = np.zeros((len(stage.name), tree.nodes))
    at_hand = np.empty(tree.inner)
    largest_inflow = (tree.supply.item() - tree.initial.max()) / tree.stages
    tolerance = 1e-12 * min(tree.supply.item(), dam.size + largest_inflow)

    def release(spans: Array) -> float:
        return _RELEASE.within(work)(dam, nodes, spans, path)

    def find_ranges(spans: Array) -> None:
        _VALUE_RANGES.within(work)(dam, nodes, spans, path, tolerance)

    def find_multipliers(spans: Array) -> None:
        _MULTIPLIERS.within(work)(dam, nodes, spans, path, net[stage.draw[0]], net[stage.level[0]], at_hand)

    def down_and_up(spans: Array) -> float:
        money = release(spans)
        find_ranges(spans)
        return money

    objective = release(trunk) + sum(in_parallel(down_and_up, shares))
    find_ranges(trunk)
    find_multipliers(trunk)
    in_parallel(find_multipliers, shares)
    net[outlets.sets.column, : tree.inner] = -outlets.set_prices(at_hand).T
    fixed = stage.constant - outlets.sets.least @ outlets.sets.cost
    objective += fixed @ np.add.reduceat(tree.probability, tree.starts[:-1])
    return Plan(outlets.flows(path.flow), net, objective)


def _empty_path(dam: Dam, tree: Tree, outlets: int) -> Path:
    rows = 4 if dam.limits[:, BUYS].any() else 3
    block = np.empty(rows * tree.nodes + 4 * tree.inner)  # as one, more of it comes in huge pages
    amounts = block[: rows * tree.nodes].reshape(rows, tree.nodes)
    amounts[_CARRIED, : tree.roots] = tree.initial.ravel()
    return Path(np.empty((tree.inner, outlets)), amounts, block[amounts.size :].reshape(4, tree.inner))


def _is_steady(stage: Stage) -> bool:
    """Whether the outlets are the same at all times."""
    tables = [table[:-1, : stage.flows] for table in (stage.high, stage.gain, stage.per_price)]
    return all((table == table[0]).all() for table in [*tables, stage.kinks.level[:-1]])


def _backward(dam: Dam, tree: Tree, nodes: Nodes, path: Path, work: float) -> tuple[Array, list[Array]]:
    """Find the thresholds. It gives the spans of the trunk, and those of each share of the subtrees."""
    added = nodes.pays.shape[1] * (np.arange(tree.stages) < tree.stages - 1) + (dam.target > 0).sum(axis=1) + 4

    def backward(spans: Array, latest: int, earliest: int, given: Stack) -> Stack:
        stack = _empty_stack(spans, added)
        count = _THRESHOLDS.within(work)(dam, nodes, spans, latest, earliest, given, stack, path)
        if count < 0:
            raise InfeasibleError("no policy keeps the level within its limits")
        return Stack(stack.segments[: stack.begin[count]], stack.begin[: count + 1], stack.lowest[:count])

    whole = np.column_stack([tree.starts[:-1], tree.starts[1:]]).astype(np.int64)
    last = tree.stages - 1
    nothing = Stack(np.empty((0, 2)), np.zeros(1, dtype=np.int64), np.empty(0))
    wide = np.flatnonzero(np.diff(tree.starts[:-1]) >= 8 * _SHARES)
    if tree.nodes < _NODES_WORTH_SHARING or not len(wide):
        backward(whole, last, 0, nothing)
        return whole, []
    split = int(wide[0])
    edges = np.pad(tree.shares(split, _SHARES), ((split, 0), (0, 0)))
    shares = [edges[:, n : n + 2].copy() for n in range(_SHARES)]
    done = in_parallel(lambda spans: backward(spans, last, split + 1, nothing), shares)
    backward(whole, split, 0, _joined(done))
    whole[split:] = 0
    return whole, shares


def _empty_stack(spans: Array, added: Array) -> Stack:
    """`added: (T,)` is the most segments that a node of each stage adds."""
    # Room for every segment three times over, as sums are made above their terms. Only the little that is used takes
    # up memory, provided that it does not come in the huge pages that NumPy would ask for.
    widths = spans[:, 1] - spans[:, 0]
    rows = 3 * int(widths @ added) + 1
    segments = np.frombuffer(mmap.mmap(-1, 16 * rows, access=mmap.ACCESS_COPY)).reshape(rows, 2)
    being_summed = sum(width.bit_length() + 1 for width in widths.tolist())
    functions = widths[:-1].max() + being_summed
    begin = np.empty(functions + 1, dtype=np.int64)
    begin[0] = 0
    return Stack(segments, begin, np.empty(functions))


def _joined(stacks: list[Stack]) -> Stack:
    lengths = np.concatenate([np.diff(stack.begin) for stack in stacks])
    return Stack(
        segments=np.concatenate([stack.segments for stack in stacks]),
        begin=np.append(0, lengths.cumsum()),
        lowest=np.concatenate([stack.lowest for stack in stacks]),
    )


def _thresholds(
    dam: Dam, nodes: Nodes, spans: Array, latest: int, earliest: int, given: Stack, stack: Stack, path: Path
) -> int:
    """The backward pass over the nodes in `spans: (T, 2)`, depth first, so that the stack stays in the cache.

    Unless the nodes of the stage `latest` are leaves, `given` has their G. It leaves that of each node of the stage
    before `earliest` on the stack, and gives their number, or -1 if some node allows no level at all.
    """
    segments, begin, lowest = stack
    inner = len(nodes.pays)
    top = 0  # the functions on the stack, below the one in hand
    for bottom in range(spans[latest, 0], spans[latest, 1]):
        node = bottom
        stage = latest
        first = begin.flat[top]
        if node >= inner:
            low = dam.limits[np.uint64(stage), LOW]
            put(segments, first, np.inf, nodes.probability.flat[node] * nodes.terminal_value.flat[node - inner])
            end = first + 1
        else:
            number = node - spans[latest, 0]
            low = given.lowest[number]
            end = move(given.segments, given.begin[number], given.begin[number + 1], segments, first, low, 0.0, 0.0)
        while stage >= earliest:
            low, end = _arrive(dam, nodes, path, stage, node, segments, begin.flat[top], first, end, low)
            if end < 0:
                return -1
            if stage == 0:
                break
            parent = nodes.parent.flat[node]
            is_last = node + 1 == nodes.first_child.flat[parent + 1]
            first = begin.flat[top]
            # Siblings are summed in pairs, then pairs of pairs, so that a wide fan costs n log n. The binary digits of
            # the number of earlier ones tell which sums are waiting.
            earlier = node - nodes.first_child.flat[parent]
            while earlier and (is_last or earlier & 1):
                if earlier & 1:
                    if first > begin.flat[top]:
                        end = move(segments, first, end, segments, begin.flat[top], low, 0.0, 0.0)
                    top -= 1
                    low = max(low, lowest.flat[top])
                    first = end
                    end = add(segments, begin.flat[top], begin.flat[top + 1], begin.flat[top + 1], end)
                earlier >>= 1
            if not is_last or stage == earliest:
                if first > begin.flat[top]:
                    end = move(segments, first, end, segments, begin.flat[top], low, 0.0, 0.0)
                lowest.flat[top] = low
                top += 1
                begin.flat[top] = end
                break
            node = parent
            stage -= 1
    return top


def _arrive(
    dam: Dam, nodes: Nodes, path: Path, stage: int, node: int, stack: Array, base: int, first: int, end: int, low: float
) -> tuple[float, int]:
    """Turn a node's G, which begins at the row `first`, into its W at `base`.

    It gives the lowest level that W allows and its end, which is -1 if it allows none.
    """
    here = np.uint64(node)
    chance = nodes.probability[here]
    inflow = nodes.inflow[here]
    slack = 1e-9 * dam.size
    if node < len(nodes.pays):
        if len(nodes.holding):
            end = move(stack, first, end, stack, first, low, 0.0, chance * nodes.holding[here])
        first = first_above(stack, first, end, low)
        if low > end_of(stack, end - 1) + slack:
            return low, -1
        pays = nodes.pays[here]
        top, end = step_back(dam, stage, stack, first, end, low, chance, pays, nodes.length[here], path.flow[here])
    else:
        top, end = limit_level(dam, stage, stack, first, end, low, chance)
    path.amounts[_LEVEL, here] = top
    if inflow < 0 and dam.limits[stage, BUYS]:
        path.amounts[_SERVED, here], end = insert(stack, first, end, low, chance * dam.shortfall_cost, -inflow)
        inflow = 0.0
    highest = end_of(stack, end - 1) + slack
    if low > highest:
        return low, -1
    if stage == 0 and not low - slack <= path.amounts[_CARRIED, here] + inflow <= highest:
        return low, -1
    return max(low - inflow, 0.0), move(stack, first, end, stack, base, max(low, inflow), -inflow, 0.0)


def _span(first: int, end: int) -> range:
    """Unsigned, which spares numba's check for an index that counts from the end."""
    return range(np.uint64(first), np.uint64(end))


def _children(nodes: Nodes, node: int) -> range:
    return _span(nodes.first_child[node], nodes.first_child[node + np.uint64(1)])


def _release(dam: Dam, nodes: Nodes, spans: Array, path: Path) -> float:
    """Turn the thresholds into amounts, undoing each insertion in reverse order. It gives what these nodes earn."""
    flow = path.flow
    amounts = path.amounts
    inner = len(path.flow)
    objective = 0.0
    for stage in range(len(spans)):
        for node in _span(spans[stage, 0], spans[stage, 1]):
            water = amounts[_CARRIED, node]
            inflow = nodes.inflow[node]
            money = 0.0
            if inflow < 0 and dam.limits[stage, BUYS]:
                amounts[_SERVED, node] = served = min(max(water - amounts[_SERVED, node], 0.0), -inflow)
                water = water - served
                money = dam.shortfall_cost * (served + inflow)
            else:
                water += inflow
            if not dam.level_last:
                water = _fill(amounts, node, water)
            for k in range(flow.shape[1] - 1 if node < inner else -1, -1, -1):
                flow[node, k] = min(max(water - flow[node, k], 0.0), nodes.length[node, k])
                water = water - flow[node, k]
                money = money + flow[node, k] * nodes.pays[node, k]
            if dam.level_last:
                water = _fill(amounts, node, water)
            money -= dam.spill_cost * amounts[_SPILLED, node]
            for j in range(len(dam.target_cost)):
                money -= dam.target_cost[j] * max(dam.target[stage, j] - amounts[_LEVEL, node], 0.0)
            if node < inner:
                money += water * nodes.holding[node] if len(nodes.holding) else 0.0
                for child in _children(nodes, node):
                    amounts[_CARRIED, child] = water
            else:
                money += water * nodes.terminal_value[node - np.uint64(inner)]
            objective += nodes.probability[node] * money
    return objective


def _fill(amounts: Array, node: int, water: float) -> float:
    level = min(water, amounts[_LEVEL, node])
    amounts[_LEVEL, node] = level
    amounts[_SPILLED, node] = water - level
    return level


def _narrow(low: float, high: float, flow: float, most: float, price: float, tolerance: float) -> tuple[float, float]:
    """Water is worth at least the price where a flow could be raised, and at most where it could be cut."""
    return max(low, price) if flow < most - tolerance else low, min(high, price) if flow > tolerance else high


def _value_ranges(dam: Dam, nodes: Nodes, spans: Array, path: Path, tolerance: float) -> None:
    """Follow each node's water backwards, from what it leaves to how it arrives."""
    inner = len(path.flow)
    chance = nodes.probability
    amounts = path.amounts
    for stage in range(len(spans) - 1, -1, -1):
        for node in _span(spans[stage, 0], spans[stage, 1]):
            kept = amounts[_LEVEL, node]
            if node < inner:
                low = high = chance[node] * nodes.holding[node] if len(nodes.holding) else 0.0
                for child in _children(nodes, node):
                    low += chance[child] * amounts[_LOWEST, child]
                    high += chance[child] * amounts[_HIGHEST, child]
                low = low / chance[node]
                high = high / chance[node]
                kept = amounts[_CARRIED, nodes.first_child[node]]
                path.ranges[_MOST_KEPT, node] = high
            else:
                low = high = nodes.terminal_value[node - np.uint64(inner)]
            if kept <= dam.limits[stage, LOW] + tolerance:
                high = np.inf
            if dam.level_last:
                low, high = _through_level(dam, stage, path, node, low, high, tolerance)
            for k in range(path.flow.shape[1] if node < inner else 0):
                low, high = _narrow(
                    low, high, path.flow[node, k], nodes.length[node, k], nodes.pays[node, k], tolerance
                )
            if not dam.level_last:
                low, high = _through_level(dam, stage, path, node, low, high, tolerance)
            if nodes.inflow[node] < 0 and dam.limits[stage, BUYS]:
                low, high = _narrow(
                    low, high, amounts[_SERVED, node], -nodes.inflow[node], dam.shortfall_cost, tolerance
                )
            amounts[_LOWEST, node] = low
            amounts[_HIGHEST, node] = max(low, high)


def _through_level(
    dam: Dam, stage: int, path: Path, node: int, low: float, high: float, tolerance: float
) -> tuple[float, float]:
    level = path.amounts[_LEVEL, node]
    saved = 0.0
    may_save = 0.0
    for j in range(len(dam.target_cost)):
        missed = dam.target[stage, j] - level
        saved += dam.target_cost[j] if missed > tolerance else 0.0
        may_save += dam.target_cost[j] if missed >= -tolerance and dam.target[stage, j] > 0 else 0.0
    if node < len(path.flow):
        path.ranges[_LEAST, node] = low
        path.ranges[_MOST, node] = max(low, high)
        path.ranges[_SAVED, node] = saved
    low = -np.inf if level >= dam.limits[stage, HIGH] - tolerance else low + saved
    if not dam.limits[stage, SPILLS]:
        return low, high + may_save
    if path.amounts[_SPILLED, node] > tolerance:
        return -dam.spill_cost, -dam.spill_cost
    return max(low, -dam.spill_cost), high + may_save


def _multipliers(dam: Dam, nodes: Nodes, spans: Array, path: Path, draw: Array, level: Array, at_hand: Array) -> None:
    """`draw` and `level` are rows of `Plan.net`, and may be the same one."""
    inner, ranges, value = len(at_hand), path.ranges, level  # a node's value gives way to its multiplier
    low = path.amounts[_LOWEST]
    high = path.amounts[_HIGHEST]
    for node in range(spans[0, 0], spans[0, 1]):
        value[node] = low[node] if low[node] > -np.inf else min(high[node], 0.0)
    for stage in range(len(spans) - 1):
        for node in _span(spans[stage, 0], spans[stage, 1]):
            inside = min(max(value[node] - ranges[_SAVED, node], ranges[_LEAST, node]), ranges[_MOST, node])
            at_hand[node] = value[node] if dam.level_last else inside
            ahead = min(inside, ranges[_MOST_KEPT, node])
            level[node] = inside - value[node]
            draw[node] -= inside - ahead
            ahead -= nodes.holding[node] if len(nodes.holding) else 0.0
            first = nodes.first_child[node]
            end = nodes.first_child[node + np.uint64(1)]
            _share_value(first, end, ahead / dam.discount, nodes.probability, low, high, value)
    for node in range(spans[-1, 0], spans[-1, 1]):
        level[node] = nodes.terminal_value[node - inner] - value[node]


def _share_value(first: int, end: int, mean: float, chance: Array, low: Array, high: Array, value: Array) -> None:
    """Give the children values within their intervals that average to `mean`."""
    shift = 0.0
    for child in _span(first, end):
        value[child] = mean
    for _ in range(end - first + 2):  # each round ends the search or takes a child to the end of its interval
        missing = rising = falling = total = 0.0
        for child in _span(first, end):
            value[child] = min(max(value[child] + shift, low[child]), high[child])
            missing = missing + chance[child] * (mean - value[child])
            total = total + chance[child] * abs(value[child])
            rising += chance[child] if value[child] < high[child] else 0.0
            falling += chance[child] if value[child] > low[child] else 0.0
        movable = rising if missing > 0 else falling
        if movable == 0 or abs(missing) <= 1e-14 * total:
            return
        shift = missing / movable


_THRESHOLDS, _RELEASE = Repeated(_thresholds), Repeated(_release)
_VALUE_RANGES, _MULTIPLIERS = Repeated(_value_ranges), Repeated(_multipliers)
