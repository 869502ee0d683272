"""Turn a `factors` section into a checked process, and back."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hydrogym.model.factors import STRATA, FactorModel, Readout, joined
from hydrogym.support import limits
from hydrogym.support.arrays import Array
from hydrogym.support.errors import warn
from hydrogym.support.validation import Source
from hydrogym.support.yaml_input import Place
from hydrogym.task.schema import FactorsSpec, SeriesSpec
from hydrogym.task.sections.fields import PERIOD, TIME, index_of, numbers_at, repeated, series_at

# A correlation matrix that was rounded may have an eigenvalue this far below zero, which then counts as zero.
_ROUNDING = 1e-6


def read_factors(
    spec: FactorsSpec, reservoirs: Sequence[str], inflow_first: bool, source: Source, place: Place
) -> FactorModel:
    mean = numbers_at(spec.start.mean, source, (*place, "start", "mean"))
    if mean.ndim != 1 or not len(mean):
        raise source.error((*place, "start", "mean"), "should be a list with one number for each factor")
    limits.require_at_most(len(mean), limits.FACTORS, f"{source.at(place)}: the number of factors")
    series = 2 * len(reservoirs) + len(spec.signals)
    size = spec.stages * max(len(mean) * (len(mean) + series) * 4, STRATA * series)
    limits.require_at_most(size, limits.PROCESS_VALUES, f"{source.at(place)}: the number of values that it stands for")

    reader = _Reader(source, place, spec.stages, len(mean), inflow_first)
    places: dict[str, list[Place]] = {}
    prices, places["prices"] = reader.by_reservoir(spec.price, "price", reservoirs)
    inflows, places["inflows"] = reader.by_reservoir(spec.inflow, "inflow", reservoirs)
    if all((table == table[:, :1]).all() for table in prices[1:]) and len(set(prices.log)) == 1:
        prices = prices.columns([0])
    names = tuple(sorted(spec.signals))
    places["signal_values"] = [(*place, "signals", name) for name in names]
    signals = [reader.series(spec.signals[name], TIME, (*place, "signals", name)) for name in names]
    model = FactorModel(
        start_mean=mean,
        start_covariance=reader.covariances(spec.start.covariance, ("start", "covariance"), 1)[0],
        transition=reader.matrices(spec.transition, ("transition",), spec.stages - 1),
        noise=reader.covariances(spec.noise, ("noise",), spec.stages - 1),
        prices=prices,
        inflows=inflows,
        signal_names=names,
        signal_values=joined(prices.columns([]), *signals),
        inflow_first=inflow_first,
    )
    _require_no_overflow(model, places, source, place)
    return model


class _Reader:
    def __init__(self, source: Source, place: Place, stages: int, factors: int, inflow_first: bool) -> None:
        self.source, self.place, self.stages, self.factors = source, place, stages, factors
        self.inflow_first = inflow_first

    def matrices(self, entry: Any, key: Place, count: int) -> Array:
        place, square = (*self.place, *key), (self.factors, self.factors)
        values = numbers_at(entry, self.source, place)
        if values.ndim == 3 and key != ("start", "covariance"):
            values = repeated(values, count, self.source)
        if values.shape not in (square, (1, *square), (count, *square)):
            several = f", or {count} such matrices" * (count > 1)
            cause = f"should have the shape {square}, as start.mean has {self.factors} factors{several}"
            raise self.source.error(place, f"{cause}, but has {values.shape}")
        return np.broadcast_to(values.reshape(-1, *square), (count, *square))

    def covariances(self, entry: Any, key: Place, count: int) -> Array:
        given, several = self.matrices(entry, key, count), np.ndim(entry) == 3
        for number, matrix in enumerate(given if several else given[:1]):
            place, sizes = (*self.place, *key, *[number] * several), np.sqrt(np.abs(matrix.diagonal()))
            sizes = np.maximum(sizes, 1e-12 * sizes.max() or 1e-100)
            correlation = matrix / np.outer(sizes, sizes)
            if np.abs(correlation - correlation.T).max() > _ROUNDING:
                raise self.source.error(place, "a covariance must be symmetric")
            if np.linalg.eigvalsh(correlation)[0] < -_ROUNDING:
                lowest = np.linalg.eigvalsh(matrix)[0]
                cause = f"a covariance must be positive semidefinite, but has the eigenvalue {lowest:.3g}"
                raise self.source.error(place, cause)
        return given

    def by_reservoir(self, entry: Any, key: str, reservoirs: Sequence[str]) -> tuple[Readout, list[Place]]:
        """A mapping is by reservoir if it holds series or names only reservoirs, even one called `mean`."""
        place, each = (*self.place, key), TIME if key == "price" else PERIOD
        keys = set(map(str, entry)) if isinstance(entry, Mapping) else {"mean"}
        nested = isinstance(entry, Mapping) and any(isinstance(value, Mapping) for value in entry.values())
        if (
            not nested
            and keys & set(SeriesSpec.model_fields)
            and not keys <= set(reservoirs)
            or not isinstance(entry, Mapping)
        ):
            return self.series(entry, each, place).columns([0] * len(reservoirs)), [place] * len(reservoirs)
        named = {str(name): value for name, value in entry.items()}
        for name in named:
            index_of(name, reservoirs, "reservoir", self.source, (*place, name))
        for name in reservoirs if key == "price" else ():
            if name not in named:
                raise self.source.error(place, f"gives no price for reservoir {name!r}")
        places: list[Place] = [(*place, name) for name in reservoirs]
        parts = (self.series(named.get(name, 0), each, at) for name, at in zip(reservoirs, places, strict=True))
        return joined(*parts), places

    def series(self, entry: Any, each: str, place: Place) -> Readout:
        """A number or a list stands for a series that is certain."""
        source, length = self.source, self.stages - (each == PERIOD)
        spec = source.validate(SeriesSpec, dict(entry) if isinstance(entry, Mapping) else {"mean": entry}, place)
        mean, scale = (series_at(getattr(spec, key), length, each, source, (*place, key)) for key in ("mean", "scale"))
        loading = (
            np.zeros(self.factors) if spec.loading is None else numbers_at(spec.loading, source, (*place, "loading"))
        )
        if loading.shape != (self.factors,):
            raise source.error(
                (*place, "loading"), f"needs {self.factors} numbers, one for each factor, but has {loading.size}"
            )
        if spec.shift and spec.form == "linear":
            warn(f"{source.at((*place, 'shift'))}: applies only to 'form: log', and is not used")
        padding = (0, 0) if each == TIME else (0, 1) if self.inflow_first else (1, 0)
        mean, scale, gain = (np.pad(np.full(length, values), padding)[:, None] for values in (mean, scale, 1.0))
        log = spec.form == "log"
        return Readout(np.array([log]), scale[:, :, None] * loading, mean, gain, -gain * spec.shift * log)


def _require_no_overflow(model: FactorModel, places: dict[str, list[Place]], source: Source, place: Place) -> None:
    with np.errstate(all="ignore"):
        means, covariances = model.moments
        sizes = np.abs(means) + np.sqrt(np.abs(covariances.diagonal(axis1=1, axis2=2)))
        for stage, factor in np.argwhere(~(sizes <= limits.MAGNITUDE)):
            cause = f"makes factor {factor} overflow: by time {stage + 1} it is past ±{limits.MAGNITUDE:g}"
            raise source.error((*place, "transition"), cause)
        for name, columns in places.items():
            largest = np.abs(model.extremes(getattr(model, name))).max(axis=0)
            for stage, column in np.argwhere(~(largest <= limits.MAGNITUDE)):
                cause = f"overflows at time {stage + 1}: it can pass ±{limits.MAGNITUDE:g}"
                raise source.error(columns[column], f"{cause}. Under 'form: log', `mean` is that of the logarithm")


def factors_section(model: FactorModel, reservoirs: Sequence[str]) -> dict[str, Any]:
    """The reverse of `read_factors`, as plain data."""

    def section(readout: Readout, column: int, stages: slice = slice(None)) -> dict[str, Any]:
        weights = readout.weights[stages, column]
        stage, factor = np.unravel_index(np.abs(weights).argmax(), weights.shape)
        return {
            "form": "log" if readout.log[column] else "linear",
            "mean": readout.offset[stages, column].tolist(),
            "scale": weights[:, factor].tolist(),
            "loading": (weights[stage] / (weights[stage, factor] or 1)).tolist(),
            "shift": -readout.add[stages, column][0].item(),
        }

    def matrices(tables: Array) -> list[Any]:
        return (tables[0] if (tables == tables[0]).all() else tables).tolist()

    one_price = len(model.prices.log) == 1
    return {
        "stages": len(model.transition) + 1,
        "start": {"mean": model.start_mean.tolist(), "covariance": model.start_covariance.tolist()},
        "transition": matrices(model.transition),
        "noise": matrices(model.noise),
        "price": {name: section(model.prices, 0 if one_price else i) for i, name in enumerate(reservoirs)},
        "inflow": {name: section(model.inflows, i, model.periods) for i, name in enumerate(reservoirs)},
        "signals": {name: section(model.signal_values, j) for j, name in enumerate(model.signal_names)},
    }
