"""The command that says what to release now, and its page."""

import datetime
import math
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import hydrogym
import oracle
from hydrogym.data.periods import Periods
from hydrogym.data.plant.telling import is_plant
from hydrogym.data.plant.units import TaskUnits, inflow_units
from hydrogym.reading.units.quantities import NUMBER
from hydrogym.support.arrays import Array
from hydrogym.support.files import require_outputs, write_text
from hydrogym_cli.commands.water_values import write_todays_values
from hydrogym_cli.formats import Table, amount, percent, uncertainty
from hydrogym_cli.options import files_among
from hydrogym_cli.terminal import print_json, print_table, progress_bar, remark, say
from oracle.analysis.water_values import at_the_start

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
    name: str, stored: Path | None, out: Path | None, table: Path | None, force: bool, json: bool, **options: Any
) -> None:
    require_outputs([out, table], [name, stored, *files_among(options), *files_among(options["options"])], force)
    plant = is_plant(name)
    if stored and plant:
        raise hydrogym.HydrogymError("a plant file is fitted afresh, so it does not go with --solution")
    task = name if plant else hydrogym.load(name)
    solution = oracle.load_solution(stored, task) if stored else None
    with progress_bar(f"advising on {Path(name).stem}") as progress:
        advice = oracle.advise(task, solution=solution, progress=progress, **options)
    with progress_bar("drawing"):
        values = _water_values(advice) if out or table else None
        html = page(advice, values) if out else ""
    if table and not values:
        raise hydrogym.HydrogymError(f"{name}: under paper rules there is no table for today's other levels")
    if json:
        keys = (*_KEYS, "heights", "expected_levels", "expected_spill", *["area_prices"] * bool(advice.area_prices))
        print_json({key: getattr(advice, key) for key in (*keys, "notes")})
    else:
        say(f"{advice.task.name}: {_situation(advice)}")
        for shown in filter(None, (_waterways(advice), _lakes(advice), _areas(advice))):
            say("")
            print_table(*shown)
        say("")
        say(_worth(advice))
    sys.stdout.flush()
    for note in advice.notes:
        remark(note)
    if table and values:
        write_todays_values(advice, *values, table, force)
    if out:
        write_text(out, html, force)
        remark(f"Wrote the page: {out.resolve()}")


def _water_values(advice: oracle.Advice) -> tuple[Array, Array] | None:
    if advice._solved is None or advice.task.system.paper_rules:
        return None
    return at_the_start(advice._solved, advice._future.course)


def page(advice: oracle.Advice, values: tuple[Array, Array] | None = None) -> str:
    from agents.scoring.rule_costs import rule_costs  # these are slow to load
    from hydrogym_cli.figures.advice import future_levels, value_by_level
    from hydrogym_cli.pages import render

    system, values, dates = advice.task.system, values or _water_values(advice), _dates(advice)
    lakes = {name: i for i, name in enumerate(system.reservoirs) if system.capacity[i]}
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
        curves={name: value_by_level(advice, i, values[0][i], values[1][i]) for name, i in lakes.items() if values},
        fans={name: future_levels(advice, i, dates) for name, i in lakes.items()},
        chances=Table(["event", "at least once", "periods, on average"], chances),
    )


def _dates(advice: oracle.Advice) -> list[str]:
    """Of each of the task's times, or none without a calendar."""
    return Periods.of(advice.task).labels() if advice.task.history else []


def _situation(advice: oracle.Advice) -> str:
    prices, unit = set(advice.price.values()), advice.task.units.get("price", "")
    price = f", at a latest price of {_rough(prices.pop())} {unit}".rstrip() if len(prices) == 1 else ""
    if not (dates := _dates(advice)):
        return f"Time {advice.time} of {advice.task.stages - 1}{price}."
    end = dates[advice.time]
    if len(end) == len("YYYY-MM-DD"):
        end = str(datetime.date.fromisoformat(end) - datetime.timedelta(days=1))
    return f"For {advice.date}{f' to {end}' * (end != advice.date)}{price}."


def _worth(advice: oracle.Advice) -> str:
    figure = f"{_rough(abs(advice.value), advice.stderr)} {advice.task.units.get('money', '')}".rstrip()
    end = f"until {dates[-1]}" if (dates := _dates(advice)) else "to the end"
    return f"From now {end}, expect {'a cost of ' * (advice.value < 0)}{figure}."


def _rough(value: float, stderr: float = 0) -> str:
    """Three digits for what rests on the model, or all before the point."""
    decimals = min(max(2 - math.floor(math.log10(abs(value))), 0), 6) if abs(value) > 1e-7 else 0
    return f"{value:z,.{decimals}f}" + (f" ± {uncertainty(stderr)}" if stderr > 10**-decimals / 2 else "")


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
    return f"{value:z,.2f}" if 1 <= abs(value) < 1000 else _rough(value)


def _waterways(advice: oracle.Advice) -> Table:
    task, system, units = advice.task, advice.task.system, TaskUnits(advice.task, advice.time - 1)
    # A block's rate is that of its own hours.
    flows = [flow * units.blocks(name) for name, flow in advice.flows.items()]
    energies = system.energy * advice._future.head_factors[0, : len(flows)]
    runs = [
        f"{'above' if paid > 0 else 'below'} {_rough(advice.break_even_prices[name])}" if paid else None
        for name, paid in zip(system.waterways, units.hourly_energy, strict=True)
    ]
    columns: dict[str, Sequence[Any]] = {
        "waterway": system.waterways,
        _heading(task, "flow", "water"): list(advice.flows.values()),
        "m³/s": [units.rate(flow) for flow in flows],
        "MW": [units.power(flow, energy) for flow, energy in zip(flows, energies, strict=True)],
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
    ends, spills = (
        zip(*advice._at_the_end(each), strict=True) for each in (advice._future.volume, advice._future.spill)
    )
    units = inflow_units(task, advice.time)
    rates = [units.rate(water * units.share) for water in advice.inflow.values()]
    columns: dict[str, Sequence[Any]] = {
        "reservoir": system.reservoirs,
        f"water value ({task.units.get('price', '')})": [
            _rough(value / energy) if energy and has_unit else None
            for value, energy in zip(values, system.energy_below, strict=True)
        ],
        _heading(task, "water value", "money", "water"): list(map(_rough, values)),
        _heading(task, "level", "water"): list(map(_rough, levels)),
        "height (m)": [advice.heights.get(name) for name in system.reservoirs],
        "full": [f"{level / top:.0%}" if top else None for level, top in zip(levels, system.capacity, strict=True)],
        "expected at the end": [_rough(*each) for each in ends],
        "expected spill": [_rough(*each) for each in spills],
        _heading(task, "latest inflow", "water"): list(map(_rough, advice.inflow.values())),
        "m³/s": [None if rate is None else _rough(rate) for rate in rates],
    }
    return _table(columns)
