"""A `Stage` as the interior-point method takes it: inequalities in z = [u, y], and no equations.

y is the node's state, with each lake's inflow added to its level. Most rows then have no noise left in them.

The variables u are what each kink is missed by, and the chosen columns that can move. They are eliminated in that
order, so that the kinks of a merit order stay apart. Where nothing can spill, a level is its water and needs no
variable. What differs between nodes is linear in their *data*: [price, deficit, gain on what is left, the noise that
is left, any bonus on the flows, 1].
"""

import itertools
from typing import NamedTuple

import numpy as np

from hydrogym.lp.stage import Stage
from hydrogym.support.arrays import Array

_NEARLY_FREE = 1e-5  # in a unit that a large fine has set


class Inequalities(NamedTuple):
    own: int  # the number of variables u
    sums: Array  # (the stage's columns, z)
    rows: Array  # (rows, z): each is at most its limit
    effect: Array  # (rows, the stage's columns): what a row's multiplier adds to each net one
    limit: Array  # (times, rows, data)
    gain: Array  # (times, z, data)
    first_point: Array  # (times, own, data): the middle of each box, but not far out


def noise_beside_y(stage: Stage) -> tuple[Array, Array]:
    """The entries of the noise that rows have apart from y, and their coefficients `(columns, those entries)`."""
    lakes = len(stage.level)
    beside = stage.of_noise.copy()
    beside[:, :lakes] -= stage.of_state[:, :lakes]
    used = np.flatnonzero(beside.any(axis=0))
    return used, beside[:, used]


def inequalities(stage: Stage, idle_floor: bool = False, bonuses: int = 0) -> Inequalities:
    """For a stage whose times all have the same limits missing. With `idle_floor`, levels have no lower one."""
    lakes = len(stage.level)
    entries = len(stage.left)
    times = len(stage.low)
    fixed = ((stage.high == 0) & (stage.low == 0)).all(axis=0) & ~stage.per_deficit.any(axis=0)
    fixed[stage.level] = False  # it has a multiplier to find
    settled = fixed[stage.spill]
    moves = ~fixed[: stage.chosen]
    moves[stage.level[settled]] = False
    kinks = np.flatnonzero(stage.kinks.applies.any(axis=0) & (stage.kinks.cost > 0))
    kinked = stage.kinks.column[kinks]
    kink_level = stage.kinks.level[:, kinks]

    own = moves.sum() + len(kinks)
    missed, moving, y = np.split(np.eye(own + entries), [len(kinks), own])
    of_terms = np.hstack([stage.of_chosen, stage.of_state])
    terms = np.vstack([np.eye(stage.chosen)[:, moves] @ moving, y])
    terms[stage.level[settled]] = of_terms[stage.spill[settled]] @ terms
    sums = of_terms @ terms

    has_floor = np.isfinite(stage.low).all(axis=0) & ~fixed
    has_floor[stage.level] &= not (idle_floor or stage.floor_follows.all())
    above = np.flatnonzero(np.isfinite(stage.high).all(axis=0) & ~fixed)
    each = np.eye(len(stage.name))
    effect = np.vstack([each[above], -each[has_floor], -each[kinked], 0 * each[kinked]])
    rows = effect @ sums - np.vstack([np.zeros((len(effect) - 2 * len(kinks), own + entries)), missed, missed])

    # A miss that is nearly free would drift far out under the barrier, and come back too slowly. So it gets a limit.
    cheap = stage.kinks.cost[kinks] < _NEARLY_FREE
    rows = np.vstack([rows, missed[cheap]])
    effect = np.pad(effect, ((0, cheap.sum()), (0, 0)))
    finite = np.concatenate([stage.high[np.isfinite(stage.high)], np.abs(kink_level).ravel()])
    farthest = np.full((times, cheap.sum()), 10 * (1 + finite.max(initial=0)))

    _, of_noise = noise_beside_y(stage)
    ends = np.cumsum([0, lakes, lakes, entries, of_noise.shape[1], bonuses, 1])
    price, short, left, noise, bonus, _ = (slice(*pair) for pair in itertools.pairwise(ends))
    one = -1
    by_owner = np.eye(lakes)[stage.owner]
    deficit = stage.per_deficit[:, :, None] * by_owner

    limit = np.zeros((times, len(rows), ends[-1]))
    limit[:, :, one] = np.hstack(
        [stage.high[:, above], -stage.low[:, has_floor], -kink_level, 0 * kink_level, farthest]
    )
    limit[:, :, noise] = -effect @ of_noise
    limit[:, : len(above), short] = deficit[:, above]

    gain = np.zeros((times, own + entries, ends[-1]))
    gain[:, :, one] = stage.gain @ sums - stage.kinks.cost[kinks] @ missed
    gain[:, :, price] = sums.T @ (stage.per_price[:, :, None] * by_owner)
    gain[:, :, left] = sums[stage.left].T
    gain[:, :, bonus] = sums[:bonuses].T

    point = np.zeros((times, own, ends[-1]))
    columns = np.flatnonzero(moves)
    point[:, : len(kinks), one] = np.minimum((np.abs(kink_level) + 1) / 2, 10)
    point[:, len(kinks) :, one] = np.minimum(stage.high[:, columns] / 2, np.where(columns < stage.flows, 1, 10))
    point[:, len(kinks) :, short] = deficit[:, columns] / 2
    return Inequalities(int(own), sums, rows, effect, limit, gain, point)
