"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

AGENT_HELP = "random, hold, max, even, threshold, mpc, oracle, generalist, a run folder or module:attribute."
TaskName = Annotated[str, Argument(metavar="TASK", help="A built-in name or the path of a task file.")]
TaskOrPlant = Annotated[str, Argument(metavar="TASK", help="A plant file that names its data, or a task.")]
Json = Annotated[bool, Option("--json", help="Print JSON in place of a table.")]
Force = Annotated[bool, Option("--force", help="Replace what is there.")]
Seed = Annotated[int, Option(min=0, help="Fixes all randomness.")]
Agents = Annotated[list[str] | None, Option("--agent", help=f"{AGENT_HELP} May be repeated.")]
Episodes = Annotated[int | None, Option(min=2, help="Sample this many paths of a chain or of factors.")]
Stored = Annotated[Path | None, Option("--solution", help="A file from `solve --out`, to save solving again.")]
Believes = Annotated[
    str | None, Option(metavar="MODEL", help="Another task with the same plant, which agents take for the truth.")
]
Observation = Annotated[str | None, Option(help="What a function given as module:attribute sees: belief or raw.")]
Settings = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override a learner's setting.")]
Jobs = Annotated[int | None, Option(min=1, help="Local processes. By default one for each core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
WorkerTimeout = Annotated[float, Option(min=0, help="Seconds to wait for a cluster without workers.")]
ForceFolder = Annotated[bool, Option("--force", help="Use a folder that holds other files.")]


Prices = Annotated[list[Path] | None, Option(metavar="FILE...", help="Exports of prices a MWh.")]
Inflows = Annotated[list[Path] | None, Option(metavar="FILE...", help="Exports of flows.")]
Page = Annotated[Path | None, Option(help="Write a page to this .html file.")]
Notes = Annotated[bool, Option("--notes", help="Show the routine notes too.")]
Years = Annotated[str | None, Option(help="Use only these, like 2013-2017,2019.")]


def for_plants(text: str, **settings: Any) -> Any:
    return Option(help=text, rich_help_panel="In place of what a plant file says", **settings)


def for_files(text: str, **settings: Any) -> Any:
    return Option(help=text, rich_help_panel="Where a file is ambiguous", **settings)


Column = Annotated[str | None, for_files("The header of the column to read.")]
LevelUnit = Annotated[str | None, for_files("Of the levels: such as Mm3, GWh, %, fraction or m.")]


def files_among(options: dict[str, Any]) -> list[Path]:
    """The paths that a command's options name, alone or in lists."""
    values = [each for value in options.values() for each in (value if isinstance(value, list) else [value])]
    return [value for value in values if isinstance(value, Path)]


def spread_file_lists(arguments: list[str]) -> list[str]:
    """Write `--prices a b` as `--prices a --prices b`, which is the only form that the parser takes."""
    spread: list[str] = []
    for argument in arguments:
        listing = len(spread) > 1 and spread[-2] in ("--prices", "--inflows", "--levels")
        # Earlier releases took one of these, so another kind of file after it is the plant.
        if len(spread) > 1 and spread[0] == "advise" and spread[-2] in ("--forward", "--inflow-forecast"):
            listing = Path(argument).suffix == Path(spread[-1]).suffix != ""
        if listing and not argument.startswith("-") and not argument.endswith((".yaml", ".yml")):
            spread.append(spread[-2])
        spread.append(argument)
    return spread
