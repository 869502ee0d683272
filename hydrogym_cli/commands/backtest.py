"""The command that plays agents through real years, and its page."""

import contextlib
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import agents
import hydrogym
import oracle
from agents.scoring.backtesting import ABOVE_THE_CEILING, ADVICE, OPERATOR, Backtest
from hydrogym.data.plant.telling import is_plant
from hydrogym.support.files import require_outputs, write_text
from hydrogym.support.text import labelled
from hydrogym_cli.formats import Table, money, percent
from hydrogym_cli.options import files_among
from hydrogym_cli.terminal import print_json, print_table, progress_bar, remark, say


def backtest_agents(
    name: str,
    names: Sequence[str] | None,
    stored: Path | None,
    out: Path | None,
    force: bool,
    json: bool,
    **options: Any,
) -> None:
    plant = is_plant(name)
    given = name if plant else hydrogym.load(name)
    options["refit"] = options["refit"] or ("past" if plant else None)
    if plant and stored:
        raise hydrogym.HydrogymError("a plant file is fitted afresh, so it does not go with --solution")
    require_outputs([out], [name, stored, *files_among(options)], force)
    solution = oracle.load_solution(stored, given) if stored else None
    names = names or (
        ["even", ADVICE] if plant and options["refit"] == "past" else ["even", "threshold", "mpc", "oracle"]
    )
    with progress_bar("backtesting") as progress, contextlib.redirect_stdout(sys.stderr):
        test = agents.backtest(given, names, solution=solution, progress=progress, **options)
    task = test._task
    assert task is not None
    for note in test.notes:
        remark(note)
    if json:
        print_json(_record(test))
    else:
        unit = f", in {task.units['money']}" if "money" in task.units else ""
        say(f"{task.name}: earnings on real prices and inflows{unit}")
        print_table(*_earnings(test))
        if test.lead:
            say("")
            print_table(*_leads(test))
        for line in ("", *_verdicts(test), *_caveats(task, test, options["refit"])):
            say(line)
    if out:
        with progress_bar("drawing"):
            write_text(out, page(task, test, options["refit"]), force)
        remark(f"Wrote the page: {out.resolve()}")


def page(task: hydrogym.Task, test: Backtest, refit: str | None) -> str:
    from hydrogym_cli.figures.years import earnings_by_year, levels_in_year  # matplotlib is slow to load
    from hydrogym_cli.pages import render

    return render(
        "backtest.html",
        task=task,
        verdicts=_verdicts(test),
        leads=_leads(test),
        caveats=_caveats(task, test, refit),
        earnings=_earnings(test),
        by_year=earnings_by_year(task, test),
        levels={year: levels_in_year(task, test, row) for row, year in enumerate(test.years)},
        notes=test.notes,
    )


def _known(values: Any) -> list[float | None]:
    return [None if np.isnan(value) else value for value in values.tolist()]


def _record(test: Backtest) -> dict[str, Any]:
    each: dict[str, dict[str, Any]] = {
        name: {"earnings": _known(values), "cloned": name in test.cloned} for name, values in test.earnings.items()
    }
    for name, lead in test.lead.items():
        each[name]["lead"] = {"mean": lead.mean, "low": lead.low, "high": lead.high}
    years = {"years": test.years, "fitted": test.fitted, "perfect_foresight": test.foresight.tolist()}
    return years | {"agents": each, "notes": test.notes}


def _earnings(test: Backtest) -> Table:
    roles = [{True: "fitted", False: "held out", None: "unknown"}[fitted] for fitted in test.fitted]
    columns = [_known(values) for values in (test.foresight, *test.earnings.values())]
    rows = [[str(year), roles[n], *(money(column[n]) for column in columns)] for n, year in enumerate(test.years)]
    for role in dict.fromkeys(roles):
        totals = [float(values[np.array(roles) == role].sum()) for values in (test.foresight, *test.earnings.values())]
        shares = (total / totals[0] if totals[0] > 0 and np.isfinite(total) else None for total in totals)
        rows.append(["share", role, *(percent(share, decimals=1) for share in shares)])
    names = (labelled(name, name in test.cloned, name in test.uses_gradients) for name in test.earnings)
    return Table(["year", "", "perfect foresight", *names], rows, 2)


def _leads(test: Backtest) -> Table:
    ceiling, rows = float(test.foresight.mean()), []
    for name, lead in test.lead.items():
        figures = [figure for figure in (lead.mean, lead.low, lead.high) if figure is not None]
        as_money = _with_interval([money(figure) for figure in figures])
        rows.append([name, as_money, _with_interval([f"{100 * f / ceiling:z.1f}" for f in figures if ceiling > 0])])
    first = next(iter(test.earnings))
    return Table([f"lead over {first}", "a year (95% interval)", "points of foresight"], rows)


def _with_interval(figures: list[str]) -> str:
    return "{} ({} to {})".format(*figures) if len(figures) == 3 else "".join(figures) or "-"


def _verdicts(test: Backtest) -> list[str]:
    return [lead.verdict(name, next(iter(test.earnings))) for name, lead in test.lead.items()]


def _caveats(task: hydrogym.Task, test: Backtest, refit: str | None) -> list[str]:
    lines = []
    if refit:
        lines.append(f"Each year's model is fitted to {'all other' if refit == 'others' else 'earlier'} years.")
    elif task.history and task.history.prices.years:
        rivers = {river.years for river in task.history.inflows.values() if river.years}
        inflows = f" and the inflows of {'; '.join(sorted(rivers))}" if rivers else ""
        lines.append(f"Fitted to the prices of {task.history.prices.years}{inflows}.")
    if OPERATOR in test.earnings:
        lines.append(
            "The agents are paid as price-takers, which flatters them: the operator's releases moved the price, and it "
            "had contracts and limits that the task does not know."
        )
    lines += [f"Note: {note}." for note in test.notes if ABOVE_THE_CEILING in note]
    return [*lines, "Perfect foresight is the ceiling. The model's bound does not hold on history."]
