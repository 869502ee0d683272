"""Figures over time: fans of what happens, and the value of water."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from agents.scoring.comparison import Comparison
from hydrogym.model.process import marginals
from hydrogym.model.system import System
from hydrogym.simulation.rendering import with_unit
from hydrogym.simulation.replay import Replay
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, suggestion
from hydrogym.support.text import figure_text
from hydrogym.task.task import inflow_cases
from hydrogym_cli.figures.style import NUMBERS, SMALL, agent_label, colour, legend, over_time, stacked
from oracle.analysis.water_values import by_time_and_level

_SHARES = (0.1, 0.5, 0.9)


def quantiles(values: Array, weights: Array) -> Array:
    return np.quantile(values, _SHARES, weights=weights, method="inverted_cdf") if weights.any() else np.full(3, np.nan)


def fan(axes: Axes, by_time: list[Array], tone: str, outline: bool = False, first: int = 1) -> Line2D:
    (low, median, high), times = np.transpose(by_time), first + np.arange(len(by_time))
    if outline:
        axes.plot(times, np.column_stack([low, high]), color=tone, linewidth=0.6, linestyle=":")
    else:
        axes.fill_between(times, low, high, color=tone, alpha=0.25, linewidth=0)
    return axes.plot(
        times, median, color=tone, linewidth=1 if outline else 1.8, marker="." if len(times) < 10 else None
    )[0]


def process_fans(comparison: Comparison) -> Figure:
    """The median and the middle 80% of the price, and of the inflow to all reservoirs.

    Args:
        comparison: from `agents.compare`.

    Returns:
        A matplotlib `Figure`.
    """
    task, process = comparison.task, comparison.task.process
    chance = marginals(process)
    figure, (top, bottom) = stacked(2, extra=0.1)
    fan(top, [quantiles(process.price[:, t].mean(axis=1), chance[:, t]) for t in range(task.stages)], "#555555")
    inflow, chance = inflow_cases(task)
    fan(bottom, [quantiles(inflow[:, t].sum(axis=1), chance[:, t]) for t in range(task.stages - 1)], "#555555")
    over_time(top, task, with_unit(task, "Price" if process.price.shape[2] == 1 else "Mean price", "price"))
    over_time(bottom, task, with_unit(task, "Inflow", "water", "period"))
    return figure


def by_stage(played: Replay, values: Array) -> list[Array]:
    tree = played.course.tree
    stages = [tree.stage(t) for t in range(tree.stages) if tree.starts[t] < len(values)]
    return [quantiles(values[now], tree.probability[now] * ~played.violated[now]) for now in stages]


def show_limits(axes: Axes, system: System, reservoir: int) -> None:
    """Hatch the levels that operating rules charge for or spill."""
    rules = system.operating
    times = np.arange(2, len(rules.min_level) + 1)
    for name, edge in (("min_level", 0), ("max_level", system.capacity[reservoir])):
        limit = getattr(rules, name)[1:, reservoir]
        if (limit != edge).any():
            spans = np.append(times - 0.5, times[-1] + 0.5)
            edge = min(edge, 1.1 * limit.max()) if edge > 100 * limit.max() else edge  # a capacity that means no limit
            axes.stairs(limit, spans, baseline=edge, label=name, hatch="////", edgecolor="#999999", lw=0.6, zorder=0)


def agent_fans(comparison: Comparison, agent: str) -> Figure:
    """The median and the middle 80% of an agent's levels and of its release, beside the oracle's.

    Args:
        comparison: from `agents.compare`.
        agent: its name in the comparison.

    Returns:
        A matplotlib `Figure`.

    Raises:
        HydrogymError: if there is no such agent.
    """
    task, system = comparison.task, comparison.task.system
    figure, column = stacked(len(system.reservoirs) + 1, 1.7, 0.3)
    lines, names = [], list(dict.fromkeys([agent, "oracle"]))
    for name in names:
        played = comparison._played(name)[-1]
        series = [*played.volume.T, played.flow @ np.where(system.energy < 0, -1, 1)]
        tone = colour(comparison.results, name)
        lines.append([fan(a, by_stage(played, s), tone, name != agent) for a, s in zip(column, series, strict=True)][0])
    for i, (axes, reservoir) in enumerate(zip(column, system.reservoirs, strict=False)):
        show_limits(axes, system, i)
        over_time(axes, task, with_unit(task, "Level", "water"), figure_text(reservoir, 40))
    title = "all waterways" + ", less pumping" * bool((system.energy < 0).any())
    over_time(column[-1], task, with_unit(task, "Release", "water", "period"), title)
    legend(figure, lines, [agent_label(comparison, name) for name in names])
    return figure


def water_values(comparison: Comparison, name: str | None = None) -> Figure:
    """The mean worth of one more unit in a reservoir, by default the first, by time and level.

    Args:
        comparison: from `agents.compare`.
        name: the reservoir's.

    Returns:
        A matplotlib `Figure`.

    Raises:
        HydrogymError: if there is no such reservoir.
    """
    task, names = comparison.task, comparison.task.system.reservoirs
    if name is not None and name not in names:
        raise HydrogymError(f"there is no reservoir {name!r}; {suggestion(name, names)}")
    reservoir = names.index(name or names[0])
    levels, table, _ = by_time_and_level(comparison.solution, comparison._played("oracle")[0], reservoir)
    figure, (axes,) = stacked(1, 2.5, 0.1)
    # A few cells, where water averts a shortfall or a violation, would take up the whole scale.
    low, high = np.nanquantile(table, [0.01, 0.99])
    extent = (0.5, task.stages - 0.5, 0, levels[0] + levels[-1] or 1)
    image = axes.imshow(
        table.T, "viridis", aspect="auto", origin="lower", extent=extent, interpolation="none", vmin=low, vmax=high
    )
    bar = figure.colorbar(image, format=NUMBERS, extend="both")
    bar.set_label(with_unit(task, "Water value", "money", "water").replace(" (", "\n(", 1), size=SMALL)
    bar.ax.tick_params(labelsize=SMALL)
    over_time(axes, task, with_unit(task, "Level", "water"), figure_text(task.system.reservoirs[reservoir], 40))
    return figure
