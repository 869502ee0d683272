"""Turn the leaderboard's runs into its CSV files and its plot, and print the tables of docs/leaderboard.md.

python tools/leaderboard.py [SWEEP_FOLDER | CHALLENGE.json ...]

A sweep's folder must have the sweep's name, and a JSON file is the output of `hydrogym challenge --json`. Each replaces
its own rows, and all others stand. A sweep's `score_stderr` is the value's standard error in points, with the bound and
the value of `even` taken as fixed.
"""

import csv
import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from agents.challenges.running import TEST_SETS
from agents.challenges.standing import groups_of
from hydrogym.support.text import csv_text
from hydrogym_cli.figures.style import colour

ROOT = Path(__file__).parents[1]
RESULTS, PLOT = ROOT / "benchmarks/results", ROOT / "docs/pictures/leaderboard.png"
AGENTS = ("oracle", "pathwise", "ppo-values", "ppo-flows", "mpc", "threshold", "even")
LEARNERS = ("pathwise", "ppo-values", "sac-flows", "ppo-flows")
MEMORY = {
    "pathwise-raw-no-memory": "what is reported",
    "pathwise-raw": "what is reported, with a GRU's memory",
    "pathwise": "the belief",
}
FIGURES = ("score", "score_stderr", "gap", "value", "stderr", "upper_bound", "training_seconds")
CASE_FIGURES = ("score", "score_stderr", "oracle_score")
NEAREST = 0.01  # points below the bound, where the plot's axis ends

Scores = dict[tuple[str, str], np.ndarray]  # by task and agent: each seed's score and its standard error


def rows_of(name: str) -> list[dict[str, str]]:
    if not (RESULTS / f"{name}.csv").exists():
        return []
    with (RESULTS / f"{name}.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def write(name: str, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    text = csv_text(list(header), map(list, rows))
    (RESULTS / f"{name}.csv").write_text(text, encoding="utf-8", newline="")


def store_sweep(folder: Path) -> None:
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
    write(folder.name, ("task", "agent", "seed", *FIGURES), rows)


def store_challenge(path: Path) -> None:
    standing = json.loads(path.read_text(encoding="utf-8"))
    if not standing["complete"]:
        sys.exit(f"{path}: has only some of the cases")
    name, agent = standing["challenge"], standing["agent"]
    rows = [[*row.values()][:3] + [float(row[key]) for key in CASE_FIGURES] for row in rows_of(name)]
    rows = [row for row in rows if row[0] != agent]
    rows += [
        [agent, case["name"], case["group"], *(round(case[key], 3) for key in CASE_FIGURES)]
        for case in standing["cases"]
    ]
    write(name, ("agent", "case", "group", *CASE_FIGURES), rows)


def read(sweep: str) -> Scores:
    found: dict[tuple[str, str], list[list[float]]] = {}
    for run in rows_of(sweep):
        found.setdefault((run["task"], run["agent"]), []).append([float(run["score"]), float(run["score_stderr"])])
    return {key: np.array(runs).T for key, runs in found.items()}


def tasks_of(scores: Scores) -> list[str]:
    return list(dict.fromkeys(task for task, _ in scores))


def table(header: list[str], rows: list[list[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" + "|--:" * (len(header) - 1) + "|", *lines[1:]])


def challenge_table(name: str) -> str:
    """The agents by their median, after the oracle that knows the truth."""
    by_agent: dict[str, list[dict[str, Any]]] = {}
    for row in rows_of(name):
        by_agent.setdefault(f"`{row['agent']}`", []).append(row | {"score": float(row["score"])})
    true_oracle = [row | {"score": float(row["oracle_score"])} for row in next(iter(by_agent.values()))]
    ranked = sorted(by_agent.items(), key=lambda entry: -np.median([row["score"] for row in entry[1]]))
    pools = TEST_SETS[name].pools
    groups = {agent: groups_of(cases, pools) for agent, cases in [("the true model's oracle", true_oracle), *ranked]}
    names = list(next(iter(groups.values())))
    columns = [(group, "median") for group in names if group != "all"]
    columns += [(group, "worst_tenth") for group in (["all"] if pools else names)]

    def cell(figures: dict[str, Any], key: str) -> str:
        return "{:z.1f} ({:z.1f} to {:z.1f})".format(*(figures[key + end] for end in ("", "_low", "_high")))

    header = [group if key == "median" else f"worst tenth of {group}" for group, key in columns]
    rows = [[agent, *(cell(own[group], key) for group, key in columns)] for agent, own in groups.items()]
    return table(["agent", *header], rows)


def sweep_table(scores: Scores, agents: Iterable[str], with_error: bool = False) -> str:
    def cell(task: str, agent: str) -> str:
        score, stderr = np.median(scores[task, agent], axis=1)
        return f"{score:z.1f}" + (f" ± {stderr:.1f}" if with_error else "")

    tasks = tasks_of(scores)
    return table(["agent", *tasks], [[f"`{agent}`", *(cell(task, agent) for task in tasks)] for agent in agents])


def memory_table(scores: Scores) -> str:
    def row(agent: str) -> list[str]:
        seeds = scores["snowmelt", agent][0]
        return [MEMORY[agent], f"{np.median(seeds):.1f}", f"{seeds.min():.1f} to {seeds.max():.1f}"]

    return table(["`pathwise` sees", "median", "seeds"], list(map(row, MEMORY)))


def tables() -> list[str]:
    return [
        *map(challenge_table, TEST_SETS),
        sweep_table(read("unsolved"), AGENTS[:-1], with_error=True),
        sweep_table(read("equal-steps"), LEARNERS),
        sweep_table(read("leaderboard"), AGENTS),
        memory_table(read("leaderboard")),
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
    for given in map(Path, sys.argv[1:]):
        (store_sweep if given.is_dir() else store_challenge)(given)
    plot(read("leaderboard")).savefig(PLOT, dpi=110)
    print(*tables(), sep="\n\n")
