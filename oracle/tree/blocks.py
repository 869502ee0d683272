"""Lay a tree's LP out for `oracle.tree.riccati`: blocks of nodes, in shares of whole subtrees."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hydrogym.lp.stage import Stage
from hydrogym.model.tree import Tree
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import Repeated
from hydrogym.support.threads import in_parallel
from oracle.tree.inequalities import Inequalities, inequalities, noise_beside_y
from oracle.tree.riccati import COLUMNS, DUAL, LANES, ROWS, Iterate, Links, Patterns
from oracle.tree.start import Figures, start

_START = Repeated(start, fastmath=True)
_SHARE_BYTES = 2**21  # so that a share stays in the cache from one pass to the next


@dataclass(frozen=True, eq=False, repr=False)
class BlockProgram:
    stage: Stage
    tree: Tree
    kinds: list[tuple[Inequalities, slice]]  # and the nodes of each
    patterns: Patterns
    links: Links
    iterate: Iterate
    trunk: Array  # the blocks above the subtrees
    shares: list[Array]  # the blocks of each group of subtrees
    place: Array  # (nodes,): each node's lane, counted over all blocks
    emphasis: Array  # (nodes,): the weight in the barrier over the probability
    constant: float  # of the objective

    def flows(self) -> Array:
        flow = np.zeros((self.tree.inner, self.stage.flows))
        for kind, nodes in self.kinds:
            read = self._reader(self.iterate.point, COLUMNS, nodes)
            for k, variable in np.argwhere(kind.sums[: self.stage.flows]):
                flow[nodes, k] = read(variable, 0)
        return flow

    def net_multipliers(self) -> Array:
        net = np.zeros((len(self.stage.name), self.tree.nodes))
        for kind, nodes in self.kinds:
            read = self._reader(self.iterate.rows, ROWS, nodes)
            for row, column in np.argwhere(kind.effect):
                if column >= self.stage.flows and column not in self.stage.spill:
                    net[column, nodes] += kind.effect[row, column] * self.emphasis[nodes] * read(row, DUAL)
        return net

    def _reader(self, table: Array, kind_of_start: int, nodes: slice) -> Callable[[int, int], Array]:
        """A function from a row within the blocks, and the first lane within that row, to each node's figure there."""
        block, lane = np.divmod(self.place[nodes], LANES)
        first = self.iterate.starts[block, kind_of_start] * table.shape[1] + lane
        return lambda row, offset: table.ravel()[row * table.shape[1] + offset :].take(first)


def lay_out(stage: Stage, tree: Tree, least_branch: float, product: float) -> BlockProgram:
    """The barrier weighs each node by its probability, had every branch at least the chance `least_branch`."""
    depth = tree.stages - 1 if stage.ends_idle else tree.stages
    entries = len(stage.left)
    kinds = _kinds(stage, tree, depth)
    nodes = int(tree.starts[depth])
    size = sum(24 * (len(kind.rows) + 2 * kind.rows.shape[1]) * (own.stop - own.start) for kind, own in kinds)
    blocks, trunk, shares = _blocks(tree, depth, 1 + size // _SHARE_BYTES)
    node = blocks[:, 1, None] + np.minimum(np.arange(LANES), blocks[:, 2, None] - 1)
    used = np.arange(LANES) < blocks[:, 2, None]
    place = np.empty(nodes, dtype=np.int64)
    place[node[used]] = np.flatnonzero(used)

    patterns = _patterns([kind for kind, _ in kinds], stage.left)
    it = _empty_iterate(patterns, blocks[:, 0])
    branch = np.maximum(tree.probability / np.append(tree.probability, 1)[tree.parent], least_branch)
    weight = branch.copy()
    for t in range(1, tree.stages):
        weight[tree.stage(t)] *= weight[tree.parent[tree.stage(t)]]
    links = Links(
        blocks=blocks,
        parent=np.ascontiguousarray(tree.parent, dtype=np.int64),
        first_child=np.minimum(np.append(tree.first_child, np.full(nodes - tree.inner, nodes)), nodes),
        branch=branch,
        chance=weight[node] * used,
        upward=np.zeros((entries * (entries + 3) // 2, nodes)),
        downward=np.zeros((entries, nodes)),
    )
    left_gain, constant = _gains_on_the_state(stage, tree)
    used, of_noise = noise_beside_y(stage)
    other_data = stage.noise_on(tree).take(used, axis=1)
    if len(used):
        constant += float(tree.probability @ ((stage.gain @ of_noise)[tree.stage_of] * other_data).sum(axis=1))
    if tree.bonus is not None:
        other_data = np.hstack([other_data, np.pad(tree.bonus, ((0, tree.nodes - tree.inner), (0, 0)))])
    figures = Figures(
        product=product,
        time=tree.stage_of[blocks[:, 1]],
        limit=_stacked([kind.limit for kind, _ in kinds]),
        gain=_stacked([kind.gain for kind, _ in kinds]),
        first_point=_stacked([kind.first_point for kind, _ in kinds]),
        initial=np.ascontiguousarray(tree.initial),
        inflow=np.ascontiguousarray(tree.inflow),
        price=np.ascontiguousarray(np.vstack([tree.price, tree.terminal_value])),
        left_gain=left_gain,
        other_data=np.ascontiguousarray(other_data),
        emphasis=weight / tree.probability,
    )

    def begin(group: Array) -> None:
        _START.call(patterns, links, it, figures, group, np.empty((figures.gain.shape[2] + 2, LANES)))

    begin(trunk)
    in_parallel(begin, shares)
    return BlockProgram(stage, tree, kinds, patterns, links, it, trunk, shares, place, figures.emphasis, constant)


def _empty_iterate(patterns: Patterns, kind_of_block: Array) -> Iterate:
    rows, own = patterns.sizes.T
    sizes = np.column_stack([own + patterns.leaves.shape[1], rows, patterns.entry.max(axis=(1, 2)) + 1])
    starts = np.pad(sizes[kind_of_block].cumsum(axis=0), ((1, 0), (0, 0)))
    all_columns, all_rows, all_elements = starts[-1]
    gain, point, step = np.zeros((3, all_columns, LANES))
    return Iterate(
        starts=np.ascontiguousarray(starts),
        gain=gain,
        point=point,
        step=step,
        rows=np.zeros((all_rows, 3 * LANES)),
        own=np.zeros((len(kind_of_block), 2, LANES)),
        factor=np.zeros((all_elements, LANES)),
    )


def _kinds(stage: Stage, tree: Tree, depth: int) -> list[tuple[Inequalities, slice]]:
    """The last time is of a kind of its own: it has no decision, or it has the end values."""
    # A row that can never bind costs as much as any. Where all final water is worth keeping, no leaf is empty.
    worth = tree.terminal_value - stage.gain[-1, stage.spill]
    plain = depth == tree.stages and not stage.per_deficit.any() and not stage.kinks.applies[-1].any()
    idle_floor = plain and worth.min() > 1e-3 * worth.max()
    spans = [(0, depth - 1, False)] if depth > 1 else []
    spans.append((depth - 1, depth, idle_floor))
    bonuses = 0 if tree.bonus is None else stage.flows
    return [
        (inequalities(stage.between(first, end), idle, bonuses), slice(int(tree.starts[first]), int(tree.starts[end])))
        for first, end, idle in spans
    ]


def _gains_on_the_state(stage: Stage, tree: Tree) -> tuple[Array, float]:
    """On each unit that a node leaves, and the objective's constant. Leaves that are idle count in their parents."""
    left_gain = np.zeros((tree.nodes, len(stage.left)))
    last = tree.stages - 2
    constant = stage.constant @ np.add.reduceat(tree.probability, tree.starts[:-1])
    if tree.holding is not None:
        left_gain[: tree.inner] = tree.holding
    if stage.ends_idle:
        left_gain[tree.stage(last)] += tree.expected_next(last, tree.terminal_value) @ stage.final_worth
        constant += tree.probability[tree.inner :] @ (tree.terminal_value * tree.inflow[tree.inner :]).sum(axis=1)
    return left_gain, float(constant)


def _stacked(tables: list[Array]) -> Array:
    """Along the first axis, with the second padded with zeros."""
    most = max(table.shape[1] for table in tables)
    return np.concatenate([np.pad(table, ((0, 0), (0, most - table.shape[1]), (0, 0))) for table in tables])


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


def _patterns(kinds: list[Inequalities], left: Array) -> Patterns:
    height, width = np.max([kind.rows.shape for kind in kinds], axis=0)
    rows = np.zeros((len(kinds), height, width))
    leaves = np.zeros((len(kinds), len(left), width))
    entry = np.full((len(kinds), width, width), -1)
    for number, kind in enumerate(kinds):
        count, size = kind.rows.shape
        rows[number, :count, :size] = kind.rows
        leaves[number, :, :size] = kind.sums[left]
        passed_on = kind.sums[left].any(axis=0) & (number == 0)
        filled = np.abs(kind.rows).T @ np.abs(kind.rows) + np.outer(passed_on, passed_on) + np.eye(size) > 0
        for j in range(kind.own):
            filled[j:, j:] |= np.outer(filled[j:, j], filled[j:, j])
        stored = np.nonzero(np.tril(filled))
        entry[number][stored] = np.arange(len(stored[0]))
    return Patterns(np.array([(len(kind.rows), kind.own) for kind in kinds]), rows, leaves, entry)
