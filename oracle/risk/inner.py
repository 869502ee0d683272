"""An inner approximation of the value of water, which bounds the optimum from below.

It follows Philpott, de Matos and Finardi (2013).

The value is concave. So if it is known to be at least so much at some points, it is at least their concave envelope in
between. The backward pass finds such values at the corners of all possible states and at trial points, with the next
stage's envelope as the future. An envelope is the lowest of its facets, so the LPs take them as they take cuts. The
policy that goes by the envelopes is sure of the value that they give.
"""

import itertools
import math

import numpy as np

from hydrogym.information.lagged import LaggedInformation
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import clock, off_the_clock
from hydrogym.support.threads import in_parallel
from hydrogym.task.task import Task
from oracle.markov.sddp import passes
from oracle.markov.sddp.backward import BACKWARD
from oracle.markov.sddp.cuts import Cuts
from oracle.markov.sddp.method import Sddp

MOST_ENTRIES = 5
_FIRST_POINTS = 16
_GROWTH = 3.0
_SLOWING = 1.7  # a pass's time grows as this power of its points, since the facets grow in number too
_MOST_BYTES = 800e6
_SNAP = 0.005  # a point this near to a side is put on it. No facet is then steeper than its inverse, in any entry
_UPRIGHT = 1e-3  # so a facet whose normal rises less than this is one of the sides


def why_no_inner_value(task: Task) -> str | None:
    if len(task.system.state) > MOST_ENTRIES:
        return f"needs a state of at most {MOST_ENTRIES} entries"
    if isinstance(task.information, LaggedInformation) or task.information.dries:
        return "does not cover lags or negative inflows"
    return None


class InnerValue:
    def __init__(self, part: Sddp) -> None:
        """`part` has had some rounds, so that its policy finds good points."""
        self.part = part
        self.value = -math.inf
        self._facets: Cuts | None = None
        self._count = 0
        self._seconds = 0.0

    def improve(self, seconds: float) -> bool:
        """Do a pass with more points than the last. False if `seconds` are too few for one, or it found nothing."""
        count = _FIRST_POINTS
        if self._count:
            affordable = (max(seconds, 0) / self._seconds) ** (1 / _SLOWING)
            if affordable < 1.2:
                return False
            count = int(self._count * (affordable if affordable < 1.5 * _GROWTH else _GROWTH))
        began = clock()
        value, facets = self._pass(self._points(count), began + max(seconds, 0))
        self._count = count
        self._seconds = max(clock() - began, 1e-9)
        if value > self.value:
            self.value = value
            self._facets = facets
        return value > -math.inf

    def take_over(self) -> None:
        assert self._facets
        self.part.go_by(self._facets)

    def _points(self, count: int) -> Array:
        """(T, points, entries), as shares of the most that each entry can be."""
        top = self.part.most_left
        shares = self.part.trial_points(-(-count // 2)) / np.where(top > 0, top, 1)
        shares = np.where(shares < _SNAP, 0, np.where(shares > 1 - _SNAP, 1, shares))
        corners = np.array(list(itertools.product((0.0, 1.0), repeat=len(top))))
        return np.concatenate([np.broadcast_to(corners, (len(shares), *corners.shape)), shares], axis=1) * (top > 0)

    def _pass(self, shares: Array, deadline: float) -> tuple[float, Cuts | None]:
        """A pass that fails a solve, or runs out of time or room, proves nothing."""
        part = self.part
        lattice = part.lattice
        top = part.most_left
        rows: list[Array] = [np.empty(0)] * int(lattice.future_starts[-1])
        rows[lattice.future_starts[-2] :] = part.final_cuts()[:, None]
        for stage in reversed(range(1, len(shares))):
            points = np.unique(shares[stage], axis=0)
            values = self._values(stage, points * top, rows)
            if values is None or clock() > deadline:
                return -math.inf, None
            futures = slice(*lattice.future_starts[stage - 1 : stage + 1])
            rows[futures] = [_envelope(points, own, top) for own in values[: futures.stop - futures.start]]
            if len(rows) * max(map(len, rows)) * Cuts.size(len(top)) > _MOST_BYTES:
                return -math.inf, None
        values = self._values(0, part.first_point[None], rows)
        if values is None:
            return -math.inf, None
        return float(values[0, 0]) * part.water_unit * part.price_unit, _as_cuts(rows)

    def _values(self, stage: int, points: Array, rows: list[Array]) -> Array | None:
        """(futures before the stage, points): the measure of what follows them."""
        part = self.part
        lattice = part.lattice
        own = range(*lattice.future_starts[stage : stage + 2])
        columns = points.shape[1] + 1
        kept = _as_cuts([rows[future] if future in own else np.empty((0, columns)) for future in range(len(rows))])

        def solve(share: Array) -> tuple[int, Array]:
            trials = np.zeros((stage + 1, *share.shape))
            trials[stage] = share
            cuts, means = np.zeros((2, np.diff(lattice.starts).max(), len(share), columns))
            unused = Cuts(int(lattice.group_starts[-1]), columns - 1, 1)
            round_ = passes.Round(kept.store, unused.store, len(share), trials, cuts, means)
            failed = BACKWARD.call(part.form, lattice, round_, stage, stage, part.room_for(kept))
            return failed, (means[:, :, :-1] * share).sum(axis=2) + means[:, :, -1]

        failures, values = zip(*in_parallel(solve, np.array_split(points, min(len(points), 4))), strict=True)
        return None if any(failures) else np.hstack(values)


def _as_cuts(rows: list[Array]) -> Cuts:
    return Cuts.restored(np.vstack(rows), np.array([len(each) for each in rows]))


def _envelope(shares: Array, values: Array, top: Array) -> Array:
    """(facets, entries + 1): the slopes and the intercepts of the least concave function above `values`."""
    with off_the_clock():
        from scipy.spatial import ConvexHull  # slow to load

    varies = top > 0
    least = values.min()
    spread = np.ptp(values)
    if spread <= 1e-12 * abs(least):
        return np.append(0 * top, least)[None]
    beneath = np.append(np.full(varies.sum(), 0.5), -1)  # so that the hull has a volume, even if the values are linear
    lifted = np.column_stack([shares[:, varies], (values - least) / spread])
    planes = ConvexHull(np.vstack([lifted, beneath]), qhull_options="QJ").equations
    planes = planes[planes[:, -2] > _UPRIGHT]
    facets = np.zeros((len(planes), len(top) + 1))
    facets[:, np.append(varies, True)] = -spread * np.delete(planes, -2, axis=1) / planes[:, [-2]]
    facets[:, :-1] /= np.where(varies, top, 1)
    facets[:, -1] += least
    return facets
