"""Water values as the table that dispatch tools take."""

from pathlib import Path

import numpy as np

from hydrogym.information.chain import ChainInformation
from hydrogym.simulation.replay import replay
from hydrogym.support.arrays import Array
from hydrogym.support.files import write_text
from hydrogym.support.randomness import stream
from hydrogym.support.text import csv_text
from hydrogym_cli.formats import uncertainty
from hydrogym_cli.terminal import remark
from oracle.advising.advice import Advice
from oracle.analysis.water_values import by_time_and_level
from oracle.solution import Solution
from oracle.solving import solve_fully
from oracle.value_policy import ValuePolicy

_HEADER = ("reservoir", "time", "date", "level", "water_value", "water_value_per_mwh")
_PATHS = 200


def write_water_values(solution: Solution, path: Path, force: bool) -> None:
    task, system, information = solution.task, solution.task.system, solution.task.information
    if not isinstance(solution.policy, ValuePolicy) and isinstance(information, ChainInformation):
        solution = solve_fully(task, "markov")  # a tree has values only at the levels that the oracle reaches
    if not isinstance(solution.policy, ValuePolicy):
        remark("warning: on scenarios or with delays, there are water values only at levels that the oracle reaches")
    course = information.course if task.unrolls or solution.multipliers else information.draw(_PATHS, stream("table"))
    played, dates = replay(course, solution.policy), [""] * task.stages
    if task.history:
        from hydrogym.data.periods import Periods  # pandas is slow to load

        dates = Periods.of(task).labels()
    rows, errors = [], []
    for i, name in enumerate(system.reservoirs):
        table, energy = by_time_and_level(solution, played, i), system.energy_below[i]
        bands = slice(None if system.capacity[i] else 1)
        errors += table.stderr[:, bands].ravel().tolist()
        for stage, band in np.argwhere(np.isfinite(table.values[:, bands])).tolist():
            rows.append([name, stage + 1, dates[stage], *_cells(table.levels[band], table.values[stage, band], energy)])
    write_text(path, csv_text(_HEADER, rows), force)
    spread = f", with a median standard error of {uncertainty(float(np.median(errors)))}" if any(errors) else ""
    remark(f"Wrote {path}: water values as means over prices and inflows{spread}.")


def write_todays_values(advice: Advice, levels: Array, values: Array, path: Path, force: bool) -> None:
    system = advice.task.system
    rows = [
        [name, advice.time, advice.date or "", *_cells(level, value, system.energy_below[i])]
        for i, name in enumerate(system.reservoirs)
        for level, value in list(zip(levels[i], values[i], strict=True))[: None if system.capacity[i] else 1]
    ]
    write_text(path, csv_text(_HEADER, rows), force)
    remark(f"Wrote {path}: water values under today's conditions.")


def _cells(level: float, value: float, energy: float) -> list[float | str]:
    figures = (level, value, value / energy if energy else None)
    return ["" if figure is None else float(f"{figure:z.8g}") for figure in figures]
