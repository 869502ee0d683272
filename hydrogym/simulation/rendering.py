"""Render what the manager knows, as text or as a picture. Nothing hidden is shown."""

import warnings
from typing import Any

import numpy as np

from hydrogym.simulation.simulator import Simulator
from hydrogym.support.arrays import Array
from hydrogym.support.text import figure_text, printable
from hydrogym.task.task import Task

RENDER_MODES = ["ansi", "rgb_array"]
WATER, EMPTY = "#56B4E9", "#EEEEEE"
WATERWAY_COLOURS = {"turbine": "#0072B2", "gate": "#777777", "pump": "#D55E00"}
_BAR = 20


def render(simulator: Simulator, copy: int, mode: str | None) -> Any:
    if mode is None:
        return None
    run = simulator.run
    task = simulator.task
    system = task.system
    stage = int(run.stage[copy])
    volume = simulator.known_state[copy, : len(system.reservoirs)]
    flow = run.flow[:, copy] * (stage > 0)
    prices = simulator.futures.reported_prices(run, copy)
    if mode == "rgb_array":
        return _draw_frame(task, volume, flow, prices)
    price = prices[-1]
    reported = "not yet reported" if np.isnan(price).any() else ", ".join(f"{value:.4g}" for value in price)
    title = f"time {stage + 1} of {task.stages}, price {reported}"
    rows = [
        *zip(map(printable, system.reservoirs), volume, system.capacity, strict=True),
        *zip(map(printable, system.waterways), flow, system.max_flow, strict=True),
    ]
    width = max(len(name) for name, _, _ in rows)
    lines = [f"{printable(task.name)}: {title}"]
    for name, amount, most in rows:
        filled = round(_BAR * min(max(amount / (most or 1), 0), 1))
        lines.append(f"{name:<{width}} [{'#' * filled:.<{_BAR}}] {amount:.4g} of {most:.4g}")
    return "\n".join(lines) + "\n"


def waterway_kind(energy: float) -> str:
    return "turbine" if energy > 0 else "pump" if energy < 0 else "gate"


def with_unit(task: Task, label: str, *keys: str) -> str:
    """An axis label. The unit is the task's `keys`, each divided by the next."""
    defaults = {"water": "water", "money": "money", "price": "money / energy", "period": "period"}
    return f"{label} ({' / '.join(figure_text(task.units.get(key, defaults[key]), 24) for key in keys)})"


def _draw_frame(task: Task, volume: Array, flow: Array, prices: Array) -> Array:
    """(480, 640, 3). `prices: (times so far, price columns)` are as reported, with NaN before the first report."""
    # matplotlib is slow to load
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    system = task.system
    figure = Figure(figsize=(6.4, 4.8), dpi=100)
    canvas = FigureCanvasAgg(figure)
    grid = figure.add_gridspec(2, 2, left=0.11, right=0.97, top=0.86, hspace=0.55, wspace=0.55)
    figure.suptitle(f"{figure_text(task.name, 40)}: time {len(prices)} of {task.stages}")

    tanks = figure.add_subplot(grid[0, 0])
    pipes = figure.add_subplot(grid[0, 1])
    market = figure.add_subplot(grid[1, :])
    _gauges(tanks, "bar", volume, system.capacity, [WATER], with_unit(task, "Level", "water"))
    tanks.set_xticks(range(len(volume)), [figure_text(name, max(32 // len(volume), 3)) for name in system.reservoirs])
    colours = [WATERWAY_COLOURS[waterway_kind(energy)] for energy in system.energy]
    _gauges(pipes, "barh", flow, system.max_flow, colours, with_unit(task, "Flow", "water", "period"))
    pipes.set_yticks(range(len(flow)), [figure_text(name, 14) for name in system.waterways])
    pipes.invert_yaxis()
    market.plot(np.arange(1, len(prices) + 1), prices, color="black", marker="o", markevery=[-1])
    low = np.nanmin(np.append(prices, task.process.price.min()))
    high = np.nanmax(np.append(prices, task.process.price.max()))
    margin = 0.05 * (high - low) or 1
    market.set(
        xlim=(0.8, task.stages + 0.2), ylim=(low - margin, high + margin), xlabel=with_unit(task, "Time", "period")
    )
    market.set_title(with_unit(task, "Price", "price"), fontsize=10)
    market.tick_params(labelsize=8)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        canvas.draw()
    return np.asarray(canvas.buffer_rgba())[:, :, :3].copy()


def _gauges(axes: Any, kind: str, amount: Array, most: Array, colours: list[str], title: str) -> None:
    bars = getattr(axes, kind)
    bars(range(len(most)), most, 0.7, color=EMPTY, edgecolor="#555555")
    bars(range(len(most)), np.clip(amount, 0, most), 0.7, color=colours)
    axes.set_title(title, fontsize=10)
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)
