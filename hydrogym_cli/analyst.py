"""The commands that work on an analyst's own figures, and their options. Each imports its work when it runs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from hydrogym_cli.options import (
    Agents,
    Column,
    Force,
    Inflows,
    Json,
    LevelUnit,
    Notes,
    Observation,
    Page,
    Prices,
    Seed,
    Stored,
    TaskOrPlant,
    Years,
    for_files,
    for_plants,
)
from hydrogym_cli.reading_options import with_reading_options

if TYPE_CHECKING:
    from hydrogym.reading.options import Reading

app = typer.Typer()


@app.command(epilog="Example: hydrogym fit --prices spot-*.csv --inflows gauge.csv --system plant.yaml --out task.yaml")
@with_reading_options
def fit(
    context: typer.Context,
    out: Annotated[Path, Option(help="The task file to write.")],
    plant: Annotated[Path | None, Argument(metavar="[PLANT]", help="The plant file, in place of --system.")] = None,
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
    reading: "Reading | None" = None,
    force: Force = False,
) -> None:
    """Fit a task to files of prices and inflows, and compare the model with the history."""
    from hydrogym.data.options import Files, ModelOptions
    from hydrogym_cli.commands.data import fit_task

    def typed(name: str, value: Any) -> Any:
        """A default must not overrule the plant file."""
        return None if getattr(context.get_parameter_source(name), "name", "") == "DEFAULT" else value

    files = Files(
        prices=prices or None,
        inflows=inflows or None,
        forward=forward,
        price_column=price_column,
        inflow_column=inflow_column,
        forward_column=forward_column,
        reading=reading,
    )
    options = ModelOptions(
        step=typed("step", step),
        horizon=horizon,
        start=start,
        years=years,
        model=model,
        price_levels=typed("price_levels", price_levels),
        inflow_levels=typed("inflow_levels", inflow_levels),
        regimes=regimes,
        blocks=blocks,
    )
    fit_task(system or plant, scenarios, files, options, out, force)


@app.command(epilog="Example: hydrogym backtest task.yaml --prices spot-*.csv --inflows gauge.csv --agent oracle")
@with_reading_options
def backtest(
    task: TaskOrPlant,
    prices: Prices = None,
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
    reading: "Reading | None" = None,
    json: Json = False,
) -> None:
    """Play agents through real years, beside perfect foresight."""
    from hydrogym_cli.commands.backtest import backtest_agents

    files = {
        "prices": prices or None,
        "inflows": inflows or None,
        "price_column": price_column,
        "inflow_column": inflow_column,
    }
    played = {"years": years, "refit": refit, "levels": levels or None}
    files |= {"level_column": level_column, "level_unit": level_unit}
    backtest_agents(
        task, agent, solution, out, force, json, seed=seed, observation=observation, reading=reading, **played, **files
    )


@app.command(epilog="Example: hydrogym advise plant.yaml --out week.html")
@with_reading_options
def advise(
    task: TaskOrPlant,
    time: Annotated[int | None, Option(help="The period, counted from 1.")] = None,
    date: Annotated[str | None, Option(help="Today, or a day in a task's period, YYYY-MM-DD [HH:MM].")] = None,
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
    past_flows: Annotated[
        list[str] | None,
        Option(metavar="WATERWAY=FIGURES", help="The flows before now, the latest first, such as 8,4. One is steady."),
    ] = None,
    past_inflows: Annotated[
        list[str] | None,
        Option(metavar="LAKE=FIGURES", help="For lags: the inflows before this period, the latest first."),
    ] = None,
    prices: Prices = None,
    inflows: Inflows = None,
    since: Annotated[
        str | None, Option(metavar="DATE", help="For a plant: say why each water value has changed since this day.")
    ] = None,
    solution: Stored = None,
    time_limit: Annotated[float, Option(help="Stop the solve after this many seconds.")] = 100,
    water_values: Annotated[Path | None, Option(help="Write today's water values by level to this .csv file.")] = None,
    levels: Annotated[list[Path] | None, for_plants("The lakes' real levels.", metavar="FILE...")] = None,
    forward: Annotated[list[Path] | None, for_plants("A forward curve.", metavar="FILE...")] = None,
    inflow_forecast: Annotated[
        list[Path] | None, for_plants("A dated series, or an ensemble.", metavar="FILE...")
    ] = None,
    horizon: Annotated[int | None, for_plants("Periods to look ahead. By default as many as matter.", min=1)] = None,
    step: Annotated[str | None, for_plants("hour, day, week or month.")] = None,
    years: Annotated[str | None, for_plants("Fit only these, like 2013-2017,2019.")] = None,
    model: Annotated[str | None, for_plants("chain or factors.")] = None,
    price_levels: Annotated[int | None, for_plants("How many prices the chain tells apart.")] = None,
    inflow_levels: Annotated[int | None, for_plants("How many inflows.")] = None,
    regimes: Annotated[int | None, for_plants("Hidden price regimes.")] = None,
    blocks: Annotated[int | None, for_plants("Split turbines and pumps into this many blocks of hours.")] = None,
    out: Annotated[
        Path | None, Option(help="Write a page to this .html file, or the next 24 hours' schedule to this .csv file.")
    ] = None,
    force: Force = False,
    notes: Notes = False,
    price_column: Column = None,
    inflow_column: Column = None,
    forward_column: Column = None,
    level_column: Column = None,
    level_unit: LevelUnit = None,
    forecast_column: Column = None,
    forecast_unit: Annotated[str | None, for_files("Of the forecast: such as m3/s or cfs.")] = None,
    reading: "Reading | None" = None,
    json: Json = False,
) -> None:
    """Say what to release in this period, and what the water is worth."""
    from hydrogym_cli.commands.advise import give_advice, named_figures, named_series

    figures = {
        "levels": named_figures(level, "--level"),
        "price": named_figures(price, "--price"),
        "inflow": named_figures(inflow, "--inflow"),
        "signals": named_figures(signal, "--signal"),
        "past_flows": named_series(past_flows, "--past-flows"),
        "past_inflows": named_series(past_inflows, "--past-inflows"),
    }
    files = {
        "prices": prices or None,
        "inflows": inflows or None,
        "price_column": price_column,
        "inflow_column": inflow_column,
    }
    data = {"levels": levels or None, "forward": forward or None, "inflow_forecast": inflow_forecast or None}
    data_options = {"forward_column": forward_column, "level_column": level_column, "level_unit": level_unit}
    data_options |= {"forecast_column": forecast_column, "forecast_unit": forecast_unit}
    shape = {"model": model, "price_levels": price_levels, "inflow_levels": inflow_levels, "regimes": regimes}
    options = {**data, **data_options, **shape, "horizon": horizon, "step": step, "years": years, "blocks": blocks}
    give_advice(
        task,
        solution,
        out,
        water_values,
        force,
        json,
        notes,
        since=since,
        time=time,
        date=date,
        time_limit=time_limit,
        options={name: value for name, value in options.items() if value is not None},
        reading=reading,
        **figures,
        **files,
    )


@app.command(epilog="Example: hydrogym what-if plant.yaml raised-dam.yaml new-licence.yaml --out what-if.html")
def what_if(
    base: Annotated[str, Argument(metavar="BASE", help="A plant file that names its data, or a task.")],
    variants: Annotated[list[str], Argument(metavar="VARIANT...", help="Others of the same kind.")],
    date: Annotated[str | None, Option(help="For plant files: today, YYYY-MM-DD. By default their data's end.")] = None,
    time_limit: Annotated[
        float | None, Option(help="Seconds for each solve. By default 10 for one lake, or else 100.")
    ] = None,
    out: Page = None,
    force: Force = False,
    notes: Notes = False,
    json: Json = False,
) -> None:
    """Say what each variant of a plant would gain or lose in a year."""
    from hydrogym_cli.commands.what_if import compare_variants

    compare_variants(base, variants, out, force, notes, json, date=date, time_limit=time_limit)
