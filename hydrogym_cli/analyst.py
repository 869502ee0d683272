"""The commands that work on an analyst's own figures, and their options. Each imports its work when it runs."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from hydrogym_cli.options import (
    Agents,
    Column,
    DateOrder,
    Decimal,
    Encoding,
    Force,
    Inflows,
    Json,
    LevelUnit,
    MaxGap,
    Missing,
    Observation,
    Page,
    Prices,
    PriceUnit,
    Seed,
    Sheet,
    Stamps,
    Stored,
    TaskName,
    Where,
    Years,
)

app = typer.Typer()


@app.command(epilog="Example: hydrogym fit --prices spot-*.csv --inflows gauge.csv --system plant.yaml --out task.yaml")
def fit(
    out: Annotated[Path, Option(help="The task file to write.")],
    prices: Prices = None,
    inflows: Inflows = None,
    system: Annotated[Path | None, Option(help="The plant file.")] = None,
    scenarios: Annotated[Path | None, Option(help="A fan to make a chain of: a task file, or a table.")] = None,
    step: Annotated[str, Option(help="hour, day, week or month.")] = "week",
    horizon: Annotated[int | None, Option(help="Periods in the task. By default a year, or a week of hours.")] = None,
    start: Annotated[str | None, Option(help="MM-DD or YYYY-MM-DD. By default New Year.")] = None,
    years: Years = None,
    model: Annotated[
        str | None, Option(help="chain, the default, or factors for continuous prices and inflows.")
    ] = None,
    price_levels: Annotated[int, Option(help="How many prices the chain tells apart.")] = 7,
    inflow_levels: Annotated[int, Option(help="How many inflows.")] = 5,
    regimes: Annotated[int | None, Option(help="Hidden price regimes. By default 2, or 1 for a fan.")] = None,
    forward: Annotated[
        Path | None, Option(help="A forward curve for the mean price: dated prices, or contracts by days or name.")
    ] = None,
    blocks: Annotated[int | None, Option(help="Split turbines and pumps into this many blocks of hours.")] = None,
    forward_column: Column = None,
    price_column: Column = None,
    inflow_column: Column = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    missing: Missing = None,
    where: Where = None,
    max_gap: MaxGap = None,
    price_unit: PriceUnit = None,
    stamps: Stamps = None,
    time_column: Column = None,
    force: Force = False,
) -> None:
    """Fit a task to files of prices and inflows, and compare the model with the history."""
    from hydrogym_cli.commands.data import fit_task, reading_from

    reading = reading_from(locals())
    shape = {"model": model, "price_levels": price_levels, "inflow_levels": inflow_levels, "regimes": regimes}
    calendar = {"step": step, "horizon": horizon, "start": start, "years": years}
    columns = {"price_column": price_column, "inflow_column": inflow_column}
    market = {"forward": forward, "forward_column": forward_column, "blocks": blocks}
    fit_task(prices, inflows, scenarios, system, out, force, reading=reading, **shape, **calendar, **columns, **market)


@app.command(epilog="Example: hydrogym backtest task.yaml --prices spot-*.csv --inflows gauge.csv --agent oracle")
def backtest(
    task: TaskName,
    prices: Annotated[list[Path], Option(metavar="FILE...", help="Exports of prices a MWh.")],
    inflows: Inflows = None,
    agent: Agents = None,
    years: Years = None,
    seed: Seed = 0,
    observation: Observation = None,
    solution: Stored = None,
    refit: Annotated[str | None, Option(help="Fit each year's model to the `others`, or to its `past`.")] = None,
    levels: Annotated[
        list[Path] | None, Option(metavar="FILE...", help="The lakes' real levels. Adds the operator.")
    ] = None,
    out: Page = None,
    force: Force = False,
    level_column: Column = None,
    level_unit: LevelUnit = None,
    price_column: Column = None,
    inflow_column: Column = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    missing: Missing = None,
    where: Where = None,
    max_gap: MaxGap = None,
    price_unit: PriceUnit = None,
    stamps: Stamps = None,
    time_column: Column = None,
    json: Json = False,
) -> None:
    """Play agents through real years, beside perfect foresight."""
    from hydrogym_cli.commands.backtest import backtest_agents
    from hydrogym_cli.commands.data import reading_from

    reading = reading_from(locals())
    files = {"prices": prices, "inflows": inflows, "price_column": price_column, "inflow_column": inflow_column}
    played = {"years": years, "refit": refit, "levels": levels or None}
    files |= {"level_column": level_column, "level_unit": level_unit}
    backtest_agents(
        task, agent, solution, out, force, json, seed=seed, observation=observation, reading=reading, **played, **files
    )


@app.command(epilog="Example: hydrogym advise nordic-year --time 20 --level 62% --price 31 --inflow 40")
def advise(
    task: TaskName,
    time: Annotated[int | None, Option(help="The period, counted from 1.")] = None,
    date: Annotated[str | None, Option(help="In place of --time: a day in the period, as YYYY-MM-DD.")] = None,
    level: Annotated[
        list[str] | None, Option(metavar="LAKE=FIGURE", help="Such as 47.3, 62%, 30GWh or 512.5m.")
    ] = None,
    price: Annotated[
        list[str] | None, Option(metavar="FIGURE", help="The latest price, or LAKE=FIGURE for each.")
    ] = None,
    inflow: Annotated[
        list[str] | None, Option(metavar="LAKE=FIGURE", help="The latest inflow: water a period, or such as 35m3/s.")
    ] = None,
    signal: Annotated[list[str] | None, Option(metavar="NAME=FIGURE", help="A visible signal.")] = None,
    prices: Prices = None,
    inflows: Inflows = None,
    solution: Stored = None,
    time_limit: Annotated[float, Option(help="Stop the solve after this many seconds.")] = 100,
    out: Page = None,
    force: Force = False,
    price_column: Column = None,
    inflow_column: Column = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    missing: Missing = None,
    where: Where = None,
    max_gap: MaxGap = None,
    price_unit: PriceUnit = None,
    stamps: Stamps = None,
    time_column: Column = None,
    json: Json = False,
) -> None:
    """Say what to release in this period, and what the water is worth."""
    from hydrogym_cli.commands.advise import give_advice, named_figures
    from hydrogym_cli.commands.data import reading_from

    reading = reading_from(locals())
    figures = {
        "levels": named_figures(level, "--level"),
        "price": named_figures(price, "--price"),
        "inflow": named_figures(inflow, "--inflow"),
        "signals": named_figures(signal, "--signal"),
    }
    files = {
        "prices": prices or None,
        "inflows": inflows or None,
        "price_column": price_column,
        "inflow_column": inflow_column,
    }
    give_advice(
        task,
        solution,
        out,
        force,
        json,
        time=time,
        date=date,
        time_limit=time_limit,
        reading=reading,
        **figures,
        **files,
    )
