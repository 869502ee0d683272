"""A continuous process: prices, inflows and signals that are read off normal factors."""

import math
import statistics
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hydrogym.support.arrays import Array

STRATA = 64
REACH = 8.0  # standard deviations, beyond which a draw comes once in 1e15


@dataclass(frozen=True, eq=False, repr=False)
class Factors:
    """Hidden normal factors z(t), and the series that they drive. Give one as `process`, like `Scenarios`.

    Each series is a mapping of `form`, `mean`, `scale`, `loading` and `shift`. With u = mean(t) + scale(t) x loading·z,
    its value is u for the form "linear", and exp(u) - shift for "log".
    """

    stages: int  # T
    start: Mapping[str, Any]  # the `mean` and `covariance` of z(1)
    transition: Any  # z(t+1) = transition z(t) + a normal draw. One matrix, or T - 1
    noise: Any  # the covariance of that draw. One matrix, or T - 1
    price: Mapping[str, Any]  # a series, or one for each reservoir by name
    inflow: Mapping[str, Any] = field(default_factory=dict)  # likewise
    signals: Mapping[str, Any] = field(default_factory=dict)  # a series for each, by name

    def __repr__(self) -> str:
        return f"Factors({self.stages} stages)"


class Readout(NamedTuple):
    """Series as functions of the factors: gain x f(offset + weights·z) + add, where f is exp or does nothing."""

    log: Array  # (columns,): whether f is exp
    weights: Array  # (T, columns, factors)
    offset: Array  # (T, columns), like the next two
    gain: Array  # 0 where a series has no value
    add: Array

    def at(self, stage: int, z: Array, covariance: Array | None = None) -> Array:
        """(..., columns) at `z: (..., factors)`. With a `covariance` around z, the expectation."""
        u = z @ self.weights[stage].T + self.offset[stage]
        return self.value(stage, u if covariance is None else u + self.log * self.variance(stage, covariance) / 2)

    def variance(self, stage: int, covariance: Array) -> Array:
        return np.maximum(np.einsum("cd,...de,ce->...c", self.weights[stage], covariance, self.weights[stage]), 0)

    def value(self, stage: int | slice, u: Array) -> Array:
        if self.log.any():
            u = np.exp(u) if self.log.all() else np.where(self.log, np.exp(np.where(self.log, u, 0)), u)
        return self.gain[stage] * u + self.add[stage]

    def scaled(self, gain: Array | float, add: Array | float = 0) -> "Readout":
        return self._replace(gain=self.gain * gain, add=self.add * gain + add)

    def columns(self, chosen: Any) -> "Readout":
        return Readout(self.log[chosen], *(table[:, chosen] for table in self[1:]))


def joined(*readouts: Readout) -> Readout:
    logs, *tables = zip(*readouts, strict=True)
    return Readout(np.concatenate(logs), *(np.concatenate(parts, axis=1) for parts in tables))


@dataclass(frozen=True, eq=False, repr=False)
class FactorModel:
    """`Factors` once they are checked.

    `price`, `inflow` and `signals` are laid out like those of equally likely scenarios, so that whatever needs only
    each time's distribution works on every kind of process. A row is a stratum of that distribution, and no path.
    """

    start_mean: Array  # (factors,)
    start_covariance: Array
    transition: Array  # (T - 1, factors, factors), like the next
    noise: Array
    prices: Readout  # one column, or one for each reservoir
    inflows: Readout  # at the stage to whose factors each belongs
    signal_names: tuple[str, ...]
    signal_values: Readout
    inflow_first: bool

    def __repr__(self) -> str:
        return f"Factors({len(self.start_mean)} factors)"

    def figures(self) -> list[Array]:
        moments = [self.start_mean, self.start_covariance, self.transition, self.noise]
        return [*moments, *self.prices, *self.inflows, *self.signal_values]

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """The mean and the covariance of the factors at each stage."""
        means = [self.start_mean]
        covariances = [self.start_covariance]
        for transition, noise in zip(self.transition, self.noise, strict=True):
            means.append(transition @ means[-1])
            covariances.append(transition @ covariances[-1] @ transition.T + noise)
        return np.array(means), np.array(covariances)

    def normals(self, readout: Readout) -> tuple[Array, Array]:
        """The mean and the standard deviation of each u, both (T, columns)."""
        means, covariances = self.moments
        weights = readout.weights
        variance = np.einsum("tcd,tcd->tc", weights @ covariances, weights)
        return readout.offset + np.einsum("tcd,td->tc", weights, means), np.sqrt(np.maximum(variance, 0))

    def extremes(self, readout: Readout, reach: float = REACH) -> Array:
        """(2, T, columns): the lowest and the highest value, within `reach` standard deviations."""
        mean, deviation = self.normals(readout)
        return readout.value(slice(None), mean + reach * deviation * np.array([-1, 1])[:, None, None])

    def strata(self, readout: Readout) -> Array:
        """(STRATA, T, columns): the mean of each of as many equally likely bands, so their mean is exact."""
        normal = statistics.NormalDist()
        mean, deviation = self.normals(readout)
        edges = np.array([-np.inf, *map(normal.inv_cdf, np.arange(1, STRATA) / STRATA), np.inf])[:, None, None]
        plain = mean - deviation * STRATA * np.diff(np.exp(-(edges**2) / 2), axis=0) / math.sqrt(2 * math.pi)
        spread = deviation * readout.log
        above = np.frompyfunc(math.erfc, 1, 1)((edges - spread) / math.sqrt(2)).astype(float) / 2
        logged = mean + spread**2 / 2 + np.log(np.maximum(-STRATA * np.diff(above, axis=0), 1e-300))
        return readout.value(slice(None), np.where(readout.log & (spread > 0), logged, plain))

    @property
    def itself(self) -> Readout:
        """Each factor as a series."""
        shape = (len(self.transition) + 1, len(self.start_mean))
        identity = np.broadcast_to(np.eye(shape[1]), (*shape, shape[1]))
        return Readout(np.zeros(shape[1], dtype=bool), identity, np.zeros(shape), np.ones(shape), np.zeros(shape))

    @property
    def periods(self) -> slice:
        """The stages whose factors have an inflow."""
        return slice(0, -1) if self.inflow_first else slice(1, None)

    @cached_property
    def price(self) -> Array:
        return self.strata(self.prices)

    @cached_property
    def arriving(self) -> Array:
        """The strata of the inflow that has just come in at each stage."""
        return self.strata(self.inflows)

    @property
    def inflow(self) -> Array:
        return self.arriving[:, self.periods]

    @cached_property
    def signals(self) -> Mapping[str, Array]:
        return dict(zip(self.signal_names, np.moveaxis(self.strata(self.signal_values), 2, 0), strict=True))
