"""What is valid in a task, but probably not meant."""

from collections.abc import Iterator

import numpy as np

from hydrogym.model.market import Market
from hydrogym.model.state.layout import StateLayout
from hydrogym.model.tree import Tree
from hydrogym.support.arrays import Array
from hydrogym.support.errors import listing

_MOSTLY = 0.5  # of all decisions
_ADVICE = "the bound flatters any real policy. `hydrogym fit --scenarios` makes a Markov chain of such a fan"


def on_foresight(tree: Tree) -> Iterator[str]:
    """For scenarios that give their own future away."""
    decision = np.arange(tree.nodes) if tree.shared_decision is None else tree.shared_decision
    looks = np.diff(np.maximum.reduceat(decision, tree.starts[:-1]), prepend=-1)
    if looks[-1] == 1 or tree.stages < 3:
        return
    parting = int(np.argmax(looks > 1))
    if looks[parting] >= 0.9 * looks[-1] and parting < tree.stages - 1:
        yield (
            f"the scenarios all part at time {parting + 1}, so from then on the manager has perfect foresight and "
            + _ADVICE
        )
    elif (share := _share_foreseen(tree)) > _MOSTLY:
        yield (
            f"at {share:.0%} of the decisions only one scenario is still possible, so there the manager has perfect "
            f"foresight and {_ADVICE}"
        )


def _share_foreseen(tree: Tree) -> float:
    leaves = np.ones(tree.nodes)  # below each node
    for stage in reversed(range(tree.stages - 1)):
        now, then = tree.stage(stage), tree.stage(stage + 1)
        leaves[now] = np.bincount(tree.parent[then] - now.start, leaves[then])
    is_alone = np.bincount(tree.decision, leaves[: tree.inner])[tree.decision] == 1
    return float(tree.probability[: tree.inner] @ is_alone) / (tree.stages - 1)


def on_state_with_factors(state: StateLayout) -> Iterator[str]:
    if not state.is_levels_alone:
        yield (
            "the solver 'continuous' fits values to the lakes' levels alone, and this task's state also has "
            f"{listing(state.names[state.lakes :], most=3)}. So it can be simulated, but has no bound. State its "
            "prices and inflows as a 'markov' process, or fit a plant with `model: chain`"
        )


def on_deficits(market: Market) -> Iterator[str]:
    """A deficit has no limit, so one that is cheap enough is sent down the lines."""
    is_line, is_supply = market.side == 0, market.side > 0
    own_area = np.abs(market.effect).argmax(axis=0)
    dearest = np.where(market.deficit_cost < np.inf, market.deficit_cost, 0)  # that each area would pay for a unit
    np.maximum.at(dearest, own_area[~is_line], market.offers[1, ~is_line])
    carriage = _cheapest_ways(market)
    for area in np.flatnonzero(market.deficit_cost < np.inf):
        gain = dearest - carriage[area] - market.deficit_cost[area]
        exports = market.most @ (is_line & (market.effect[area] < 0))
        own_supply = market.most @ (is_supply & (own_area == area) & (market.offers[1] <= market.deficit_cost[area]))
        if gain.max() > 0 and (exports > own_supply).any():
            yield (
                f"a deficit in {market.areas[area]!r} costs less than {market.areas[gain.argmax()]!r} may pay, so it "
                "can be exported there, as energy that nobody made. Raise its deficit_cost, and state a cheaper "
                "deficit as a supply whose max is the area's demand"
            )


def _cheapest_ways(market: Market) -> Array:
    """(areas, areas): the least cost of a unit along the lines, or infinity. No way leads from an area to itself."""
    cost = np.full((len(market.areas), len(market.areas)), np.inf)
    for line in np.flatnonzero((market.side == 0) & market.most.any(axis=0)):
        ends = market.effect[:, line].argmin(), market.effect[:, line].argmax()
        cost[ends] = min(cost[ends], market.cost[:, line].min())
    for between in range(len(cost)):
        cost = np.minimum(cost, cost[:, [between]] + cost[between])
    np.fill_diagonal(cost, np.inf)
    return cost
