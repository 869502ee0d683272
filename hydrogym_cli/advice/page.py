"""The advice as a page."""

import oracle
from hydrogym.support.arrays import Array
from hydrogym_cli.advice import sentences, tables
from hydrogym_cli.formats import Table, amount, percent
from oracle.analysis.water_values import at_the_start


def values_by_level(advice: oracle.Advice) -> tuple[Array, Array] | None:
    if advice._solved is None or advice.task.system.paper_rules:
        return None
    return at_the_start(advice._solved, advice._future.course)


def page(advice: oracle.Advice, values: tuple[Array, Array] | None = None) -> str:
    from agents.scoring.rule_costs import rule_costs  # these are slow to load
    from hydrogym_cli.figures.advice import future_levels, value_by_level
    from hydrogym_cli.figures.outlook import outlooks
    from hydrogym_cli.pages import render

    system, values = advice.task.system, values or values_by_level(advice)
    lakes = {name: i for i, name in enumerate(system.reservoirs) if system.capacity[i]}
    chances = [
        [name, percent(cost.probability, cost.probability_stderr, 1), amount(cost.periods, cost.periods_stderr)]
        for name, cost in rule_costs([advice._future], with_spills=True).items()
    ]
    return render(
        "advice.html",
        task=advice.task,
        advice=advice,
        situation=sentences.situation(advice),
        waterways=tables.waterways_table(advice),
        lakes=tables.lakes_table(advice),
        areas=tables.areas_table(advice),
        reasons=sentences.reasons(advice),
        changes=tables.changes_table(advice),
        schedule=tables.schedule_table(advice),
        cash=sentences.cash(advice),
        worth=sentences.worth(advice),
        gap=sentences.gap(advice),
        outlooks=outlooks(advice),
        curves={name: value_by_level(advice, i, values[0][i], values[1][i]) for name, i in lakes.items() if values},
        fans={name: future_levels(advice, i) for name, i in lakes.items()},
        chances=Table(["event", "at least once", "periods, on average"], chances),
    )
