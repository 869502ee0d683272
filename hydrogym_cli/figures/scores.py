"""Figures of what agents earn and lose."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from agents.scoring.comparison import Comparison
from agents.scoring.evaluation import Result
from hydrogym.model.risk import quantile
from hydrogym.simulation.rendering import with_unit
from hydrogym.support.errors import HydrogymError
from hydrogym_cli.figures.style import NUMBERS, SMALL, agent_label, colour, legend, over_time, stacked
from hydrogym_cli.formats import LEVELS


def gap_reach(result: Result) -> float:
    """Half the width of the gap's 95% interval, or 0 where there is no gap."""
    return 0.0 if result.gap is None else 1.96 * result.stderr / abs(result.upper_bound or 1)


def gaps(comparison: Comparison) -> Figure:
    """Each agent's gap to the bound, with its 95% interval.

    Args:
        comparison: from `agents.compare`.

    Returns:
        A matplotlib `Figure`.
    """
    ranked = sorted(comparison.results.items(), key=lambda item: np.inf if item[1].gap is None else item[1].gap)
    figure, (axes,) = stacked(1, 0.3 * len(ranked), 0.6)
    widest = 0.0
    for row, (name, result) in enumerate(ranked):
        gap, reach = 100 * (result.gap or 0), 100 * gap_reach(result)
        axes.barh(row, gap, 0.6, xerr=reach or None, color=colour(comparison.results, name), ecolor="#444444")
        text = "no gap" if result.gap is None else f"{gap:z.2f}%"
        axes.annotate(text, (max(gap + reach, 0), row), (4, 0), textcoords="offset points", va="center", size=SMALL)
        widest = max(widest, gap + reach)
    axes.set_yticks(range(len(ranked)), [agent_label(comparison, name).replace(" (", "\n(") for name, _ in ranked])
    axes.set(xlabel="Gap (% of the bound)", xlim=(0, 1.3 * max(widest, 0.01)), ylim=(len(ranked) - 0.5, -0.5))
    return figure


def returns(comparison: Comparison) -> Figure:
    """Each agent's returns, from its worst episodes to its best, between the shares 1% and 99%.

    Args:
        comparison: from `agents.compare`.

    Returns:
        A matplotlib `Figure`.
    """
    figure, (axes,) = stacked(1, 2.5)
    shares = np.linspace(0.01, 0.99, 197)
    lines = []
    for name, result in comparison.results.items():
        money = quantile(result.returns, result.probabilities, shares)
        lines += axes.plot(100 * shares, money, color=colour(comparison.results, name))
    axes.axvspan(0, 10, color="#eeeeee", zorder=0)
    axes.set(xlabel="Episodes that are no better (%)", xlim=(0, 100))
    axes.set_ylabel(with_unit(comparison.task, "Return", "money"))
    legend(figure, lines, [agent_label(comparison, name) for name in comparison.results])
    return figure


def regret(comparison: Comparison, agent: str) -> Figure:
    """The expected loss of an agent's decisions, by time and cause.

    Args:
        comparison: from `agents.compare`.
        agent: its name in the comparison.

    Returns:
        A matplotlib `Figure`.

    Raises:
        HydrogymError: if there is no such agent, or it can break a limit of paper rules.
    """
    losses, tone = comparison.regret(agent).losses, colour(comparison.results, agent)
    figure, (axes,) = stacked(1, 2.2)
    times, below, bars = np.arange(1, comparison.task.stages), np.zeros(comparison.task.stages - 1), []
    fills = (
        {"color": tone},
        {"color": tone, "alpha": 0.4},
        {"color": "white", "hatch": "/////", "edgecolor": tone, "lw": 0},
    )
    for values, fill in zip(losses.values(), fills, strict=True):
        bars.append(axes.bar(times, values, 0.8 if len(times) < 60 else 1, bottom=below, **fill))  # type: ignore[arg-type]
        below = below + values
    axes.set_ylim(min(below.min(), 0), max(1.05 * below.max(), 1e-6 * abs(comparison.solution.upper_bound), 1e-9))
    over_time(axes, comparison.task, with_unit(comparison.task, "Expected loss", "money"))
    legend(figure, bars, list(losses))
    return figure


def learning_curves(comparison: Comparison) -> Figure:
    """The value of each run folder's checkpoints, against the bound.

    Args:
        comparison: from `agents.compare`.

    Returns:
        A matplotlib `Figure`.

    Raises:
        HydrogymError: if no agent is a run folder.
    """
    if not comparison.runs:
        raise HydrogymError("no agent in this comparison is a run folder, so there is no learning curve")
    figure, (axes,) = stacked(1, 2.5)
    lines = [axes.axhline(comparison.solution.upper_bound, color="black", linestyle="--")]
    for name, run in comparison.runs.items():
        steps, value, stderr = np.array([[point[key] for key in ("steps", "value", "stderr")] for point in run.curve]).T
        lines += axes.plot(steps, value, marker=".", color=colour(comparison.results, name))
        axes.fill_between(
            steps, value - 1.96 * stderr, value + 1.96 * stderr, color=colour(comparison.results, name), alpha=0.2
        )
    axes.set(xlabel="Training (environment steps)", ylabel=with_unit(comparison.task, "Value", "money"), xlim=(0, None))
    axes.xaxis.set_major_formatter(EngFormatter())
    legend(figure, lines, ["upper bound", *(agent_label(comparison, name) for name in comparison.runs)])
    return figure


def value_of_information(comparison: Comparison) -> Figure:
    """The optimum under partial information, full information and perfect foresight, with 95% intervals.

    Args:
        comparison: from `agents.compare`.

    Returns:
        A matplotlib `Figure`.
    """
    optima = [getattr(comparison.information, level) for level in LEVELS]
    figure, (axes,) = stacked(1, 1.3, 0.6)
    values, reach = np.array([(optimum.value, 1.96 * optimum.stderr) for optimum in optima]).T
    axes.errorbar(values, range(3), xerr=reach, fmt="o", color="black")
    axes.axvline(values[0], color="#999999", linewidth=0.8, zorder=0)
    axes.set_yticks(range(3), [name.replace(" ", "\n") for name in LEVELS.values()])
    axes.set(xlabel=with_unit(comparison.task, "Optimum", "money"), ylim=(2.5, -0.5))
    axes.margins(x=0.15)
    axes.xaxis.set(major_formatter=NUMBERS, major_locator=MaxNLocator(4))
    return figure
