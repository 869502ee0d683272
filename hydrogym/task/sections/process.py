"""Turn the `process` section of a task, or arrays from Python, into a checked process."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hydrogym.model.factors import FactorModel, Factors
from hydrogym.model.process import MarkovChain, Process, Scenarios
from hydrogym.support import limits
from hydrogym.support.arrays import Array
from hydrogym.support.errors import suggestion, warn
from hydrogym.support.files import read_arrays
from hydrogym.support.validation import Source
from hydrogym.support.yaml_input import Place
from hydrogym.task.schema import MarkovSpec, ProcessSpec, ScenarioSpec, StateSpec
from hydrogym.task.sections.factors import factors_section, read_factors
from hydrogym.task.sections.fields import PERIOD, TIME, numbers_at, repeated, series_at
from hydrogym.task.sections.lags import lag_arrays, with_lags

# Probabilities that miss a sum of 1 by no more than this count as rounded, like three times 0.33.
ROUNDING = 0.0100001


def read_process(data: Any, reservoirs: Sequence[str], inflow_first: bool, source: Source, folder: Path) -> Process:
    place: Place = ("process",)
    if isinstance(data, Factors | FactorModel):
        data = {"factors": vars(data) if isinstance(data, Factors) else _section_of(data, reservoirs, source)}
    if not isinstance(data, Scenarios | MarkovChain):
        spec = source.validate(ProcessSpec, data, place)
        if sum(kind is not None for kind in (spec.scenarios, spec.markov, spec.factors, spec.file)) != 1:
            raise source.error(place, "needs exactly one of 'scenarios', 'markov', 'factors' and 'file'")
        if spec.factors:
            return read_factors(spec.factors, reservoirs, inflow_first, source, (*place, "factors"))
        if spec.scenarios:
            place = (*place, "scenarios")
            data = _from_scenarios(spec.scenarios, reservoirs, source, place)
        elif spec.markov:
            place = (*place, "markov")
            data = _from_markov(spec.markov, reservoirs, source, place)
        else:
            path = folder / str(spec.file)
            data, source, place = _from_file(path, reservoirs), Source(str(path)), ()
    process = _checked(data, len(reservoirs), source, place)
    if isinstance(process, MarkovChain):
        return with_lags(process, data, inflow_first, source, place)
    return process


def _section_of(model: FactorModel, reservoirs: Sequence[str], source: Source) -> dict[str, Any]:
    if len(model.inflows.log) != len(reservoirs):
        raise source.error(("process",), f"has inflows for {len(model.inflows.log)} reservoirs, not {len(reservoirs)}")
    return factors_section(model, reservoirs)


def _from_file(path: Path, reservoirs: Sequence[str]) -> Scenarios:
    if path.suffix.lower() != ".npz":
        from hydrogym.reading.scenario_table import read_scenario_table  # pandas is slow to load

        return read_scenario_table(path, reservoirs)[0]
    arrays, source, needed = read_arrays(path), Source(str(path)), ("probability", "price", "inflow")
    for name in needed:
        if name not in arrays:
            raise source.error((), f"has no array {name!r}. It needs probability, price and inflow")
    signals = {name.removeprefix("signal_"): arrays[name] for name in arrays if name.startswith("signal_")}
    for name in arrays:
        if name not in needed and not name.startswith("signal_"):
            raise source.error((), f"unknown array {name!r}; {suggestion(name, [*needed, 'signal_' + name])}")
    return Scenarios(arrays["probability"], arrays["price"], arrays["inflow"], signals)


def _from_scenarios(specs: list[ScenarioSpec], reservoirs: Sequence[str], source: Source, place: Place) -> Scenarios:
    lengths = (
        (len(series), extra)
        for spec in specs
        for entry, extra in ((spec.price, 0), (spec.inflow, 1), (spec.signals, 0))
        for series in (entry.values() if isinstance(entry, Mapping) else [entry])
        if isinstance(series, list | tuple) or np.ndim(series)
    )
    # A list that is one cycle long fits any number of times, so it counts only if there is no other.
    cycled = None
    for length, extra in lengths:
        if length != source.cycle:
            stages: int | None = length + extra
            break
        cycled = max(cycled or 0, length + extra)
    else:
        stages = cycled
    if stages is None:
        raise source.error(place, "every series is a single number, so the number of times is unknown. Give a list")
    _require_stages(stages, source, place)
    return Scenarios(np.array([spec.probability for spec in specs]), *_stack(specs, stages, reservoirs, source, place))


def _from_markov(spec: MarkovSpec, reservoirs: Sequence[str], source: Source, place: Place) -> MarkovChain:
    figures = _stack(spec.states, spec.stages, reservoirs, source, (*place, "states"))
    return MarkovChain(spec.start, spec.transition, *figures, *lag_arrays(spec, reservoirs, source, place))


def _stack(
    specs: Sequence[StateSpec], stages: int, reservoirs: Sequence[str], source: Source, place: Place
) -> tuple[Array, Array, dict[str, Array]]:
    names = sorted({name for spec in specs for name in spec.signals})
    _require_size(len(specs), stages, 2 * len(reservoirs) + len(names), source, place)
    price = np.empty((len(specs), stages, len(reservoirs)))
    inflow = np.zeros((len(specs), stages - 1, len(reservoirs)))
    signals = {name: np.empty((len(specs), stages)) for name in names}
    for row, spec in enumerate(specs):
        if isinstance(spec.price, Mapping):
            _require_known(spec.price, reservoirs, source, (*place, row, "price"))
            for name in set(reservoirs) - set(map(str, spec.price)):
                raise source.error((*place, row, "price"), f"gives no price for reservoir {name!r}")
        _fill(price[row], TIME, spec.price, reservoirs, source, (*place, row, "price"))
        _fill(inflow[row], PERIOD, spec.inflow, reservoirs, source, (*place, row, "inflow"))
        for name in names:
            if name not in spec.signals:
                raise source.error((*place, row), f"lacks the signal {name!r}, which others have")
            signals[name][row] = series_at(spec.signals[name], stages, TIME, source, (*place, row, "signals", name))
    return price, inflow, signals


def _require_known(entry: Mapping[Any, Any], reservoirs: Sequence[str], source: Source, place: Place) -> None:
    for name in map(str, entry):
        if name not in reservoirs:
            raise source.error((*place, name), f"there is no reservoir {name!r}; {suggestion(name, reservoirs)}")


def _fill(table: Array, each: str, entry: Any, reservoirs: Sequence[str], source: Source, place: Place) -> None:
    if not isinstance(entry, Mapping):
        table[:] = series_at(entry, len(table), each, source, place).reshape(-1, 1)
        return
    _require_known(entry, reservoirs, source, place)
    for name, series in entry.items():
        table[:, reservoirs.index(str(name))] = series_at(series, len(table), each, source, (*place, str(name)))


def _require_stages(stages: int, source: Source, place: Place) -> None:
    if stages < 2:
        raise source.error(place, "needs at least two times, so that there is a decision to make")
    limits.require_at_most(stages, limits.STAGES, f"{source.at(place)}: the number of stages")


def _require_size(rows: int, stages: int, series: int, source: Source, place: Place) -> None:
    what = f"{source.at(place)}: the number of values ({rows:,} x {stages:,} stages x {series} series)"
    limits.require_at_most(rows * stages * series, limits.PROCESS_VALUES, what)


def _checked(process: Scenarios | MarkovChain, reservoirs: int, source: Source, place: Place) -> Process:
    def shaped(name: str, entry: Any, *shapes: tuple[int, ...]) -> Array:
        values = numbers_at(entry, source, (*place, name))
        if values.shape not in shapes:
            allowed = " or ".join(map(str, dict.fromkeys(shapes)))
            raise source.error((*place, name), f"should have the shape {allowed}, but has {values.shape}")
        return values

    price = numbers_at(process.price, source, (*place, "price"))
    if price.ndim < 2 or price.shape[2:] not in ((), (1,), (reservoirs,)) or not len(price):
        cause = f"should have the shape (rows, times) or (rows, times, {reservoirs}), but has {price.shape}"
        raise source.error((*place, "price"), cause)
    rows, stages = price.shape[:2]
    _require_stages(stages, source, place)
    _require_size(rows, stages, price.size // (rows * stages) + reservoirs + len(process.signals), source, place)
    price = price.reshape(rows, stages, -1)
    if price.shape[2] > 1 and (price == price[:, :, :1]).all():
        price = price[:, :, :1].copy()
    periods = (rows, stages - 1)
    inflow = shaped("inflow", process.inflow, (*periods, reservoirs), (*periods, 1), periods).reshape(*periods, -1)
    if inflow.shape[2] != reservoirs:
        inflow = np.repeat(inflow, reservoirs, axis=2)
    signals = {str(name): shaped(name, values, (rows, stages)) for name, values in sorted(process.signals.items())}
    if isinstance(process, Scenarios):
        probability = shaped("probability", process.probability, (rows,))
        return Scenarios(_normalised(probability, source, place), price, inflow, signals)
    limits.require_at_most(rows, limits.STATES, f"{source.at(place)}: the number of states")
    start = _normalised(shaped("start", process.start, (rows,)), source, (*place, "start"))
    counts = [stages - 1, 1, source.cycle or 1]
    shapes = [(rows, rows), *((count, rows, rows) for count in counts), (rows,)]
    transition = _normalised(shaped("transition", process.transition, *shapes), source, (*place, "transition"))
    transition = np.tile(transition, (1, rows, 1)) if transition.ndim == 1 else transition.reshape(-1, rows, rows)
    if len(transition) > 1:
        what = f"{source.at(place)}: the number of values in its transition matrices"
        limits.require_at_most((stages - 1) * rows**2 * (len(transition) < stages - 1), limits.PROCESS_VALUES, what)
        transition = repeated(transition, stages - 1, source)
    return MarkovChain(start, transition, price, inflow, signals)


def _normalised(probability: Array, source: Source, place: Place) -> Array:
    for index in np.argwhere(probability < 0).tolist():
        raise source.error((*place, *index), f"a probability cannot be negative, but is {probability[tuple(index)]}")
    total = probability.sum(axis=-1, keepdims=True)
    worst = np.unravel_index(np.abs(total - 1).argmax(), total.shape)
    finding = f"the probabilities sum to {total[worst]:.6g}"
    place = (*place, *map(int, worst[:-1]))
    if abs(total[worst] - 1) > ROUNDING:
        raise source.error(place, f"{finding}, not 1")
    if abs(total[worst] - 1) > 1e-6:
        warn(f"{source.at(place)}: {finding}, and were scaled to sum to 1")
    # Sums that are 1 but for rounding stay, so that a task is the same after it is saved and loaded.
    return probability / np.where(np.abs(total - 1) > 1e-13, total, 1)
