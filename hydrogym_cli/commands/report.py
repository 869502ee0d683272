"""The report: one page that needs no network."""

import contextlib
import math
import sys
from collections.abc import Sequence
from pathlib import Path

from agents.scoring.comparison import Comparison
from agents.scoring.evaluation import Evaluator, Result
from hydrogym.support.files import write_text
from hydrogym.support.text import labelled
from hydrogym_cli import figures, formats
from hydrogym_cli.commands.agents import prepared
from hydrogym_cli.figures import markets
from hydrogym_cli.figures.diagrams import tree_is_small
from hydrogym_cli.figures.scores import gap_reach, returns
from hydrogym_cli.figures.style import colour
from hydrogym_cli.pages import render
from hydrogym_cli.terminal import progress_bar, say


def write_report(
    evaluator: Evaluator, names: Sequence[str] | None, observation: str | None, out: Path, force: bool
) -> None:
    policies = prepared(evaluator, names or ["even", "threshold", "mpc"], observation)
    with progress_bar("evaluating") as progress, contextlib.redirect_stdout(sys.stderr):
        comparison = Comparison(evaluator, policies, progress)
    save_report(comparison, out, force)


def save_report(comparison: Comparison, out: Path, force: bool) -> None:
    with progress_bar("drawing"):
        write_text(out, page(comparison), force)
    say(f"Wrote the report: {out.resolve()}")


def _standing(result: Result) -> float:
    return result.mean if math.isnan(result.value) else result.value


def page(comparison: Comparison) -> str:
    ranked = sorted(comparison.results.items(), key=lambda item: (item[1].gap is None, -_standing(item[1])))
    agents = [
        {
            "name": name,
            "label": labelled(name, result.cloned, result.uses_gradients),
            "colour": colour(comparison.results, name),
            "result": result,
        }
        | {"reach": gap_reach(result)}
        for name, result in ranked
    ]
    return render(
        "report.html",
        comparison=comparison,
        task=comparison.task,
        solution=comparison.solution,
        course=comparison._played("oracle")[0].course,
        agents=agents,
        others=[agent for agent in agents if agent["name"] != "oracle"],
        figures=figures,
        markets=markets,
        returns=returns,
        levels=formats.LEVELS,
        small=tree_is_small(comparison),
    )
