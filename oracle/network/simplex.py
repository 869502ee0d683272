"""A dual network simplex method, which starts each problem from the basis of the one before.

A basis is a tree of arcs whose root is the sea. It gives each node a value, such that no arc of the tree gains or
loses. Every other arc is full if it gains and empty if it loses, and the tree carries what is left. So any tree is dual
feasible, whatever the gains are. A pivot takes out an arc that carries too much or too little, which cuts a subtree
off. Its values then move until other arcs across the cut have taken up the excess, and the last of those enters.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.support.arrays import Array

_TOLERANCE = 1e-10


class ArcTable(NamedTuple):
    """The last node is the root, and arc n leads from node n to it, with no room."""

    tail: Array  # (arcs,), like the next two
    head: Array
    most: Array
    first_link: Array  # (nodes,): where each one's links begin, and where the last but the root's end
    link_arc: Array  # (links,), like the next two: each arc, at both its ends
    link_other: Array
    link_sign: Array  # 1 where the arc leaves the node, and -1 where it enters


class SpanningTree(NamedTuple):
    """The children of a node are a list that is linked both ways. -1 is none."""

    parent: Array  # (nodes,), like all but the last four
    arc: Array  # to the parent
    sign: Array  # 1 where that arc leads to the parent, and -1 where it comes from there
    first_child: Array
    next_sibling: Array
    last_sibling: Array
    value: Array
    excess: Array  # by how much the arc to the parent passes a limit
    visit: Array  # room to list a subtree
    mark: Array
    gain: Array  # (arcs,), like the next three
    flow: Array
    crossing: Array  # room for the links across a cut
    slack: Array


def first_basis(graph: ArcTable) -> SpanningTree:
    """Every node hangs from the root."""
    nodes = len(graph.first_link)
    each = np.arange(nodes, dtype=np.int32)
    first_child = np.full(nodes, -1, dtype=np.int32)
    first_child[-1] = 0
    return SpanningTree(
        parent=np.full(nodes, nodes - 1, dtype=np.int32),
        arc=each,
        sign=np.ones(nodes),
        first_child=first_child,
        next_sibling=np.where(each < nodes - 2, each + 1, -1).astype(np.int32),
        last_sibling=each - 1,
        value=np.zeros(nodes),
        excess=np.zeros(nodes),
        visit=np.zeros(nodes, dtype=np.uint32),
        mark=np.zeros(nodes, dtype=np.bool_),
        gain=np.zeros(len(graph.most)),
        flow=np.zeros(len(graph.most)),
        crossing=np.zeros(len(graph.most), dtype=np.uint32),
        slack=np.zeros(len(graph.most)),
    )


def take_up(graph: ArcTable, basis: SpanningTree, given: Array) -> None:
    """Fit the basis to `basis.gain`, and to what each node is `given`, which is used up."""
    root = len(given) - 1
    count = _list_subtree(basis, root)
    for n in range(1, count):
        node = basis.visit[n]
        basis.value[node] = basis.value[basis.parent[node]] + basis.sign[node] * basis.gain[basis.arc[node]]
    for arc in range(len(graph.most)):
        margin = basis.gain[arc] + basis.value[graph.head[arc]] - basis.value[graph.tail[arc]]
        basis.flow[arc] = graph.most[arc] if margin > 0 else 0.0
    for node in range(root):
        basis.flow[basis.arc[node]] = 0.0
    for arc in range(len(graph.most)):
        given[graph.tail[arc]] -= basis.flow[arc]
        given[graph.head[arc]] += basis.flow[arc]
    for n in range(count - 1, 0, -1):
        node = basis.visit[n]
        _carry(graph, basis, node, given[node])
        given[basis.parent[node]] += given[node]


def optimise(graph: ArcTable, basis: SpanningTree, most_pivots: int) -> bool:
    """False if the problem is infeasible, or the pivots run out."""
    for _ in range(most_pivots):
        worst = _TOLERANCE
        leaving = -1
        for node in range(len(basis.excess) - 1):
            if basis.excess[node] > worst:
                worst = basis.excess[node]
                leaving = node
        if leaving < 0:
            return True
        if not _pivot(graph, basis, leaving):
            return False
    return False


def _pivot(graph: ArcTable, basis: SpanningTree, top: int) -> bool:
    is_too_high = basis.flow[basis.arc[top]] > 0
    outward = basis.sign[top] if is_too_high else -basis.sign[top]  # 1 if other arcs must take water out of the subtree
    size = _list_subtree(basis, top)
    count = _list_crossing(graph, basis, size, top, outward)
    excess = basis.excess[top]
    while True:
        if count == 0:
            return False
        first = 0
        for n in range(1, count):
            if basis.slack[n] < basis.slack[first]:
                first = n
        link = basis.crossing[first]
        step = basis.slack[first]
        arc = graph.link_arc[link]
        inside = graph.tail[arc] if graph.link_sign[link] > 0 else graph.head[arc]
        amount = min(graph.most[arc], excess)
        basis.flow[arc] += graph.link_sign[link] * outward * amount
        _send_to_the_root(graph, basis, inside, -outward * amount)
        _send_to_the_root(graph, basis, graph.link_other[link], outward * amount)
        excess -= amount
        if excess <= _TOLERANCE:
            break
        basis.flow[arc] = graph.most[arc] if graph.link_sign[link] * outward > 0 else 0.0
        count -= 1
        basis.crossing[first] = basis.crossing[count]
        basis.slack[first] = basis.slack[count]

    basis.flow[basis.arc[top]] = graph.most[basis.arc[top]] if is_too_high else 0.0
    for n in range(size):
        basis.value[basis.visit[n]] -= outward * step
    _hang(graph, basis, top, inside, link)
    return True


def _list_subtree(basis: SpanningTree, top: int) -> int:
    """Fill `basis.visit`, with parents before their children."""
    basis.visit[0] = top
    count = 1
    done = 0
    while done < count:
        child = basis.first_child[basis.visit[done]]
        done += 1
        while child >= 0:
            basis.visit[count] = child
            count += 1
            child = basis.next_sibling[child]
    return count


def _list_crossing(graph: ArcTable, basis: SpanningTree, size: int, top: int, outward: float) -> int:
    """The links by which more can cross the cut in that direction, each with what a unit would lose."""
    for n in range(size):
        basis.mark[basis.visit[n]] = True
    count = 0
    for n in range(size):
        node = basis.visit[n]
        value = basis.value[node]
        for link in range(graph.first_link[node], graph.first_link[node + np.uint32(1)]):
            arc = graph.link_arc[link]
            other = graph.link_other[link]
            way = graph.link_sign[link] * outward
            room = graph.most[arc] - basis.flow[arc] if way > 0 else basis.flow[arc]
            basis.crossing[count] = link
            basis.slack[count] = outward * (value - basis.value[other]) - way * basis.gain[arc]
            count += (room > 0) & (not basis.mark[other]) & (arc != basis.arc[top])  # a branch could not be predicted
    for n in range(size):
        basis.mark[basis.visit[n]] = False
    return count


def _send_to_the_root(graph: ArcTable, basis: SpanningTree, start: int, amount: float) -> None:
    node = int(start)
    while node != len(basis.parent) - 1:
        _carry(graph, basis, node, amount)
        node = basis.parent[node]


def _carry(graph: ArcTable, basis: SpanningTree, node: int, amount: float) -> None:
    """From a node to its parent."""
    arc = basis.arc[node]
    flow = basis.flow[arc] + basis.sign[node] * amount
    basis.flow[arc] = flow
    basis.excess[node] = max(flow - graph.most[arc], -flow)


def _hang(graph: ArcTable, basis: SpanningTree, top: int, inside: int, link: int) -> None:
    """Hang the subtree from the link's other end. That turns round the path from `inside` up to `top`."""
    node = int(inside)
    parent = int(graph.link_other[link])
    arc = int(graph.link_arc[link])
    sign = graph.link_sign[link]
    while True:
        old_parent = basis.parent[node]
        old_arc = basis.arc[node]
        old_sign = basis.sign[node]
        _move(basis, node, parent)
        basis.arc[node] = arc
        basis.sign[node] = sign
        _carry(graph, basis, node, 0.0)
        if node == top:
            return
        parent = node
        node = old_parent
        arc = old_arc
        sign = -old_sign


def _move(basis: SpanningTree, node: int, parent: int) -> None:
    before = basis.last_sibling[node]
    after = basis.next_sibling[node]
    if before >= 0:
        basis.next_sibling[before] = after
    else:
        basis.first_child[basis.parent[node]] = after
    if after >= 0:
        basis.last_sibling[after] = before
    eldest = basis.first_child[parent]
    if eldest >= 0:
        basis.last_sibling[eldest] = node
    basis.next_sibling[node] = eldest
    basis.last_sibling[node] = -1
    basis.first_child[parent] = node
    basis.parent[node] = parent
