"""SDDP under risk over the total. `oracle.markov.sddp.money` has the kernels' part."""

import numpy as np

from hydrogym.model.risk import Risk
from hydrogym.model.system import Part
from hydrogym.support.arrays import Array
from hydrogym.support.randomness import stream
from oracle.markov.belief_grid import BeliefGrid
from oracle.markov.sddp.method import Sddp

_FAR = 20.0  # times the size of a return, at which every outcome lies on one side of the threshold
_FORGETTING = 0.1
_SCATTER = 0.05  # of the thresholds that paths start with, in standard deviations of a return
_NEWEST = 400  # cuts before the first stage that are kept
_LEAN = Risk(weight=0.1, tail=0.3, over="period")


class TotalSddp(Sddp):
    """Its bound is the most, over the threshold, of that plus the cuts before the first stage."""

    most_corners = 1  # an inverted cut cannot be mixed with another future's

    def __init__(self, grid: BeliefGrid, numbers: Part) -> None:
        super().__init__(grid, numbers)
        self._entry = len(self.entries)
        self._lines = np.empty((0, 2))  # the slope in z, and the height at z = 0
        self._spread = 0.0  # the standard deviation of the paths' returns, of late
        self._generator = stream("thresholds")

    @property
    def threshold(self) -> float:
        """In the task's money."""
        return -float(self.first_point[self._entry]) * self.water_unit * self.price_unit

    def _first_points(self) -> Array:
        points = np.repeat(super()._first_points(), 2, axis=1)
        points[:, :, self._entry] = np.array([-_FAR, _FAR]) * self.grid.task.money_scale / self._money_unit
        return points

    @property
    def _money_unit(self) -> float:
        return self.water_unit * self.price_unit

    def _starts(self, count: int) -> Array:
        starts = super()._starts(count)
        starts[:, self._entry] += _SCATTER * self._spread * self._generator.standard_normal(count)
        return starts

    def _bound_by(self, cuts: Array, trials: Array) -> float:
        entry = self._entry
        without_money = self.first_point.copy()
        without_money[entry] = 0
        new = np.column_stack([cuts[:, entry], cuts @ np.append(without_money, 1)])
        self._lines = np.vstack([self._lines[:2], self._lines[2:][-_NEWEST:], new])
        best, bound = _top_of(self._lines[:, 0] - 1, self._lines[:, 1])

        pace = max(_FORGETTING, 2 / (self.rounds + 1))
        self.first_point[entry] += pace * (best - self.first_point[entry])
        if self.rounds > 1:
            returns = trials[-1, :, entry] * self.system.discounts[-2] - trials[0, :, entry]
            self._spread += pace * (returns.std(ddof=1) - self._spread)
        return bound

    def _lean(self, trials: Array) -> None:
        """Most of what counts lies in the tail, so paths go a little more often where things get worse."""
        self._trials.lean_to(_LEAN, self._worth_of_nodes(trials.mean(axis=1)))

    def arrays(self) -> dict[str, Array]:
        return super().arrays() | {"threshold": np.array([self.threshold])}

    def restore(self, arrays: dict[str, Array]) -> None:
        if not np.array_equal(arrays["units"], [self.water_unit, self.price_unit]):
            raise ValueError("its units are not the task's")
        super().restore(arrays)
        self.first_point[self._entry] = -arrays["threshold"].item() / self._money_unit


def _top_of(slopes: Array, heights: Array) -> tuple[float, float]:
    """Where the lowest of these lines is highest, and that height. It is the lowest crossing of a rise and a fall."""
    rises = slopes > 0
    up, down = slopes[rises, None], slopes[~rises]
    crossing = (heights[~rises] - heights[rises, None]) / (up - down)
    level = heights[rises, None] + up * crossing
    return float(crossing.flat[level.argmin()]), float(level.min())
