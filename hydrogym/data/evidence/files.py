"""The files that a plant file names in its `data` section."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

from hydrogym.data.options import Files
from hydrogym.data.plant.plant import Plant
from hydrogym.data.plant.schema import FilesSpec
from hydrogym.reading.options import Reading
from hydrogym.reading.sources import OwnFiles
from hydrogym.support.errors import HydrogymError
from hydrogym.support.files import expanded

_ONLY_FOR = {"unit": ("levels", "inflow_forecast"), "spread": ("inflow_forecast",)}


def files_of(plant: Plant, given: Files, kinds: Sequence[str]) -> Files:
    """Those that were `given`, and the plant's own for the prices, the inflows and these other kinds of data."""
    own = {kind: data_of(plant, kind, getattr(given, kind)) for kind in ("prices", "inflows", *kinds)}
    if own["prices"] is None:
        raise HydrogymError(f"{plant.source.name}: needs prices. Name them under `data.prices`, or give --prices")
    for column in ("price_column", "inflow_column", "forward_column"):
        own[column] = getattr(given, column) or getattr(plant.spec.model, column)
    return dataclasses.replace(given, **own)


def data_of(plant: Plant, key: str, given: Any = None) -> Any:
    """What was `given`, or else the plant's files for one key of `data`, or None. Files keep that key's options."""
    entry, place = getattr(plant.spec.data, key), ("data", key)
    if isinstance(given, list | tuple) and not given:
        given = None
    if entry is None or given is not None:
        return given
    spec = plant.source.validate(FilesSpec, entry if isinstance(entry, dict) else {"files": entry}, place)
    for option, owners in _ONLY_FOR.items():
        if getattr(spec, option) is not None and key not in owners:
            raise plant.source.error((*place, option), f"is only for `{'` and `'.join(owners)}`")
    paths: list[str] = []
    for pattern in [spec.files] if isinstance(spec.files, str) else spec.files:
        found = expanded(pattern, plant.folder)
        if not os.path.isfile(found[0]):
            raise plant.source.error(place, f"there is no file {str(found[0])!r}")
        paths += map(str, found)
    if not paths:
        raise plant.source.error(place, "names no file")
    reading = Reading(**spec.model_dump(exclude={"files", "column", "unit", "spread"}))
    return OwnFiles(paths, plant.source.at(place), f"data.{key}", reading, spec.column, spec.unit, spec.spread)
