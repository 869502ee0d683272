"""The change of each water value since an earlier day, by its causes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hydrogym.model.system import System
from hydrogym.support.arrays import Array


@dataclass(frozen=True)
class Since:
    """By reservoir. A lake's parts add up to today's water value less that of the `date`."""

    date: str
    water_values: dict[str, float]
    parts: dict[str, dict[str, float]]
    parts_per_mwh: dict[str, dict[str, float]]


def since_of(date: str, system: System, causes: Sequence[str], values: Sequence[Array]) -> Since:
    """`values` are those of the date, and then those after each cause. Each is (reservoirs,)."""
    changes = dict(zip(system.reservoirs, np.diff(values, axis=0).T + 0.0, strict=True))
    energies = dict(zip(system.reservoirs, system.energy_below, strict=True))

    def by_cause(parts: Array) -> dict[str, float]:
        return dict(zip(causes, parts.tolist(), strict=True))

    return Since(
        date=date,
        water_values=dict(zip(system.reservoirs, (values[0] + 0.0).tolist(), strict=True)),
        parts={name: by_cause(parts) for name, parts in changes.items()},
        parts_per_mwh={name: by_cause(parts / energies[name]) for name, parts in changes.items() if energies[name]},
    )
