"""Group scenarios by their history so far, stage by stage.

Neighbouring scenarios that agree so far form a *run*, and only the head of each run is looked at. Scenarios
listed in tree order thus cost one pass, and scenarios in any other order give the same groups.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hydrogym.support import limits
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import Repeated
from hydrogym.support.threads import in_parallel

_VALUES_A_SHARE = 500_000


@dataclass(frozen=True)
class Histories:
    """The distinct histories at one stage, numbered from 0 in the order of their parents."""

    heads: Array  # (runs,): the first scenario of each run
    history: Array  # (runs,): the history of each run
    example: Array  # (histories,): a scenario with this history
    parent: Array  # (histories,): the history one stage earlier
    shown: list[Array]  # for each series, (histories, columns): what this stage reveals of it, or zeros

    def by_scenario(self, scenarios: int) -> Array:
        if len(self.heads) == scenarios:
            return self.history
        return np.repeat(self.history, np.diff(self.heads, append=scenarios))


def group_histories(series: list[tuple[Array, int]], stages: int, what: str) -> list[Histories]:
    """`series` pairs `values: (scenarios, times, columns)` with the stages by which they are revealed late."""
    runs, grouped = _find_runs(series, stages), []
    history, total = np.zeros(1, dtype=np.int64), 0
    edges = np.cumsum([0, *(values.shape[2] for values, _ in series)])
    for stage in range(stages):
        heads, before, keys = (table[runs.starts[stage] : runs.starts[stage + 1]] for table in runs[1:])
        parent = history[before]
        order = np.argsort(parent, kind="stable") if (parent[1:] < parent[:-1]).any() else slice(None)
        parent, keys = parent[order], keys[order]
        numbers, first = np.empty((2, len(heads)), dtype=np.int64)
        table = np.empty(4 * len(heads) + 4, dtype=np.int32)
        work = 0 if stage else 4 * runs.keys.size  # the first stage decides for all
        count = _NUMBER_ROWS.within(work)(parent, keys.view(np.uint64), table, numbers, first)
        total += count
        limits.require_at_most(total, limits.NODES, what)
        history = numbers
        if not isinstance(order, slice):
            history = np.empty_like(numbers)
            history[order] = numbers
        kept = slice(None) if count == len(heads) else first[:count]
        grouped.append(
            Histories(heads, history, heads[order][kept], parent[kept], np.split(keys[kept], edges[1:-1], axis=1))
        )
    return grouped


class _Runs(NamedTuple):
    starts: Array  # (T + 1,): the first run of each stage
    heads: Array  # (runs,), like the next
    before: Array  # the run that it continues, counted within the stage before
    keys: Array  # (runs, columns of all series)


def _find_runs(series: list[tuple[Array, int]], stages: int) -> _Runs:
    """Two passes over the scenarios, each on all cores: one finds where they part, and one copies what follows."""
    scenarios, size = len(series[0][0]), sum(values.size for values, _ in series)
    flat = [
        (np.ascontiguousarray(values, float).reshape(scenarios, -1), values.shape[2], lag) for values, lag in series
    ]
    shares = list(
        itertools.pairwise(np.linspace(0, scenarios, 2 + min(size // _VALUES_A_SHARE, 7)).astype(int).tolist())
    )
    parting = np.full(scenarios, stages, dtype=np.int32)
    parting[0] = 0

    def compare(share: tuple[int, int]) -> Array:
        for each in flat:
            _FIRST_DIFFERENCE.within(size)(*each, *share, parting)
        return np.bincount(parting[slice(*share)], minlength=stages + 1)[:stages].cumsum()

    counts = np.array(in_parallel(compare, shares))  # (shares, T): the runs that each begins
    starts = np.append(0, counts.sum(axis=0).cumsum())
    heads, before = np.empty((2, starts[-1]), dtype=np.int64)
    runs = _Runs(starts, heads, before, np.empty((starts[-1], sum(columns for _, columns, _ in flat))))

    def copy(number: int) -> None:
        column = 0
        for values, columns, lag in flat:
            earlier = np.empty(stages + 32, dtype=np.int64)[16:-16]  # so that no two threads share a cache line
            earlier[:] = counts[:number].sum(axis=0)
            _COPY_HEADS.within(size)(values, columns, lag, *shares[number], parting, earlier, column, runs)
            column += columns

    in_parallel(copy, range(len(shares)))
    return runs


def _copy_heads(
    values: Array, columns: int, lag: int, first: int, end: int, parting: Array, count: Array, column: int, runs: _Runs
) -> None:
    """Write one series into the keys from `column` on. `count: (T,)` has the runs before the scenario `first`."""
    keys, starts, length = runs.keys, runs.starts, values.shape[1]
    for scenario in range(first, end):
        row = values[np.uint64(scenario)]
        for stage in range(max(parting[np.uint64(scenario)], 0), len(count)):
            run, position = np.uint64(starts[stage] + count[stage]), (stage - lag) * columns
            for c in range(columns):  # adding 0.0 gives -0.0 and 0.0 the same bits
                keys[run, np.uint64(column + c)] = row[np.uint64(position + c)] + 0.0 if 0 <= position < length else 0.0
            if not column:
                runs.heads[run], runs.before[run] = scenario, count[stage - 1] - 1 if stage else 0
            count[stage] += 1


def _first_difference(values: Array, columns: int, lag: int, first: int, end: int, parting: Array) -> None:
    """Lower `parting` to the stage at which each scenario shows that it is not the one before it."""
    for scenario in range(max(first, 1), end):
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


_FIRST_DIFFERENCE = Repeated(_first_difference)
_COPY_HEADS = Repeated(_copy_heads)
_NUMBER_ROWS = Repeated(_number_rows)
