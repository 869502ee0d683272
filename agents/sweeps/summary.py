"""Sum up a sweep's runs: means over seeds, and the interquartile mean over tasks (Agarwal et al., 2021)."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hydrogym.support.arrays import Array
from hydrogym.support.text import csv_text, labelled, printable
from oracle.solution import statistical

Record = dict[str, Any]
_RESAMPLES = 5000
_FIGURES = tuple(f"{figure}{end}" for figure in ("gap", "score") for end in ("", "_low", "_high"))


@dataclass(frozen=True, repr=False)
class Leaderboard:
    """Intervals are 95% bootstrap intervals over seeds, and None where there is one seed or the seed changed nothing.

    Attributes:
        rows: for each task and agent, the mean gap and score, the median score, and a run's standard error.
        overall: for each agent that has a figure on every task, its interquartile mean over all runs.
        runs: the record of each run.
        failures: a message for each run that failed.
    """

    rows: list[Record]
    overall: list[Record]
    runs: list[Record]
    failures: list[str]

    def __repr__(self) -> str:
        return f"Leaderboard(runs={len(self.runs)}, failures={len(self.failures)})"

    def notes(self) -> list[str]:
        """What a reader should know about each task's bound."""
        return list(dict.fromkeys(f"{run['task']}: {note}" for run in self.runs for note in run.get("notes", ())))

    def tables(self) -> list[tuple[str, list[str], list[list[str]]]]:
        """The title, header and rows of each table, as text."""
        tables = [self._overview()]
        for task in dict.fromkeys(row["task"] for row in self.rows):
            rows = [
                [*_cells(row), f"{row['gap_stderr']:.3%}" if row["gap_stderr"] else "-", str(row["seeds"])]
                for row in _ranked([row for row in self.rows if row["task"] == task])
            ]
            first = next(run for run in self.runs if run["task"] == task)
            kind = (
                f" (its bound is {statistical(first['upper_bound_stderr'])})" if "upper_bound_stderr" in first else ""
            )
            tables.append((task + kind, ["agent", "gap", "score", "s.e. of a run's gap", "runs"], rows))
        overall = [_cells(row) for row in _ranked(self.overall)]
        return [*tables, ("Interquartile mean over tasks", ["agent", "gap", "score"], overall)]

    def _overview(self) -> tuple[str, list[str], list[list[str]]]:
        tasks = list(dict.fromkeys(row["task"] for row in self.rows))
        scores = {(row["agent"], row["task"]): row["score_median"] for row in self.rows}

        def cell(agent: str, task: str) -> str:
            return "-" if scores.get((agent, task)) is None else f"{scores[agent, task]:z.1f}"

        def standing(row: Record) -> float:
            known = [score for (agent, _), score in scores.items() if agent == row["agent"] and score is not None]
            return -float(np.median(known)) if known else np.inf

        rows = [
            [_label(row), *(cell(row["agent"], task) for task in tasks)] for row in sorted(self.overall, key=standing)
        ]
        return "Median score over seeds", ["agent", *tasks], rows

    def markdown(self) -> str:
        """The tables and the failures, as the text of summary.md."""

        def text(cell: str) -> str:
            return re.sub(r"([\\`*_\[\]<>|&#~$!:@])", r"\\\1", printable(cell))

        lines = []
        for title, header, rows in self.tables():
            lines += [
                f"### {text(title)}",
                "",
                f"| {' | '.join(map(text, header))} |",
                "|---" + "|--:" * (len(header) - 1) + "|",
            ]
            lines += [*(f"| {' | '.join([text(row[0]), *row[1:]])} |" for row in rows), ""]
        lines += [f"- Note: {text(note)}" for note in self.notes()]
        return "\n".join(lines + [f"- Failed: {text(failure)}" for failure in self.failures])

    def csv(self) -> str:
        """The rows and the overall figures, as the text of summary.csv."""
        columns = (
            "task",
            "agent",
            "cloned",
            "seeds",
            *_FIGURES,
            "gap_stderr",
            "violation_probability",
            "score_median",
            "uses_gradients",
        )
        rows = [*self.rows, *({"task": "(interquartile mean)"} | row for row in self.overall)]
        return csv_text(columns, ([row.get(column) for column in columns] for row in rows))


def summarise(runs: list[Record], failures: list[str]) -> Leaderboard:
    groups: dict[tuple[str, str], list[Record]] = {}
    for run in runs:
        groups.setdefault((run["task"], run["agent"]), []).append(run)
    groups = {key: group[:1] if _ignores_seeds(group) else group for key, group in groups.items()}
    rows = [
        {"task": task, "agent": agent, "cloned": group[0]["cloned"], "seeds": len(group)}
        | _estimates({"gap": [group], "score": [group]}, lambda values: values.mean(axis=-1))
        | {"uses_gradients": group[0].get("uses_gradients", False), "score_median": _median_score(group)}
        | {"gap_stderr": float(np.mean([run["stderr"] / abs(run["upper_bound"] or 1) for run in group]))}
        | {"violation_probability": float(np.mean([run["violation_probability"] for run in group]))}
        for (task, agent), group in groups.items()
    ]
    # A task on which nobody has a score is left out, but an agent cannot skip a task on which it failed.
    tasks = {figure: dict.fromkeys(r["task"] for r in runs if r[figure] is not None) for figure in ("gap", "score")}
    overall = [
        {"agent": agent, "cloned": run["cloned"], "uses_gradients": run.get("uses_gradients", False)}
        | _estimates(
            {figure: [groups.get((task, agent), []) for task in names] for figure, names in tasks.items()},
            _interquartile_mean,
        )
        for agent, run in {run["agent"]: run for run in runs}.items()
    ]
    return Leaderboard(rows, overall, runs, failures)


def _median_score(group: list[Record]) -> float | None:
    scores = [run["score"] for run in group]
    return None if None in scores else float(np.median(scores))


def _label(row: Record) -> str:
    return labelled(row["agent"], row["cloned"], row["uses_gradients"])


def _ignores_seeds(group: list[Record]) -> bool:
    """Whether an agent that was not trained gave one result under every seed, which is then one run."""
    figures = {(run.get("value", run["gap"]), run["stderr"]) for run in group}
    return len(figures) == 1 and group[0].get("training_seconds") is None


def _estimates(strata: dict[str, list[list[Record]]], statistic: Callable[[Array], Array]) -> Record:
    """A statistic of the runs in all groups, with an interval from drawing seeds again within each group."""
    record: Record = dict.fromkeys(_FIGURES)
    for figure, groups in strata.items():
        values = [[run[figure] for run in group] for group in groups]
        if not values or any(not group or None in group for group in values):
            continue
        record[figure] = float(statistic(np.concatenate(values)))
        if max(map(len, values)) > 1:
            generator = np.random.default_rng(0)  # no agent meets this stream, and stored summaries come out the same
            drawn = np.hstack([generator.choice(group, (_RESAMPLES, len(group))) for group in values])
            record[f"{figure}_low"], record[f"{figure}_high"] = np.quantile(statistic(drawn), [0.025, 0.975]).tolist()
    return record


def _interquartile_mean(values: Array) -> Array:
    quarter = values.shape[-1] // 4
    return np.sort(values)[..., quarter : values.shape[-1] - quarter].mean(axis=-1)


def _ranked(rows: list[Record]) -> list[Record]:
    return sorted(rows, key=lambda row: np.inf if row["gap"] is None else row["gap"])


def _cells(row: Record) -> list[str]:
    def figure(name: str, style: str) -> str:
        if row[name] is None:
            return "-"
        low, high = row[f"{name}_low"], row[f"{name}_high"]
        return f"{row[name]:{style}}" + ("" if low is None else f" ({low:{style}} to {high:{style}})")

    return [_label(row), figure("gap", "z.2%"), figure("score", "z.1f")]
