"""This period's flows and water values, from today's levels: the solution of what is left of the task."""

import dataclasses
import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hydrogym.information.factors import FactorInformation
from hydrogym.model.factors import FactorModel
from hydrogym.reading.options import Reading
from hydrogym.simulation.replay import Replay, replay
from hydrogym.support.arrays import Array, estimate
from hydrogym.support.compiled import clock
from hydrogym.support.errors import HydrogymError
from hydrogym.support.progress import Progress, silent
from hydrogym.support.randomness import stream
from hydrogym.support.text import counted
from hydrogym.task.loading import TaskLike
from hydrogym.task.task import Task, require_no_risk
from oracle.analysis.area_prices import first_area_prices
from oracle.analysis.horizon import ENOUGH, lasting_share
from oracle.analysis.water_values import slopes
from oracle.continuous.policy import ContinuousPolicy
from oracle.fines.capping import highest_cap
from oracle.lp.certificate import certify_plan
from oracle.markov.policy import MarkovPolicy
from oracle.markov.search import ChainSearch
from oracle.policy import OraclePolicy
from oracle.refinement import refine
from oracle.sharp import sharp_returns
from oracle.solution import Effort, Solution
from oracle.solving import solve_fully
from oracle.tree.solver import plan_on
from oracle.value_policy import ValuePolicy

_PATHS = 1000
_NUDGE = 1e-4  # of a lake, by which a full or an empty one is moved inside, where its water has one value
_STEP = 2e-3  # of a lake, to either side, for the slope of a value function
_FAMILIAR = 3.5  # standard deviations of the factors, within which stored surfaces were fitted
_FAMILIAR_PATHS, _NEAR = 100, 0.05  # and the share of a lake beyond their levels that still counts as met
_AT_STAKE = 10.0  # times what water can earn, above which a water value comes from a fine
_SLIGHT = 0.02  # standard deviations, in a direction that they know nothing of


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
    time_limit: float = 100,
    progress: Progress = silent,
) -> Advice:
    """Say what to release now, and what the water is worth. docs/your-data.md walks through it.

    Args:
        task: a plant file that names its data, or a task on a chain or on factors, without delays.
        time, date: a task's period, by its number from 1 or by a day in it. For a plant, `date` is today, by default
            the period after the last whole one in its data.
        levels: by reservoir, in the task's water, or as text such as "62%", "40 Mm³" or, with a `level_curve`,
            "512.5 m". At time 1 they are by default the task's.
        price: the latest that is known, or one for each reservoir. Under spot settlement it is this period's.
        inflow: the latest that is known, by reservoir, in water a period or as text such as "35 m³/s". Under
            `inflow_first` it is this period's.
        signals: the visible ones, by name.
        past_flows: by waterway, for travel times and ramps: its flow in each period before this one, the latest first,
            in water a period or as text such as "35 m³/s". A single figure is a steady flow.
        past_inflows: by reservoir, for a chain with lags: its inflow in each period before this one, likewise.
        prices, inflows, price_column, inflow_column, reading, first: history up to now, as for `hydrogym.data.fit`. The
            belief is filtered from it, also from what lies before the task's start.
        solution: of the whole task. It saves most of the work on factors and on coupled reservoirs.
        horizon: for a plant, the number of periods to look ahead. By default as many as matter.
        options: for a plant, other keys of its sections `data` and `model`, which overrule the file's.
        time_limit: for the solves together, in seconds.
        progress: called with the share of the work that is done, and a line about where it stands.

    Returns:
        The `Advice`. Read its `notes`.

    Raises:
        HydrogymError: if a level is missing or outside its lake, the time is outside the task, or history ends early.
    """
    from hydrogym.data.advising.situations import situations  # pandas is slow to load
    from hydrogym.data.options import Files, Stated
    from hydrogym.data.plant.cautions import plant_cautions, pumping_notes
    from hydrogym.data.plant.units import TaskUnits

    if not time_limit > 0:
        raise HydrogymError(f"time_limit must be positive, but is {time_limit}")
    stated = Stated(time, date, levels, price, inflow, signals, past_flows, past_inflows)
    files = Files(prices, inflows, price_column=price_column, inflow_column=inflow_column, reading=reading, first=first)
    options = {**(options or {}), **({} if horizon is None else {"horizon": horizon})}
    progress(0, "reading and fitting")
    seconds = time_limit  # that are left for solves
    for situation in situations(task, stated, files, options):
        task, today, rest, share = situation
        require_no_risk(task, "advice")
        if solution and solution.task.fingerprint != task.fingerprint:
            raise HydrogymError(f"the solution is of {solution.task.name!r}, and {task.name!r} differs from that")
        notes = [*today.notes, *plant_cautions(task)]
        progress(0, f"looking {rest.stages - 1} periods ahead")
        solved, future = _solved(rest, solution, Effort(None, seconds, None, progress, interruptible=False), notes)
        too_short = lasting_share(solved, future) >= ENOUGH
        seconds = seconds - solved.seconds
        if not too_short or seconds < 2 * solved.seconds:
            break
    if too_short:
        notes.append(
            f"the horizon of {counted(rest.stages - 1, 'period')} is too short: what the water at its end is taken to "
            f"be worth may move today's water value by over {ENOUGH:.0%}"
        )
    assert isinstance(task, Task)
    at_hand, kept = _water_values(solved, future)

    notes += _on_capped_values(solved, at_hand)
    system = task.system
    flows = future.flow[0, : len(system.waterways)] + 0.0
    notes += pumping_notes(task, today.time - 1, flows)
    break_even_prices = _break_even_prices(future, at_hand, kept, TaskUnits(task, today.time - 1).hourly_energy)
    price_columns, inflow_columns, _ = task.information.shown_groups()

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
        break_even_prices={name: break_even_prices[name] for name in system.waterways if name in break_even_prices},
        value=solved.value,
        stderr=solved.stderr,
        notes=(*notes, *solved.notes),
        _future=future,
        _solved=solved,
        _share=share,
    )


def _solved(rest: Task, stored: Solution | None, effort: Effort, notes: list[str]) -> tuple[Solution, Replay]:
    """The solution of what is left, from the stored one as far as that helps, and its policy's future."""
    earlier = stored and stored.policy
    information = rest.information
    course = (
        information.course
        if rest.unrolls
        else information.draw(min(_PATHS, 2_000_000 // rest.stages), stream("advice"))
    )
    if isinstance(earlier, OraclePolicy) and earlier.easing:  # today's levels may need another cap on the fines
        earlier = None
    if stored and isinstance(earlier, ContinuousPolicy):
        if _is_familiar(earlier.information, rest) and _has_met_the_levels(earlier, rest):
            policy = earlier.onward(rest)
            value, stderr = estimate(sharp_returns(policy.outlook, future := replay(course, policy)))
            return dataclasses.replace(stored, task=rest, policy=policy, value=value, stderr=stderr), future
        notes.append("today's figures are far from those that the stored solution was fitted to, so it is not used")
    if isinstance(earlier, MarkovPolicy) and not rest.unrolls:
        solved = refine(ChainSearch(rest, effort, clock(), earlier.onward(rest)))
    else:
        # With head, only a value function gives the water value at today's level.
        solved = solve_fully(rest, "markov" if rest.system.head else "auto", effort.time_limit, effort.progress)
    return solved, replay(course, solved.policy)


def _on_capped_values(solved: Solution, at_hand: Array) -> list[str]:
    policy = solved.policy
    task = solved.task
    if not isinstance(policy, OraclePolicy) or not policy.easing or policy.easing.cap >= highest_cap(task):
        return []
    if np.abs(at_hand).max() <= _AT_STAKE * task.information.water_worth:
        return []
    return [
        f"a large fine is at stake at these levels, and the water values count it only up to {policy.easing.cap:.3g}"
    ]


def _is_familiar(information: FactorInformation, rest: Task) -> bool:
    """Whether the task's own filter meets such beliefs. At first it knows less than history from before its start."""
    assert isinstance(rest.process, FactorModel)
    mean, covariance = (each[-rest.stages] for each in information.process.moments)
    unknown = information.updates[-rest.stages].unknown
    values, vectors = np.linalg.eigh(covariance - unknown @ unknown.T)
    deviations = np.sqrt(np.maximum(values, 0))
    slack = _SLIGHT * np.sqrt(np.maximum(np.einsum("dv,de,ev->v", vectors, covariance, vectors), 0)) + 1e-6
    return bool((np.abs((rest.process.start_mean - mean) @ vectors) <= _FAMILIAR * deviations + slack).all())


def _has_met_the_levels(policy: ContinuousPolicy, rest: Task) -> bool:
    """Its surfaces are good only near the levels that it reaches itself: within what a period can release."""
    system = rest.system
    course = policy.information.draw(_FAMILIAR_PATHS, stream("familiar levels"))
    met = replay(course, policy).volume[course.tree.stage(policy.task.stages - rest.stages)]
    slack = np.minimum(np.maximum(-system.balance, 0) @ system.max_flow, _NEAR * system.capacity)
    return bool(((met.min(axis=0) - slack <= system.initial) & (system.initial <= met.max(axis=0) + slack)).all())


def _water_values(solved: Solution, future: Replay) -> tuple[Array, Array]:
    """Of a unit that is in store now, by reservoir, and of each entry of the state that this decision leaves."""
    task = solved.task
    system = solved.task.system
    course = future.course
    policy = solved.policy
    size = np.minimum(system.capacity, 4 * system.most_water + system.max_flow.min())
    if not isinstance(policy, ValuePolicy):
        tree = task.tree
        values = solved.water_values
        inside = np.clip(system.initial, _NUDGE * size, system.capacity - _NUDGE * size)
        emptied = (future.outcome(0)[1][0, : len(size)] < _NUDGE * size) * _NUDGE * size
        is_on_a_kink = ((inside != system.initial).any() or emptied.any()) and not system.paper_rules
        if is_on_a_kink or not system.state.is_levels_alone:
            inflow = tree.inflow + emptied * (tree.stage_of == 1)[:, None]
            tree = dataclasses.replace(tree, initial=system.state.with_levels(inside[None]), inflow=inflow)
            values = certify_plan(system, tree, plan_on(system, tree)).state_values
        return values[0, : len(size)], system.discount * tree.expected_next(0, values[tree.stage(1)])[0]
    step = np.diag(_STEP * np.where(size > 0, size, 1e-3 * (system.most_water or 1)))
    volume = np.stack([system.initial - step, system.initial + step], axis=1)
    volume = volume.clip(0, np.where(size > 0, system.capacity, np.inf))
    at_hand = slopes(policy, course, np.zeros(len(step), dtype=int), system.state.with_levels(volume))[:, 0]
    return at_hand, policy.water_values(0, course.look[:1], course.belief[:1], future.outcome(0)[1][:1])[0]


def _break_even_prices(future: Replay, at_hand: Array, kept_state: Array, energy: Array) -> dict[str, float]:
    """What a unit loses by moving, over the `energy` that it is paid for."""
    system = future.course.information.system
    state = system.state
    left = future.outcome(0)[1][:1]
    earned = system.unit_earnings(0, future.course.tree.price[:1]) * future.flow[:1]
    lift = system.head_gains(earned, future.volume[:1], left)[0]
    # Moving a unit changes the level that is left, but not the one that the period starts with.
    at_hand = at_hand - lift
    kept = kept_state[: state.lakes] + lift
    leaving = arriving = kept
    if system.inflow_first:  # water can be used again in this period, and what does not fit is spilled at once
        rules = system.operating
        is_emptied = left[0, : state.lakes] <= 1e-9 * future.course.information.usual_water
        stored = kept + rules.min_level_cost * (rules.min_level[1] > 0)
        leaving = np.where(is_emptied, np.minimum(at_hand, stored), at_hand)
        arriving = at_hand
    worth_on_arrival = np.append(arriving, kept_state[state.lakes :]) * state.ends_in.any(axis=1)
    loss = leaving[system.source] - worth_on_arrival @ np.maximum(state.adds, 0)
    paid = energy * future.head_factors[0, : len(energy)]
    return {system.waterways[k]: float(loss[k] / paid[k]) + 0.0 for k in np.flatnonzero(paid)}
