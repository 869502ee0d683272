"""Group scenarios by their history so far, stage by stage.

Neighbouring scenarios that agree so far form a *run*, and only the head of each run is looked at. Scenarios
listed in tree order thus cost one pass, and scenarios in any other order give the same groups.
"""

from dataclasses import dataclass

import numpy as np

from hydrogym import limits
from hydrogym.arrays import Array
from hydrogym.compiled import compiled


@dataclass(frozen=True)
class Histories:
    """The distinct histories at one stage, numbered from 0 in the order of their parents."""

    heads: Array  # (runs,): the first scenario of each run
    history: Array  # (runs,): the history of each run
    example: Array  # (histories,): a scenario with this history
    parent: Array  # (histories,): the history one stage earlier

    def by_scenario(self, scenarios: int) -> Array:
        return np.repeat(self.history, np.diff(self.heads, append=scenarios))


def group_histories(series: list[tuple[Array, int]], stages: int, what: str) -> list[Histories]:
    """`series` pairs `values: (scenarios, times, columns)` with the stages by which they are revealed late."""
    scenarios = len(series[0][0])
    parting = np.full(scenarios, stages, dtype=np.int32)
    parting[0] = 0
    for values, lag in series:
        compiled(_first_difference, values.size)(values.reshape(scenarios, -1), values.shape[2], lag, parting)

    grouped: list[Histories] = []
    history, total = np.zeros(1, dtype=np.int64), 0
    for stage in range(stages):
        heads = np.flatnonzero(parting <= stage)
        parent = history[np.cumsum(parting[heads] < stage) - 1] if stage else 0 * heads
        shown = [values[heads, stage - lag] for values, lag in series if 0 <= stage - lag < values.shape[1]]
        keys = np.column_stack([parent, *shown]) + 0.0  # adding zero makes -0.0 and 0.0 the same bits
        history, first = np.empty((2, len(heads)), dtype=np.int64)
        table = np.full(2 ** (2 * len(heads)).bit_length(), -1, dtype=np.int32)
        with np.errstate(over="ignore"):
            count = compiled(_number_rows, 4 * keys.size)(keys.view(np.uint64), table, history, first)
        first, total = first[:count], total + count
        limits.require_at_most(total, limits.NODES, what)
        parent = parent[first]
        if (parent[1:] < parent[:-1]).any():
            order = np.argsort(parent, kind="stable")
            first, parent, history = first[order], parent[order], np.argsort(order)[history]
        grouped.append(Histories(heads, history, heads[first], parent))
    return grouped


def _first_difference(values: Array, columns: int, lag: int, parting: Array) -> None:
    """Lower `parting` to the stage at which each scenario shows that it is not the one before it."""
    for scenario in range(1, values.shape[0]):
        for position in range(values.shape[1]):
            if values[scenario, position] != values[scenario - 1, position]:
                parting[scenario] = min(parting[scenario], position // columns + lag)
                break


def _number_rows(keys: Array, table: Array, number: Array, first: Array) -> int:
    """Number the distinct rows of `keys` in order of appearance, with `table` as an open hash table."""
    count, mask = 0, len(table) - 1
    for row in range(keys.shape[0]):
        digest = np.uint64(0)
        for column in range(keys.shape[1]):
            digest = (digest ^ keys[row, column] ^ (keys[row, column] >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
            digest ^= digest >> np.uint64(29)
        slot = np.int64(digest >> np.uint64(32)) & mask
        while table[slot] >= 0 and not _same_row(keys, row, first[table[slot]]):
            slot = (slot + 1) & mask
        if table[slot] < 0:
            table[slot], first[count] = count, row
            count += 1
        number[row] = table[slot]
    return count


def _same_row(keys: Array, one: int, other: int) -> bool:
    same = True
    for column in range(keys.shape[1]):
        same &= keys[one, column] == keys[other, column]
    return same
