"""From the network's water values to flows: the best use of one period's water, on the real waterways.

    rows      each lake's balance, each minimum flow, each shared limit, and under decide_first the water at hand
    columns   flows; water kept below and above the minimum level; spill; what a minimum flow misses; the rows' slacks

Units are those of `Graph`. The same code runs on NumPy arrays and on torch tensors.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from agents.generalist import allocation
from agents.generalist.allocation import Matrix, WaterProblem
from agents.generalist.graph import Graph
from agents.generalist.network import Operations, Values
from hydrogym.model.system import OUTSIDE
from hydrogym.rivers.rows import entries_of
from hydrogym.support.arrays import Array, Sparse
from hydrogym.support.compiled import Repeated

PLAYING_BARRIER = 1e-6
_MARGIN = 1e-4  # of a lake's mean flow, by which limits are kept, since the barrier stops a little short
_UNLIMITED = 1e6
_ALLOCATE = Repeated(allocation.allocate, fastmath=True)
_PULL_BACK = Repeated(allocation.pull_back, fastmath=True)


class Works(NamedTuple):
    """The waterways of some rivers, and the rules that cover them."""

    source: Array  # (waterways,), like the next two
    target: Array
    energy: Array
    minimum_flows: sparse.csr_array  # (rules, waterways), like the next
    shared: sparse.csr_array
    decides_first: Array  # (lakes,)


class Conditions(NamedTuple):
    """A period's figures, but for the levels."""

    open_flow: Array  # (waterways,), like the next
    pay: Array
    inflow: Array  # (lakes,), like the next four
    min_level: Array
    max_level: Array
    min_level_cost: Array
    spill_cost: Array
    min_flow: Array  # (minimum flows,), like the next
    min_flow_cost: Array
    shared_flow: Array  # (shared limits,)


def works_of_rows(graph: Graph, rows: Array) -> Works:
    """A plant and a gate at each lake."""
    lakes = np.arange(len(rows))
    ruled = rows[:, entries_of("min_flow_cost")] > 0
    counts = np.column_stack([1 - rows[:, entries_of("bypass")], np.ones(len(rows))]).ravel()
    source = np.repeat(lakes, 2)
    covers = sparse.csr_array((counts, (source, np.arange(len(source)))))[ruled]
    covers.eliminate_zeros()
    return Works(
        source=source,
        target=graph.below[source],
        energy=np.column_stack([graph.energy, 0 * lakes]).ravel(),
        minimum_flows=covers,
        shared=sparse.csr_array((0, len(source))),
        decides_first=rows[:, entries_of("decides_first")] > 0,
    )


def conditions_of_rows(graph: Graph, rows: Array) -> Conditions:
    def now(name: str) -> Array:
        return rows[:, entries_of(f"{name}:0")]

    fine = rows[:, entries_of("min_flow_cost")]
    open_flow = np.column_stack([rows[:, entries_of("plant")] * now("availability"), rows[:, entries_of("gate")]])
    nothing = np.zeros(len(rows))
    return Conditions(
        open_flow=(open_flow * graph.mean_flow[:, None]).ravel(),
        pay=np.column_stack([graph.energy * now("price"), nothing]).ravel(),
        inflow=now("inflow") * graph.mean_flow,
        min_level=now("min_level") * graph.capacity,
        max_level=now("max_level") * graph.capacity,
        min_level_cost=rows[:, entries_of("min_level_cost")],
        spill_cost=nothing,
        min_flow=(now("min_flow") * graph.mean_flow)[fine > 0],
        min_flow_cost=fine[fine > 0],
        shared_flow=nothing[:0],
    )


class Allocator:
    def __init__(self, graph: Graph, works: Works) -> None:
        self.graph = graph
        self.works = works
        lakes = len(graph.below)
        leaves = _ones(works.source, lakes)
        enters = _ones(np.where(works.target == OUTSIDE, lakes, works.target), lakes + 1)[:-1]
        self._drawn_from = np.flatnonzero(works.decides_first)
        rules = sparse.vstack([works.minimum_flows, works.shared], format="csr")
        rule_owner = np.append(works.source[rules.indices[rules.indptr[:-1]]], self._drawn_from)
        minimums = works.minimum_flows.shape[0]
        slack_sign = np.where(np.arange(len(rule_owner)) < minimums, -1.0, 1.0)
        matrix = sparse.block_array(
            [
                [leaves - enters, *[sparse.eye_array(lakes)] * 3, None, None],
                [
                    sparse.vstack([rules, leaves[self._drawn_from]]),
                    *[None] * 3,
                    _ones(np.arange(minimums), len(rule_owner)),
                    _ones(np.arange(len(rule_owner)), len(rule_owner)) * slack_sign,
                ],
            ],
            format="csr",
        )
        each = np.arange(lakes)
        self._rule_margin = _MARGIN * graph.mean_flow[rule_owner]
        column_owner = np.concatenate([works.source, each, each, each, rule_owner[:minimums], rule_owner])
        self.matrix = _by_river(graph, matrix, np.append(each, rule_owner), column_owner)
        self._room = allocation.room_for(self.matrix)

    def flows(self, operations: Operations, conditions: Conditions, level: Any, values: Values, barrier: float) -> Any:
        """(waterways,), from `level: (lakes,)`. A smaller `barrier` gives a sharper decision."""
        array = operations.array
        join = operations.xp.concatenate
        works = self.works
        margin = _MARGIN * self.graph.mean_flow
        ceiling = np.maximum(conditions.max_level - margin, 0)
        floor = np.minimum(conditions.min_level + margin * (conditions.min_level > 0), ceiling)
        minimum_margin, shared_margin, draw_margin = np.split(
            self._rule_margin, np.cumsum([len(conditions.min_flow), len(conditions.shared_flow)])
        )
        min_flow = conditions.min_flow + np.where(conditions.min_flow > 0, minimum_margin, -minimum_margin)
        slacks = np.zeros(len(self._rule_margin))

        # A turbine gains less from each further unit, by the same on both sides of half its flow.
        swing = values.turbine_fall[array(works.source)] * array(works.energy)
        at_empty = values.water + values.storage_fall * level
        gains = [
            array(conditions.pay) + swing / 2,
            at_empty + array(conditions.min_level_cost),
            at_empty - values.storage_fall * array(floor),
            array(np.concatenate([-conditions.spill_cost, -conditions.min_flow_cost, slacks])),
        ]
        falls = [
            swing / array(np.maximum(conditions.open_flow, margin[works.source])),
            values.storage_fall,
            values.storage_fall,
            array(np.zeros(len(gains[-1]))),
        ]
        given = [
            (level + array(conditions.inflow)).clip(min=0) + array(margin / 10),
            array(np.append(min_flow, conditions.shared_flow + shared_margin / 10)),
            level[array(self._drawn_from)] + array(draw_margin / 10),
        ]
        unlimited = np.full(len(floor), _UNLIMITED)
        most = [conditions.open_flow, floor, ceiling - floor, unlimited, 2 * min_flow, slacks + _UNLIMITED]
        problem = WaterProblem(join(gains), join(falls), np.minimum(np.concatenate(most), _UNLIMITED), join(given))
        return operations.allocate(self, problem, barrier)[: len(works.source)]

    def solved(self, problem: WaterProblem, barrier: float) -> tuple[Array, Array]:
        """The amounts, and what `pulled_back` needs."""
        amount, give = np.zeros((2, len(problem.most)))
        exact = WaterProblem._make(np.array(figures, dtype=float) for figures in problem)
        _ALLOCATE.call(self.matrix, exact, barrier, amount, give, self._room)
        return amount, give

    def pulled_back(self, give: Array, worth: Array) -> tuple[Array, Array]:
        """The gradients in the gains and in what is given, from that in the amounts."""
        of_gain = np.empty(len(give))
        of_given = np.empty(len(self.matrix.row_order))
        _PULL_BACK.call(self.matrix, give, worth.astype(float), of_gain, of_given, self._room)
        return of_gain, of_given


def _ones(row: Array, rows: int) -> sparse.csr_array:
    """With a 1 in the given row of each column."""
    return sparse.csr_array((np.ones(len(row)), (row, np.arange(len(row)))), shape=(rows, len(row)))


def _by_river(graph: Graph, matrix: sparse.csr_array, row_owner: Array, column_owner: Array) -> Matrix:
    """Each row and column belongs to a lake. A river's rules come first, and then its lakes from the top down."""
    edges = np.arange(graph.river[-1] + 2)
    is_balance = np.arange(len(row_owner)) < len(graph.below)
    row_order = np.lexsort((-graph.depth[row_owner], is_balance, graph.river[row_owner]))
    row_river = graph.river[row_owner[row_order]]
    row_starts = np.searchsorted(row_river, edges)
    column_order = np.argsort(graph.river[column_owner], kind="stable")
    columns = sparse.csc_array(matrix[row_order])
    columns.sort_indices()
    within_river = columns.indices - row_starts[row_river[columns.indices]]
    return Matrix(
        columns=Sparse(columns.indptr.astype(np.uint32), within_river.astype(np.uint32), columns.data),
        size=graph.mean_flow[column_owner].astype(float),
        column_order=column_order.astype(np.uint32),
        column_starts=np.searchsorted(graph.river[column_owner[column_order]], edges),
        row_order=row_order.astype(np.uint32),
        row_starts=row_starts,
    )
