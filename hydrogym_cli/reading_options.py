"""The flags that settle how files are read. A command gets them as one `Reading`."""

import functools
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

from hydrogym_cli.options import Column, for_files

if TYPE_CHECKING:
    from hydrogym.reading.options import Reading


def _reading(
    date_order: Annotated[str | None, for_files("dmy, mdy or ymd.")] = None,
    decimal: Annotated[str | None, for_files("point or comma.")] = None,
    encoding: Annotated[str | None, for_files("Of text files, such as cp1250.")] = None,
    sheet: Annotated[str | None, for_files("Of workbooks, or the key of JSON records.")] = None,
    missing: Annotated[list[str] | None, for_files("One more mark for a missing value. May be repeated.")] = None,
    where: Annotated[
        list[str] | None, for_files("Keep only such rows; * is any text. May be repeated.", metavar="COLUMN=VALUE")
    ] = None,
    max_gap: Annotated[int | None, for_files("The most periods in a row to fill by interpolation.", min=0)] = None,
    price_unit: Annotated[str | None, for_files("MWh, kWh or cent/kWh.")] = None,
    stamps: Annotated[str | None, for_files("start or end: what a time of day marks.")] = None,
    time_column: Column = None,
) -> "Reading":
    from hydrogym.reading.options import Reading  # help needs none of the library
    from hydrogym.support.errors import HydrogymError

    conditions: dict[str, list[str]] = {}
    for column, equals, value in (condition.partition("=") for condition in where or ()):
        if not (column and equals):
            raise HydrogymError("--where takes COLUMN=VALUE, such as area=NO5")
        conditions.setdefault(column, []).append(value)
    return Reading(
        date_order, decimal, encoding, sheet, missing or (), conditions, max_gap, price_unit, stamps, time_column
    )


def with_reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show the parser these flags in place of the command's parameter `reading`."""
    flags = inspect.signature(_reading).parameters
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        parameters += flags.values() if name == "reading" else [parameter]

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> None:
        reading = _reading(**{name: arguments.pop(name) for name in flags})
        command(reading=reading, **arguments)

    vars(with_flags)["__signature__"] = inspect.Signature(parameters)
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_flags
