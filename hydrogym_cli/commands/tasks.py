"""The commands that look at a task or solve it."""

import dataclasses
import math
from pathlib import Path
from typing import Any

import hydrogym
import oracle
from hydrogym.information.chain import ChainInformation
from hydrogym.model.factors import FactorModel
from hydrogym.model.process import Scenarios
from hydrogym.support import limits
from hydrogym.support.files import require_outputs
from hydrogym.task.task import require_no_risk
from hydrogym_cli.commands.water_values import write_water_values
from hydrogym_cli.formats import LEVELS, bound_kind, money, percent
from hydrogym_cli.terminal import print_json, print_table, progress_bar, remark, say
from oracle.analysis.information_value import three_optima
from oracle.solution import bound_record
from oracle.solving import solve_fully


def _summary(task: hydrogym.Task) -> dict[str, Any]:
    return {
        "name": task.name,
        "description": task.description,
        "rules": "paper" if task.system.paper_rules else "physical",
        "stages": task.stages,
        "reservoirs": list(task.system.reservoirs),
        "waterways": list(task.system.waterways),
    }


def list_tasks(json: bool) -> None:
    tasks = [_summary(hydrogym.load(name)) for name in hydrogym.builtin_tasks()]
    if json:
        print_json({"tasks": tasks})
        return
    rows = ([t["name"], t["description"], t["rules"], str(t["stages"]), str(len(t["reservoirs"]))] for t in tasks)
    print_table(["task", "description", "rules", "stages", "dams"], rows, text_columns=3)


def check_task(name: str, json: bool) -> None:
    task = hydrogym.load(name)
    information, system = task.information, task.system
    size = {"scenarios" if isinstance(task.process, Scenarios) else "states": len(task.process.price)}
    if isinstance(task.process, FactorModel):
        size, nodes = {"factors": len(task.process.start_mean)}, limits.NODES + 1
    else:
        nodes = information.count_nodes(limits.NODES) if isinstance(information, ChainInformation) else task.tree.nodes
    facts = _summary(task) | {
        "timing": "inflow_first" if system.inflow_first else "decide_first",
        "settlement": "spot" if system.spot else "next",
        **({"areas": list(system.areas)} if system.market else {}),
        **({"risk": system.risk._asdict()} if system.risk else {}),
        **size,
        "nodes": nodes if nodes <= limits.NODES else None,
        "hidden_signals": [signal for signal in task.process.signals if signal not in task.sees],
        "observations": list(information.observer.layout("belief").names),
    }
    for caution in task.cautions():
        remark(f"warning: {caution}")
    if system.paper_rules and task.unrolls:
        solve_fully(task)  # only paper rules can make a task infeasible
    if json:
        print_json(facts)
        return
    facts["nodes"] = f"{nodes:,}" if facts["nodes"] else None if "factors" in size else f"more than {limits.NODES:,}"
    if system.risk:
        facts["risk"] = f"{system.risk.weight:g} on the worst {system.risk.tail:g}, over the {system.risk.over}"
    rows = ((key.replace("_", " "), ", ".join(v) if isinstance(v, list) else str(v)) for key, v in facts.items() if v)
    print_table(None, rows, text_columns=2)
    say("The task is valid.")


def solve_task(
    name: str,
    solver: str,
    effort: dict[str, Any],
    information: bool,
    out: Path | None,
    table: Path | None,
    force: bool,
    json: bool,
) -> None:
    task = hydrogym.load(name)
    require_outputs([out, table], [name], force)
    if information or table:
        require_no_risk(task, "the value of information" if information else "a table of water values")
    with progress_bar(f"solving {task.name}") as progress:
        solution = oracle.solve(task, solver, **effort, progress=progress)
        if out:
            oracle.save_solution(solution, out, force=force)
        if table:
            write_water_values(solution, table, force)
        optima = dataclasses.asdict(three_optima(task, solution, solve_fully)) if information else {}
    for optimum in optima.values():
        optimum |= bound_record(optimum.pop("upper_bound_confidence"), optimum.pop("upper_bound_stderr"))
    for note in solution.notes:
        remark(f"warning: {note}")
    if json:
        keys = ("value", "stderr", "upper_bound", "gap", "solver", "nodes", "seconds")
        extras: dict[str, Any] = bound_record(solution.upper_bound_confidence, solution.upper_bound_stderr)
        if task.system.risk:
            value = None if math.isnan(solution.value) else solution.value
            extras |= {"value": value, "mean": solution.mean, "mean_stderr": solution.mean_stderr}
        more = {"information": optima, "notes": solution.notes}
        print_json(
            {key: getattr(solution, key) for key in keys}
            | extras
            | {key: value for key, value in more.items() if value}
        )
        return
    rows = {
        "task": task.name,
        "upper bound": money(solution.upper_bound)
        + bound_kind(solution.upper_bound_confidence, solution.upper_bound_stderr),
        "value of the policy": money(solution.value, solution.stderr),
        "gap": percent(solution.gap, solution.stderr / abs(solution.upper_bound or 1), decimals=4),
        **({"its mean return": money(solution.mean, solution.mean_stderr)} if task.system.risk else {}),
        "solver": solution.solver,
        "nodes": f"{solution.nodes:,}",
        "seconds": f"{solution.seconds:.3g}",
    }
    print_table(None, rows.items(), text_columns=2)
    if optima:
        say("")
        lines = (
            [
                LEVELS[key],
                money(o["value"], o["stderr"]),
                money(o["upper_bound"]) + bound_kind(o.get("upper_bound_confidence"), o.get("upper_bound_stderr", 0)),
            ]
            for key, o in optima.items()
        )
        print_table(["with", "value", "upper bound"], lines)
