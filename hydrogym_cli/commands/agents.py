"""The commands that train and score agents."""

import contextlib
import dataclasses
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import agents
import hydrogym
import oracle
from agents.scoring.evaluation import Evaluator, Result, result_record
from agents.scoring.lookup import BUILT_IN
from hydrogym.support.text import labelled
from hydrogym.support.yaml_input import parse_yaml
from hydrogym_cli.formats import amount, bound_kind, money, percent, score
from hydrogym_cli.terminal import print_json, print_table, progress_bar, remark, say


def evaluator_for(
    name: str,
    episodes: int | None,
    seed: int,
    stored: Path | None = None,
    plain: bool = False,
    believes: str | None = None,
) -> Evaluator:
    task = hydrogym.load(name)
    return Evaluator(task, oracle.load_solution(stored, task) if stored else None, episodes, seed, plain, believes)


def prepared(evaluator: Evaluator, names: Sequence[str], observation: str | None) -> dict[str, hydrogym.Policy]:
    """The policies by name, with the task solved. A wrong name is found before the solver starts."""
    names = list(dict.fromkeys(names))
    with contextlib.redirect_stdout(sys.stderr):  # what a user's agent prints must not spoil the results
        policies = {name: evaluator.policy(name, observation) for name in names if name != "oracle"}
    with progress_bar(f"solving {evaluator.task.name}") as evaluator.progress:
        _ = evaluator.solution
        return {name: evaluator.oracle if name == "oracle" else policies[name] for name in names}


def evaluate_agents(evaluator: Evaluator, names: Sequence[str] | None, observation: str | None, json: bool) -> None:
    policies, results = prepared(evaluator, names or BUILT_IN, observation), {}
    with progress_bar("evaluating") as progress, contextlib.redirect_stdout(sys.stderr):
        for done, (name, policy) in enumerate(policies.items()):
            progress(done / len(policies), name)
            results[name] = evaluator.result(policy)
    if not json:
        print_results(evaluator, results)
        return
    records = {name: result_record(result) for name, result in results.items()}
    for record in records.values():
        bound = {key: record.pop(key) for key in list(record) if key.startswith("upper_bound")}
    believes = {} if evaluator.model is evaluator.task else {"believes": evaluator.model.name}
    print_json(bound | believes | {"agents": records})


def print_results(evaluator: Evaluator, results: Mapping[str, Result]) -> None:
    bound, tree = evaluator.solution.upper_bound, evaluator.course.tree
    basis = f"exact over {tree.nodes:,} nodes" if evaluator.course.is_whole_tree else f"{tree.roots:,} sampled paths"
    unit = evaluator.task.units.get("money", "")
    kind = bound_kind(evaluator.solution.upper_bound_confidence, evaluator.solution.upper_bound_stderr)
    stated = f"{'' if kind else 'certified '}upper bound {money(bound)} {unit}".rstrip()
    say(f"{evaluator.task.name}: {stated}{kind} ({basis}; ± is a standard error)")
    if evaluator.model is not evaluator.task:
        say(f"The agents go by the model {evaluator.model.name!r}, and not by the task's own process.")
    rows = [
        [
            labelled(name, r.cloned, r.uses_gradients),
            money(r.value, r.stderr),
            percent(r.gap, r.stderr / abs(bound or 1)),
            score(r.score),
            amount(r.spill, r.spill_stderr, 1),
            percent(r.violation_probability, r.violation_stderr, decimals=1),
        ]
        for name, r in results.items()
    ]
    print_table(["agent", "value", "gap", "score", "spill", "violation"], rows)
    if evaluator.task.system.risk:
        print_tails(results)
    print_rule_costs(results)


def print_tails(results: Mapping[str, Result]) -> None:
    rows = [
        [
            labelled(name, r.cloned, r.uses_gradients),
            money(r.mean, r.mean_stderr),
            money(r.worst_tenth, r.worst_tenth_stderr),
        ]
        for name, r in results.items()
    ]
    say("")
    say("Values, gaps and scores are of the task's measure of risk. The returns have:")
    print_table(["agent", "mean", "worst tenth"], rows)


def print_rule_costs(results: Mapping[str, Result]) -> None:
    rows = [
        [
            labelled(name, result.cloned, result.uses_gradients),
            rule,
            amount(r.cost, r.cost_stderr),
            percent(r.probability, r.probability_stderr, decimals=1),
            amount(r.periods, r.periods_stderr),
        ]
        for name, result in results.items()
        for rule, r in result.rules.items()
    ]
    if rows:
        say("")
        print_table(["agent", "rule", "cost", "episodes missed", "periods missed"], rows, text_columns=2)


def parse_settings(pairs: Sequence[str]) -> dict[str, Any]:
    settings = {}
    for pair in pairs:
        key, equals, text = pair.partition("=")
        if not key or not equals:
            raise hydrogym.HydrogymError(f"--set takes KEY=VALUE, such as n_epochs=8, not {pair!r}")
        settings[key.strip()] = parse_yaml(f"value: {text}", f"--set {key}")[0]["value"]
    return settings


def train_agent(task: str, algo: str, stored: Path | None, **options: Any) -> None:
    """The options are those of `agents.train`."""
    solution = oracle.load_solution(stored, task) if stored else None
    try:
        with progress_bar(f"training {algo}") as bar:
            run = agents.train(solution.task if solution else task, algo, solution=solution, progress=bar, **options)
    except KeyboardInterrupt:
        remark("Interrupted. The same command resumes from the last checkpoint.")
        raise
    kept = max(run.curve, key=lambda point: point["validation_return"])
    gap = "" if kept["gap"] is None else f" and gap {percent(kept['gap'])}"
    say(
        f"Wrote {run.folder}: {labelled(algo, run.cloned, run.uses_gradients)}, {run.curve[-1]['steps']:,} steps in "
        f"{run.curve[-1]['seconds']:.0f} s. The checkpoint kept is from step {kept['steps']:,}, "
        f"with value {money(kept['value'], kept['stderr'])}{gap}."
    )


def export_agent(
    name: str, agent: str, dataset: str, episodes: int, seed: int, observation: str, stored: Path | None, force: bool
) -> None:
    solution = oracle.load_solution(stored, name) if stored else None
    with progress_bar("playing"):
        data = agents.export_minari(
            name, agent, dataset, episodes=episodes, seed=seed, observation=observation, solution=solution, force=force
        )
    say(f"Wrote {data.storage.data_path}: {data.total_episodes:,} episodes, {data.total_steps:,} steps.")


def run_sweep(
    sweep: Path, out: Path, jobs: int | None, scheduler: str | None, worker_timeout: float, force: bool, json: bool
) -> None:
    with progress_bar("sweep") as progress:
        board = agents.benchmark(
            sweep, out, jobs=jobs, scheduler=scheduler, worker_timeout=worker_timeout, force=force, progress=progress
        )
    if json:
        print_json(dataclasses.asdict(board))
    else:
        for title, header, rows in board.tables():
            say(title)
            print_table(header, rows)
            say("")
        say(f"In brackets: 95% bootstrap intervals over seeds. Saved as {out / 'summary'}.csv, .json and .md.")
    for failure in board.failures:
        remark(f"failed: {failure}")
    if board.failures:
        raise hydrogym.HydrogymError(
            f"{len(board.failures)} runs failed. The rest are saved, and a second call retries these"
        )
