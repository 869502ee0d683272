"""The command that shows the whole product on one task."""

import itertools
from pathlib import Path

import agents
from agents.learners import learner_class
from agents.lookup import BUILT_IN
from hydrogym import HydrogymError
from hydrogym_cli.agent_commands import judge_for, prepared, print_results
from hydrogym_cli.terminal import progress_bar, remark


def run_demo(out: Path | None, steps: int, force: bool) -> None:
    folder = out or next(path for n in itertools.count(1) if not (path := Path(f"runs/demo-{n}")).exists())
    judge = judge_for("nordic-season", None, 0)
    policies = prepared(judge, BUILT_IN, None)
    try:
        learner_class("ppo")
    except HydrogymError as error:
        remark(f"note: PPO is left out. {error}")
    else:
        with progress_bar("training ppo") as bar:
            run = agents.train(
                judge.task, out=folder / "ppo", steps=steps, solution=judge.solution, force=force, progress=bar
            )
        policies["ppo"] = judge.policy(run)
    results = {name: judge.result(policy) for name, policy in policies.items()}
    print_results(judge, dict(sorted(results.items(), key=lambda item: item[1].value)))
