"""The command that says what to release now, and its page."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import hydrogym
import oracle
from hydrogym.plant.units import TaskUnits, inflow_units
from hydrogym.support.files import require_writable, write_text
from hydrogym_cli.formats import Table, amount, money, percent
from hydrogym_cli.terminal import print_json, print_table, progress_bar, remark, say

_KEYS = ("time", "date", "levels", "price", "inflow", "flows", "water_values", "break_even_prices", "value", "stderr")


def named_figures(given: Sequence[str] | None, flag: str) -> str | dict[str, str] | None:
    """From NAME=FIGURE, any number of times, or from one bare figure."""
    pairs = [each.rpartition("=") for each in given or ()]
    if len(pairs) == 1 and not pairs[0][1]:
        return pairs[0][2]
    figures = {name: figure for name, _, figure in pairs}
    if "" in figures or len(figures) < len(pairs):
        raise hydrogym.HydrogymError(f"{flag} takes NAME=FIGURE, once for each name")
    return figures or None


def give_advice(name: str, stored: Path | None, out: Path | None, force: bool, json: bool, **options: Any) -> None:
    task = hydrogym.load(name)
    if out:
        require_writable(out, force)
    solution = oracle.load_solution(stored, task) if stored else None
    with progress_bar(f"solving the rest of {task.name}") as progress:
        advice = oracle.advise(task, solution=solution, progress=progress, **options)
    for note in advice.notes:
        remark(note)
    if json:
        keys = (*_KEYS, "heights", *["area_prices"] * bool(task.system.market), "notes")
        print_json({key: getattr(advice, key) for key in keys})
    else:
        say(f"{task.name}: {_situation(advice)}")
        for table in filter(None, (_waterways(advice), _lakes(advice), _areas(advice))):
            say("")
            print_table(*table)
        say("")
        say(_worth(advice))
    if out:
        with progress_bar("drawing"):
            write_text(out, page(advice), force)
        remark(f"Wrote the page: {out.resolve()}")


def page(advice: oracle.Advice) -> str:
    from agents.scoring.rule_costs import rule_costs  # these are slow to load
    from hydrogym_cli.figures.paths import future_levels
    from hydrogym_cli.pages import render

    system = advice.task.system
    chances = [
        [name, percent(cost.probability, cost.probability_stderr, 1), amount(cost.periods, cost.periods_stderr)]
        for name, cost in rule_costs([advice._future], with_spills=True).items()
    ]
    return render(
        "advice.html",
        task=advice.task,
        advice=advice,
        situation=_situation(advice),
        waterways=_waterways(advice),
        lakes=_lakes(advice),
        areas=_areas(advice),
        worth=_worth(advice),
        fans={name: future_levels(advice, i) for i, name in enumerate(system.reservoirs) if system.capacity[i]},
        chances=Table(["event", "at least once", "periods, on average"], chances),
    )


def _situation(advice: oracle.Advice) -> str:
    prices, unit = set(advice.price.values()), advice.task.units.get("price", "")
    price = f", at a latest price of {prices.pop():.6g} {unit}".rstrip() if len(prices) == 1 else ""
    return f"Time {advice.time} of {advice.task.stages - 1}{f', from {advice.date}' if advice.date else ''}{price}."


def _worth(advice: oracle.Advice) -> str:
    figure = f"{money(abs(advice.value), advice.stderr)} {advice.task.units.get('money', '')}".rstrip()
    return f"From now to the end, expect {'a cost of ' * (advice.value < 0)}{figure}."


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
    return f"{value:z,.2f}" if abs(value) >= 1 or abs(value) < 1e-7 else f"{value:.3g}"


def _waterways(advice: oracle.Advice) -> Table:
    task, system, units = advice.task, advice.task.system, TaskUnits(advice.task, advice.time - 1)
    flows = [
        flow * units.blocks(name) for name, flow in advice.flows.items()
    ]  # a block's rate is that of its own hours
    runs = [
        f"{'above' if paid > 0 else 'below'} {_figure(advice.break_even_prices[name])}" if paid else None
        for name, paid in zip(system.waterways, system.paid_energy[advice.time - 1], strict=True)
    ]
    columns: dict[str, Sequence[Any]] = {
        "waterway": system.waterways,
        _heading(task, "flow", "water"): list(advice.flows.values()),
        "m³/s": [units.rate(flow) for flow in flows],
        "MW": [
            units.power(flow, energy)
            for flow, energy in zip(flows, system.energy * advice._future.head_factors[0], strict=True)
        ],
        _heading(task, "run at a price", "price"): runs,
    }
    return _table(columns)


def _areas(advice: oracle.Advice) -> Table | None:
    if not (prices := advice.area_prices):
        return None
    deficits = advice._future.cleared.deficit[0].tolist()
    return _table(
        {"area": list(prices), _heading(advice.task, "price", "price"): list(prices.values()), "deficit": deficits}
    )


def _lakes(advice: oracle.Advice) -> Table:
    task, system, values = advice.task, advice.task.system, advice.water_values.values()
    levels, has_unit = advice.levels.values(), "price" in task.units
    columns: dict[str, Sequence[Any]] = {
        "reservoir": system.reservoirs,
        _heading(task, "level", "water"): list(levels),
        "height (m)": [advice.heights.get(name) for name in system.reservoirs],
        "full": [f"{level / top:.0%}" if top else None for level, top in zip(levels, system.capacity, strict=True)],
        _heading(task, "inflow", "water"): list(advice.inflow.values()),
        "m³/s": [inflow_units(task, advice.time).rate(water) for water in advice.inflow.values()],
        _heading(task, "water value", "money", "water"): list(values),
        task.units.get("price", ""): [
            value / energy if energy and has_unit else None
            for value, energy in zip(values, system.energy_below, strict=True)
        ],
    }
    return _table(columns)
