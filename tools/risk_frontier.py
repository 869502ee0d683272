"""Draw docs/pictures/risk.png: what the oracle's policy gives up in the mean for its worst years, as the weight grows.

python tools/risk_frontier.py
"""

from pathlib import Path

import agents
import hydrogym
import oracle
from hydrogym.task.writing import plain_task
from hydrogym_cli.figures.style import NUMBERS, SMALL, stacked

PLOT = Path(__file__).parents[1] / "docs/pictures/risk.png"
WEIGHTS = (0, 0.1, 0.3, 0.6, 0.9)
SECONDS = 30
PATHS = 8000


def main() -> None:
    spec = plain_task(hydrogym.load("waitaki-licensed"))
    points = []
    for weight in WEIGHTS:
        task = hydrogym.load(spec | {"risk": {"weight": weight, "tail": 0.1}})
        solution = oracle.solve(task, time_limit=SECONDS)
        result = agents.evaluate(task, "oracle", solution=solution, episodes=PATHS, plain=True)
        points.append((result.mean / 1000, result.worst_tenth / 1000))
        print(f"weight {weight}: mean {result.mean:,.0f} ± {result.mean_stderr:,.0f}", end="; ")
        print(f"worst tenth {result.worst_tenth:,.0f} ± {result.worst_tenth_stderr:,.0f}")

    figure, (axes,) = stacked(1, 2.6)
    axes.plot(*zip(*points, strict=True), marker="o", color="black")
    for weight, point in zip(WEIGHTS, points, strict=True):
        axes.annotate(f"{weight:g}", point, (6, 4), textcoords="offset points", size=SMALL)
    axes.set(xlabel="Mean (million NZD)", ylabel="Mean of the worst tenth (million NZD)")
    axes.set_title("The oracle's policy, by the weight", loc="left", fontsize=SMALL + 1)
    axes.xaxis.set_major_formatter(NUMBERS)
    axes.margins(0.12)
    figure.savefig(PLOT, dpi=130)


if __name__ == "__main__":
    main()
