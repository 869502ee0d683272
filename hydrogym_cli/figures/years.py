"""Figures of a backtest: what each real year earned, and its levels."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from agents.scoring.backtesting import OPERATOR, Backtest
from hydrogym.simulation.rendering import with_unit
from hydrogym.support.text import figure_text
from hydrogym.task.task import Task
from hydrogym_cli.figures.paths import show_limits
from hydrogym_cli.figures.style import colour, legend, over_time, stacked


def _style(test: Backtest, agent: str) -> dict[str, Any]:
    return {"color": colour(test.earnings, agent), "linestyle": "--" if agent == OPERATOR else "-", "linewidth": 1.3}


def earnings_by_year(task: Task, test: Backtest) -> Figure:
    """As a share of perfect foresight's, or as money if that is not always positive."""
    figure, (axes,) = stacked(1, 2.5, 0.4)
    as_share = (test.foresight > 0).all()
    lines = [
        axes.plot(test.years, earned * (100 / test.foresight if as_share else 1), marker=".", **_style(test, name))[0]
        for name, earned in test.earnings.items()
    ]
    axes.set(xlabel="Year", ylabel="Share of foresight (%)" if as_share else with_unit(task, "Earnings", "money"))
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1))
    axes.ticklabel_format(axis="x", useOffset=False)
    legend(figure, lines, [figure_text(name, 22) for name in test.earnings])
    return figure


def levels_in_year(task: Task, test: Backtest, row: int) -> Figure:
    """Each agent's levels, over perfect foresight's."""
    assert test.foresight_levels is not None
    system, times = task.system, np.arange(1, task.stages + 1)
    lakes = np.flatnonzero(system.capacity).tolist() or [0]
    figure, column = stacked(len(lakes), 1.8, 0.4)
    for axes, i in zip(column, lakes, strict=True):
        lines = axes.plot(times, test.foresight_levels[row, :, i], color="#cccccc", linewidth=4)
        lines += [axes.plot(times, levels[row, :, i], **_style(test, name))[0] for name, levels in test.levels.items()]
        show_limits(axes, system, i)
        over_time(axes, task, with_unit(task, "Level", "water"), figure_text(system.reservoirs[i], 40))
    legend(figure, lines, ["foresight", *(figure_text(name, 22) for name in test.levels)])
    return figure
