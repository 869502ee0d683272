"""Group scenarios by their history so far.

Neighbouring scenarios that agree so far form a *run*, and only the head of each run is looked at. For scenarios in
tree order the runs are the histories. In any other order, the runs that are alike are merged stage by stage.
"""

import itertools
from typing import NamedTuple

import numpy as np

from hydrogym.support import limits
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import Repeated
from hydrogym.support.threads import in_parallel

_VALUES_A_SHARE, _MOST_SHARES = 500_000, 8
_FEW_SIBLINGS = 16  # up to which comparing all pairs is quicker than hashing


class Series(NamedTuple):
    values: Array  # (scenarios, times, columns)
    lag: int  # the stages by which it is revealed late


class _Runs(NamedTuple):
    starts: Array  # (T + 1,): the first run of each stage
    heads: Array  # (runs,): the first scenario of each
    parent: Array  # (runs,): the run that it continues, or -1
    shown: Array  # (columns of all series, runs)


class Histories(NamedTuple):
    """The distinct histories, numbered stage by stage, and within a stage in the order of their parents."""

    scenarios: int
    starts: Array  # (T + 1,): the first history of each stage
    example: Array  # (histories,): a scenario with this history
    parent: Array  # (histories,): the history one stage earlier, or -1
    shown: Array  # (columns of all series, histories): what its last stage reveals, or zeros
    heads: list[Array]  # for each stage, (runs,): the first scenario of each run
    merged: list[Array] | None  # likewise: each run's history within its stage. None if each run is one

    def examples_at(self, stage: int) -> Array:
        return self.example[self.starts[stage] : self.starts[stage + 1]]

    def by_scenario(self, stage: int) -> Array:
        """(scenarios,): the history of each, counted within the stage."""
        heads = self.heads[stage]
        history = np.arange(len(heads)) if self.merged is None else self.merged[stage]
        if len(heads) == self.scenarios:
            return history
        return np.repeat(history, np.diff(heads, append=self.scenarios))

    def totals(self, stage: int, amounts: Array) -> Array:
        """The sum of `amounts: (scenarios,)` for each history of the stage."""
        if self.merged is None and len(self.heads[stage]) == self.scenarios:
            return amounts
        return np.bincount(self.by_scenario(stage), amounts)


def group_histories(series: list[Series], stages: int, what: str) -> Histories:
    """`what` names their number in the error for too many."""
    scenarios = len(series[0].values)
    runs = _find_runs(series, stages)
    if _may_have_twins(runs):
        return _merged(runs, scenarios, what)
    limits.require_at_most(len(runs.heads), limits.NODES, what)
    heads = np.split(runs.heads, runs.starts[1:-1])
    return Histories(scenarios, runs.starts, runs.heads, runs.parent, runs.shown, heads, None)


def _find_runs(series: list[Series], stages: int) -> _Runs:
    """Two passes over the scenarios, each on all cores: one finds where they part, and one copies what follows."""
    series = [Series(np.ascontiguousarray(values, float), lag) for values, lag in series]
    scenarios = len(series[0].values)
    size = sum(each.values.size for each in series)
    count = min(1 + size // _VALUES_A_SHARE, _MOST_SHARES)
    edges = np.linspace(0, scenarios, count + 1).astype(int).tolist()
    parting = np.full(scenarios, stages, dtype=np.uint32)  # the stage from which each differs from the one before
    parting[0] = 0

    def compare(share: int) -> Array:
        first, end = edges[share : share + 2]
        for values, lag in series:
            rows = values.reshape(scenarios, -1)
            _FIRST_DIFFERENCE.within(size)(rows, values.shape[2], lag, first, end, parting)
        return np.bincount(parting[first:end], minlength=stages + 1)[:stages].cumsum()

    begun = np.array(in_parallel(compare, range(count)))  # (shares, T): the runs that each begins
    starts = np.append(0, begun.sum(axis=0).cumsum())
    first_runs = np.vstack([starts[:-1], begun]).cumsum(axis=0)  # (shares + 1, T)
    columns = np.cumsum([0, *(each.values.shape[2] for each in series)])
    table = np.empty((2 + columns[-1], starts[-1]))  # one block, so that it comes in huge pages
    heads, parent = table[:2].view(np.int64)
    shown = table[2:]

    def copy(share: int) -> None:
        following = np.empty(stages + 32, dtype=np.int64)[16:-16]  # so that no two threads share a cache line
        following[:] = first_runs[share]
        _LINK_RUNS.within(size)(parting, edges[share], edges[share + 1], following, heads, parent)
        for (values, lag), own in zip(series, np.split(shown, columns[1:-1]), strict=True):
            _COPY_HEADS.within(size)(values, lag, first_runs[share], following, heads, own)

    in_parallel(copy, range(count))
    return _Runs(starts, heads, parent, shown)


def _may_have_twins(runs: _Runs) -> bool:
    """Whether two runs may continue the same one and show the same."""
    for distance in range(1, _FEW_SIBLINGS + 1):
        alike = runs.parent[distance:] == runs.parent[:-distance]
        if not alike.any():
            return False
        for column in runs.shown:
            alike &= column[distance:] == column[:-distance]
        if alike.any():
            return True
    return True


def _merged(runs: _Runs, scenarios: int, what: str) -> Histories:
    starts = [0]
    merged: list[Array] = []
    parents = []
    first_runs = []
    for stage, (first, end) in enumerate(itertools.pairwise(runs.starts)):
        parent = runs.parent[first:end]
        if stage:
            parent = starts[-2] + merged[-1][parent - runs.starts[stage - 1]]
        order = np.argsort(parent, kind="stable")
        parent = parent[order]
        keys = runs.shown[:, first:end].take(order, axis=1).view(np.uint64)
        numbers, first_rows = np.empty((2, len(order)), dtype=np.int64)
        table = np.empty(4 * len(order) + 4, dtype=np.int32)
        work = 0 if stage else 4 * runs.shown.size  # the first stage decides for all
        count = _NUMBER_ROWS.within(work)(parent, keys, table, numbers, first_rows)
        starts.append(starts[-1] + count)
        limits.require_at_most(starts[-1], limits.NODES, what)
        history = np.empty_like(numbers)
        history[order] = numbers
        merged.append(history)
        parents.append(parent[first_rows[:count]])
        first_runs.append(first + order[first_rows[:count]])
    kept = np.concatenate(first_runs)
    return Histories(
        scenarios=scenarios,
        starts=np.array(starts),
        example=runs.heads[kept],
        parent=np.concatenate(parents),
        shown=runs.shown.take(kept, axis=1),
        heads=np.split(runs.heads.copy(), runs.starts[1:-1]),  # a view would keep the whole table of runs
        merged=merged,
    )


def _first_difference(values: Array, columns: int, lag: int, first: int, end: int, parting: Array) -> None:
    """Lower `parting` to the stage at which each scenario shows that it is not the one before it."""
    for scenario in range(np.uint64(max(first, 1)), np.uint64(end)):
        row = values[scenario]
        before = values[scenario - np.uint64(1)]
        position = len(row)
        for candidate in range(len(row)):  # with no early exit, this is a few vector operations
            position = min(position, candidate if row[candidate] != before[candidate] else len(row))
        if position < len(row):
            parting[scenario] = min(parting[scenario], position // columns + lag)


def _link_runs(parting: Array, first: int, end: int, following: Array, heads: Array, parent: Array) -> None:
    """`following: (T,)` has the next run of each stage, and moves on with the scenarios."""
    for scenario in range(np.uint64(first), np.uint64(end)):
        earliest = np.int64(parting[scenario])
        before = following[earliest - 1] - 1 if earliest else -1
        for stage in range(earliest, len(following)):
            run = following[stage]
            heads[np.uint64(run)] = scenario
            parent[np.uint64(run)] = before
            following[stage] = run + 1
            before = run


def _copy_heads(values: Array, lag: int, first: Array, end: Array, heads: Array, shown: Array) -> None:
    """Copy what one series shows on the runs from `first: (T,)` up to `end: (T,)`."""
    for stage in range(len(first) - 1, -1, -1):
        time = stage - lag
        scenarios = heads[first[stage] : end[stage]]
        for column in range(len(shown)):
            target = shown[column][first[stage] : end[stage]]
            if 0 <= time < values.shape[1]:
                for n in range(len(target)):  # adding 0.0 gives -0.0 and 0.0 the same bits
                    target[n] = values[np.uint64(scenarios[n]), time, column] + 0.0
            else:
                for n in range(len(target)):
                    target[n] = 0.0


def _number_rows(parent: Array, keys: Array, table: Array, number: Array, first: Array) -> int:
    """Number the distinct `keys: (columns, rows)` among each parent's, with the start of `table` as a hash table."""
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
        for column in range(len(keys)):
            digest = (digest ^ keys[column, row] ^ (keys[column, row] >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
            digest ^= digest >> np.uint64(29)
        slot = np.int64(digest >> np.uint64(32)) & mask
        while table[slot] >= 0 and not _same_row(keys, row, first[table[slot]]):
            slot = (slot + 1) & mask
        if table[slot] < 0:
            table[slot] = count
            first[count] = row
            count += 1
        number[row] = table[slot]
    return count


def _same_row(keys: Array, one: int, other: int) -> bool:
    same = True
    for column in range(len(keys)):
        same &= keys[column, one] == keys[column, other]
    return same


_FIRST_DIFFERENCE = Repeated(_first_difference)
_LINK_RUNS = Repeated(_link_runs)
_COPY_HEADS = Repeated(_copy_heads)
_NUMBER_ROWS = Repeated(_number_rows)
