"""The rules on sums of flows, as columns of a `Stage`."""

import numpy as np

from hydrogym.lp.columns.groups import Columns, Kinks, Terms, until_the_end
from hydrogym.model.state.ramps import DIRECTIONS
from hydrogym.model.system import System


def flow_rules(system: System, terms: Terms) -> list[Columns]:
    return [_shared_limits(system, terms), _minimum_flows(system, terms), *_ramps(system, terms)]


def _shared_limits(system: System, terms: Terms) -> Columns:
    return Columns(
        "shared",
        system.owner_of(system.shared),
        system.shared @ terms.flow,
        low=-np.inf,
        high=until_the_end(system.open_shared_flow, np.inf),
    )


def _minimum_flows(system: System, terms: Terms) -> Columns:
    rules = system.operating
    count = len(rules.covers)
    least = until_the_end(rules.min_flow, 0)
    kinks = Kinks(np.full(count, "min_flow"), np.arange(count), rules.min_flow_cost, least, applies=least > 0)
    return Columns("min_flow", system.owner_of(rules.covers), rules.covers @ terms.flow, low=-np.inf, kinks=kinks)


def _ramps(system: System, terms: Terms) -> list[Columns]:
    """A kink costs below its level, so the column for a limit is minus the change that it limits."""
    ramps = system.ramps
    if not ramps:
        return []
    count = len(ramps.names)
    rise = ramps.covers @ terms.flow - terms.state[system.last_flows]
    groups = []
    for direction, (name, sign) in enumerate(DIRECTIONS.items()):
        limit = until_the_end(ramps.limits[:, direction], np.inf)
        applies = limit < system.largest_changes
        level = -np.where(applies, limit, 2 * system.largest_changes)
        kinks = Kinks(np.full(count, name), np.arange(count), ramps.cost, level, applies)
        groups.append(Columns(name, system.owner_of(ramps.covers), -sign * rise, low=-np.inf, kinks=kinks))
    return groups
