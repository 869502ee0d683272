"""The rules on sums of flows, as columns of a `Stage`."""

import numpy as np

from hydrogym.lp.columns import Columns, Kinks, Terms, until_the_end
from hydrogym.model.system import System


def flow_rules(system: System, terms: Terms) -> list[Columns]:
    return [_shared_limits(system, terms), _minimum_flows(system, terms)]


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
