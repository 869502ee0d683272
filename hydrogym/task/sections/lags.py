"""Check a chain's `inflow_lags` and `past_inflows`, and write them back."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hydrogym.model.process import MarkovChain, Process, lags_in, marginals, transition_at
from hydrogym.model.state.lags import Lags
from hydrogym.support import limits
from hydrogym.support.arrays import Array
from hydrogym.support.errors import warn
from hydrogym.support.validation import Source
from hydrogym.support.yaml_input import Place
from hydrogym.task.schema import MarkovSpec, TaskSpec
from hydrogym.task.sections.fields import PERIOD, index_of, numbers_at, series_at

_PERIODS_FOR_GROWTH = 600


def lag_arrays(
    spec: MarkovSpec, reservoirs: Sequence[str], source: Source, place: Place
) -> tuple[Array | None, Array | None]:
    """As `MarkovChain` takes them."""
    past = np.zeros((len(spec.past_inflows), len(reservoirs)))
    for lag, entry in enumerate(spec.past_inflows):
        for i, figure, at in _by_reservoir(entry, reservoirs, source, (*place, "past_inflows", lag)):
            if (number := numbers_at(figure, source, at)).ndim:
                raise source.error(at, "should be one number. Each period has an entry of its own, by reservoir")
            past[lag, i] = number
    counts = [len(state.inflow_lags) for state in spec.states]
    if not any(counts):
        return None, past if len(past) else None

    shape = (len(counts), spec.stages - 1, max(counts), len(reservoirs), len(reservoirs))
    _require_size(shape, source, (*place, "states", counts.index(max(counts)), "inflow_lags"))
    coefficients = np.zeros(shape)
    for row, state in enumerate(spec.states):
        for lag, entry in enumerate(state.inflow_lags):
            for i, own, at in _by_reservoir(entry, reservoirs, source, (*place, "states", row, "inflow_lags", lag)):
                followed = _by_reservoir(own, reservoirs, source, at) if isinstance(own, Mapping) else [(i, own, at)]
                for j, series, there in followed:
                    coefficients[row, :, lag, i, j] = series_at(series, shape[1], PERIOD, source, there)
    return coefficients, past


def _by_reservoir(entry: Any, reservoirs: Sequence[str], source: Source, place: Place) -> list[tuple[int, Any, Place]]:
    """Each one's number, what is given for it, and where. What names no reservoir holds for all."""
    if not isinstance(entry, Mapping):
        return [(i, entry, place) for i in range(len(reservoirs))]
    places = {str(name): (*place, str(name)) for name in entry}
    return [
        (index_of(name, reservoirs, "reservoir", source, at), given, at)
        for (name, at), given in zip(places.items(), entry.values(), strict=True)
    ]


def _require_size(shape: tuple[int, ...], source: Source, place: Place) -> None:
    states, periods, lags, rivers, _ = shape
    limits.require_at_most(lags, limits.LAGS, f"{source.at(place)}: the number of lags, {lags:,},")
    sizes = f"{states:,} states x {periods:,} periods x {lags} lags x {rivers} x {rivers} rivers"
    limits.require_at_most(np.prod(shape, dtype=float), limits.LAG_VALUES, f"{source.at(place)}: their size ({sizes})")


def with_lags(chain: MarkovChain, given: MarkovChain, inflow_first: bool, source: Source, place: Place) -> MarkovChain:
    """The checked `chain`, with the lags of the one that was `given`. Lags that are 0 throughout are left out."""
    if given.inflow_lags is None:
        if given.past_inflows is not None:
            warn(f"{source.at((*place, 'past_inflows'))}: has no effect, since no state has inflow_lags")
        return chain
    coefficients = _coefficients(given.inflow_lags, chain.inflow.shape, source, (*place, "inflow_lags"))
    past = _past(given.past_inflows, chain.inflow.shape[2], source, (*place, "past_inflows"))
    if not coefficients.any():
        return chain
    lags = np.flatnonzero(coefficients.any(axis=(0, 1, 3, 4)))[-1] + 1
    past = np.pad(past, ((0, lags), (0, 0)))[:lags]
    chain = dataclasses.replace(chain, inflow_lags=np.ascontiguousarray(coefficients[:, :, :lags]), past_inflows=past)
    _check_growth(chain, inflow_first, source, _place_of_lags(chain, source))
    return chain


def require_no_delays(spec: TaskSpec, process: Process, source: Source) -> None:
    if not isinstance(process, MarkovChain) or process.inflow_lags is None:
        return
    for delay in ("price_delay", "inflow_delay"):
        if getattr(spec.information, delay):
            raise source.error(("information", delay), "a chain with inflow_lags allows no delays")


def _place_of_lags(chain: MarkovChain, source: Source) -> Place:
    """Of the state with the largest coefficients, where the task is written state by state."""
    assert chain.inflow_lags is not None
    row = int(np.abs(chain.inflow_lags).sum(axis=(1, 2, 3, 4)).argmax())
    return ("process", "markov", "states", row, "inflow_lags") if source.lines else ("process", "inflow_lags")


def _coefficients(given: Any, inflow_shape: tuple[int, ...], source: Source, place: Place) -> Array:
    states, periods, rivers = inflow_shape
    values = numbers_at(_as_array(given), source, place)
    if (
        values.ndim < 3
        or values.shape[:2] != (states, periods)
        or values.shape[3:] not in ((), (rivers,), (rivers,) * 2)
    ):
        first = f"({states}, {periods}, lags"
        allowed = f"{first}), {first}, {rivers}) or {first}, {rivers}, {rivers})"
        raise source.error(place, f"should have the shape {allowed}, but has {values.shape}")
    _require_size((*values.shape[:3], rivers, rivers), source, place)
    return values if values.ndim == 5 else values.reshape(*values.shape[:3], -1, 1) * np.eye(rivers)


def _as_array(given: Any) -> Any:
    """Nested lists may be deeper here than anywhere else. Uneven ones are left for `numbers_at` to name."""
    try:
        return np.asarray(given)
    except ValueError:
        return given


def _past(given: Any, rivers: int, source: Source, place: Place) -> Array:
    values = numbers_at([] if given is None else given, source, place)
    if not values.ndim or values.shape[1:] not in ((), (rivers,)):
        raise source.error(place, f"should have the shape (lags,) or (lags, {rivers}), but has {values.shape}")
    return values if values.ndim == 2 else np.repeat(values[:, None], rivers, axis=1)


def _check_growth(chain: MarkovChain, inflow_first: bool, source: Source, place: Place) -> None:
    lags = lags_in(chain, inflow_first)
    assert lags is not None
    with np.errstate(all="ignore"):
        largest = np.abs(lags.means(chain.start, chain.transition)).max()
    if not largest <= limits.MAGNITUDE:
        raise source.error(place, f"the lags make the mean inflow grow past {limits.MAGNITUDE:g}")
    if (growth := _growth(chain, lags)) > 1 - 1e-6:
        pace = f"by {growth - 1:.2%} a period" if growth > 1.001 else "since a wet period never fades"
        warn(
            f"{source.at(place)}: the lags make inflows grow without end, {pace}. "
            "A river's coefficients, without their signs, should add up to less than 1 in most periods"
        )


def _growth(chain: MarkovChain, lags: Lags) -> float:
    """The factor by which a period multiplies what is left of an early inflow on average, in the long run.

    The task's periods repeat for this, from the first in which any lag applies.
    """
    chances = marginals(chain)
    applies = np.asarray((lags.weights.any(axis=(2, 3)) & (chances > 0)).any(axis=0))
    stages = np.arange(len(applies))[lags.periods]
    stages = stages[stages >= applies.argmax()]
    repeats = -(-_PERIODS_FOR_GROWTH // (2 * len(stages)))
    no_offset = np.zeros((len(chances), 1))
    effect = np.ones((1, len(lags)))
    logarithms = []
    for stage in np.tile(stages, 2 * repeats).tolist():
        if stage == stages[0]:
            effect = np.outer(chances[:, stage], effect.sum(axis=0))
        else:
            effect = transition_at(chain, stage - 1).T @ effect
        effect = lags.weighed_after(stage, no_offset, effect[:, None])[:, 0]
        size = np.abs(effect).sum()
        if not size:
            return 0.0
        effect /= size
        logarithms.append(np.log(size))
    return float(np.exp(np.mean(logarithms[len(logarithms) // 2 :])))


def lags_section(coefficients: Array, reservoirs: Sequence[str]) -> list[dict[str, Any]]:
    """One state's `inflow_lags`, from `coefficients: (T - 1, lags, rivers, rivers)`."""
    section = []
    for of_lag in coefficients.transpose(1, 2, 3, 0):
        entry: dict[str, Any] = {}
        for i, j in np.argwhere(of_lag.any(axis=2)).tolist():
            entry.setdefault(reservoirs[i], {})[reservoirs[j]] = of_lag[i, j].tolist()
        section.append(entry)
    return section
