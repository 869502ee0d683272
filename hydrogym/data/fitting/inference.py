"""What a task's model makes of real figures, also of those from before its start.

A task has no figures for earlier dates. One from `fit` has its seasons, which give them. Any other lends those of the
same time in its own year, if it lasts one.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from hydrogym.data.evidence.evidence import Histories
from hydrogym.data.fitting.chains.dynamics import stationary
from hydrogym.data.fitting.seasons import Seasons
from hydrogym.data.periods import Clock, Periods
from hydrogym.information.base import Inferred
from hydrogym.information.chain import ChainInformation
from hydrogym.information.factors import FactorInformation, filter_factors
from hydrogym.information.lagged import LaggedInformation
from hydrogym.information.real.mixing import infer_with_lags
from hydrogym.information.real.situations import infer_on_chain
from hydrogym.model.factors import Readout
from hydrogym.support.arrays import Array
from hydrogym.task.schema import SeasonsSpec
from hydrogym.task.task import Task

MEMORY = 1000  # periods before the start. The filters forget all that is older
_CYCLES = {"hour": 168, "day": 364, "week": 52, "month": 12}
_MOST_CYCLES = 4  # beyond which whole weeks drift away from the calendar


class _Series(NamedTuple):
    """One of a task's series, at the stages before its first and at that one."""

    column: int
    spec: SeasonsSpec
    seasons: Seasons
    times: pd.DatetimeIndex
    unit: Array | float


def reach(task: Task) -> int:
    """The number of stages before the first whose real figures the task can use."""
    if isinstance(task.information, LaggedInformation):
        return int(task.information.lags.age.max()) + 1
    if task.history is None or not is_steady(task):
        return 0
    if has_seasons(task):
        return MEMORY
    cycle = _CYCLES[task.history.step]
    return min(_MOST_CYCLES * cycle, MEMORY) if task.stages > cycle else 0


def is_steady(task: Task) -> bool:
    """Whether it is a chain or factors that move on in the same way at all times."""
    transition = getattr(task.process, "transition", None)
    return transition is not None and bool((transition == transition[0]).all())


def has_seasons(task: Task) -> bool:
    """Whether it records seasons that fit its process, which its owner may have changed."""
    if task.history is None or task.process.price.shape[2] > 1 or task.sees:
        return False
    if isinstance(task.information, LaggedInformation):
        return False
    size = getattr(task.process, "transition", np.empty(0)).shape[-1]
    origins = (task.history.prices, *task.history.inflows.values())
    return all(origin.seasons and len(origin.seasons.loading) == size for origin in origins)


def real_figures(task: Task, periods: Periods, stages: range, histories: Histories) -> Array:
    """(stages, series), as in `Information.shown_groups`. NaN is what the histories do not have."""
    assert task.history is not None
    prices, inflows, signals = task.information.shown_groups()
    figures = np.full((len(stages), signals.stop), np.nan)
    price_times, inflow_times = Clock.of(task).shown_times(periods, stages)
    figures[:, prices] = histories.price.reindex(price_times).to_numpy()[:, None]
    figures[:, inflows] = 0
    for name, column in river_columns(task).items():
        rates = histories.rivers[name].reindex(inflow_times)
        figures[:, column] = rates * periods.hours_in(inflow_times) * task.history.inflows[name].water_per_hour
    return figures


def river_columns(task: Task) -> dict[str, int]:
    """Among the series, for each lake whose river has a history."""
    first = task.information.shown_groups()[1].start
    return {name: first + task.system.reservoirs.index(name) for name in (task.history.inflows if task.history else ())}


def infer(task: Task, real: Array, earlier: int) -> Inferred:
    """From `real: (stages, paths, series)`, whose first `earlier` rows are from before the task's first stage."""
    information, usable = task.information, min(earlier, reach(task))
    real, earlier = real[earlier - usable :], usable
    if isinstance(information, LaggedInformation):
        return infer_with_lags(information, real, earlier)
    telling = np.isfinite(real[:earlier, :, [0, *river_columns(task).values()]]).any(axis=(1, 2))
    idle = int(telling.argmax()) if telling.any() else earlier
    real, earlier = real[idle:], earlier - idle

    if isinstance(information, ChainInformation):
        found = _on_chain(task, information, real, earlier)
    else:
        assert isinstance(information, FactorInformation)
        found = _on_factors(task, information, real, earlier)
    return Inferred(found.belief[earlier:], found.spread[earlier:], found.taken[earlier:])


def _lent_stages(task: Task, earlier: int, count: int) -> Array:
    """(stages, series): the task's stage whose figure stands for each, from `earlier` stages before its first."""
    _, inflows, signals = task.information.shown_groups()
    cycle = _CYCLES[task.history.step] if task.history and reach(task) and not has_seasons(task) else 1
    stage = np.repeat(np.arange(-earlier, count - earlier)[:, None], signals.stop, axis=1)
    first = np.zeros(signals.stop, dtype=int)
    first[inflows] = not task.system.inflow_first  # the first stage has no inflow then
    return np.where(stage < first, first + (stage - first) % cycle, stage)


def _recorded_series(task: Task, earlier: int) -> list[_Series]:
    """Those that the task has no figures for: from before its first stage, and the inflow that ends there."""
    if not task.history or not has_seasons(task):
        return []
    clock, history, periods = Clock.of(task), task.history, Periods.of(task)
    price_times = clock.shown_times(periods, range(-earlier, 0))[0]
    inflow_times = clock.shown_times(periods, range(-earlier, 1 - task.system.inflow_first))[1]

    def series(column: int, spec: SeasonsSpec | None, times: pd.DatetimeIndex, unit: Array | float) -> _Series:
        assert spec is not None
        return _Series(column, spec, Seasons.restored(spec, clock.step), times, unit)

    found = [series(0, history.prices.seasons, price_times, 1.0)]
    for name, column in river_columns(task).items():
        river = history.inflows[name]
        found.append(series(column, river.seasons, inflow_times, river.water_per_hour * periods.hours_in(inflow_times)))
    return found


def _on_chain(task: Task, chain: ChainInformation, real: Array, earlier: int) -> Inferred:
    shown = chain.shown[:, _lent_stages(task, earlier, len(real)), np.arange(real.shape[2])]
    for column, spec, seasons, times, unit in _recorded_series(task, earlier):
        shown[:, : len(times), column] = seasons.values(np.array(spec.loading), times) * spec.correction * unit

    # The task's start knows nothing of these figures, and may rule out the states that they point to.
    start, inflows = chain.process.start, chain.shown_groups()[1]
    latest_inflow = not task.system.inflow_first and np.isfinite(real[0, :, inflows]).any()
    if earlier or latest_inflow or (task.history and np.isfinite(real[0]).any()):
        usual = stationary(chain.process.transition[0], start)
        start = usual if earlier or has_seasons(task) else (1 - 1e-9) * start + 1e-9 * usual
    return infer_on_chain(chain, start, shown, real)


def _on_factors(task: Task, factors: FactorInformation, real: Array, earlier: int) -> Inferred:
    process, lent, series = factors.process, _lent_stages(task, earlier, len(real)), np.arange(real.shape[2])
    seen = Readout(factors.seen.log, *(table[lent, series] for table in factors.seen[1:]))
    for column, spec, seasons, times, unit in _recorded_series(task, earlier):
        (mean, spread), rows = seasons.moments(times), (slice(len(times)), column)
        if seen.log[column]:
            mean = mean + spec.correction + np.log(unit)
        else:
            mean, spread = mean * unit, spread * unit
        seen.offset[rows], seen.weights[rows] = mean, np.outer(spread, spec.loading)

    periods = np.maximum(np.arange(-earlier, len(real) - earlier - 1), 0)
    longer = dataclasses.replace(process, transition=process.transition[periods], noise=process.noise[periods])
    if is_conditioned(task):  # its start already holds what is about to be read again
        usual = linalg.solve_discrete_lyapunov(process.transition[0], process.noise[0])
        longer = dataclasses.replace(longer, start_mean=0 * process.start_mean, start_covariance=usual)
    return filter_factors(longer, seen, real)


def is_conditioned(task: Task) -> bool:
    """Whether the task starts from what its fit saw, as one that follows a forward curve does."""
    origins = (task.history.prices, *task.history.inflows.values()) if task.history else ()
    return any(origin.seen for origin in origins) and has_seasons(task) and is_steady(task)
