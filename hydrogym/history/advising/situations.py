"""What advice is asked for: a time of a task, or a day of a plant."""

import datetime
from collections.abc import Iterator, Mapping
from typing import Any

from hydrogym.history.advising.past_inflows import PastInflows
from hydrogym.history.advising.rolling import Rolling
from hydrogym.history.advising.today import Figures, Situation, find_today
from hydrogym.history.records import Files
from hydrogym.information.chain import ChainInformation
from hydrogym.information.factors import FactorInformation
from hydrogym.plant.plant import Plant
from hydrogym.plant.schema import DataSpec, ModelSpec
from hydrogym.plant.telling import is_plant
from hydrogym.support.errors import HydrogymError, suggestion
from hydrogym.task.loading import load
from hydrogym.task.remainder import remainder


def situations(
    given: Any,
    when: tuple[int | None, str | datetime.date | None],
    levels: Figures,
    shown: tuple[Figures, Figures, Figures],
    files: Files,
    options: Mapping[str, Any],
    past_inflows: PastInflows,
) -> Iterator[Situation]:
    """A task's one, or a plant's over ever longer horizons. The arguments are those of `find_today`."""
    keys = [*DataSpec.model_fields, *ModelSpec.model_fields]
    for key in options:
        if key not in keys:
            raise HydrogymError(f"there is no option {key!r}; {suggestion(key, keys)}")
    if is_plant(given):
        if when[0] is not None:
            raise HydrogymError("a plant file has dates and no times, so give --date in place of --time")
        if past_inflows is not None:
            raise HydrogymError("a plant's past inflows come from its data files, so leave out --past-inflows")
        options = {key: value for key, value in files._asdict().items() if value is not None} | dict(options)
        rolling = Rolling(Plant(given), when[1], options)
        yield from (rolling.situation(periods, levels, shown) for periods in rolling.fitter.horizons())
        return
    task = load(given)
    for key in options:
        raise HydrogymError(f"{task.name}: is a task, and --{key.replace('_', '-')} is for a plant file")
    if not isinstance(task.information, ChainInformation | FactorInformation):
        raise HydrogymError(
            f"{task.name}: advice needs a chain or factors, with no delays. `hydrogym fit --scenarios` makes a chain"
        )
    today = find_today(task, when, levels, shown, files, past_inflows)
    yield Situation(task, today, remainder(task, today.volume, today.figures, today.inferred))
