"""Kernels for a batch of episodes whose inflows remember, by the rule of `hydrogym.model.state.lags`."""

from typing import NamedTuple

import numpy as np

from hydrogym.information.lagged import LaggedInformation
from hydrogym.information.observation import Layout
from hydrogym.support.arrays import Array

CENTRE, SCALE, LOW, HIGH = range(4)  # of `LagTables.scaling`


class LagTables(NamedTuple):
    rule: Array  # (cells, rivers, entries + 1): the weights, and then the offset
    younger: Array  # as in `Lags`
    first: Array  # (states, entries): what is remembered at the first stage
    expected: Array  # (looks, members, rivers, entries + 1): like `rule`, for the mean of the next inflow
    shown_at: Array  # (entries,): the place of each in an observation
    expected_at: Array  # (rivers,), likewise. It is empty for a raw observation
    scaling: Array  # (entries of an observation, 4), as in `Layout`
    without_inflow: int  # the stage at which the latest inflow shows as 0, or -1


def lag_tables(information: LaggedInformation, layout: Layout) -> LagTables:
    lags = information.lags
    system = information.system
    states = np.arange(len(information.process.start))
    rule = np.concatenate([lags.weights, lags.offset[..., None]], axis=3).swapaxes(0, 1)
    place = {name: entry for entry, name in enumerate(layout.names)}
    shown = [*(f"inflow:{name}" for name in system.reservoirs), *information.earlier_names]
    expected = [f"expected_inflow:{name}" for name in system.reservoirs if "expected_inflow" in layout.quantities]
    return LagTables(
        rule=np.ascontiguousarray(rule).reshape(-1, *rule.shape[2:]),
        younger=lags.younger,
        first=lags.after(0, states, np.tile(lags.before, (len(states), 1))),
        expected=np.ascontiguousarray(information.by_member(information.next_lags)),
        shown_at=np.array([place[name] for name in shown], dtype=np.int64),
        expected_at=np.array([place[name] for name in expected], dtype=np.int64),
        scaling=np.column_stack([layout.centre, layout.scale, layout.low, layout.high]),
        without_inflow=information.stages - 1 if system.inflow_first else -1,
    )


def remember(lags: LagTables, cell: Array, before: Array, after: Array) -> None:
    """`before` and `after` arriving in each copy's `cell` are (entries, batch)."""
    rivers = lags.rule.shape[1]
    for river in range(rivers):
        for b in range(len(cell)):
            after[river, b] = _inflow_by(lags.rule[cell[b], river], before, b)
    for older in range(len(lags.younger)):
        for b in range(len(cell)):
            after[rivers + older, b] = before[lags.younger[older], b]


def _inflow_by(rule: Array, remembered: Array, b: int) -> float:
    inflow = rule[len(remembered)]
    for entry in range(len(remembered)):
        inflow += rule[entry] * remembered[entry, b]
    return inflow


def show_memory(lags: LagTables, stage: Array, look: Array, belief: Array, total: Array, observation: Array) -> None:
    """The remembered inflows and the expected ones. `belief` is (members + entries, batch), and `total` is scratch."""
    members, rivers = lags.expected.shape[1:3]
    remembered = belief[members:]
    for entry in range(len(remembered)):
        _show(lags, remembered[entry], lags.shown_at[entry], observation)
    for b in range(len(stage)):
        if stage[b] == lags.without_inflow:
            for river in range(rivers):
                observation[b, lags.shown_at[river]] = 0.0

    for river in range(len(lags.expected_at)):
        for b in range(len(look)):
            total[b] = 0.0
        for member in range(members):
            for b in range(len(look)):
                total[b] += belief[member, b] * _inflow_by(lags.expected[look[b], member, river], remembered, b)
        _show(lags, total, lags.expected_at[river], observation)


def _show(lags: LagTables, amount: Array, entry: int, observation: Array) -> None:
    scaling = lags.scaling[entry]
    for b in range(len(amount)):
        scaled = (amount[b] - scaling[CENTRE]) / scaling[SCALE]
        observation[b, entry] = min(max(scaled, scaling[LOW]), scaling[HIGH])
