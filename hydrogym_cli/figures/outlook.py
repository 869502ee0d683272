"""The prices and inflows that advice goes by: the recent ones, and those that it expects."""

import numpy as np
from matplotlib.figure import Figure

from hydrogym.data.periods import Periods
from hydrogym.data.plant.units import TaskUnits
from hydrogym.simulation.rendering import with_unit
from hydrogym.support.arrays import Array
from hydrogym_cli.figures.advice import BLUE, on_dates
from hydrogym_cli.figures.paths import quantiles
from hydrogym_cli.figures.style import legend, over_time, stacked
from oracle.advising.advice import Advice

_MOST_AHEAD = {"hour": 168, "day": 60, "week": 52, "month": 12}


def outlooks(advice: Advice) -> dict[str, Figure]:
    """By what each shows. Prices are left out where a market sets them, and inflows where there are none."""
    task, future = advice.task, advice._future
    system, tree = task.system, future.course.tree
    ahead = min(tree.stages - 1, _MOST_AHEAD[task.history.step if task.history else "week"])
    real = np.empty((0, task.information.shown_groups()[2].stop)) if advice._real is None else advice._real
    real = real[-ahead // 2 :]
    price_columns, inflow_columns, _ = task.information.shown_groups()
    ends = [tree.stage(period + 1) for period in range(ahead)]
    chances = [tree.probability[end] for end in ends]

    found = {}
    if system.takes_price.any():
        prices = [future.course.paid_on_arrival[end].mean(axis=1) for end in ends]
        recent = real[:, price_columns].mean(axis=1)
        label = with_unit(task, "Price", "price")
        found["prices"] = _outlook(advice, label, recent, system.spot, prices, chances)
    inflows = [system.period_inflow(tree.inflow, tree.parent[end], end).sum(axis=1) for end in ends]
    if any(each.any() for each in inflows):
        first = 1 - len(real) - (not system.inflow_first)
        label, factors = _inflow_unit(advice, first, ahead - first)
        recent = real[:, inflow_columns].sum(axis=1) * factors[: len(real)]
        rates = [each * factor for each, factor in zip(inflows, factors[-first:], strict=True)]
        found["inflows"] = _outlook(advice, label, recent, system.inflow_first, rates, chances)
    return found


def _inflow_unit(advice: Advice, first: int, count: int) -> tuple[str, Array]:
    """The label, and the factor on the water of each period from `first` on, where today's is 0."""
    task = advice.task
    units = TaskUnits(task, advice.time - 1)
    label = with_unit(task, "Inflow", "water", "period")
    if not task.history or not units.hours:
        return label, np.ones(count)
    periods = Periods.of(task)
    hours = periods.hours_in(periods.starts_from(advice.time - 1 + first, count))
    rate = units.rate(units.hours)  # of a unit of water an hour
    return ("Inflow (m³/s)", rate / hours) if rate else (label, periods.step.hours / hours)


def _outlook(
    advice: Advice, label: str, recent: Array, has_todays: bool, coming: list[Array], chances: list[Array]
) -> Figure:
    """`recent` ends with today's period if it `has_todays`, and otherwise with the one before."""
    figure, (axes,) = stacked(1, 2.1, 0.3)
    times = advice.time + np.arange(len(coming))
    low, _, high = np.transpose([quantiles(*each) for each in zip(coming, chances, strict=True)])
    means = [values @ chance for values, chance in zip(coming, chances, strict=True)]
    marker = "." if len(times) < 15 else None
    drawn = {
        "expected": axes.plot(times, means, color=BLUE, marker=marker)[0],
        "middle 80%": axes.fill_between(times, low, high, color=BLUE, alpha=0.25, linewidth=0),
    }
    if np.isfinite(recent).any():
        past = advice.time + has_todays - len(recent) + np.arange(len(recent))
        drawn = {"recent": axes.plot(past, recent, color="#000000", linewidth=1.2, marker=marker)[0]} | drawn
    axes.axvline(advice.time, color="#999999", linewidth=0.6)
    over_time(axes, advice.task, label)
    on_dates(axes, advice)
    legend(figure, list(drawn.values()), list(drawn))
    return figure
