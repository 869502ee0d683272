"""The command that fits a task to an analyst's own files."""

import dataclasses
from pathlib import Path

import hydrogym
from hydrogym import data
from hydrogym.data.options import Files, ModelOptions
from hydrogym.data.plant.plant import Plant
from hydrogym.data.tasks.fit import fit_files
from hydrogym.model.factors import FactorModel
from hydrogym.support.files import require_outputs
from hydrogym_cli.options import files_among
from hydrogym_cli.terminal import print_table, progress_bar, say

_NOT_FOR_A_FAN = (
    *("prices", "inflows", "horizon", "years", "price_column", "inflow_column"),
    *("forward", "forward_column", "blocks"),
)


def _fitted(system: Path | None, scenarios: Path | None, files: Files, options: ModelOptions) -> data.Fit:
    if scenarios:
        if options.model not in (None, "chain"):
            raise hydrogym.HydrogymError("--scenarios makes a chain, and does not go with another --model")
        for name in _NOT_FOR_A_FAN:
            if (vars(files) | vars(options))[name] is not None:
                raise hydrogym.HydrogymError(f"--scenarios does not go with --{name.replace('_', '-')}")
        shape = dataclasses.replace(options, model=None).given()
        return data.fit_scenarios(scenarios, system, reading=files.reading, **shape)
    if files.forward and not options.start and not (system and Plant(system).spec.model.start):
        raise hydrogym.HydrogymError("--forward needs --start, the first day of the task")
    if not system:
        raise hydrogym.HydrogymError(
            "fit needs --prices and --system, a plant file that names its data, or --scenarios"
        )
    return fit_files(system, files, options)


def fit_task(
    system: Path | None, scenarios: Path | None, files: Files, options: ModelOptions, out: Path, force: bool
) -> None:
    require_outputs([out], [scenarios, system, *files_among(vars(files))], force)
    with progress_bar("fitting"):
        fitted = _fitted(system, scenarios, files, options)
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
