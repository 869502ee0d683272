"""The options of fits, advice and backtests, in groups. None is an option that was not given."""

import dataclasses
import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hydrogym.reading.options import Reading
from hydrogym.reading.resampling import Years
from hydrogym.support.errors import HydrogymError, suggestion

Figures = float | str | Mapping[str, float | str] | None
Series = float | str | Sequence[float | str]


@dataclass(frozen=True)
class Files:
    """Each kind of data is paths, a pandas object or an array, as `hydrogym.data.fit` takes them."""

    prices: Any = None
    inflows: Any = None
    levels: Any = None
    forward: Any = None
    inflow_forecast: Any = None
    price_column: str | None = None
    inflow_column: str | None = None
    forward_column: str | None = None
    level_column: str | None = None
    level_unit: str | None = None
    forecast_column: str | None = None
    forecast_unit: str | None = None
    reading: Reading | None = None
    first: Any = None


@dataclass(frozen=True)
class ModelOptions:
    """They overrule a plant file's `model` section."""

    step: str | None = None
    horizon: int | None = None
    start: str | datetime.date | None = None
    years: Years = None
    model: str | None = None
    price_levels: int | None = None
    inflow_levels: int | None = None
    regimes: int | None = None
    blocks: int | None = None

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}


@dataclass(frozen=True)
class Stated:
    """What the user says of today, which overrules the files. `oracle.advise` describes each."""

    time: int | None = None
    date: str | datetime.date | None = None
    levels: Figures = None
    price: Figures = None
    inflow: Figures = None
    signals: Figures = None
    past_flows: Mapping[str, Series] | None = None
    past_inflows: Mapping[str, Series] | Series | None = None


_DATA_KEYS = (
    *("prices", "inflows", "levels", "forward", "inflow_forecast"),
    *("price_column", "inflow_column", "forward_column", "level_column", "level_unit"),
    *("forecast_column", "forecast_unit"),
)


def with_plant_keys(files: Files, keys: Mapping[str, Any]) -> tuple[Files, ModelOptions]:
    """From keys of a plant file's sections `data` and `model`, which overrule the `files`."""
    model_keys = [field.name for field in dataclasses.fields(ModelOptions)]
    for key in keys:
        if key not in (*_DATA_KEYS, *model_keys):
            raise HydrogymError(f"there is no option {key!r}; {suggestion(key, (*_DATA_KEYS, *model_keys))}")
    data = {key: value for key, value in keys.items() if key in _DATA_KEYS and value is not None}
    model = {key: value for key, value in keys.items() if key in model_keys}
    return dataclasses.replace(files, **data), ModelOptions(**model)
