"""This period's flows and water values, from today's levels: the solution of what is left of the task."""

import dataclasses
import datetime
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hydrogym.reading.options import Reading
from hydrogym.simulation.replay import Replay
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError
from hydrogym.support.progress import Progress, silent
from hydrogym.support.text import Routine
from hydrogym.task.loading import TaskLike
from hydrogym.task.task import Task
from oracle.advising.cash import Cash, cash_of
from oracle.advising.changes import Since
from oracle.advising.margins import break_even_prices, on_capped_values, todays_water_values
from oracle.advising.misses import on_missed_rules
from oracle.advising.schedule import Period, schedule_of
from oracle.analysis.area_prices import first_area_prices
from oracle.solution import Solution

if TYPE_CHECKING:
    from oracle.advising.planning import Planned


@dataclass(frozen=True, eq=False, repr=False)
class Advice:
    """What to do in this period. Figures are in the task's units, by the name of a reservoir or a waterway.

    Attributes:
        date: from which the advice holds, until the period ends. It is None for a task without a calendar.
        levels, price, inflow: what the advice is for. `inflow` is the latest that is known.
        flows: the water to pass in this period.
        water_values: the money that one more unit in each reservoir would bring.
        break_even_prices: for a turbine, the price above which it should run, and for a pump, below which. With blocks
            it is an hour's price, and in a market the area's. They leave out minimum flows, shared limits and ramps.
        value: the expected money from now to the end, with its standard error `stderr`.
        notes: what a reader should know about how the figures came about.
        warnings: those of the notes that a reader should look into. The others are routine.
        cash: the money of the coming twelve months, without the water left: its `mean`, the `low` and the `high` end of
            its middle 80%, and the mean of its `worst_tenth`. It covers the time `until` a date, or fewer `periods`.
        schedule: by the hour or day, the periods of the next 24 hours. Each has its `start`, its `price`, whether that
            `is_published`, and the expected `flows`, `megawatts`, `spill`, and `levels` at its end.
        since: if that was asked for, the `date`, the `water_values` then, and each lake's `parts` of the change.
    """

    task: Task
    time: int
    date: str | None
    levels: dict[str, float]
    price: dict[str, float]
    inflow: dict[str, float]
    flows: dict[str, float]
    water_values: dict[str, float]
    break_even_prices: dict[str, float]
    value: float
    stderr: float
    notes: tuple[str, ...]
    _future: Replay  # the oracle on what is left of the task
    _solved: Solution | None = None
    _share: float = 1.0  # of the period that is left
    warnings: tuple[str, ...] = ()
    cash: Cash | None = None
    schedule: tuple[Period, ...] = ()
    since: Since | None = None
    _real: Array | None = None  # (stages up to today, series): the figures that were known

    @property
    def water_values_per_mwh(self) -> dict[str, float]:
        """In the unit of prices: over the energy of the water's best way down, for the reservoirs that have one."""
        energies = zip(self.water_values.items(), self.task.system.energy_below.tolist(), strict=True)
        return {name: value / energy for (name, value), energy in energies if energy}

    @cached_property
    def expected_prices(self) -> dict[str, float]:
        """What each break-even price is weighed against: the price expected in this period, or in a block's hours."""
        from hydrogym.data.plant.units import TaskUnits  # pandas is slow to load

        system = self.task.system
        hourly_energy = TaskUnits(self.task, self.time - 1).hourly_energy
        prices = {}
        for name in self.break_even_prices:
            k = system.waterways.index(name)
            if system.market and not system.takes_price[k]:
                prices[name] = self.area_prices[system.areas[system.market.member[k]]]
            else:
                block_factor = system.paid_energy[self.time - 1, k] / hourly_energy[k]
                prices[name] = float(self._future.course.tree.price[0, system.source[k]] * block_factor)
        return prices

    @property
    def gap(self) -> float | None:
        """The share by which `value` is below the bound on all plans from now on. A stored solution may leave none."""
        solved = self._solved
        return solved.gap if solved and solved.upper_bound < math.inf else None

    @property
    def expected_levels(self) -> dict[str, float]:
        """At the period's end."""
        return dict(zip(self.task.system.reservoirs, self._at_the_end(self._future.volume)[0].tolist(), strict=True))

    @property
    def expected_spill(self) -> dict[str, float]:
        """Over the top, in this period."""
        return dict(zip(self.task.system.reservoirs, self._at_the_end(self._future.spill)[0].tolist(), strict=True))

    def _at_the_end(self, values: Array) -> tuple[Array, Array]:
        """The mean of `values: (nodes, reservoirs)`, and its standard error."""
        tree = self._future.course.tree
        then = tree.stage(1)
        sampled = not self._future.course.is_whole_tree
        return tree.probability[then] @ values[then], sampled * values[then].std(axis=0) / np.sqrt(tree.roots)

    @property
    def heights(self) -> dict[str, float]:
        """The levels in metres, of the reservoirs that have a `level_curve`."""
        from hydrogym.data.plant.heights import height_at  # pandas is slow to load

        return {name: float(height_at(curve, self.levels[name])) for name, curve in self.task.level_curves.items()}

    @cached_property
    def area_prices(self) -> dict[str, float]:
        """What one more unit of demand would cost in this period, whether water or a supply meets it."""
        areas = self.task.system.areas
        if not areas or self._solved is None:
            return {}
        return dict(zip(areas, (first_area_prices(self._solved, self._future) + 0.0).tolist(), strict=True))

    def __repr__(self) -> str:
        return f"Advice(time={self.time}, flows={self.flows}, water_values={self.water_values})"


def advise(
    task: TaskLike,
    time: int | None = None,
    levels: float | str | Mapping[str, float | str] | None = None,
    *,
    date: str | datetime.date | None = None,
    price: float | str | Mapping[str, float | str] | None = None,
    inflow: float | str | Mapping[str, float | str] | None = None,
    signals: float | str | Mapping[str, float | str] | None = None,
    past_flows: Mapping[str, float | str | Sequence[float | str]] | None = None,
    past_inflows: Mapping[str, Any] | Sequence[float | str] | float | str | None = None,
    prices: Any = None,
    inflows: Any = None,
    price_column: str | None = None,
    inflow_column: str | None = None,
    reading: Reading | None = None,
    first: Any = None,
    solution: Solution | None = None,
    horizon: int | None = None,
    options: Mapping[str, Any] | None = None,
    since: str | datetime.date | None = None,
    time_limit: float = 100,
    progress: Progress = silent,
) -> Advice:
    """Say what to release now, and what the water is worth. docs/advice.md says what it goes by.

    Args:
        task: a plant file that names its data, or a task on a chain or on factors, without delays.
        time, date: a task's period, by its number from 1 or by a day in it. For a plant, `date` is today, by default
            the period after the last whole one in its data.
        levels: by reservoir, in the task's water, or as text such as "62%", "40 Mm³" or, with a `level_curve`,
            "512.5 m". At time 1 they are by default the task's.
        price: the latest that is known, or one for each reservoir. Under spot settlement it is this period's.
        inflow: the latest that is known, by reservoir, in water a period or as text such as "35 m³/s". Where the
            inflow comes before the decision, it is this period's.
        signals: the visible ones, by name.
        past_flows: by waterway, for travel times and ramps: its flow in each period before this one, the latest first,
            in water a period or as text such as "35 m³/s". A single figure is a steady flow.
        past_inflows: by reservoir, for a chain with lags: its inflow in each period before this one, likewise.
        prices, inflows, price_column, inflow_column, reading, first: history up to now, as for `hydrogym.data.fit`. The
            belief is filtered from it, also from what lies before the task's start.
        solution: of the whole task. It saves most of the work on factors and on coupled reservoirs.
        horizon: for a plant, the number of periods to look ahead. By default as many as matter.
        options: for a plant, other keys of its sections `data` and `model`, which overrule the file's.
        since: for a plant, an earlier day. The change of each water value since then is split into its causes.
        time_limit: for the solves together, in seconds. With `since`, each of five more steps gets as much.
        progress: called with the share of the work that is done, and a line about where it stands.

    Returns:
        The `Advice`. Read its `notes`.

    Raises:
        HydrogymError: if a level is missing or outside its lake, the time is outside the task, or history ends early.
    """
    from hydrogym.data.advising.briefing import Briefing  # pandas is slow to load
    from hydrogym.data.advising.since import require_earlier
    from hydrogym.data.advising.situations import subject_of
    from hydrogym.data.options import Files, Stated
    from oracle.advising.planning import Planner, changes_since

    if not time_limit > 0:
        raise HydrogymError(f"time_limit must be positive, but is {time_limit}")
    stated = Stated(time, date, levels, price, inflow, signals, past_flows, past_inflows)
    files = Files(prices, inflows, price_column=price_column, inflow_column=inflow_column, reading=reading, first=first)
    options = {**(options or {}), **({} if horizon is None else {"horizon": horizon})}
    progress(0, "reading and fitting")
    subject = subject_of(task, stated, files, options)
    if since is None:
        return _advice_from(Planner(time_limit, progress, solution).plan(subject))
    if not isinstance(subject, Briefing):
        raise HydrogymError(f"{subject.task.name}: is a task, and --since needs a plant file, with its dated history")
    require_earlier(since, subject)
    planned, change = changes_since(since, subject, time_limit, progress)
    return dataclasses.replace(_advice_from(planned), since=change)


def _advice_from(planned: "Planned") -> Advice:
    from hydrogym.data.plant.cautions import pumping_notes  # pandas is slow to load
    from hydrogym.data.plant.units import TaskUnits

    situation, solved, future, notes, *_ = planned
    task, today, system = situation.task, situation.today, situation.task.system
    at_hand, kept = todays_water_values(solved, future)
    flows = future.flow[0, : len(system.waterways)] + 0.0
    schedule = schedule_of(task, today.time - 1, future, situation.published)
    notes = [
        *notes,
        *on_missed_rules(future, len(schedule) or 1),
        *on_capped_values(solved, at_hand),
        *pumping_notes(task, today.time - 1, flows),
        *solved.notes,
    ]
    break_even = break_even_prices(future, at_hand, kept, TaskUnits(task, today.time - 1).hourly_energy)
    price_columns, inflow_columns, _ = task.information.shown_groups()
    furthest = planned.weekly or planned

    def by_reservoir(values: Array) -> dict[str, float]:
        return dict(zip(system.reservoirs, (task.information.per_reservoir(values) + 0.0).tolist(), strict=True))

    return Advice(
        task=task,
        time=today.time,
        date=today.date,
        levels=by_reservoir(today.volume),
        price=by_reservoir(today.latest[price_columns]),
        inflow=by_reservoir(today.latest[inflow_columns]),
        flows=dict(zip(system.waterways, flows.tolist(), strict=True)),
        water_values=by_reservoir(at_hand),
        break_even_prices={name: break_even[name] for name in system.waterways if name in break_even},
        value=solved.value,
        stderr=solved.stderr,
        notes=tuple(map(str, notes)),
        warnings=tuple(note for note in notes if not isinstance(note, Routine)),
        cash=cash_of(furthest.situation.task, furthest.situation.today.time - 1, furthest.future),
        schedule=schedule,
        _future=future,
        _solved=solved,
        _share=situation.share,
        _real=today.real,
    )
