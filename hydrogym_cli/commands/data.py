"""The command that fits a task to an analyst's own files, and the options for reading them."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import hydrogym
from hydrogym import data
from hydrogym.model.factors import FactorModel
from hydrogym.plant.plant import Plant
from hydrogym.support.files import require_outputs
from hydrogym_cli.options import files_among
from hydrogym_cli.terminal import print_table, progress_bar, say


def reading_from(arguments: Mapping[str, Any]) -> data.Reading:
    """From those of a command's arguments that bear the names of its fields."""
    where: dict[str, list[str]] = {}
    for column, equals, value in (condition.partition("=") for condition in arguments["where"] or ()):
        if not (column and equals):
            raise hydrogym.HydrogymError("--where takes COLUMN=VALUE, such as area=NO5")
        where.setdefault(column, []).append(value)
    options = {field.name: arguments[field.name] for field in dataclasses.fields(data.Reading)}
    options |= {"where": where, "missing": arguments["missing"] or ()}
    return data.Reading(**options)


def fit_task(
    prices: list[Path] | None,
    inflows: list[Path] | None,
    scenarios: Path | None,
    system: Path | None,
    out: Path,
    force: bool,
    **options: Any,
) -> None:
    require_outputs([out], [*(prices or ()), *(inflows or ()), scenarios, system, *files_among(options)], force)
    options = {name: value for name, value in options.items() if value is not None}
    with progress_bar("fitting"):
        if scenarios:
            given = options | {"prices": prices, "inflows": inflows}
            if options.pop("model", "chain") != "chain":
                raise hydrogym.HydrogymError("--scenarios makes a chain, and does not go with another --model")
            for name in (
                "prices",
                "inflows",
                "horizon",
                "years",
                "price_column",
                "inflow_column",
                "forward",
                "forward_column",
                "blocks",
            ):
                if given.get(name) is not None:
                    raise hydrogym.HydrogymError(f"--scenarios does not go with --{name.replace('_', '-')}")
            fitted = data.fit_scenarios(scenarios, system, **options)
        elif "forward" in options and "start" not in options and not (system and Plant(system).spec.model.start):
            raise hydrogym.HydrogymError("--forward needs --start, the first day of the task")
        elif system:
            fitted = data.fit(prices or None, inflows or None, system, **options)
        else:
            raise hydrogym.HydrogymError(
                "fit needs --prices and --system, a plant file that names its data, or --scenarios"
            )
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
