"""What was known at a task's start, in the task's own figures.

In mid-period that includes the days so far. They count by their share of the period: with that weight the period is as
they are, and otherwise it is as the model expects.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.data.evidence.evidence import Evidence
from hydrogym.data.fitting.inference import MEMORY, infer, real_figures, river_columns
from hydrogym.data.periods import Clock, Periods
from hydrogym.support.arrays import Array
from hydrogym.task.remainder import Coming
from hydrogym.task.task import Task


class SoFar(NamedTuple):
    """Each is (series,), as in `Information.shown_groups`."""

    latest: Array  # the mean of the days so far, in the measure of the first stage's figure
    figure: Array  # of the first period, if it goes on as it began
    share: Array  # of the period that they cover, or 0

    def without(self, series: Array) -> "SoFar":
        return SoFar(np.where(series, np.nan, self.latest), self.figure, np.where(series, 0, self.share))


class Known(NamedTuple):
    real: Array  # (stages up to today, series), as `real_figures` gives them
    so_far: SoFar | None = None


def known_figures(task: Task, evidence: Evidence) -> Known:
    assert task.history is not None
    periods = Periods.of(task)
    then = evidence.at(periods.start)
    real = real_figures(task, periods, range(-MEMORY, 1), then.recent(periods, MEMORY + 1))
    if periods.first_share == 1:
        return Known(real)

    so_far = SoFar(np.full(real.shape[1], np.nan), np.full(real.shape[1], np.nan), np.zeros(real.shape[1]))
    if days := then.days_so_far(then.prices, periods):
        so_far.latest[0] = days.mean
        so_far.figure[0] = days.whole
        so_far.share[0] = 0 if _has_a_forward_price(evidence, periods) else days.share
    shown_hours = periods.hours_in(Clock.of(task).shown_times(periods, range(1))[1])[0]
    for name, column in river_columns(task).items():
        if days := then.days_so_far(then.rivers[name], periods):
            water = task.history.inflows[name].water_per_hour
            so_far.latest[column] = days.mean * water * shown_hours
            so_far.figure[column] = days.whole * water * periods.hours[0]
            so_far.share[column] = days.share
    return Known(real, so_far)


def _has_a_forward_price(evidence: Evidence, periods: Periods) -> bool:
    """For the first period. The market has then allowed for the days so far."""
    contracts = evidence.contracts
    return (
        contracts is not None and ((contracts["first"] < periods.edges[1]) & (contracts["end"] > periods.start)).any()
    )


def is_known_ahead(task: Task) -> Array:
    """(series,): whether a stage shows the figure of the period that starts there, and not of the one before."""
    prices, inflows, signals = task.information.shown_groups()
    ahead = np.zeros(signals.stop, dtype=bool)
    ahead[prices] = task.system.spot
    ahead[inflows] = task.system.inflow_first
    return ahead


def allowing_for(so_far: SoFar | None, task: Task, real: Array) -> tuple[Array, Coming | None]:
    """Today's figures, with the model's for those that `real` lacks, and the belief about the next stage."""
    earlier = len(real) - 1
    rows = np.vstack([real, np.full(real.shape[1], np.nan)])
    usual = infer(task, rows[:, None], earlier)
    today = np.where(np.isnan(real[-1]), usual.taken[0, 0], real[-1])
    if so_far is None or not so_far.share.any():
        return today, None

    (told,) = np.nonzero(so_far.share)
    ahead = is_known_ahead(task)[told]
    stage = np.where(ahead, 0, 1)
    expected = usual.taken[stage, 0, told]
    news = so_far.share[told] * (so_far.figure[told] - expected)
    weight = so_far.share.max()
    rows[earlier + stage, told] = expected + news / weight
    heard = infer(task, rows[:, None], earlier)
    today[told[ahead]] = (expected + news)[ahead]
    belief = (1 - weight) * usual.belief[1, 0] + weight * heard.belief[1, 0]
    spread = (1 - weight) * usual.spread[1, 0] + weight * heard.spread[1, 0]
    return today, Coming(belief, spread)
