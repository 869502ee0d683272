"""The command that says what to release now."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import hydrogym
import oracle
from hydrogym.data.plant.telling import is_plant
from hydrogym.reading.units.quantities import NUMBER
from hydrogym.support.files import require_outputs, write_text
from hydrogym_cli.advice import sentences, tables
from hydrogym_cli.advice.page import page, values_by_level
from hydrogym_cli.commands.water_values import write_todays_values
from hydrogym_cli.options import files_among
from hydrogym_cli.terminal import print_json, print_notes, print_table, progress_bar, remark, say

_KEYS = (
    *("time", "date", "levels", "price", "inflow", "flows", "water_values", "water_values_per_mwh"),
    *("break_even_prices", "expected_prices", "value", "stderr", "gap", "heights", "expected_levels", "expected_spill"),
)


def named_figures(given: Sequence[str] | None, flag: str) -> str | dict[str, str] | None:
    """From NAME=FIGURE, any number of times, or from one bare figure."""
    pairs = [each.rpartition("=") for each in given or ()]
    if len(pairs) == 1 and not pairs[0][1]:
        return pairs[0][2]
    figures = {name: figure for name, _, figure in pairs}
    if "" in figures or len(figures) < len(pairs):
        raise hydrogym.HydrogymError(f"{flag} takes NAME=FIGURE, once for each name")
    return figures or None


def named_series(given: Sequence[str] | None, flag: str) -> str | list[str] | dict[str, str | list[str]] | None:
    """As `named_figures`, where commas make a list of a figure."""

    def series(text: str) -> str | list[str]:
        parts = [each.strip() for each in text.split(",")]
        if len(parts) > 1 and not all(parts):
            raise hydrogym.HydrogymError(f"{flag}: in {text!r}, a figure is missing beside a comma")
        if len({bool(re.fullmatch(NUMBER, each.lower())) for each in parts}) > 1:
            raise hydrogym.HydrogymError(
                f"{flag}: in {text!r}, give a unit to every figure or to none. A comma parts figures, and is no decimal"
            )
        return parts if len(parts) > 1 else text

    figures = named_figures(given, flag)
    if isinstance(figures, dict):
        return {name: series(text) for name, text in figures.items()}
    return figures and series(figures)


def give_advice(
    name: str,
    stored: Path | None,
    out: Path | None,
    table: Path | None,
    force: bool,
    json: bool,
    all_notes: bool,
    **options: Any,
) -> None:
    require_outputs([out, table], [name, stored, *files_among(options), *files_among(options["options"])], force)
    plant = is_plant(name)
    if stored and plant:
        raise hydrogym.HydrogymError("a plant file is fitted afresh, so it does not go with --solution")
    task = name if plant else hydrogym.load(name)
    solution = oracle.load_solution(stored, task) if stored else None
    with progress_bar(f"advising on {Path(name).stem}") as progress:
        advice = oracle.advise(task, solution=solution, progress=progress, **options)
    is_for_the_schedule = out is not None and out.suffix.lower() == ".csv"
    if is_for_the_schedule and not advice.schedule:
        raise hydrogym.HydrogymError(f"{out}: a CSV file is for the schedule of advice by the hour or day. See --step")
    with progress_bar("drawing"):
        has_a_page = out is not None and not is_for_the_schedule
        values = values_by_level(advice) if has_a_page or table else None
        html = page(advice, values) if has_a_page else ""
    if table and not values:
        raise hydrogym.HydrogymError(f"{name}: under paper rules there is no table for today's other levels")
    if json:
        print_json(_record(advice))
    else:
        _print(advice)
    print_notes(advice.notes, advice.warnings, all_notes)
    if table and values:
        write_todays_values(advice, *values, table, force)
    if out:
        write_text(out, tables.schedule_csv(advice) if is_for_the_schedule else html, force)
        remark(f"Wrote the {'schedule' if is_for_the_schedule else 'page'}: {out.resolve()}")


def _record(advice: oracle.Advice) -> dict[str, Any]:
    record = {key: getattr(advice, key) for key in _KEYS}
    record["reasons"] = sentences.reasons(advice)
    record["cash"] = advice.cash and dataclasses.asdict(advice.cash)
    if advice.area_prices:
        record["area_prices"] = advice.area_prices
    if advice.schedule:
        record["schedule"] = list(map(dataclasses.asdict, advice.schedule))
    if advice.since:
        record["since"] = dataclasses.asdict(advice.since)
    return record | {"notes": advice.notes, "warnings": advice.warnings}


def _print(advice: oracle.Advice) -> None:
    say(f"{advice.task.name}: {sentences.situation(advice)}")
    for reason in sentences.reasons(advice).values():
        say(reason)
    makers = (
        tables.waterways_table,
        tables.lakes_table,
        tables.areas_table,
        tables.changes_table,
        tables.schedule_table,
    )
    for shown in filter(None, (make(advice) for make in makers)):
        say("")
        print_table(*shown)
    say("")
    for sentence in filter(None, (sentences.cash(advice), sentences.worth(advice), sentences.gap(advice))):
        say(sentence)
