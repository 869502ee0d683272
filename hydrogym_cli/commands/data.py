"""The commands that work on an analyst's own files."""

import contextlib
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import agents
import hydrogym
import oracle
from hydrogym import data
from hydrogym.model.factors import FactorModel
from hydrogym.support.files import require_writable
from hydrogym.support.text import labelled
from hydrogym_cli.formats import money, percent
from hydrogym_cli.terminal import print_json, print_table, progress_bar, remark, say


def reading_from(where: Sequence[str] | None, missing: Sequence[str] | None, **options: Any) -> data.Reading:
    pairs = [condition.partition("=") for condition in where or ()]
    if not all(column and equals for column, equals, _ in pairs):
        raise hydrogym.HydrogymError("--where takes COLUMN=VALUE, such as area=NO5")
    return data.Reading(where={column: value for column, _, value in pairs}, missing=missing or (), **options)


def fit_task(
    prices: list[Path] | None,
    inflows: list[Path] | None,
    scenarios: Path | None,
    system: Path | None,
    out: Path,
    force: bool,
    **options: Any,
) -> None:
    require_writable(out, force)
    options = {name: value for name, value in options.items() if value is not None}
    with progress_bar("fitting"):
        if scenarios:
            given = options | {"prices": prices, "inflows": inflows}
            if options.pop("model", "chain") != "chain":
                raise hydrogym.HydrogymError("--scenarios makes a chain, and does not go with another --model")
            for name in ("prices", "inflows", "horizon", "years", "price_column", "inflow_column"):
                if given.get(name) is not None:
                    raise hydrogym.HydrogymError(f"--scenarios does not go with --{name.replace('_', '-')}")
            fitted = data.fit_scenarios(scenarios, system, **options)
        elif prices and system:
            fitted = data.fit(prices, inflows, system, **options)
        else:
            raise hydrogym.HydrogymError("fit needs --prices and --system, or --scenarios")
    fitted.save(out, force=force)
    for note in fitted.notes:
        say(note)
    say("")
    rows = [
        [*names, f"{history:,.5g}", f"{model:,.5g} ± {stderr:.2g}"]
        for names, history, model, stderr in fitted.comparison.itertuples()
    ]
    print_table(["series", "statistic", "history", "model"], rows, text_columns=2)
    say("")
    process = fitted.task.process
    size = f"{len(process.start_mean)} factors" if isinstance(process, FactorModel) else f"{len(process.price)} states"
    say(f"Wrote {out}: {fitted.task.stages - 1} periods and {size}.")


def backtest_agents(name: str, names: Sequence[str] | None, stored: Path | None, json: bool, **options: Any) -> None:
    task = hydrogym.load(name)
    solution = oracle.load_solution(stored, task) if stored else None
    with progress_bar("backtesting"), contextlib.redirect_stdout(sys.stderr):
        test = agents.backtest(task, names or ["even", "threshold", "mpc", "oracle"], solution=solution, **options)
    for note in test.notes:
        remark(note)
    earnings = {agent: [None if np.isnan(v) else v for v in values.tolist()] for agent, values in test.earnings.items()}
    if json:
        agents_record = {
            agent: {"earnings": values, "cloned": agent in test.cloned} for agent, values in earnings.items()
        }
        print_json(
            {
                "years": test.years,
                "fitted": test.fitted,
                "perfect_foresight": test.foresight.tolist(),
                "agents": agents_record,
            }
        )
        return
    roles = [{True: "fitted", False: "held out", None: "unknown"}[fitted] for fitted in test.fitted]
    rows = [
        [str(year), role, money(test.foresight[n]), *(money(values[n]) for values in earnings.values())]
        for n, (year, role) in enumerate(zip(test.years, roles, strict=True))
    ]
    for role in dict.fromkeys(roles):
        chosen = np.array(roles) == role
        ceiling = test.foresight[chosen].sum()
        totals = (float(values[chosen].sum()) for values in test.earnings.values())
        shares = (
            percent(total / ceiling if ceiling > 0 and np.isfinite(total) else None, decimals=1) for total in totals
        )
        rows.append(["share", role, percent(1 if ceiling > 0 else None, decimals=1), *shares])
    say(
        f"{task.name}: earnings on real prices and inflows"
        + (f", in {task.units['money']}" if "money" in task.units else "")
    )
    print_table(
        ["year", "", "perfect foresight", *(labelled(a, a in test.cloned, a in test.uses_gradients) for a in earnings)],
        rows,
        text_columns=2,
    )
    if task.history and task.history.prices.years:
        rivers = {river.years for river in task.history.inflows.values() if river.years}
        say(
            f"Fitted to the prices of {task.history.prices.years}"
            + (f" and the inflows of {'; '.join(sorted(rivers))}." if rivers else ".")
        )
    say("Perfect foresight is the ceiling. The model's bound does not hold on history.")
