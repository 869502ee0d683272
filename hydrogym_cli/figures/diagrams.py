"""Diagrams of the dam system and of the information tree. They are laid out in inches, so nothing collides."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from agents.scoring.comparison import Comparison
from hydrogym.model.system import OUTSIDE
from hydrogym.simulation.rendering import EMPTY, WATER, WATERWAY_COLOURS, waterway_kind, with_unit
from hydrogym.support.errors import HydrogymError
from hydrogym.support.text import figure_text
from hydrogym.task.loading import TaskLike, load
from hydrogym_cli.figures.style import SMALL, WIDTH, Panel

_LINE = 0.17
_TREE_NODES, _TREE_ROWS, _TREE_STAGES = 1000, 16, 4


def _sheet(height: float) -> tuple[Panel, Axes]:
    figure = Panel(figsize=(WIDTH, height))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, WIDTH), ylim=(height, 0))
    axes.set_axis_off()
    return figure, axes


def system_diagram(task: TaskLike) -> Figure:
    """The reservoirs from top to bottom, filled to their initial levels, and the waterways between them.

    Args:
        task: a `Task`, or whatever `hydrogym.load` takes.

    Returns:
        A matplotlib `Figure`.
    """
    task = load(task)
    system, count = task.system, len(task.system.waterways)
    ends = np.abs(system.routes).sum(axis=1)
    heights = np.maximum(0.55, 0.12 * (ends + 1))
    tops = np.empty(len(ends))
    tops[system.order] = 0.1 + np.cumsum(heights[system.order] + 0.3) - heights[system.order] - 0.3
    bottom = (tops + heights).max() + 0.45
    key = [(with_unit(task, "Most flow", "water", "period") + ", and energy per unit:", "black")]
    for k, name in enumerate(system.waterways):
        kind = waterway_kind(system.energy[k])
        figures = f"{kind}, {system.max_flow[k]:,.5g}" + f", {system.energy[k]:.4g}" * (kind != "gate")
        key.append((f"{k + 1}  {figure_text(name, 22)}: {figures}", WATERWAY_COLOURS[kind]))
        if system.travel_time[k]:
            key.append((f"    {with_unit(task, 'travel time', 'period')}: {system.travel_time[k]:.4g}", key[-1][1]))
    for covered, most in zip(system.shared, system.shared_max_flow, strict=True):
        text = f"{' + '.join(str(k + 1) for k in np.flatnonzero(covered))} share a limit of {most:,.5g}"
        key += [(line, "black") for line in textwrap.wrap(text, 55)]
    for covered in system.ramps.covers if system.ramps else ():
        text = f"A ramp limits the change of {' + '.join(str(k + 1) for k in np.flatnonzero(covered))}"
        key += [(line, "black") for line in textwrap.wrap(text, 55)]
    figure, axes = _sheet(bottom + 0.35 + _LINE * len(key))

    left, right = 0.1, 2.1
    for i, name in enumerate(system.reservoirs):
        fill = heights[i] * system.initial[i] / (system.capacity[i] or 1)
        axes.add_patch(Rectangle((left, tops[i]), right - left, heights[i], facecolor=EMPTY, edgecolor="#555555"))
        axes.add_patch(Rectangle((left, tops[i] + heights[i] - fill), right - left, fill, facecolor=WATER, alpha=0.6))
        amounts = f"{system.initial[i]:,.5g} of {system.capacity[i]:,.5g} {figure_text(task.units.get('water', ''), 6)}"
        axes.text(
            (left + right) / 2,
            tops[i] + heights[i] / 2,
            f"{figure_text(name, 20)}\n{amounts}",
            ha="center",
            va="center",
            size=SMALL,
        )
    used = np.zeros(len(ends))

    def port(reservoir: int) -> float:
        used[reservoir] += 1
        return tops[reservoir] + heights[reservoir] * used[reservoir] / (ends[reservoir] + 1)

    for k in range(count):
        tone, lane = WATERWAY_COLOURS[waterway_kind(system.energy[k])], right + 2.1 * (k + 1) / max(count, 3)
        leaves = system.target[k] == OUTSIDE
        start, end = port(system.source[k]), bottom if leaves else port(system.target[k])
        axes.plot([right, lane, lane], [start, start, end - 0.05 * leaves], color=tone, linewidth=1.3)
        tail, head = ((lane, end - 0.1), (lane, end)) if leaves else ((lane, end), (right, end))
        axes.annotate(
            "", head, tail, arrowprops={"arrowstyle": "-|>", "color": tone, "shrinkA": 0, "shrinkB": 0, "lw": 1.3}
        )
        source = system.source[k]  # the number sits in the gap between two reservoirs, where no line crosses
        badge = tops[source] + heights[source] + 0.15 if end > start else tops[source] - 0.15
        axes.text(
            lane,
            badge,
            str(k + 1),
            color=tone,
            ha="center",
            va="center",
            size=SMALL,
            bbox={"boxstyle": "circle,pad=0.15", "fc": "white", "ec": tone},
        )
    if (system.target == OUTSIDE).any():
        axes.plot([right, WIDTH - 0.1], [bottom, bottom], color="#555555", linewidth=1)
        axes.text(right - 0.08, bottom, "out of the system", ha="right", va="center", size=SMALL)
    for row, (text, tone) in enumerate(key):
        axes.text(left, bottom + 0.35 + _LINE * row, text, color=tone, va="center", size=SMALL)
    return figure


def tree_is_small(comparison: Comparison) -> bool:
    course = comparison._played("oracle")[0].course
    small = course.is_whole_tree and course.tree.nodes <= _TREE_NODES and course.tree.roots <= _TREE_ROWS
    return small and len(comparison.task.system.waterways) <= 6


def information_tree(comparison: Comparison) -> Figure:
    """The first decisions of a small task: at each node its probability, the price seen, and the optimal flows.

    Args:
        comparison: from `agents.compare`.

    Returns:
        A matplotlib `Figure`.

    Raises:
        HydrogymError: if the task is too large to draw as a tree.
    """
    if not tree_is_small(comparison):
        raise HydrogymError(f"{comparison.task.name} is too large to draw as a tree: the most is {_TREE_NODES:,} nodes")
    played, task = comparison._played("oracle")[0], comparison.task
    tree, waterways = played.course.tree, len(task.system.waterways)
    stages = min(int((np.diff(tree.starts[:-1]) <= _TREE_ROWS).sum()), _TREE_STAGES - (waterways > 1))
    last, pitch, column = tree.stage(stages - 1), 0.5 + 0.14 * ((waterways - 1) // 2), (WIDTH - 0.1) / stages
    y = np.zeros(last.stop)
    y[last] = 0.35 + pitch * (np.arange(last.stop - last.start) + 0.5)
    for node in reversed(range(last.start)):
        y[node] = y[tree.first_child[node] : tree.first_child[node + 1]].mean()
    figure, axes = _sheet(y.max() + pitch / 2 + 0.1)
    x = 0.05 + column * (tree.stage_of[: last.stop] + 0.5)
    for node in range(last.stop):
        if (parent := tree.parent[node]) >= 0:
            middle = x[node] - column / 2
            axes.plot(
                [x[parent], middle, middle, x[node]],
                [y[parent], y[parent], y[node], y[node]],
                color="#999999",
                linewidth=0.8,
            )
        price = np.mean(task.information.known("price", played.course.look[[node]], played.course.belief[[node]]))
        flows = [f"{round(flow, 6):z.3g}" for flow in played.flow[node]]
        rows = ",\n".join(", ".join(flows[n : n + 2]) for n in range(0, waterways, 2))
        seen = "unknown" if np.isnan(price) else f"{price:.4g}"
        text = f"chance {tree.probability[node]:.2g}\nprice {seen}\nflow {rows}"
        axes.text(
            x[node],
            y[node],
            text,
            ha="center",
            va="center",
            size=SMALL - 1,
            bbox={"boxstyle": "round,pad=0.25", "fc": "white", "ec": "black", "lw": 0.6},
        )
    for stage in range(stages):
        axes.text(
            0.05 + column * (stage + 0.5),
            0.17,
            f"time {stage + 1}",
            ha="center",
            va="center",
            size=SMALL,
            weight="bold",
        )
    return figure
