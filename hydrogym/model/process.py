"""The finite kinds of price and inflow process, scenarios and a Markov chain, and what all kinds share."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from hydrogym.model.factors import FactorModel
from hydrogym.model.state.lags import Lags, lags_of
from hydrogym.support import limits
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError


@dataclass(frozen=True, eq=False, repr=False)
class Scenarios:
    """Whole futures with their probabilities. Give one as `process` in the dict passed to `load`."""

    probability: Array  # (scenarios,)
    price: Array  # (scenarios, T, reservoirs or 1); the last axis may be left out
    inflow: Array  # (scenarios, T - 1, reservoirs or 1); likewise
    signals: Mapping[str, Array] = field(default_factory=dict)  # each (scenarios, T)

    def __repr__(self) -> str:
        return f"Scenarios({len(self.probability)} scenarios)"


@dataclass(frozen=True, eq=False, repr=False)
class MarkovChain:
    """States whose price, inflow and signals vary with time. Give one as `process`, like `Scenarios`."""

    start: Array  # (states,)
    transition: Array  # (T - 1 or 1, states, states); the first axis may be left out
    price: Array  # (states, T, reservoirs or 1); the last axis may be left out
    inflow: Array  # (states, T - 1, reservoirs or 1); likewise
    signals: Mapping[str, Array] = field(default_factory=dict)  # each (states, T)
    # (states, T - 1, lags, reservoirs, the rivers that each follows). Without the last axis each follows its own,
    # and without the last two all have one coefficient.
    inflow_lags: Array | None = None
    past_inflows: Array | None = None  # (lags, reservoirs), the latest first; the last axis may be left out

    def __repr__(self) -> str:
        return f"MarkovChain({len(self.start)} states)"


Process = Scenarios | MarkovChain | FactorModel


def lags_in(process: Process, inflow_first: bool) -> Lags | None:
    """Of a checked process, if its inflows remember."""
    if not isinstance(process, MarkovChain) or process.inflow_lags is None:
        return None
    assert process.past_inflows is not None
    return lags_of(process.inflow, process.inflow_lags, process.past_inflows, inflow_first)


def transition_at(chain: MarkovChain, stage: int) -> Array:
    """The matrix that leads from `stage` to the next. Stages count from 0, where times count from 1."""
    return chain.transition[stage % len(chain.transition)]


def marginals(process: Process) -> Array:
    """(rows, T): the probability of each scenario, state or stratum at each stage."""
    rows, stages = process.price.shape[:2]
    if isinstance(process, FactorModel):
        return np.full((rows, stages), 1 / rows)
    if isinstance(process, Scenarios):
        return np.broadcast_to(process.probability[:, None], (len(process.probability), stages))
    columns = [process.start]
    for stage in range(stages - 1):
        columns.append(columns[-1] @ transition_at(process, stage))
    return np.stack(columns, axis=1)


def extreme_figures(process: Process) -> tuple[Array, Array]:
    """Prices and inflows, each (rows, times, columns), between whose rows all but freak values lie."""
    if isinstance(process, FactorModel):
        return process.extremes(process.prices, 5), process.extremes(process.inflows, 5)[:, process.periods]
    if lags := lags_in(process, inflow_first=True):  # their range is the same under either timing
        return process.price, lags.inflow_range
    return process.price, process.inflow


def state_path(chain: MarkovChain, scenario: int) -> Array:
    """The states of a chain's scenario. Its possible paths are numbered from 0 in lexicographic order."""
    stages = chain.price.shape[1]
    onward = [np.ones(len(chain.start), dtype=object)]  # exact integers, since the counts pass 2**64
    for stage in reversed(range(stages - 1)):
        onward.append((transition_at(chain, stage) > 0).astype(object) @ onward[-1])
    possible = chain.start > 0
    path = []
    rest = scenario
    for stage, counts in enumerate(reversed(onward)):
        ends = np.cumsum(counts * possible)
        if not 0 <= rest < ends[-1]:
            raise HydrogymError(f"there is no scenario {scenario}: they are numbered 0 to {ends[-1] - 1}")
        state = int(np.argmax(ends > rest))
        rest -= ends[state] - counts[state]
        path.append(state)
        possible = transition_at(chain, stage)[state] > 0
    return np.array(path)


def unroll(chain: MarkovChain, inflow_first: bool, what: str, advice: str) -> tuple[Scenarios, Array]:
    """Every possible path as a scenario, and `states: (scenarios, T)`."""
    stages = chain.price.shape[1]
    series = chain.price.shape[2] + chain.inflow.shape[2] + len(chain.signals) + len(chain.start)
    most = limits.PROCESS_VALUES // (stages * series)
    count = (chain.start > 0).astype(float)
    for stage in range(stages - 1):
        count = count @ (transition_at(chain, stage) > 0)
        limits.require_at_most(count.sum(), most, what, advice)

    states = np.flatnonzero(chain.start)[:, None]
    probability = chain.start[states[:, 0]]
    for stage in range(stages - 1):
        onward = transition_at(chain, stage)[states[:, -1]]
        path, state = np.nonzero(onward)
        states = np.column_stack([states[path], state])
        probability = probability[path] * onward[path, state]
    time = np.arange(stages)
    inflow = chain.inflow[states[:, :-1] if inflow_first else states[:, 1:], time[:-1]]
    signals = {name: values[states, time] for name, values in chain.signals.items()}
    return Scenarios(probability, chain.price[states, time], inflow, signals), states
