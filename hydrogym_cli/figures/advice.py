"""Figures of the advice page."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MultipleLocator

from hydrogym.data.periods import Periods
from hydrogym.simulation.rendering import with_unit
from hydrogym.support.arrays import Array
from hydrogym.support.text import figure_text
from hydrogym_cli.figures.paths import by_stage, fan, show_limits
from hydrogym_cli.figures.style import NUMBERS, SMALL, over_time, stacked
from oracle.advising.advice import Advice

BLUE = "#0072B2"
_LABELS = 3.6  # dates that fit along an axis


def value_by_level(advice: Advice, reservoir: int, levels: Array, values: Array) -> Figure:
    """A reservoir's water value against its level, with a dot for today's."""
    task, name = advice.task, advice.task.system.reservoirs[reservoir]
    energy = task.system.energy_below[reservoir] * ("price" in task.units)
    label = with_unit(task, "Water value", *(["price"] if energy else ["money", "water"]))
    figure, (axes,) = stacked(1, 2.1, 0.1)
    axes.plot(levels, values / (energy or 1), color=BLUE)
    axes.plot(advice.levels[name], advice.water_values[name] / (energy or 1), "o", color="#000000")
    axes.set(xlabel=with_unit(task, "Level", "water"), ylabel=label.replace(" (", "\n(", 1), xlim=(0, None))
    axes.xaxis.set_major_formatter(NUMBERS)
    axes.set_title(figure_text(name, 40), loc="left", fontsize=SMALL + 1)
    return figure


def future_levels(advice: Advice, reservoir: int) -> Figure:
    """The median and the middle 80% of a reservoir's level, from today to the end."""
    task, future = advice.task, advice._future
    figure, (axes,) = stacked(1, 2.1, 0.1)
    fan(axes, by_stage(future, future.volume[:, reservoir]), BLUE, first=advice.time)
    show_limits(axes, task.system, reservoir)
    over_time(axes, task, with_unit(task, "Level", "water"), figure_text(task.system.reservoirs[reservoir], 40))
    axes.set(xlim=(advice.time, task.stages), ylim=(0, None))
    on_dates(axes, advice)
    return figure


def on_dates(axes: Axes, advice: Advice) -> None:
    """Label a task's times, also those before its start, if it has a calendar. One label is today's."""
    task = advice.task
    if not task.history:
        return
    periods = Periods.of(task)
    form = "%Y-%m-%d\n%H:%M" if periods.step.name == "hour" else "%Y-%m-%d"

    def label(time: float, _: int) -> str:
        return f"{periods.start if time == 1 else periods.starts_from(round(time) - 1, 1)[0]:{form}}"

    axes.xaxis.set_major_locator(MultipleLocator(np.ceil(np.ptp(axes.get_xlim()) / _LABELS), offset=advice.time))
    axes.xaxis.set_major_formatter(FuncFormatter(label))
    axes.set_xlabel("")
