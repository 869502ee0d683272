"""The manager's information on factors. The filter's mean is the whole belief, and is itself a Markov process."""

from collections.abc import Iterator
from functools import cached_property
from typing import NoReturn

import numpy as np

from hydrogym.information.base import Course, Forecast, Inferred, Information, Visibility
from hydrogym.information.kalman import run_filter
from hydrogym.model.factors import FactorModel, Readout, joined
from hydrogym.model.system import System
from hydrogym.model.tree import Tree, separate_paths
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError

_LOWEST = 5  # standard deviations below the mean


class FactorInformation(Information):
    process: FactorModel

    def __init__(self, system: System, process: FactorModel, visibility: Visibility, name: str) -> None:
        super().__init__(system, process, visibility, name)
        self.signals = process.signal_values.columns([process.signal_names.index(signal) for signal in self.sees])
        self.demand = self.signals.columns(self.demanded)
        self.seen = joined(process.prices, process.inflows, self.signals)
        self.updates = run_filter(process.start_covariance, process.transition, process.noise, self.seen.weights)

    def _no_tree(self) -> NoReturn:
        raise HydrogymError(f"{self.name}: a 'factors' process has no tree. Its solver is 'continuous'")

    @property
    def tree(self) -> Tree:
        self._no_tree()

    @property
    def course(self) -> Course:
        self._no_tree()

    def tree_exceeds(self, nodes: int) -> bool:
        return True

    def locate(self, history: Array) -> Array:
        self._no_tree()

    @property
    def inferred_names(self) -> list[str]:
        return [f"belief:{factor}" for factor in range(len(self.process.start_mean))]

    def predicted(self, stage: int, belief: Array) -> Array:
        """The mean of the belief at `stage`, given the one before it. At the first stage only its shape counts."""
        if stage:
            return belief @ self.process.transition[stage - 1].T
        return np.broadcast_to(self.process.start_mean, belief.shape)

    def next_beliefs(self, stage: int, belief: Array, innovations: Array) -> Array:
        return self.predicted(stage, belief) + innovations @ self.updates[stage].surprise.T

    def _one_back(self, readout: Readout, stage: int, weights: Array, offset: Array) -> tuple[Array, Array]:
        """The weights and offset of the expectation at `stage` of what has these at the next."""
        variance = ((weights @ self.updates[stage + 1].surprise) ** 2).sum(axis=1)
        return weights @ self.process.transition[stage], offset + readout.log * variance / 2

    def _expected_next(self, readout: Readout) -> Readout:
        """At the end, the series itself."""
        ahead = np.minimum(np.arange(self.stages) + 1, self.stages - 1)
        weights, offset, gain, add = (table[ahead] for table in readout[1:])
        for t in range(self.stages - 1):
            weights[t], offset[t] = self._one_back(readout, t, weights[t], offset[t])
        return Readout(readout.log, weights, offset, gain, add)

    def _expected_last(self, readout: Readout) -> Readout:
        weights, offset, gain, add = (table[[-1] * self.stages] for table in readout[1:])
        for t in reversed(range(self.stages - 1)):
            weights[t], offset[t] = self._one_back(readout, t, weights[t + 1], offset[t + 1])
        return Readout(readout.log, weights, offset, gain, add)

    @cached_property
    def readouts(self) -> dict[str, Readout]:
        """Each named quantity of `Knowledge`, as a function of the belief."""
        process = self.process
        before_the_end = np.arange(self.stages)[:, None] < self.stages - 1
        return {
            "price": process.prices,
            "inflow": process.inflows,
            "signals": self.signals,
            "expected_price": self._expected_next(process.prices),
            "expected_inflow": self._expected_next(process.inflows).scaled(before_the_end),
            "expected_final_price": self._expected_last(process.prices),
            "belief": process.itself,
        }

    @property
    def settled_price(self) -> Readout:
        return self.readouts["price" if self.system.spot else "expected_price"]

    def known(self, name: str, look: Array, belief: Array) -> Array:
        stage = int(look[0])
        readout = self.readouts[name]
        values = readout.at(stage, belief)
        return np.where(readout.gain[stage] == 0, np.nan, values) if name == "inflow" else values

    def _moments_ahead(self, stage: int, belief: Array, spread: Array | None) -> Iterator[tuple[int, Array, Array]]:
        """Each stage from this one on, with the mean and the covariance of what is then believed."""
        process = self.process
        covariance = np.zeros(process.start_covariance.shape) if spread is None else spread
        for t in range(stage, self.stages):
            if t > stage:
                matrix = process.transition[t - 1]
                surprise = self.updates[t].surprise
                added = surprise @ surprise.T if spread is None else process.noise[t - 1]
                belief = belief @ matrix.T
                covariance = matrix @ covariance @ matrix.T + added
            yield t, belief, covariance

    def forecast(self, stage: int, look: Array, belief: Array, spread: Array | None = None) -> Forecast:
        process = self.process
        moments = list(self._moments_ahead(stage, belief, spread))
        price, inflow = (
            np.array([series.at(*each) for each in moments]) for series in (process.prices, process.inflows)
        )
        settled = self.per_reservoir(price[:-1] if self.system.spot else price[1:])
        return Forecast(settled, inflow[process.periods], self.expected_terminal_value(*moments[-1][1:]))

    def expected_demand(self, stage: int, look: Array, belief: Array, spread: Array | None = None) -> Array:
        return np.array([self.demand.at(*each) for each in self._moments_ahead(stage, belief, spread)])[:-1]

    def expected_terminal_value(self, mean: Array, covariance: Array) -> Array:
        """(batch, reservoirs), for a last belief that is normal. The floor of -spill_cost makes it an option."""
        from scipy.special import ndtr

        system = self.system
        last = self.stages - 1
        prices = self.process.prices.columns(np.arange(len(system.reservoirs)) % len(self.process.prices.log))
        u = mean @ prices.weights[last].T + prices.offset[last]
        deviation = np.sqrt(prices.variance(last, covariance))
        size = system.terminal_weight * system.stored_energy
        excess = size * prices.add[last] + system.spill_cost  # a unit is worth -spill_cost + (size f(u) + excess)⁺
        certain = system.terminal_value(prices.at(last, mean, covariance))
        kinked = (deviation > 0) & (size != 0) & (~prices.log | (size * excess < 0))
        if not kinked.any():
            return certain
        size, deviation, side = np.where(kinked, size, 1), np.where(kinked, deviation, 1), np.sign(size)
        edge = np.where(prices.log & kinked, np.log(np.maximum(-excess / size, 1e-300)), -excess / size)
        inside = side * (u - edge) / deviation
        plain = u * ndtr(inside) + side * deviation * np.exp(-(inside**2) / 2) / np.sqrt(2 * np.pi)
        logged = np.exp(prices.log * (u + deviation**2 / 2)) * ndtr(inside + side * deviation)
        option = size * np.where(prices.log, logged, plain) + excess * ndtr(inside)
        return np.where(kinked, option - system.spill_cost, certain)

    def _drawn(self, paths: int, generator: np.random.Generator) -> Array:
        beliefs = np.zeros((self.stages, paths, len(self.process.start_mean)))
        for stage, update in enumerate(self.updates):
            innovations = generator.standard_normal((paths, update.surprise.shape[1]))
            beliefs[stage] = self.next_beliefs(stage, beliefs[stage - 1], innovations)
        return beliefs

    def along(self, rows: Array) -> Course:
        system = self.system
        stages, paths, _ = rows.shape
        price, inflow, settled, demand = (
            np.array([readout.at(t, rows[t]) for t in range(stages)])
            for readout in (self.process.prices, self.process.inflows, self.settled_price, self.demand)
        )
        tree = separate_paths(inflow, settled[:-1], system.terminal_value(price[-1]), system.state.initial, demand[:-1])
        paid = self.per_reservoir(price[:-1] if system.spot else price[1:]).reshape(tree.price.shape)
        return Course(self, tree, tree.stage_of, rows.reshape(stages * paths, -1), paid)


def filter_factors(process: FactorModel, seen: Readout, real: Array) -> Inferred:
    """Read `real: (stages, paths, series)`, in which NaN is unknown, as the series `seen` of the process's factors."""
    # History can hold a figure that a logarithm cannot. It counts as the lowest that the model ever gives.
    mean, deviation = process.normals(seen)
    lowest = np.where(seen.log, np.exp(seen.log * (mean - _LOWEST * deviation)), -np.inf)[:, None]
    held = np.maximum(real - seen.add[:, None], lowest)
    readings = np.where(seen.log, np.log(np.where(seen.log, held, 1)), held) - seen.offset[:, None]

    beliefs = np.empty((*real.shape[:2], len(process.start_mean)))
    covariances = np.empty((*beliefs.shape, beliefs.shape[2]))
    taken = held + seen.add[:, None]
    is_known = np.isfinite(real).swapaxes(0, 1)
    alike: dict[bytes, list[int]] = {}  # paths with the same gaps share their gains
    for path, known in enumerate(is_known):
        alike.setdefault(known.tobytes(), []).append(path)
    for paths in alike.values():
        known = is_known[paths[0]]
        belief = np.tile(process.start_mean, (len(paths), 1))
        weights = seen.weights * known[:, :, None]
        updates = run_filter(process.start_covariance, process.transition, process.noise, weights)
        for stage, update in enumerate(updates):
            belief = belief @ process.transition[stage - 1].T if stage else belief
            for series in np.flatnonzero(known[stage]):
                surprise = readings[stage, paths, series] - belief @ weights[stage, series]
                belief = belief + surprise[:, None] * update.gains[series]
            covariance = update.unknown @ update.unknown.T
            beliefs[stage, paths] = belief
            covariances[stage, paths] = covariance
            if not known[stage].all():
                taken[stage, paths] = np.where(known[stage], taken[stage, paths], seen.at(stage, belief, covariance))
    return Inferred(beliefs, covariances, taken)
