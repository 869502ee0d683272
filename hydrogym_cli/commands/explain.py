"""The command that shows where an agent loses money."""

import contextlib
import dataclasses
import sys

import numpy as np

from agents.scoring.evaluation import Evaluator, result_record
from agents.scoring.regret import CAUSES, regret_of
from hydrogym.support.text import labelled
from hydrogym_cli.commands.agents import prepared, print_rule_costs
from hydrogym_cli.formats import money, percent
from hydrogym_cli.terminal import print_json, print_table, progress_bar, say
from oracle.solution import statistical

_MOST_ROWS = 14


def explain_agent(evaluator: Evaluator, name: str, observation: str | None, top: int, json: bool) -> None:
    policy = prepared(evaluator, [name], observation)[name]
    evaluator = evaluator.for_regret()
    with progress_bar("weighing each decision"), contextlib.redirect_stdout(sys.stderr):
        plays = evaluator.play(policy)
        regret = regret_of(evaluator, evaluator.result(policy, plays), plays, top)
    result = regret.result
    if json:
        print_json(
            result_record(result)
            | {"explained": regret.explained, "explained_stderr": regret.stderr, "remainder": regret.remainder}
            | {"by_cause": regret.by_cause, "by_time": regret.by_time.tolist()}
            | {"costliest": [dataclasses.asdict(decision) for decision in regret.costliest]}
        )
        return
    lost = money(result.upper_bound - result.value, result.stderr)
    say(
        f"{labelled(name, result.cloned, result.uses_gradients)} on {evaluator.task.name} loses {lost}: "
        f"a gap of {percent(result.gap)}."
    )
    if result.upper_bound_confidence:
        say(f"The bound is {statistical(result.upper_bound_stderr)}.")
    table, rows = np.array([*regret.losses.values(), regret.by_time]), []
    width = -(-table.shape[1] // _MOST_ROWS)
    for first in range(0, table.shape[1], width):
        last = min(first + width, table.shape[1])
        times = f"{first + 1} to {last}" if last > first + 1 else str(last)
        rows.append([times, *(f"{loss:z,.2f}" for loss in table[:, first:last].sum(axis=1))])
    error = f" ± {regret.stderr:,.2f}" if regret.stderr else ""
    rows.append(["all", *(f"{loss:z,.2f}" for loss in regret.by_cause.values()), f"{regret.explained:z,.2f}{error}"])
    print_table(["time", *CAUSES, "total"], [*rows, ["remainder", "", "", "", f"{regret.remainder:z,.2f}"]])
    print_rule_costs({name: result})
    if regret.costliest:
        system = evaluator.task.system
        say("")
        say(f"Costliest decisions. Volumes: {', '.join(system.reservoirs)}. Flows: {', '.join(system.waterways)}.")
        rows = [
            [str(d.time), d.cause, f"{d.probability:.3g}", f"{d.loss:,.2f}", f"{next(iter(d.price.values())):.4g}"]
            + [
                " ".join(f"{round(value, 6):z.4g}" for value in part.values())
                for part in (d.volume, d.flow, d.oracle_flow)
            ]
            for d in regret.costliest
        ]
        print_table(
            ["time", "cause", "chance", "loss", "price", "volume", "flow", "oracle's flow"], rows, text_columns=2
        )
