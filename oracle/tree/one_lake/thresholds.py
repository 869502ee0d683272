"""The backward pass of `oracle.tree.one_lake.programme`, which finds the level above which each outlet is used."""

import mmap
from typing import NamedTuple

import numpy as np

from hydrogym.model.tree import Tree
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import Repeated
from hydrogym.support.threads import in_parallel
from oracle.lp.plan import InfeasibleError
from oracle.tree.one_lake.path import CARRIED, LEVEL, SERVED, Nodes, Path
from oracle.tree.one_lake.piecewise import (
    BUYS,
    LOW,
    Dam,
    add,
    end_of,
    first_above,
    insert,
    limit_level,
    move,
    put,
    step_back,
)

_NODES_WORTH_SHARING, _SHARES = 50_000, 8


class Stack(NamedTuple):
    """Functions, one above the other."""

    segments: Array  # (rows, 2): each segment's end and slope
    begin: Array  # (functions + 1,): each function's first row
    lowest: Array  # (functions,): the lowest level that it allows


def find_thresholds(dam: Dam, tree: Tree, nodes: Nodes, path: Path, work: float) -> tuple[Array, list[Array]]:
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
    path.amounts[LEVEL, here] = top
    if inflow < 0 and dam.limits[stage, BUYS]:
        path.amounts[SERVED, here], end = insert(stack, first, end, low, chance * dam.shortfall_cost, -inflow)
        inflow = 0.0
    highest = end_of(stack, end - 1) + slack
    if low > highest:
        return low, -1
    if stage == 0 and not low - slack <= path.amounts[CARRIED, here] + inflow <= highest:
        return low, -1
    return max(low - inflow, 0.0), move(stack, first, end, stack, base, max(low, inflow), -inflow, 0.0)


_THRESHOLDS = Repeated(_thresholds)
