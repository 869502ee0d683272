"""Compare variants of a plant with a base, each run as well as it can be."""

import datetime
import functools
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from hydrogym.simulation.replay import Replay
from hydrogym.support.errors import HydrogymError
from hydrogym.support.progress import Progress, part_of, silent
from hydrogym.support.text import Routine
from hydrogym.task.loading import TaskLike, load
from hydrogym.task.task import Task, require_no_risk
from oracle.advising.cash import mean_of
from oracle.advising.outcomes import SURENESS, Outcome, outcome_of, played_best
from oracle.solution import ABOVE_TARGET, Solution

if TYPE_CHECKING:
    from hydrogym.data.variants.lineup import Lineup, Window

_SECONDS_FOR_A_LAKE, _SECONDS_FOR_A_CASCADE = 10, 100
_DECIDING = 0.1  # of a change, from which the water left has a say in it
_UNSETTLED = 0.1  # of the base's money, from which a first year stands out
_FIGURES = ("money", "energy", "spill", "worst_tenth")


@dataclass(frozen=True)
class Change:
    """Of a variant from the base, in a year. Each figure has its standard error."""

    change: float
    stderr: float
    low: float
    high: float
    energy_change: float
    energy_stderr: float
    spill_change: float
    spill_stderr: float
    worst_tenth_change: float
    worst_tenth_stderr: float
    years: float | None


@dataclass(frozen=True, eq=False, repr=False)
class WhatIf:
    """The result of `what_if`. Figures are for a year, in the base's units.

    Attributes:
        base: the base's name.
        figures: the base's own `money`, `energy`, `spill` and `worst_tenth`, each with a key for its `_stderr`.
        variants: by name, each one's `change` in money with its `stderr`, and the `low` and the `high` end of the range
            that the bounds allow. It also has `energy_change`, `spill_change` and `worst_tenth_change`, with
            `energy_stderr`, `spill_stderr` and `worst_tenth_stderr`, and the `years` that were counted for it.
        years: that were counted for the base. It is None for tasks without a calendar, whose figures are then for
            their whole horizon.
        units: of `money`, `energy` and `water`, as far as they are known.
        notes: what a reader should know about how the figures came about.
        warnings: those of the notes that a reader should look into.
    """

    base: str
    figures: dict[str, float]
    variants: dict[str, Change]
    years: float | None
    units: dict[str, str]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        changes = ", ".join(f"{name!r}: {variant.change:+.6g}" for name, variant in self.variants.items())
        return f"WhatIf({self.base!r}, changes={{{changes}}})"


def what_if(
    base: TaskLike,
    variants: Sequence[str | os.PathLike[str]] | Mapping[str, TaskLike],
    *,
    date: str | datetime.date | None = None,
    time_limit: float | None = None,
    progress: Progress = silent,
) -> WhatIf:
    """Say what each variant of a plant would gain or lose in a year. docs/what-if.md has the method.

    Args:
        base: a plant file that names its data, or a task. Either may be a dict.
        variants: others of the same kind: a list of files, or a dict from a name to each.
        date: for plant files, today, as in `advise`.
        time_limit: for each one's solve, in seconds. By default 10 where all have one lake, and otherwise 100.
        progress: called with the share of the work that is done, and a line about where it stands.

    Returns:
        The `WhatIf`. Read its `warnings`.

    Raises:
        HydrogymError: if a file is wrong, or a variant's rivers or calendar cannot be compared with the base's.
    """
    from hydrogym.data.plant.units import TaskUnits  # pandas is slow to load

    if time_limit is not None and not time_limit > 0:
        raise HydrogymError(f"time_limit must be positive, but is {time_limit}")
    base_name = os.fspath(base) if isinstance(base, str | os.PathLike) else "the base"
    progress(0, "reading and fitting")
    lineup = _lineup(base_name, base, _by_name(variants), date)
    tasks = [(base_name, lineup.base), *lineup.variants.items()]
    for _, task in tasks:
        require_no_risk(task, "a comparison")
    has_one_lake = all(len(task.system.reservoirs) == 1 for _, task in tasks)
    seconds = time_limit or (_SECONDS_FOR_A_LAKE if has_one_lake else _SECONDS_FOR_A_CASCADE)
    is_exact = all(task.unrolls for _, task in tasks)
    plays: dict[str, tuple[Solution, Replay]] = {}  # by fingerprint
    notes = list(lineup.notes)
    for number, (name, task) in enumerate(tasks):
        if task.fingerprint not in plays:
            own_progress = part_of(progress, number, len(tasks), name)
            plays[task.fingerprint] = played_best(task, lineup.window, is_exact, seconds, own_progress)
            notes += [_of_a_solve(name, note) for note in plays[task.fingerprint][0].notes]

    @functools.cache
    def outcome(fingerprint: str, window: "Window") -> Outcome:
        return outcome_of(*plays[fingerprint], window)

    changes = {}
    for name, task in lineup.variants.items():
        window = lineup.windows[name]
        pair = outcome(lineup.base.fingerprint, window), outcome(task.fingerprint, window)
        changes[name] = _change(*pair, window)
        notes += _on_the_start(name, *pair, changes[name].change) if window.edges[0] else []
        notes += _on_the_end(name, *pair, changes[name].change)
    first = outcome(lineup.base.fingerprint, lineup.window)
    figures = {}
    for key in _FIGURES:
        figures[key], figures[f"{key}_stderr"] = mean_of(first.played, getattr(first, key))
    units = {**lineup.base.units, "energy": TaskUnits(lineup.base).energy}
    return WhatIf(
        base=base_name,
        figures=figures,
        variants=changes,
        years=_years(lineup.window),
        units={key: unit for key in ("money", "energy", "water") if (unit := units.get(key))},
        notes=tuple(map(str, notes)),
        warnings=tuple(note for note in notes if not isinstance(note, Routine)),
    )


def _by_name(variants: Any) -> dict[str, Any]:
    if isinstance(variants, str | os.PathLike):
        variants = [variants]
    if isinstance(variants, Sequence) and all(isinstance(each, str | os.PathLike) for each in variants):
        variants = {os.fspath(each): each for each in variants}
    if not isinstance(variants, Mapping) or not variants or "reservoirs" in variants:
        raise HydrogymError("give at least one variant, in a list of files or in a dict from a name to each")
    return {str(name): variant for name, variant in variants.items()}


def _lineup(base_name: str, base: Any, variants: Mapping[str, Any], date: str | datetime.date | None) -> "Lineup":
    from hydrogym.data.plant.plant import Plant  # pandas is slow to load
    from hydrogym.data.plant.telling import is_plant
    from hydrogym.data.variants.lineup import refusal
    from hydrogym.data.variants.plants import plant_lineup
    from hydrogym.data.variants.tasks import task_lineup

    def opened(given: Any, name: str) -> Plant | Task:
        return Plant(given, name) if is_plant(given) else load(given)

    first = opened(base, base_name)
    others: dict[str, Any] = {name: opened(given, name) for name, given in variants.items()}
    for name, other in others.items():
        if type(other) is not type(first):
            raise refusal(name, base_name, "one is a plant file and the other a task")
    if isinstance(first, Plant):
        return plant_lineup(first, others, date)
    if date is not None:
        raise HydrogymError(f"{base_name}: is a task, which starts at its first time, and --date is for a plant file")
    return task_lineup(base_name, first, others)


def _difference(base: Outcome, variant: Outcome, key: str) -> tuple[float, float]:
    """With its standard error, from the same paths."""
    own, of_base = getattr(variant, key), getattr(base, key)
    if base.played.course.is_whole_tree:  # the two trees may differ
        return mean_of(variant.played, own)[0] - mean_of(base.played, of_base)[0], 0.0
    return mean_of(base.played, own - of_base)


def _of_a_solve(name: str, note: str) -> str:
    """A gap that stays above its target shows in the range."""
    return Routine(f"{name}: {note}") if note.startswith(ABOVE_TARGET) else f"{name}: {note}"


def _years(window: "Window") -> float | None:
    return None if window.years is None else float(window.years)


def _change(base: Outcome, variant: Outcome, window: "Window") -> Change:
    """The best policy of the base would lower it, and that of the variant would raise it."""
    change, stderr = _difference(base, variant, "money")
    low = change - base.slack - SURENESS * stderr
    high = change + variant.slack + SURENESS * stderr
    if variant is base:
        low = high = 0.0
    energy, spill, worst_tenth = (_difference(base, variant, key) for key in _FIGURES[1:])
    return Change(change, stderr, low, high, *energy, *spill, *worst_tenth, _years(window))


def _on_the_start(name: str, base: Outcome, variant: Outcome, change: float) -> list[str]:
    """As where a new minimum level cannot be reached in time."""
    in_cash, stderr = _difference(base, variant, "first_cash")
    if abs(in_cash - change) <= _UNSETTLED * abs(mean_of(base.played, base.money)[0]) + abs(change) + 3 * stderr:
        return []
    error = f" ± {_to_digits(stderr, 2)}" if stderr else ""
    return [
        f"{name}: in the first year, which is not counted, the cash changes by {_to_digits(in_cash, 4)}{error}, as "
        "the plant moves from the base's water to levels of its own"
    ]


def _on_the_end(name: str, base: Outcome, variant: Outcome, change: float) -> list[str]:
    in_water, _ = _difference(base, variant, "water_left")
    if abs(in_water) <= _DECIDING * abs(change) + 1e-9 * base.played.course.information.water_worth:
        return []
    return [
        f"{name}: the water left at the end makes up {_to_digits(in_water, 4)} of the change of "
        f"{_to_digits(change, 4)}, so the horizon's end has a say in it. "
        "Compare plant files, or tasks of a whole year"
    ]


def _to_digits(value: float, digits: int) -> str:
    return f"{float(f'{value:.{digits}g}'):,.12g}"
