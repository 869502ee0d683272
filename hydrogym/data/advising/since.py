"""The way from an earlier day's briefing to today's, with one cause of change at a time."""

import dataclasses
import datetime
from collections.abc import Mapping

import pandas as pd

from hydrogym.data.advising.briefing import Briefing, briefing_of
from hydrogym.data.evidence.levels import NoLevelYetError
from hydrogym.data.options import Stated
from hydrogym.data.periods import typed_date
from hydrogym.support.errors import HydrogymError, listing, without_warnings
from hydrogym.support.text import Routine

CAUSES = ("calendar", "level", "inflow", "prices", "refit")


def require_earlier(date: str | datetime.date, now: Briefing) -> None:
    if typed_date(date) >= now.today:
        raise HydrogymError(f"--since is {date}, but must be before today, which is {now.today:%Y-%m-%d %H:%M}")


def briefing_on(date: str | datetime.date, now: Briefing, levels: Mapping[str, float], notes: list[str]) -> Briefing:
    """As advice would have had it on that day. Today's `levels` stand in for those that the files lack."""
    try:
        with without_warnings():
            then = _with_any_levels(date, now, levels)
    except HydrogymError as error:
        raise type(error)(f"--since: for the advice of {date}, {error}") from None
    in_files = then.stated.levels if isinstance(then.stated.levels, Mapping) else {}
    system = now.settings.bare.system
    sizes = zip(system.reservoirs, system.capacity, strict=True)
    if missing := [name for name, capacity in sizes if capacity and name not in in_files]:
        notes.append(
            f"no file has the level of {listing(missing)} on {date}, so today's stands in, and the level explains "
            "nothing of the change. Name a file under `data.levels`"
        )
    notes += [
        f"the {what} states no date, so it counts as known on {date} too, and its news is missing from the change"
        for what in _undated(now)
    ]
    notes += [f"on {date}, {note}" for note in then.notes if not isinstance(note, Routine)]
    return dataclasses.replace(then, stated=Stated(date=date, levels={**levels, **in_files}))


def _with_any_levels(date: str | datetime.date, now: Briefing, levels: Mapping[str, float]) -> Briefing:
    """It states only those that the files have for that day."""
    files = now.evidence.files
    try:
        return briefing_of(now.plant, Stated(date=date), files, now.options)
    except NoLevelYetError:
        then = briefing_of(now.plant, Stated(date=date, levels=levels), files, now.options)
        return dataclasses.replace(then, stated=Stated(date=date))


def _undated(briefing: Briefing) -> list[str]:
    contracts = briefing.evidence.contracts
    is_undated = {
        "forward curve": contracts is not None and pd.isna(contracts.attrs.get("traded", pd.NaT)),
        "inflow forecast": any(ensemble.issued is None for ensemble in briefing.ensembles.values()),
    }
    return [what for what in is_undated if is_undated[what]]


def up_to(cause: str, then: Briefing, now: Briefing) -> Briefing:
    """Today's day, with today's news of this cause and of those before it, and otherwise what was known then.

    What had not come by then is as the model expected it. The model stays the old one, since the refit is `now` itself.
    """
    known = CAUSES[: CAUSES.index(cause) + 1]
    of_water, of_rivers, of_market = (now if each in known else then for each in ("level", "inflow", "prices"))
    stated = Stated(
        levels=of_water.stated.levels,
        past_flows=of_water.stated.past_flows,
        inflow=of_rivers.stated.inflow,
        price=of_market.stated.price,
    )
    return dataclasses.replace(
        then,
        today=now.today,
        stated=stated,
        evidence=of_rivers.evidence.with_the_market_of(of_market.evidence),
        ensembles=of_rivers.ensembles,
        published=of_market.published,
        weekly=then.weekly and now.weekly and up_to(cause, then.weekly, now.weekly),
    )
