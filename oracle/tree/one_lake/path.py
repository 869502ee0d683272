"""A tree's nodes as the kernels for one lake read them, and what those kernels find at each."""

from typing import NamedTuple

import numpy as np

from hydrogym.model.tree import Tree
from hydrogym.support.arrays import Array
from oracle.tree.one_lake.piecewise import BUYS, Dam

# Of `Path.amounts`. Before the amounts are known, SERVED and LEVEL hold thresholds.
CARRIED, LEVEL, SPILLED, SERVED = range(4)
# Once a node's amounts have been read, two give way to what its water may be worth as it arrives. Fresh memory is slow.
LOWEST, HIGHEST = LEVEL, SPILLED
# Of `Path.ranges`, for inner nodes: what water may be worth once in the lake, and at most when kept, and what it saves
# for certain by lying below a target.
LEAST, MOST, MOST_KEPT, SAVED = range(4)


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


def empty_path(dam: Dam, tree: Tree, outlets: int) -> Path:
    rows = 4 if dam.limits[:, BUYS].any() else 3
    block = np.empty(rows * tree.nodes + 4 * tree.inner)  # as one, more of it comes in huge pages
    amounts = block[: rows * tree.nodes].reshape(rows, tree.nodes)
    amounts[CARRIED, : tree.roots] = tree.initial.ravel()
    return Path(np.empty((tree.inner, outlets)), amounts, block[amounts.size :].reshape(4, tree.inner))


def span(first: int, end: int) -> range:
    """Unsigned, which spares numba's check for an index that counts from the end."""
    return range(np.uint64(first), np.uint64(end))


def children(nodes: Nodes, node: int) -> range:
    return span(nodes.first_child[node], nodes.first_child[node + np.uint64(1)])
