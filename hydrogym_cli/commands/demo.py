"""The command that shows the whole product on one task."""

import itertools
from pathlib import Path
from typing import Any

import agents
from agents.learners.settings import learner_class
from agents.scoring.comparison import Comparison
from agents.scoring.lookup import BUILT_IN
from hydrogym import HydrogymError
from hydrogym.support.files import require_writable
from hydrogym_cli.commands.agents import evaluator_for, prepared, print_results
from hydrogym_cli.commands.report import save_report
from hydrogym_cli.terminal import progress_bar, remark


def run_demo(out: Path | None, steps: int, force: bool) -> None:
    folder = out or next(path for n in itertools.count(1) if not (path := Path(f"runs/demo-{n}")).exists())
    require_writable(folder / "report.html", force)
    evaluator = evaluator_for("nordic-season", None, 0)
    policies = prepared(evaluator, BUILT_IN, None)
    try:
        learner_class("ppo")
    except HydrogymError as error:
        remark(f"note: the learners are left out. {error}")
    else:
        for algo in ("ppo", "pathwise"):
            with progress_bar(f"training {algo}") as bar:
                options: dict[str, Any] = {
                    "steps": steps,
                    "solution": evaluator.solution,
                    "force": force,
                    "progress": bar,
                }
                policies[algo] = evaluator.policy(agents.train(evaluator.task, algo, out=folder / algo, **options))
    with progress_bar("evaluating") as bar:
        comparison = Comparison(evaluator, policies, bar)
    print_results(evaluator, dict(sorted(comparison.results.items(), key=lambda item: -item[1].value)))
    save_report(comparison, folder / "report.html", force)
