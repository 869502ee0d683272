"""The solves behind one piece of advice: over a horizon that is long enough, or up to a weekly model's water values."""

import dataclasses
import datetime
from typing import NamedTuple

from hydrogym.data.advising.briefing import Briefing
from hydrogym.data.advising.since import CAUSES, briefing_on, up_to
from hydrogym.data.advising.situations import situation_of
from hydrogym.data.advising.today import Situation
from hydrogym.data.options import Stated
from hydrogym.data.periods import Periods
from hydrogym.data.plant.cautions import PAID_TWICE, plant_cautions
from hydrogym.simulation.replay import Replay
from hydrogym.support.errors import HydrogymError, without_warnings
from hydrogym.support.progress import Progress, part_of
from hydrogym.support.text import Routine, counted
from hydrogym.task.task import require_no_risk
from oracle.advising.changes import Since, since_of
from oracle.advising.last_water import target_gap_for, with_last_water
from oracle.advising.margins import todays_water_values
from oracle.advising.stored import solved_onward
from oracle.analysis.horizon import ENOUGH, lasting_share
from oracle.solution import Effort, Solution


class Planned(NamedTuple):
    situation: Situation
    solved: Solution
    future: Replay  # the oracle on what is left of the task
    notes: list[str]
    weekly: "Planned | None" = None  # that gave the last water its worth
    on_the_horizon: tuple[str, ...] = ()  # the one of the notes that calls it too short

    @property
    def periods(self) -> int:
        return self.situation.rest.stages - 1


class Planner:
    def __init__(self, seconds: float, progress: Progress, stored: Solution | None = None) -> None:
        self.seconds = seconds  # that are left for solves
        self.progress = progress
        self.stored = stored

    def plan(self, subject: Briefing | Situation, like: Planned | None = None) -> Planned:
        """With `like`, it looks as far ahead as that plan did."""
        if isinstance(subject, Situation):
            planned = self._solved(subject)
            return _with_a_short_horizon(planned) if _feels_the_end(planned) else planned
        if subject.weekly is None:
            return self._far_enough(subject, like.periods if like and not like.weekly else None)
        kept = self.seconds / 2  # for the advice itself
        self.seconds -= kept
        with without_warnings():
            weekly_briefing = dataclasses.replace(subject.weekly, stated=Stated(levels=subject.stated.levels))
            weeks = like.weekly.periods if like and like.weekly else None
            weekly = self._far_enough(weekly_briefing, weeks, for_any_level=True)
        self.seconds = max(self.seconds, 0) + kept
        return self._up_to_the_weeks(subject, weekly)

    def _far_enough(self, briefing: Briefing, periods: int | None, for_any_level: bool = False) -> Planned:
        if periods:
            return self._solved(situation_of(briefing, periods), for_any_level)
        for count in briefing.horizons():
            planned = self._solved(situation_of(briefing, count), for_any_level)
            if not _feels_the_end(planned):
                return planned
            if self.seconds < 2 * planned.solved.seconds:
                break
        return _with_a_short_horizon(planned)

    def _up_to_the_weeks(self, briefing: Briefing, weekly: Planned) -> Planned:
        (count,) = briefing.horizons()
        situation = situation_of(briefing, count)
        end = Periods.of(situation.task).end
        stage = min(Periods.of(weekly.situation.task).nearest(end), weekly.periods - 1)
        rest = with_last_water(situation.rest, weekly.solved, weekly.future, stage)
        planned = self._solved(situation._replace(rest=rest), target_gap=target_gap_for(rest, weekly.solved, stage))
        notes = [note for note in planned.notes if note != PAID_TWICE]
        notes.append(Routine(f"the water that is left on {end:%Y-%m-%d} has the worth that the weekly model gives it"))
        of_its_solve = [*weekly.solved.notes, *weekly.on_the_horizon]
        notes += [f"in the weekly model, {note}" for note in of_its_solve]
        return planned._replace(notes=notes, weekly=weekly)

    def _solved(self, situation: Situation, for_any_level: bool = False, target_gap: float | None = None) -> Planned:
        task, rest = situation.task, situation.rest
        require_no_risk(task, "advice")
        if self.stored and self.stored.task.fingerprint != task.fingerprint:
            raise HydrogymError(f"the solution is of {self.stored.task.name!r}, and {task.name!r} differs from that")
        notes = [*situation.today.notes, *plant_cautions(task)]
        self.progress(0, f"looking {rest.stages - 1} periods ahead")
        effort = Effort(target_gap, self.seconds, None, self.progress, interruptible=False)
        solved, future = solved_onward(rest, self.stored, effort, notes, for_any_level)
        self.seconds -= solved.seconds
        return Planned(situation, solved, future, notes)


def _feels_the_end(planned: Planned) -> bool:
    return lasting_share(planned.solved, planned.future) >= ENOUGH


def _with_a_short_horizon(planned: Planned) -> Planned:
    note = (
        f"the horizon of {counted(planned.periods, 'period')} is too short: what the water at its end is taken to be "
        f"worth may move today's water value by over {ENOUGH:.0%}"
    )
    return planned._replace(notes=[*planned.notes, note], on_the_horizon=(note,))


def changes_since(
    date: str | datetime.date, now: Briefing, seconds: float, progress: Progress
) -> tuple[Planned, Since]:
    """Today's plan, and how its water values follow from those of an earlier day."""
    steps = 1 + len(CAUSES)

    def planner(number: int, label: str) -> Planner:
        return Planner(seconds, part_of(progress, number, steps, label))

    today = planner(0, "today").plan(now)
    system = today.situation.task.system
    levels = dict(zip(system.reservoirs, today.situation.today.volume.tolist(), strict=True))
    notes = list(today.notes)
    progress(1 / steps, f"fitting to what was known on {date}")
    then = briefing_on(date, now, levels, notes)
    with without_warnings():
        first = planner(1, str(date)).plan(then)
        values = [todays_water_values(first.solved, first.future)[0]]
        for number, cause in enumerate(CAUSES[:-1], start=2):
            step = planner(number, cause).plan(up_to(cause, then, now), like=today)
            values.append(todays_water_values(step.solved, step.future)[0])
    values.append(todays_water_values(today.solved, today.future)[0])
    return today._replace(notes=notes), since_of(str(first.situation.today.date), system, CAUSES, values)
