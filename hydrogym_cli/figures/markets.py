"""Figures of a market under one agent."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from agents.scoring.comparison import Comparison
from agents.scoring.rule_costs import TOLERANCE
from hydrogym.simulation.rendering import WATERWAY_COLOURS, with_unit
from hydrogym.simulation.replay import Replay
from hydrogym.support.arrays import Array, group_sums
from hydrogym.support.text import figure_text
from hydrogym_cli.figures.paths import by_stage, fan
from hydrogym_cli.figures.style import agent_label, colour, legend, over_time, stacked
from oracle.analysis.area_prices import marginal_prices


def _means(played: Replay, values: Array) -> Array:
    """(T - 1, columns), from `values: (inner nodes, columns)`."""
    tree = played.course.tree
    return group_sums(tree.stage_of[: tree.inner], tree.probability[: tree.inner, None] * values, tree.stages - 1)


def area_prices(comparison: Comparison, area: int) -> Figure:
    """The median and the middle 80% of what one more unit of an area's demand would cost the oracle."""
    task, played = comparison.task, comparison._played("oracle")[0]
    figure, (axes,) = stacked(1, 1.9, 0.1)
    prices = [marginal_prices(comparison.solution, played, stage)[:, area] for stage in range(task.stages - 1)]
    fan(axes, by_stage(played, np.concatenate(prices)), "#000000")
    over_time(axes, task, with_unit(task, "Price", "price"), figure_text(task.system.areas[area], 40))
    return figure


def demand_met(comparison: Comparison) -> Figure:
    """Where the energy of all areas came from under the oracle, on average, and the demand."""
    task, played, market = comparison.task, comparison._played("oracle")[0], comparison.task.system.market
    assert market
    tree, cleared = played.course.tree, played.cleared
    sources = {
        "hydro": (played.flow @ market.delivery.clip(min=0).sum(axis=0), WATERWAY_COLOURS["turbine"]),
        "supplies": (cleared.trades() @ (market.side > 0), "#BBBBBB"),
        "deficit": (cleared.deficit.sum(axis=1), "#D55E00"),
    }
    amounts, tones = zip(*sources.values(), strict=True)
    demand = market.demand.sum(axis=1) + _means(played, tree.demands[: tree.inner]).sum(axis=1)
    figure, (axes,) = stacked(1, 2.2)
    edges, tops = np.arange(task.stages) + 0.5, _means(played, np.column_stack(amounts)).cumsum(axis=1)
    layers = [
        axes.stairs(top, edges, fill=True, color=tone) for top, tone in zip(tops.T[::-1], tones[::-1], strict=True)
    ]
    line = axes.stairs(demand, edges, baseline=None, color="black")
    over_time(axes, task, "Energy a period", "all areas")
    legend(figure, [*layers[::-1], line], [*sources, "demand"])
    return figure


def deficit_chance(comparison: Comparison) -> Figure:
    """Each agent's chance of a deficit in any area, period by period."""
    task, market = comparison.task, comparison.task.system.market
    assert market
    figure, (axes,) = stacked(1, 2.2)
    lines = []
    for name in comparison.results:
        plays = comparison._played(name)
        lacks = [played.cleared.deficit.max(axis=1, keepdims=True) > TOLERANCE * market.size for played in plays]
        chance = np.mean([_means(played, lack)[:, 0] for played, lack in zip(plays, lacks, strict=True)], axis=0)
        marker = "." if task.stages < 12 else None
        lines += axes.plot(np.arange(1, task.stages), chance, color=colour(comparison.results, name), marker=marker)
    over_time(axes, task, "Chance of a deficit", "any area")
    axes.set_ylim(-0.02 * (top := max(axes.get_ylim()[1], 0.01)), top)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend(figure, lines, [agent_label(comparison, name) for name in comparison.results])
    return figure
