"""Group scenarios by their history so far, stage by stage.

Neighbouring scenarios that agree so far form a *run*, and only the head of each run is looked at. Scenarios
listed in tree order thus cost one pass, and scenarios in any other order give the same groups.
"""

from dataclasses import dataclass

import numpy as np

from hydrogym.support import limits
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import compiled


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
        order = np.argsort(parent, kind="stable") if (parent[1:] < parent[:-1]).any() else slice(None)
        parent, sorted_heads = parent[order], heads[order]
        shown = [v[:, stage - lag][sorted_heads] for v, lag in series if 0 <= stage - lag < v.shape[1]]
        keys = np.hstack(shown) if shown else np.empty((len(heads), 0))
        keys += 0.0  # which gives -0.0 and 0.0 the same bits
        numbers, first = np.empty((2, len(heads)), dtype=np.int64)
        table = np.empty(4 * len(heads) + 4, dtype=np.int32)
        with np.errstate(over="ignore"):
            count = compiled(_number_rows, 4 * keys.size)(parent, keys.view(np.uint64), table, numbers, first)
        first, total = first[:count], total + count
        limits.require_at_most(total, limits.NODES, what)
        history = np.empty_like(numbers)
        history[order] = numbers
        grouped.append(Histories(heads, history, sorted_heads[first], parent[first]))
    return grouped


def _first_difference(values: Array, columns: int, lag: int, parting: Array) -> None:
    """Lower `parting` to the stage at which each scenario shows that it is not the one before it."""
    for scenario in range(1, values.shape[0]):
        for position in range(values.shape[1]):
            if values[scenario, position] != values[scenario - 1, position]:
                parting[scenario] = min(parting[scenario], position // columns + lag)
                break


def _number_rows(parent: Array, keys: Array, table: Array, number: Array, first: Array) -> int:
    """Number the distinct rows of `keys` among each parent's, with the start of `table` as an open hash table."""
    count = end = mask = 0
    for row in range(len(parent)):
        if row == end:
            while end < len(parent) and parent[end] == parent[row]:
                end += 1
            mask = 1
            while mask < 2 * (end - row):
                mask = 2 * mask + 1
            for empty in range(mask + 1):
                table[empty] = -1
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
