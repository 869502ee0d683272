"""Turn the leaderboard's sweep into its CSV file and its plot, and print the tables of docs/leaderboard.md.

python tools/leaderboard.py [SWEEP_FOLDER]

Without a folder, the plot and the tables are made from the CSV file as it stands. Its `score_stderr` is the value's
standard error in points, with the bound and the value of `even` taken as fixed.
"""

import csv
import json
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from hydrogym.support.text import csv_text
from hydrogym_cli.figures.style import colour

ROOT = Path(__file__).parents[1]
RUNS, PLOT = ROOT / "benchmarks/leaderboard.csv", ROOT / "docs/leaderboard.png"
AGENTS = ("oracle", "pathwise", "ppo-values", "ppo-flows", "mpc", "threshold", "even")
MEMORY = {
    "pathwise-raw-no-memory": "what is reported",
    "pathwise-raw": "what is reported, with a GRU's memory",
    "pathwise": "the belief",
}
FIGURES = ("score", "score_stderr", "gap", "value", "stderr", "upper_bound", "training_seconds")
NEAREST = 0.01  # points below the bound, where the plot's axis ends

Scores = dict[tuple[str, str], np.ndarray]  # by task and agent: each seed's score and its standard error


def store(folder: Path) -> None:
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    if summary["failures"]:
        sys.exit(f"{folder}: some runs failed. Run the sweep again")
    even = {run["task"]: run["value"] for run in summary["runs"] if run["agent"] == "even"}
    rows = []
    for run in summary["runs"]:
        run["score_stderr"] = 100 * run["stderr"] / (run["upper_bound"] - even[run["task"]])
        figures = (
            run[name] and float(f"{run[name]:.{7 if name in ('value', 'upper_bound') else 5}g}") for name in FIGURES
        )
        rows.append([run["task"], run["agent"], run["seed"], *figures])
    RUNS.write_text(csv_text(("task", "agent", "seed", *FIGURES), rows), encoding="utf-8", newline="")


def read() -> Scores:
    found: dict[tuple[str, str], list[list[float]]] = {}
    with RUNS.open(encoding="utf-8-sig", newline="") as file:
        for run in csv.DictReader(file):
            found.setdefault((run["task"], run["agent"]), []).append([float(run["score"]), float(run["score_stderr"])])
    return {key: np.array(runs).T for key, runs in found.items()}


def tasks_of(scores: Scores) -> list[str]:
    return list(dict.fromkeys(task for task, _ in scores))


def tables(scores: Scores) -> list[str]:
    def table(header: list[str], rows: list[list[str]]) -> str:
        lines = [f"| {' | '.join(row)} |" for row in (header, *rows)]
        return "\n".join([lines[0], "|---" + "|--:" * (len(header) - 1) + "|", *lines[1:]])

    def median(task: str, agent: str) -> str:
        return f"{np.median(scores[task, agent][0]):z.1f}"

    def span(agent: str) -> str:
        return " to ".join(f"{end(scores['snowmelt', agent][0]):.1f}" for end in (min, max))

    tasks = tasks_of(scores)
    return [
        table(["agent", *tasks], [[f"`{agent}`", *(median(task, agent) for task in tasks)] for agent in AGENTS]),
        table(
            ["`pathwise` sees", "median", "seeds"],
            [[sees, median("snowmelt", agent), span(agent)] for agent, sees in MEMORY.items()],
        ),
    ]


def plot(scores: Scores) -> Figure:
    figure, tasks, agents = Figure(figsize=(8, 4.2), layout="constrained"), tasks_of(scores), AGENTS[:-1]
    axes = figure.subplots()
    for place, (agent, marker) in enumerate(zip(agents, "_os^Dv", strict=True)):
        runs = [scores[task, agent] for task in tasks]
        ends = [[max(score + 1.96 * error), np.median(score), min(score - 1.96 * error)] for score, error in runs]
        best, middle, worst = np.maximum(100 - np.array(ends).T, NEAREST)
        across = np.arange(len(tasks)) + 0.13 * (place - (len(agents) - 1) / 2)
        style = {"color": colour(agents, agent), "markersize": 9 if agent == "oracle" else 4, "capsize": 2}
        axes.errorbar(across, middle, [middle - best, worst - middle], fmt=marker, label=agent, **style)
    axes.set(yscale="log", ylabel="points below the bound (100 - score)", xlim=(-0.5, len(tasks) - 0.5))
    axes.invert_yaxis()
    axes.yaxis.set_major_formatter(lambda points, _: f"≤ {points:g}" if points == NEAREST else f"{points:g}")
    axes.set_xticks(range(len(tasks)), [task.replace("-", "-\n") for task in tasks])
    for column in range(0, len(tasks), 2):
        axes.axvspan(column - 0.5, column + 0.5, color="0.95", zorder=0)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=len(agents), frameon=False)
    return figure


if __name__ == "__main__":
    if sys.argv[1:]:
        store(Path(sys.argv[1]))
    plot(read()).savefig(PLOT, dpi=110)
    print(*tables(read()), sep="\n\n")
