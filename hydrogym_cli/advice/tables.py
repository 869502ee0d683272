"""The tables of advice, for the terminal and the page, and the schedule as a CSV file."""

from collections.abc import Sequence
from typing import Any

import hydrogym
import oracle
from hydrogym.data.plant.units import TaskUnits, inflow_units
from hydrogym.support.text import csv_text
from hydrogym_cli.formats import Table, rough

_CAUSES = {
    "calendar": "calendar",
    "level": "level",
    "inflow": "inflow and forecast",
    "prices": "prices and curve",
    "refit": "refit",
}


def _heading(task: hydrogym.Task, label: str, *keys: str) -> str:
    return f"{label} ({'/'.join(task.units[key] for key in keys)})" if set(keys) <= set(task.units) else label


def _table(columns: dict[str, Sequence[Any]]) -> Table:
    """A column that the task's units do not allow is left out."""
    shown = {name: cells for name, cells in columns.items() if any(cell is not None for cell in cells)}
    rows = [
        ["" if cell is None else cell if isinstance(cell, str) else _figure(cell) for cell in row]
        for row in zip(*shown.values(), strict=True)
    ]
    return Table(list(shown), rows)


def _figure(value: float) -> str:
    return f"{value:z,.2f}" if 1 <= abs(value) < 1000 else rough(value)


def waterways_table(advice: oracle.Advice) -> Table:
    task, system, units = advice.task, advice.task.system, TaskUnits(advice.task, advice.time - 1)
    # A block's rate is that of its own hours.
    flows = [flow * units.blocks(name) for name, flow in advice.flows.items()]
    energies = system.energy * advice._future.head_factors[0, : len(flows)]
    expected = advice.expected_prices
    runs = [
        f"{'above' if paid > 0 else 'below'} {rough(advice.break_even_prices[name])}" if paid else None
        for name, paid in zip(system.waterways, units.hourly_energy, strict=True)
    ]
    columns: dict[str, Sequence[Any]] = {
        "waterway": system.waterways,
        _heading(task, "flow", "water"): list(advice.flows.values()),
        "m³/s": [units.rate(flow) for flow in flows],
        "MW": [units.power(flow, energy) for flow, energy in zip(flows, energies, strict=True)],
        _heading(task, "run at a price", "price"): runs,
        "expected price": [rough(expected[name]) if name in expected else None for name in system.waterways],
    }
    return _table(columns)


def areas_table(advice: oracle.Advice) -> Table | None:
    if not (prices := advice.area_prices):
        return None
    deficits = advice._future.cleared.deficit[0].tolist()
    return _table(
        {"area": list(prices), _heading(advice.task, "price", "price"): list(prices.values()), "deficit": deficits}
    )


def lakes_table(advice: oracle.Advice) -> Table:
    task, system, values = advice.task, advice.task.system, advice.water_values.values()
    levels = advice.levels.values()
    per_mwh = advice.water_values_per_mwh if "price" in task.units else {}
    ends, spills = (
        zip(*advice._at_the_end(each), strict=True) for each in (advice._future.volume, advice._future.spill)
    )
    units = inflow_units(task, advice.time)
    rates = [units.rate(water * units.share) for water in advice.inflow.values()]
    columns: dict[str, Sequence[Any]] = {
        "reservoir": system.reservoirs,
        f"water value ({task.units.get('price', '')})": [
            rough(per_mwh[name]) if name in per_mwh else None for name in system.reservoirs
        ],
        _heading(task, "water value", "money", "water"): list(map(rough, values)),
        _heading(task, "level", "water"): list(map(rough, levels)),
        "height (m)": [advice.heights.get(name) for name in system.reservoirs],
        "full": [f"{level / top:.0%}" if top else None for level, top in zip(levels, system.capacity, strict=True)],
        "expected at the end": [rough(*each) for each in ends],
        "expected spill": [rough(*each) for each in spills],
        _heading(task, "latest inflow", "water"): list(map(rough, advice.inflow.values())),
        "m³/s": [None if rate is None else rough(rate) for rate in rates],
    }
    return _table(columns)


def changes_table(advice: oracle.Advice) -> Table | None:
    """A lake without a turbine below it has no worth a MWh, and is given in the task's units."""
    since, task = advice.since, advice.task
    if since is None:
        return None
    rows = []
    for name, energy in zip(task.system.reservoirs, task.system.energy_below.tolist(), strict=True):
        keys = ("price",) if energy and "price" in task.units else ("money", "water")
        unit = energy if keys == ("price",) else 1
        then, now = since.water_values[name] / unit, advice.water_values[name] / unit
        parts = [f"{since.parts[name][cause] / unit:+z.2f}" for cause in _CAUSES]
        rows.append([_heading(task, name, *keys), f"{then:z,.2f}", *parts, f"{now:z,.2f}"])
    return Table(["water value", since.date, *_CAUSES.values(), "today"], rows)


def _schedule_columns(advice: oracle.Advice) -> dict[str, Sequence[Any]]:
    task, periods = advice.task, advice.schedule
    columns: dict[str, Sequence[Any]] = {
        "from": [period.start for period in periods],
        _heading(task, "price", "price"): [period.price for period in periods],
        "price is": ["published" if period.is_published else "expected" for period in periods],
    }
    for name in periods[0].flows:
        if name in periods[0].megawatts:
            columns[f"{name} (MW)"] = [period.megawatts[name] for period in periods]
        flows = [period.flows[name] for period in periods]
        rates = [TaskUnits(task, advice.time - 1 + ahead).rate(flow) for ahead, flow in enumerate(flows)]
        if None in rates:
            columns[_heading(task, f"{name}, flow", "water")] = flows
        else:
            columns[f"{name} (m³/s)"] = rates
    for name in task.system.reservoirs:
        columns[_heading(task, f"{name} at the end", "water")] = [period.levels[name] for period in periods]
        if any(period.spill[name] > 1e-9 * period.levels[name] for period in periods):
            columns[_heading(task, f"{name}, spill", "water")] = [period.spill[name] for period in periods]
    return columns


def schedule_table(advice: oracle.Advice) -> Table | None:
    if not advice.schedule:
        return None
    hours_or_days = [period.start.split()[-1] for period in advice.schedule]
    return _table(_schedule_columns(advice) | {"from": hours_or_days})


def schedule_csv(advice: oracle.Advice) -> str:
    columns = _schedule_columns(advice)
    rows = (
        [cell if isinstance(cell, str) else round(cell, 6) + 0.0 for cell in row]
        for row in zip(*columns.values(), strict=True)
    )
    return csv_text(list(columns), rows)
