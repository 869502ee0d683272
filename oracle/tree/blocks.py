"""Lay a tree's LP out for `oracle.tree.riccati`: blocks of nodes, in shares of whole subtrees."""

from dataclasses import dataclass

import numpy as np

from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import Repeated
from hydrogym.support.threads import in_parallel
from oracle.lp.plan import Plan
from oracle.lp.stage import Stage, build_stages, draw_is_implied
from oracle.tree.riccati import DUAL, LANES, Iterate, Links, Patterns
from oracle.tree.start import Figures, stacked, start

_START = Repeated(start, fastmath=True)
_SHARE_BYTES = 2**21  # so that a share stays in the cache from one pass to the next


@dataclass(frozen=True, eq=False, repr=False)
class BlockProgram:
    system: System
    tree: Tree
    stages: list[Stage]  # by time
    patterns: Patterns
    links: Links
    iterate: Iterate
    trunk: Array  # the blocks above the subtrees
    shares: list[Array]  # the blocks of each group of subtrees
    place: Array  # (2, nodes): each node's block and lane
    emphasis: Array  # (nodes, 1): the weight in the barrier over the probability
    constant: float  # of the objective

    def plan(self, objective: float, with_multipliers: bool = True) -> Plan:
        """The current iterate, back on the tree. Without its multipliers, they are zeros."""
        tree, it, inner = self.tree, self.iterate, self.tree.inner

        def read(array: Array, rows: slice, nodes: slice) -> Array:
            return array[self.place[0, nodes], rows, self.place[1, nodes]]

        dual, level, decided = it.rows[:, :, DUAL:], np.zeros(tree.inflow.shape), []
        flow = read(it.point, slice(0, self.stages[0].flows), slice(0, inner))
        if not with_multipliers:
            shared, min_flow = (
                np.zeros((inner, len(rows))) for rows in (self.system.shared, self.system.operating.covers)
            )
            return Plan(flow, level[:inner], level, shared, min_flow, objective)
        for t, stage in enumerate(self.stages):
            nodes, rows = tree.stage(t), stage.row_slices
            level[nodes] = read(dual, rows["capacity"], nodes) - read(dual, rows["targets"], nodes) @ stage.aimed_at
            if "floor" in rows:
                level[nodes] -= read(dual, rows["floor"], nodes)
            if t < tree.stages - 1:
                draw = read(dual, rows["draw"], nodes) if "draw" in rows else 0 * level[nodes]
                decided.append([draw, *(read(dual, rows[name], nodes) for name in ("shared", "min_flow"))])
        level *= self.emphasis
        if self.system.inflow_first:  # there a node's variable is its children's level
            level = level[tree.parent]
        draw, shared, min_flow = (np.concatenate(parts) * self.emphasis[:inner] for parts in zip(*decided, strict=True))
        return Plan(flow, draw, level, shared, min_flow, objective)


def lay_out(system: System, tree: Tree, soft: bool, least_branch: float, product: float) -> BlockProgram:
    """The barrier weighs each node by its probability, had every branch at least the chance `least_branch`."""
    reservoirs, dries = len(system.reservoirs), tree.inflow.min(axis=0) < 0
    # Leaves need variables only where water can spill after the last decision.
    with_leaves = not (system.paper_rules or system.inflow_first)
    depth = tree.stages - (not with_leaves)
    stages, nodes = _without_idle_rows(build_stages(system, dries, soft)[:depth], system, tree), int(tree.starts[depth])
    size = np.dot([24 * (len(stage.rows) + 2 * stage.width) for stage in stages], np.diff(tree.starts[: depth + 1]))
    # The last stage is of a kind of its own: it has no decision, or it has the end values.
    kinds = [stages[0], stages[-1]] if depth > 1 else stages
    blocks, trunk, shares = _blocks(tree, depth, 1 + int(size) // _SHARE_BYTES)
    node = blocks[:, 1, None] + np.minimum(np.arange(LANES), blocks[:, 2, None] - 1)
    used = np.arange(LANES) < blocks[:, 2, None]
    place = np.empty((2, nodes), dtype=np.int64)
    place[:, node[used]] = np.nonzero(used)

    patterns = _patterns(kinds)
    _, rows, width = patterns.rows.shape
    gains, points, steps = np.zeros((3, len(blocks), width, LANES))
    by_row, own = np.zeros((len(blocks), rows, 3 * LANES)), np.zeros((len(blocks), 2, LANES))
    it = Iterate(gains, points, steps, by_row, own, np.zeros((len(blocks), patterns.entry.max() + 1, LANES)))
    branch = np.maximum(tree.probability / np.append(tree.probability, 1)[tree.parent], least_branch)
    weight = branch.copy()
    for t in range(1, tree.stages):
        weight[tree.stage(t)] *= weight[tree.parent[tree.stage(t)]]
    emphasis = (weight / tree.probability)[:, None]
    links = Links(
        blocks=blocks,
        parent=np.ascontiguousarray(tree.parent, dtype=np.int64),
        first_child=np.minimum(np.append(tree.first_child, np.full(nodes - tree.inner, nodes)), nodes),
        branch=branch,
        chance=weight[node] * used,
        upward=np.zeros((reservoirs * (reservoirs + 3) // 2, nodes)),
        downward=np.zeros((reservoirs, nodes)),
    )
    figures = _figures(system, tree, stages, tree.stage_of[blocks[:, 1]], emphasis.ravel(), product)

    def begin(group: Array) -> float:
        return _START.call(patterns, links, it, figures, group, np.empty((2 * reservoirs + 3, LANES)))

    constant = begin(trunk) + sum(in_parallel(begin, shares))
    if not with_leaves:
        constant += float(tree.probability[nodes:] @ (tree.terminal_value * tree.inflow[nodes:]).sum(axis=1))
    return BlockProgram(system, tree, stages, patterns, links, it, trunk, shares, place, emphasis, constant)


def _without_idle_rows(stages: list[Stage], system: System, tree: Tree) -> list[Stage]:
    """Rows that can never bind cost as much as any. Their multipliers are 0."""
    if draw_is_implied(system):
        shorter = {stage: stage.without("draw") for stage in set(stages)}
        return [shorter[stage] for stage in stages]
    worth = tree.terminal_value + system.spill_cost
    if (
        len(stages) == tree.stages
        and tree.inflow.min() >= 0
        and worth.min() > 1e-3 * worth.max()
        and not system.regulated
    ):
        return [*stages[:-1], stages[-1].without("floor")]  # the last level is as high as it may be
    return stages


def _figures(
    system: System, tree: Tree, stages: list[Stage], stage_of_block: Array, emphasis: Array, product: float
) -> Figures:
    last, left_gain = len(stages) - 1, np.zeros(tree.inflow.shape)
    if tree.holding is not None:
        left_gain[: tree.inner] = tree.holding
    final = tree.terminal_value if last == tree.stages - 1 else tree.expected_next(last, tree.terminal_value)
    left_gain[tree.stage(last)] += final
    in_data = (
        [getattr(stage, name)[..., stage.width :] for stage in stages] for name in ("gain", "rows", "leaves", "highest")
    )
    by_node = (system.paid_energy, system.source, tree.initial, tree.inflow, tree.price, left_gain, emphasis)
    return Figures(
        product,
        stage_of_block,
        np.array([stage.flows for stage in stages]),
        stacked([stage.gain[: stage.width] for stage in stages]),
        *map(stacked, in_data),
        *map(np.ascontiguousarray, by_node),
    )


def _blocks(tree: Tree, depth: int, count: int) -> tuple[Array, Array, list[Array]]:
    """Cut the stages into blocks. From the first wide stage on, they form up to `count` shares of whole subtrees."""
    widths = np.diff(tree.starts[: depth + 1])
    count = min(max(count, 2), -(-widths.max() // LANES))
    split = int(np.argmax(widths >= min(LANES // 2 * count, widths.max()))) if count > 1 else depth
    ranges = [[(t, *tree.starts[t : t + 2]) for t in range(split)]]
    if split < depth:
        edges = tree.shares(split, count)[: depth - split]
        if (widths[split:] == widths[split]).all():  # separate paths, which can fill their blocks
            filled = np.linspace(0, -(-widths[split] // LANES), count + 1).astype(int) * LANES
            edges = tree.starts[split:depth, None] + np.minimum(filled, widths[split])
        ranges += [[(split + t, *edge[n : n + 2]) for t, edge in enumerate(edges)] for n in range(count)]
    groups = [
        [(0 < t == depth - 1, n, min(LANES, end - n)) for t, first, end in part for n in range(first, end, LANES)]
        for part in ranges
    ]
    blocks = np.array([block for group in groups for block in group], dtype=np.int64)
    trunk, *shares = np.split(np.arange(len(blocks)), np.cumsum([len(group) for group in groups])[:-1])
    return blocks, trunk, shares


def _patterns(stages: list[Stage]) -> Patterns:
    reservoirs, width, height = (
        len(stages[0].leaves),
        max(stage.width for stage in stages),
        max(len(stage.rows) for stage in stages),
    )
    rows, leaves = np.zeros((len(stages), height, width)), np.zeros((len(stages), reservoirs, width))
    entry = np.full((len(stages), width, width), -1)
    for kind, stage in enumerate(stages):
        size = stage.width
        rows[kind, : len(stage.rows), :size], leaves[kind, :, :size] = stage.rows[:, :size], stage.leaves[:, :size]
        passed_on = leaves[kind].any(axis=0) * (kind == 0)
        filled = (np.abs(rows[kind]).T @ np.abs(rows[kind]) + np.outer(passed_on, passed_on) + np.eye(width) > 0)[
            :size, :size
        ]
        for j in range(stage.own):
            filled[j:, j:] |= np.outer(filled[j:, j], filled[j:, j])
        stored = np.nonzero(np.tril(filled))
        entry[kind][stored] = np.arange(len(stored[0]))
    return Patterns(np.array([(len(stage.rows), stage.own) for stage in stages]), rows, leaves, entry)
