"""Check the curves of `head_factor`, and refuse what no bound covers yet."""

import numpy as np

from hydrogym.model.factors import FactorModel
from hydrogym.model.head import Head
from hydrogym.model.process import Process
from hydrogym.support.validation import Source
from hydrogym.task.schema import TaskSpec


def read_head(spec: TaskSpec, process: Process, source: Source) -> Head | None:
    curves = {}
    for row, way in enumerate(spec.waterways):
        if way.head_factor is None:
            continue
        place, curve = ("waterways", row, "head_factor"), np.array(way.head_factor, dtype=float)
        for refused, cause in (
            (way.energy <= 0, f"is for a turbine, but {way.name!r} has an energy of {way.energy:g}"),
            (spec.rules == "paper", "needs 'rules: physical'"),
            (spec.information.inflow_delay, "needs 'inflow_delay: 0', since the level must be known"),
            (spec.areas, "does not go with a market yet: no bound covers energy that both head and a market value"),
            (isinstance(process, FactorModel), "needs scenarios or a chain: the bound on factors does not cover head"),
        ):
            if refused:
                raise source.error(place, cause)
        level_step, factor_step = np.diff(curve, axis=0, prepend=-np.inf).T
        for faulty, cause in (
            (level_step <= 0, "the levels must rise from each pair to the next"),
            (curve[:, 1] <= 0, "a factor must be positive"),
            (factor_step < 0, "the factors may not fall as the level rises"),
        ):
            if faulty.any():
                raise source.error((*place, int(faulty.argmax())), cause)
        curves[row] = curve
    return Head(curves) if curves else None
