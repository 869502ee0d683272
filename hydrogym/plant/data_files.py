"""The files that a plant file names in its `data` section."""

import glob
import os
from typing import Any

from hydrogym.plant.plant import Plant
from hydrogym.plant.schema import FilesSpec
from hydrogym.reading.options import Reading
from hydrogym.reading.sources import OwnFiles
from hydrogym.support.errors import HydrogymError


def data_of(plant: Plant, key: str, given: Any = None) -> Any:
    """What was `given`, or else the plant's files for one key of `data`, or None. Files keep that key's options."""
    entry, place = getattr(plant.spec.data, key), ("data", key)
    if isinstance(given, list | tuple) and not given:
        given = None
    if entry is None or given is not None:
        return given
    spec = plant.source.validate(FilesSpec, entry if isinstance(entry, dict) else {"files": entry}, place)
    for option, owner in (("unit", "levels"), ("spread", "inflow_forecast")):
        if getattr(spec, option) is not None and key != owner:
            raise plant.source.error((*place, option), f"is only for `{owner}`")
    paths: list[str] = []
    for pattern in [spec.files] if isinstance(spec.files, str) else spec.files:
        whole = plant.folder / os.path.expanduser(pattern)
        matches = sorted(glob.glob(os.path.expanduser(pattern), root_dir=plant.folder))
        found = [whole] if os.path.isfile(whole) else [plant.folder / name for name in matches]
        # A spreadsheet that is open has a lock file beside it.
        if not (names := [str(path) for path in found if path.is_file() and not path.name.startswith("~$")]):
            raise plant.source.error(place, f"there is no file {str(whole)!r}")
        paths += names
    if not paths:
        raise plant.source.error(place, "names no file")
    reading = Reading(**spec.model_dump(exclude={"files", "column", "unit", "spread"}))
    return OwnFiles(paths, plant.source.at(place), reading, spec.column, spec.unit, spec.spread)


def require_prices(plant: Plant, prices: Any) -> None:
    if prices is None:
        raise HydrogymError(f"{plant.source.name}: needs prices. Name them under `data.prices`, or give --prices")
