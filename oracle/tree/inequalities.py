"""A `Stage` as the interior-point method takes it: inequalities in z = [u, water], and no equations.

The variables u are what each kink is missed by, and the chosen columns that can move. They are eliminated in that
order, so that the kinks of a merit order stay apart. Where nothing can spill, a level is its water and needs no
variable. What differs between nodes is linear in their *data*: [price, gain on what is left, deficit, offsets,
any bonus on the flows, 1].
"""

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


def inequalities(stage: Stage, idle_floor: bool = False, bonuses: int = 0) -> Inequalities:
    """For a stage whose times all have the same limits missing. With `idle_floor`, levels have no lower one."""
    lakes, times, each = len(stage.level), len(stage.low), np.eye(len(stage.name))
    fixed = ((stage.high == 0) & (stage.low == 0)).all(axis=0) & ~stage.per_deficit.any(axis=0)
    fixed[stage.level] = False  # it has a multiplier to find
    settled = fixed[stage.spill]
    moves = ~fixed[: stage.chosen]
    moves[stage.level[settled]] = False
    kinks = np.flatnonzero(stage.kinks.applies.any(axis=0) & (stage.kinks.cost > 0))
    kinked, kink_level = stage.kinks.column[kinks], stage.kinks.level[:, kinks]

    own = moves.sum() + len(kinks)
    missed, moving, water = np.split(np.eye(own + lakes), [len(kinks), own])
    terms = np.vstack([np.eye(stage.chosen)[:, moves] @ moving, water])
    terms[stage.level[settled]] = stage.sums[stage.spill[settled]] @ terms
    sums = stage.sums @ terms

    has_floor = np.isfinite(stage.low).all(axis=0) & ~fixed
    has_floor[stage.level] &= not (idle_floor or stage.floor_follows.all())
    above = np.flatnonzero(np.isfinite(stage.high).all(axis=0) & ~fixed)
    effect = np.vstack([each[above], -each[has_floor], -each[kinked], 0 * each[kinked]])
    rows = effect @ sums - np.vstack([np.zeros((len(effect) - 2 * len(kinks), own + lakes)), missed, missed])

    # A miss that is nearly free would drift far out under the barrier, and come back too slowly. So it gets a limit.
    cheap = stage.kinks.cost[kinks] < _NEARLY_FREE
    rows, effect = np.vstack([rows, missed[cheap]]), np.pad(effect, ((0, cheap.sum()), (0, 0)))
    finite = np.concatenate([stage.high[np.isfinite(stage.high)], np.abs(kink_level).ravel()])
    farthest = np.full((times, cheap.sum()), 10 * (1 + finite.max(initial=0)))
    by_owner = np.eye(lakes)[stage.owner]
    deficit = stage.per_deficit[:, :, None] * by_owner
    price, left, short = (slice(n * lakes, (n + 1) * lakes) for n in range(3))
    shift, one = slice(3 * lakes, 3 * lakes + len(stage.shifted)), -1
    data = shift.stop + bonuses + 1
    limit, gain, point = (np.zeros((times, size, data)) for size in (len(rows), own + lakes, own))
    limit[:, :, shift] = -effect[:, stage.shifted]
    gain[:, :, shift.stop : one] = sums[:bonuses].T
    limit[:, :, one] = np.hstack(
        [stage.high[:, above], -stage.low[:, has_floor], -kink_level, 0 * kink_level, farthest]
    )
    limit[:, : len(above), short] = deficit[:, above]
    gain[:, :, one] = stage.gain @ sums - stage.kinks.cost[kinks] @ missed
    gain[:, :, price] = sums.T @ (stage.per_price[:, :, None] * by_owner)
    gain[:, :, left] = sums[stage.left].T
    columns = np.flatnonzero(moves)
    point[:, : len(kinks), one] = np.minimum((np.abs(kink_level) + 1) / 2, 10)
    point[:, len(kinks) :, one] = np.minimum(stage.high[:, columns] / 2, np.where(columns < stage.flows, 1, 10))
    point[:, len(kinks) :, short] = deficit[:, columns] / 2
    return Inequalities(int(own), sums, rows, effect, limit, gain, point)
