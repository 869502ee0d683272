"""What all figures share. They are one column wide, so that their text can be read on a phone."""

import io
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from agents.scoring.comparison import Comparison
from hydrogym.simulation.rendering import with_unit
from hydrogym.support.text import figure_text, labelled
from hydrogym.task.task import Task

WIDTH, SMALL = 4.4, 8.5
NUMBERS = FuncFormatter(lambda value, _: f"{value:z,.8g}")
# Okabe and Ito's colours for colour-blind readers, without their yellow, then some of Paul Tol's.
_COLOURS = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#D55E00",
    "#332288",
    "#999933",
    "#882255",
    "#44AA99",
)


class Panel(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_svg_(self) -> str:
        text = io.StringIO()
        with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "hydrogym"}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # the browser draws the text, with its own fonts
            self.savefig(text, format="svg", metadata={"Date": None, "Creator": None})
        return text.getvalue()


def stacked(rows: int, height: float = 1.9, extra: float = 0.5) -> tuple[Panel, list[Axes]]:
    figure = Panel(figsize=(WIDTH, rows * height + extra), layout="constrained")
    column = list(figure.subplots(rows, squeeze=False)[:, 0])
    for axes in column:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=SMALL)
        axes.yaxis.set_major_formatter(NUMBERS)
        for axis in (axes.xaxis, axes.yaxis):
            axis.label.set_fontsize(SMALL)
    return figure, column


def over_time(axes: Axes, task: Task, label: str, title: str = "") -> None:
    axes.set(xlabel=with_unit(task, "Time", "period"), ylabel=label.replace(" (", "\n(", 1))
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    axes.set_title(title, loc="left", fontsize=SMALL + 1)


def legend(figure: Figure, handles: Sequence[Any], names: Sequence[str]) -> None:
    columns = max(1, min(len(names), 56 // (max(map(len, names)) + 4)))
    figure.legend(
        handles,
        names,
        loc="outside upper center",
        ncols=columns,
        frameon=False,
        fontsize=SMALL,
        handlelength=1.2,
        columnspacing=1,
    )


def colour(agents: Iterable[str], agent: str) -> str:
    others = [name for name in agents if name != "oracle"]
    return "#000000" if agent == "oracle" else _COLOURS[others.index(agent) % len(_COLOURS)]


def agent_label(comparison: Comparison, agent: str) -> str:
    return labelled(figure_text(agent, 22), comparison.results[agent].cloned, comparison.results[agent].uses_gradients)
