"""Turn any multipliers into an upper bound, without a solver.

Put a price on each row of the `Stage` and on the state that each node leaves, and drop those equations. Every column
is then free to take its best value within its limits, so the maximum is a plain sum. By weak duality it bounds the LP,
and every policy in the simulator is a feasible point of the LP.

A column's *net* multiplier is what one more unit of it gains at those prices: the multiplier of its upper limit, less
those of its lower limit and its kinks. The prices follow from the given ones by a backward recursion,

    μ(node) = E[μ(child)] + λ + floor - w,    where at a leaf E[μ(child)] is the worth of final water,

in which w is cut until μ ≥ -spill_cost. A kink that costs c a unit adds ρ (amount - level) for some ρ in [0, c], which
is never less than what missing it takes away.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from hydrogym.lp.stage import Stage
from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from hydrogym.support.arrays import Array, Sparse, group_means, sparse_of
from hydrogym.support.compiled import Repeated
from hydrogym.support.threads import in_parallel
from oracle.lp.plan import Plan, stage_on

_CELLS_WORTH_SHARING = 30_000
_LANES = 256  # nodes that are handled as one vector
_LOW, _HIGH, _PER_DEFICIT, _GAIN, _PER_PRICE, _LEAST, _MOST = range(7)  # of `_Terms.figures`
_LEVEL, _SPILL, _DRAW = range(3)  # of `_Terms.lakes`


class Certificate(NamedTuple):
    stage: Stage
    upper_bound: float
    limits: Array  # (columns, nodes): the multiplier of the upper limit, less that of the lower one
    kinks: Array  # (kinks, nodes): ρ
    state_values: Array  # (nodes, entries): what one more unit of each, as the node is given it, would bring
    by_node: Array  # (nodes,): the bound is its discounted expectation, and likewise along a path that shares no node

    @property
    def water_values(self) -> Array:
        """(nodes, reservoirs)."""
        return self.state_values[:, : len(self.stage.level)]

    def row_prices(self, tree: Tree, columns: Array) -> Array:
        """(nodes, columns): what one more unit in each of their rows brings. Their gain must depend on no price."""
        of_kinks = (self.stage.kinks.column == columns[:, None]) @ self.kinks
        return self.stage.gain[:, columns][tree.stage_of] - (self.limits[columns] - of_kinks).T


class _Terms(NamedTuple):
    """A `Stage`, for the kernel."""

    rows: Sparse  # over all columns, the state and the noise
    owner: Array
    lakes: Array  # (3, reservoirs): their columns
    left: Array
    figures: Array  # (T, 7, columns). A net multiplier lies between _LEAST and _MOST, since a missing limit has none
    constant: Array  # (T,), like the next
    floor_follows: Array
    saved: Array  # (T, columns): the costs of each one's kinks
    kink_column: Array  # (kinks,), like the next
    kink_cost: Array
    kink_level: Array  # (T, kinks), like the next two
    kink_applies: Array
    kink_order: Array  # the bound is lowest if the highest goes first


class _Nodes(NamedTuple):
    first_child: Array
    probability: Array
    noise: Array
    price: Array
    terminal_value: Array
    holding: Array  # or empty
    given: Array  # the net multipliers
    limits: Array  # the rest are the results, as in `Certificate`
    kinks: Array
    state_values: Array
    by_node: Array


def certify_plan(system: System, tree: Tree, plan: Plan) -> Certificate:
    return certificate(stage_on(system, tree), tree, plan.net)


def certificate(stage: Stage, tree: Tree, net: Array) -> Certificate:
    """The bound that `net`, as in `Plan`, gives. It may hold any numbers."""
    tree = tree.discounted(stage.discount)
    terms = _terms(stage)
    noise = stage.noise_on(tree)
    contiguous = np.ascontiguousarray
    nodes = _Nodes(
        first_child=tree.first_child,
        probability=contiguous(tree.probability),
        noise=contiguous(noise),
        price=contiguous(tree.price),
        terminal_value=contiguous(tree.terminal_value),
        holding=np.empty((0, 0)) if tree.holding is None else contiguous(tree.holding),
        given=contiguous(net),
        limits=np.empty(net.shape),
        kinks=np.zeros((len(stage.kinks.cost), tree.nodes)),
        state_values=np.empty((tree.nodes, len(stage.left))),
        by_node=np.empty(tree.nodes),
    )

    def bound(time: int, settled: int, span: tuple[int, int]) -> None:
        gain = np.empty((len(net) + len(stage.left) + noise.shape[1] + 1, _LANES))
        _BOUND_NODES.within(0 if time < tree.stages - 1 else 6 * net.size)(terms, nodes, time, *span, settled, gain)

    for time in reversed(range(tree.stages)):
        now = tree.stage(time)
        shares = 1 + min(len(net) * (now.stop - now.start) // _CELLS_WORTH_SHARING, 3)
        edges = np.linspace(now.start, now.stop, shares + 1).astype(int).tolist()
        in_parallel(functools.partial(bound, time, 0), list(itertools.pairwise(edges)))
        if tree.shared_decision is not None and now.start < tree.inner:
            decision = tree.shared_decision[now] - tree.shared_decision[now].min()
            gain = nodes.limits[: stage.flows, now].T
            gain[:] = group_means(decision, tree.probability[now], gain, decision.max() + 1)[decision]
            bound(time, stage.flows, (now.start, now.stop))
    nodes.by_node[: tree.roots] += np.einsum("nr,nr->n", nodes.state_values[: tree.roots], tree.initial)
    upper_bound = float(np.einsum("n,n->", tree.probability, nodes.by_node))
    return Certificate(stage, upper_bound, nodes.limits, nodes.kinks, nodes.state_values, nodes.by_node)


def _terms(stage: Stage) -> _Terms:
    kinks = stage.kinks
    saved = (kinks.cost * kinks.applies) @ np.eye(len(stage.name))[kinks.column]
    least = np.where(np.isinf(stage.low), -saved, -np.inf)
    most = np.where(np.isinf(stage.high), 0, np.inf)
    most[np.ix_(stage.level_is_given, stage.level)] = 0
    figures = np.stack([stage.low, stage.high, stage.per_deficit, stage.gain, stage.per_price, least, most], axis=1)
    contiguous = np.ascontiguousarray
    return _Terms(
        rows=sparse_of(np.insert(stage.rows, [stage.chosen] * len(stage.rows), 0, axis=1)),
        owner=contiguous(stage.owner),
        lakes=np.array([stage.level, stage.spill, stage.draw]),
        left=contiguous(stage.left),
        figures=contiguous(figures),
        constant=contiguous(stage.constant),
        floor_follows=contiguous(stage.floor_follows),
        saved=contiguous(saved),
        kink_column=contiguous(kinks.column),
        kink_cost=contiguous(kinks.cost),
        kink_level=contiguous(kinks.level),
        kink_applies=contiguous(kinks.applies),
        kink_order=contiguous(np.argsort(-kinks.level)),
    )


def _bound_nodes(terms: _Terms, nodes: _Nodes, time: int, first: int, end: int, settled: int, gain: Array) -> None:
    """`gain` has a row for each column, for each entry of the state and of the noise, and one to spare.

    The first `settled` columns keep the net multipliers that they have.
    """
    for start in range(first, end, _LANES):
        count = min(end - start, _LANES)
        _set_gains(terms, nodes, time, start, count, gain)
        _admit(terms, nodes, time, start, count, settled)
        _price_rows(terms, nodes, time, start, count, settled, gain)
        _take_best(terms, nodes, time, start, count, gain)


def _set_gains(terms: _Terms, nodes: _Nodes, time: int, start: int, count: int, gain: Array) -> None:
    """For a unit of each column, with the price of the state that is left."""
    inner = len(nodes.price)
    figures = terms.figures[time]
    price = nodes.price[start:] if start < inner else nodes.terminal_value[start - inner :]
    for j in range(len(terms.owner)):
        plain = figures[_GAIN, j]
        per_price = figures[_PER_PRICE, j]
        own = price[:, terms.owner[j]]
        for n in range(count):
            gain[j, n] = plain + per_price * own[n] if per_price else plain
    for row in range(len(terms.owner), len(gain) - 1):
        for n in range(count):
            gain[row, n] = 0.0
    for i in range(len(terms.left)):
        for node in range(start, min(start + count, inner)):
            ahead = 0.0
            for child in range(nodes.first_child[node], nodes.first_child[node + 1]):
                ahead += nodes.probability[child] * nodes.state_values[child, i]
            held = nodes.holding[node, i] if len(nodes.holding) else 0.0
            gain[terms.left[i], node - start] += ahead / nodes.probability[node] + held


def _admit(terms: _Terms, nodes: _Nodes, time: int, start: int, count: int, settled: int) -> None:
    """Take over the given multipliers, but none on a limit that is missing, or that another one implies."""
    for j in range(settled, len(terms.owner)):
        given = nodes.given[j][start:]
        net = nodes.limits[j][start:]
        least = terms.figures[time, _LEAST, j]
        most = terms.figures[time, _MOST, j]
        for n in range(count):
            net[n] = min(max(given[n], least), most) if abs(given[n]) < np.inf else 0.0
    if not terms.floor_follows[time]:
        return
    for i in range(terms.lakes.shape[1]):  # λ takes the place of the floor's multiplier, as in the paper
        level = nodes.limits[terms.lakes[_LEVEL, i]][start:]
        draw = nodes.limits[terms.lakes[_DRAW, i]][start:]
        least = -terms.saved[time, terms.lakes[_LEVEL, i]]
        for n in range(count):
            draw[n] += min(level[n] - least, 0.0)
            level[n] = max(level[n], least)


def _price_rows(terms: _Terms, nodes: _Nodes, time: int, start: int, count: int, settled: int, gain: Array) -> None:
    """Add each row's price to the gains of its terms. A spill's is what gives its level the net multiplier."""
    columns = len(terms.owner)
    price = gain[-1]
    chosen = columns - len(terms.rows.start) + 1
    for j in range(chosen, columns):
        if j != terms.lakes[_SPILL, terms.owner[j]]:
            net = nodes.limits[j][start:]
            for n in range(count):
                price[n] = gain[j, n] - net[n]
            _add_row(terms.rows, j - chosen, price, count, gain)
    for i in range(terms.lakes.shape[1]):
        level = terms.lakes[_LEVEL, i]
        spill = terms.lakes[_SPILL, i]
        level_net = nodes.limits[level][start:]
        spill_net = nodes.limits[spill][start:]
        can_spill = terms.figures[time, _HIGH, spill] == np.inf
        for n in range(count):
            wanted = gain[level, n] - level_net[n]
            price[n] = max(wanted, gain[spill, n]) if can_spill else wanted
            level_net[n] = gain[level, n] - price[n] if price[n] > wanted else level_net[n]
            spill_net[n] = gain[spill, n] - price[n]
        _add_row(terms.rows, spill - chosen, price, count, gain)
    for j in range(settled, chosen):
        if j != terms.lakes[_LEVEL, terms.owner[j]]:
            net = nodes.limits[j][start:]
            for n in range(count):
                net[n] = gain[j, n]


def _add_row(rows: Sparse, row: int, price: Array, count: int, gain: Array) -> None:
    for entry in range(rows.start[row], rows.start[row + 1]):
        target = gain[rows.column[entry]]
        factor = rows.value[entry]
        for n in range(count):
            target[n] += factor * price[n]


def _take_best(terms: _Terms, nodes: _Nodes, time: int, start: int, count: int, gain: Array) -> None:
    """Give the kinks their share of the net multipliers, and sum what the columns and the noise earn at best."""
    worth = nodes.by_node[start:]
    noise = nodes.noise[start:]
    figures = terms.figures[time]
    for n in range(count):
        worth[n] = terms.constant[time]
    for kink in terms.kink_order[time]:
        if not terms.kink_applies[time, kink]:
            continue
        j = terms.kink_column[kink]
        cost = terms.kink_cost[kink]
        level = terms.kink_level[time, kink]
        net = nodes.limits[j][start:]
        rho = nodes.kinks[kink][start:]
        least = cost if level > figures[_HIGH, j] else 0.0
        for n in range(count):
            rho[n] = min(max(-net[n], least), cost)
            net[n] += rho[n]
            worth[n] -= level * rho[n]
    for j in range(len(terms.owner)):
        net = nodes.limits[j][start:]
        own = noise[:, terms.owner[j]]
        low = figures[_LOW, j] if figures[_LOW, j] > -np.inf else 0.0
        high = figures[_HIGH, j] if figures[_HIGH, j] < np.inf else 0.0
        if low != 0 or high != 0:
            for n in range(count):
                worth[n] += net[n] * (high if net[n] > 0 else low)
        if figures[_PER_DEFICIT, j] != 0:
            for n in range(count):
                worth[n] += max(net[n], 0.0) * figures[_PER_DEFICIT, j] * max(-own[n], 0.0)
    state_values = nodes.state_values[start:]
    for i in range(len(terms.left)):
        value = gain[len(terms.owner) + i]
        for n in range(count):
            state_values[n, i] = value[n]
    for i in range(noise.shape[1]):
        value = gain[len(terms.owner) + len(terms.left) + i]
        for n in range(count):
            worth[n] += value[n] * noise[n, i]


_BOUND_NODES = Repeated(_bound_nodes)
