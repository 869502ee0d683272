"""Lay a tree's LP out for `oracle.tree.riccati`: blocks of nodes, in shares of whole subtrees."""

from dataclasses import dataclass

import numpy as np

from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from hydrogym.support.arrays import Array
from oracle.lp.plan import Plan
from oracle.lp.stage import Stage, build_stages, data_columns
from oracle.tree.riccati import DUAL, LANES, Iterate, Links, Patterns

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

    def plan(self, objective: float) -> Plan:
        """The current iterate, back on the tree."""
        tree, it, inner = self.tree, self.iterate, self.tree.inner

        def read(array: Array, rows: slice, nodes: slice) -> Array:
            return array[self.place[0, nodes], rows, self.place[1, nodes]]

        dual, level, decided = it.rows[:, :, DUAL:], np.zeros(tree.inflow.shape), []
        for t, stage in enumerate(self.stages):
            nodes, rows = tree.stage(t), stage.row_slices
            level[nodes] = read(dual, rows["capacity"], nodes) - read(dual, rows["targets"], nodes) @ stage.aimed_at
            if "floor" in rows:
                level[nodes] -= read(dual, rows["floor"], nodes)
            if t < tree.stages - 1:
                decided.append([read(dual, rows[name], nodes) for name in ("draw", "shared", "min_flow")])
        level *= self.emphasis
        if self.system.inflow_first:  # there a node's variable is its children's level
            level = level[tree.parent]
        draw, shared, min_flow = (np.concatenate(parts) * self.emphasis[:inner] for parts in zip(*decided, strict=True))
        return Plan(
            read(it.point, slice(0, self.stages[0].flows), slice(0, inner)), draw, level, shared, min_flow, objective
        )


def lay_out(system: System, tree: Tree, soft: bool, least_branch: float) -> BlockProgram:
    """The barrier weighs each node by its probability, had every branch at least the chance `least_branch`."""
    reservoirs, dries = len(system.reservoirs), tree.inflow.min(axis=0) < 0
    # Leaves need variables only where water can spill after the last decision.
    with_leaves = not (system.paper_rules or system.inflow_first)
    depth = tree.stages - (not with_leaves)
    stages, nodes = build_stages(system, dries, soft)[:depth], int(tree.starts[depth])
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
    constant, left = 0.0, np.empty((nodes, reservoirs))
    for t in range(depth):
        now, stage = tree.stage(t), stages[t]
        chosen = np.flatnonzero((now.start <= blocks[:, 1]) & (blocks[:, 1] < now.stop))
        here, data = node[chosen].ravel(), data_columns(tree.inflow[node[chosen].ravel()])
        start = data @ (stage.highest[:, stage.width :].T / 2)
        start[:, : stage.flows] = np.minimum(start[:, : stage.flows], 1)
        point = np.hstack([np.minimum(start, 10), left[tree.parent[here]] if t else tree.initial[here], data])
        left[here] = point @ stage.leaves.T
        gain = np.tile(stage.gain, (len(here), 1))
        if stage.flows:
            gain[:, : stage.flows] += system.unit_earnings(t, tree.price[here])
        if tree.holding is not None and t < tree.stages - 1:
            gain += tree.holding[here] @ stage.leaves
        if t == depth - 1:
            final = tree.terminal_value if with_leaves else tree.expected_next(t, tree.terminal_value)
            gain += final[here - now.start] @ stage.leaves
        fixed = np.einsum("nc,nc->n", gain[:, stage.width :], data)
        constant += float((tree.probability[here] * fixed)[used[chosen].ravel()].sum())
        excess = point @ stage.rows.T
        slack = np.maximum(-excess, 1)
        filled = (gain[:, : stage.width] / emphasis[here], point[:, : stage.width], slack, 1 / slack, excess + slack)
        for array, values in zip((gains, points, *np.split(by_row, 3, axis=2)), filled, strict=True):
            array[chosen, : values.shape[1]] = values.reshape(len(chosen), LANES, -1).swapaxes(1, 2)
    if not with_leaves:
        constant += float(tree.probability[nodes:] @ (tree.terminal_value * tree.inflow[nodes:]).sum(axis=1))

    links = Links(
        blocks=blocks,
        parent=tree.parent,
        first_child=np.minimum(np.append(tree.first_child, np.full(nodes - tree.inner, nodes)), nodes),
        branch=branch,
        chance=weight[node] * used,
        upward=np.zeros((reservoirs * (reservoirs + 3) // 2, nodes)),
        downward=np.zeros((reservoirs, nodes)),
    )
    return BlockProgram(system, tree, stages, patterns, links, it, trunk, shares, place, emphasis, constant)


def _blocks(tree: Tree, depth: int, count: int) -> tuple[Array, Array, list[Array]]:
    """Cut the stages into blocks. From the first wide stage on, they form up to `count` shares of whole subtrees."""
    widths = np.diff(tree.starts[: depth + 1])
    count = min(count, widths.max() // LANES)
    split = int(np.argmax(widths >= LANES // 2 * count)) if count > 1 else depth
    ranges = [[(t, *tree.starts[t : t + 2]) for t in range(split)]]
    if split < depth:
        edges = tree.shares(split, count)[: depth - split]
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
