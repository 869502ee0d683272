"""Scenarios from a CSV file or a workbook with a row for each scenario and time."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from hydrogym.model.process import Scenarios
from hydrogym.reading import dates
from hydrogym.reading.containers.cells import Cells, read_cells
from hydrogym.reading.layout.columns import named, rows_where
from hydrogym.reading.layout.table import Table
from hydrogym.reading.layout.words import price_units
from hydrogym.reading.numbers import is_number, read_numbers
from hydrogym.reading.options import PRICE_UNITS, Reading, conditions
from hydrogym.reading.units.currencies import currencies_in
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, listing, suggestion, warn
from hydrogym.support.text import folded

_SYNONYMS = {
    "scenario": ("scenario", "weather year", "weather_year", "member", "path", "year"),
    "time": ("time", "t", "stage", "period", "step", "week", "month", "day", "hour", "date"),
    "probability": ("probability", "prob"),
}


def read_scenario_table(
    path: Path, reservoirs: Sequence[str], reading: Reading | None = None
) -> tuple[Scenarios, pd.Timestamp | None, str | None]:
    """The scenarios; if the times are dates, the first one of the last scenario; and the currency, if it is named.

    A row's inflow is that of the period which starts at its time, so the last time needs none.
    """
    in_mwh, reading = reading is not None, reading or Reading()  # a task file has units of its own
    cells = read_cells(path, reading.encoding, reading.sheet)
    header, columns = _header(cells, reservoirs)
    time = cells.text[:, columns["time"]]
    rows = np.array(
        [r for r in range(header + 1, len(time)) if re.search(r"\d", time[r]) and not cells.comment[r]], dtype=int
    )
    if not len(rows):
        raise HydrogymError(f"{path}: has no rows below its header")
    names = cells.text[rows, columns["scenario"]]
    if len(totals := rows[[folded(name) in ("total", "sum", "mean", "average") for name in names]]):
        warn(f"{cells.at(totals[0])}: is taken for a total and left out")
        rows = np.setdiff1d(rows, totals)
    cells.require_results(np.arange(header, len(time)), list(columns.values()))
    rows = _rows_where(cells, header, rows, reading)
    layout, first_date = _layout(cells, rows, columns, reading)
    decimal = {"point": ".", "comma": ","}.get(reading.decimal or "")

    def table(key: str, needed: slice = slice(None)) -> Array:
        values = read_numbers(cells, layout.ravel(), [columns[key]], decimal, reading.missing).values.reshape(
            layout.shape
        )
        unit = min(price_units(cells.text[header, columns[key]]) or {reading.price_unit or "MWh"})
        if key.startswith("price") and unit != "MWh" and in_mwh:
            warn(f"{cells.at(header)}: prices in {unit} are multiplied by {PRICE_UNITS[unit]:,}, to be for a MWh")
            values *= PRICE_UNITS[unit]
        for row in layout[:, needed][np.isnan(values[:, needed])]:
            raise cells.error(
                row, f"{cells.text[header, columns[key]]} is missing: the cell is {cells.text[row, columns[key]]!r}"
            )
        return values

    def by_reservoir(kind: str, needed: slice) -> Array:
        keys = [f"{kind}:{name}" if f"{kind}:{name}" in columns else kind for name in reservoirs]
        if kind == "price" and "price" in keys and "price" not in columns:
            raise cells.error(header, f"there is no column 'price', nor one for {reservoirs[keys.index('price')]!r}")
        return np.dstack([table(key, needed) if key in columns else np.zeros(layout.shape) for key in keys])[:, needed]

    probability = np.full(len(layout), 1 / len(layout))
    if "probability" in columns:  # it may stand on every row of a scenario, or on one
        given = pd.DataFrame(table("probability", slice(0)))
        probability = given.max(axis=1).to_numpy()
        # A spreadsheet shows 0.25 as 25%, under a header that may say so too.
        if probability.sum() > 10 and any("%" in cell for cell in cells.text[header:, columns["probability"]]):
            probability = probability / 100
        for row in layout[(given.max(axis=1) != given.min(axis=1)).to_numpy(), 0]:
            raise cells.error(row, "this scenario needs one probability, the same on all its rows")
    signals = {key.removeprefix("signal:"): table(key) for key in columns if key.startswith("signal:")}
    scenarios = Scenarios(probability, by_reservoir("price", slice(None)), by_reservoir("inflow", slice(-1)), signals)
    named = currencies_in(" ".join(cells.text[header, columns[key]] for key in columns if key.startswith("price")))
    return scenarios, first_date, min(named, default=None)


def _rows_where(cells: Cells, header: int, rows: Array, reading: Reading) -> Array:
    table = Table(cells, rows, rows, "date", 0, [], [[text] if text else [] for text in cells.text[header]], [])
    for name in reading.where:
        if not named(table, name):
            raise cells.error(
                header, f"there is no column {name!r} for --where; the choices are {listing(cells.text[header])}"
            )
    for name, values in conditions(reading).items():
        for value in values:  # each must be there
            rows_where(table, {name: [value]})
    return rows[rows_where(table, conditions(reading))]


def _header(cells: Cells, reservoirs: Sequence[str]) -> tuple[int, dict[str, int]]:
    for row in range(min(len(cells.text), 100)):
        labels = [re.sub(r"\s*[(\[].*", "", folded(text)) for text in cells.text[row]]
        columns = {
            key: labels.index(word) for key, words in _SYNONYMS.items() for word in words[::-1] if word in labels
        }
        if "scenario" in columns and "time" in columns:
            break
    else:
        raise HydrogymError(f"{cells.path}: has no header with the columns 'scenario' and 'time'")
    known = {"price": "price", "inflow": "inflow"} | {folded(name): f"inflow:{name}" for name in reservoirs}
    known |= {f"{kind}:{folded(name)}": f"{kind}:{name}" for kind in ("price", "inflow") for name in reservoirs}
    for column, label in enumerate(labels):
        label = re.sub(r"^(price|inflow|signal)[ _:.-]+", r"\1:", label)
        key = label if label.startswith("signal:") else known.get(label)
        if labels.count(labels[column]) > 1 and (key or column in columns.values()) or key in columns:
            raise cells.error(row, f"there are two columns for {label!r}")
        if key:
            columns[key] = column
        elif label.startswith(("price:", "inflow:")):
            raise cells.error(
                row, f"the column {cells.text[row, column]!r} names no reservoir; {suggestion(label, known)}"
            )
        elif label and column not in columns.values():
            hint = suggestion(label, [*known, *_SYNONYMS])
            warn(f"{cells.at(row)}: the column {cells.text[row, column]!r} is not used; {hint}")
    if not any(key.startswith("inflow") for key in columns):
        warn(f"{cells.at(row)}: there is no column of inflows, so there is no inflow")
    return row, columns


def _layout(cells: Cells, rows: Array, columns: dict[str, int], reading: Reading) -> tuple[Array, pd.Timestamp | None]:
    """(scenarios, T): the row of each, with scenarios in the order of their names. Also the last one's first date."""
    texts, names = cells.text[rows, columns["time"]], cells.text[rows, columns["scenario"]]
    spellings = [spelling for text in texts if (spelling := dates.spelling(text))]
    if len(spellings) == len(rows):
        time = (
            dates.resolve(cells, rows, columns["time"], spellings, reading.date_order)[0]
            .as_unit("s")
            .to_numpy()
            .astype(np.int64)
        )
    else:
        time = read_numbers(cells, rows, [columns["time"]]).values[:, 0]
    for row in rows[(names == "") | np.isnan(time)]:
        raise cells.error(row, "needs both a scenario and a time")
    keys = read_numbers(cells, rows, [columns["scenario"]], ".").values[:, 0] if all(map(is_number, names)) else names
    scenario = pd.factorize(keys, sort=True)[0]
    order = np.lexsort((time, scenario))
    rows, time, scenario, names = rows[order], time[order], scenario[order], names[order]
    for position in np.flatnonzero((np.diff(time) == 0) & (np.diff(scenario) == 0)):
        raise cells.error(rows[position + 1], f"repeats the scenario and time of line {cells.lines[rows[position]]}")
    counts = np.bincount(scenario)
    if counts.min() < counts.max():
        short, long = (np.searchsorted(scenario, pick) for pick in (counts.argmin(), counts.argmax()))
        raise cells.error(
            rows[short], f"scenario {names[short]!r} has {counts.min()} times, but {names[long]!r} has {counts.max()}"
        )
    if not spellings:  # dates may differ, as those of weather years do
        time = time.reshape(len(counts), -1)
        for row in rows.reshape(time.shape)[time != time[0]]:
            raise cells.error(row, f"this time is not among those of scenario {names[0]!r}")
        if len(set(np.diff(time[0]).round(9))) > 1:
            raise cells.error(rows[np.diff(time[0]).argmax() + 1], "the times are not evenly spaced. Is a row missing?")
    return rows.reshape(len(counts), -1), pd.Timestamp(time[-counts[0]], unit="s") if len(spellings) == len(
        rows
    ) else None
