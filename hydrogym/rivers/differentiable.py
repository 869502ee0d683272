"""Drawn rivers in torch, for gradient methods. Needs the `rl` extra."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hydrogym.rivers.dice import WEEKS
from hydrogym.rivers.generator import MOST_LAKES, SEEDS, SMALL, lake_range, public_rivers
from hydrogym.rivers.rows import ENTRIES
from hydrogym.rivers.years import Library, RiverYears, observation_of
from hydrogym.support.errors import HydrogymError, missing_extra
from hydrogym.support.randomness import stream

try:
    import torch
except ImportError:
    raise missing_extra("The differentiable form of the rivers", "rl") from None

from hydrogym.differentiable import Period

__all__ = ["DifferentiableRivers"]


@dataclass(frozen=True, eq=False, repr=False)
class RiverPaths:
    """Drawn rivers, each with a year of weather. A policy may look only at what `observe` gives it."""

    rivers: Sequence[int]  # each copy's seed, for `draw_river`
    max_flow: torch.Tensor  # (copies, waterways)
    years: RiverYears
    cells: tuple[torch.Tensor, torch.Tensor]  # the copy and the row of each lake


class DifferentiableRivers:
    """`hydrogym/Rivers-v0` with rewards and levels that can be differentiated. Each copy has its own river.

    Flows are paid the price that is expected when they are chosen: the same expected return, with less noise.

    Args:
        lakes: their number, or the fewest and the most.
        dtype: of every tensor of figures.
    """

    def __init__(self, lakes: int | tuple[int, int] = SMALL, dtype: torch.dtype = torch.float32) -> None:
        self._lakes = lake_range(lakes)
        self._dtype = dtype

    def _tensor(self, values: Any) -> torch.Tensor:
        array = np.ascontiguousarray(values)
        return torch.tensor(array, dtype=None if array.dtype.kind == "i" else self._dtype)

    def sample(self, copies: int, seed: int = 0) -> RiverPaths:
        """Draw rivers, and a year on each.

        Args:
            copies: how many.
            seed: fixes them.

        Returns:
            What `initial`, `observe` and `step` take. Its `rivers` are the seeds for `draw_river`, and its `max_flow`
            is (copies, 60), with 0 where there is no waterway.
        """
        if copies < 1:
            raise HydrogymError(f"the number of copies must be at least 1, not {copies}")
        generator = stream("differentiable rivers", seed)
        seeds = generator.integers(SEEDS, size=copies).tolist()
        rivers = public_rivers(seeds, self._lakes)
        library = Library(torch.minimum, torch.where, self._tensor, _add_up)
        years = RiverYears(rivers, generator.random((WEEKS + 1, copies)), library, expected_pay=True)
        cells = (self._tensor(rivers.lakes.river), self._tensor(rivers.place))
        max_flow = _spread(cells, self._tensor(np.column_stack([rivers.lakes.plant, rivers.lakes.gate])))
        return RiverPaths(seeds, max_flow.flatten(1), years, cells)

    def initial(self, paths: RiverPaths) -> torch.Tensor:
        """The first levels.

        Args:
            paths: from `sample`.

        Returns:
            (copies, 30), in units of water, with 0 where there is no lake.
        """
        return _spread(paths.cells, self._tensor(paths.years.rivers.initial))

    def observe(self, paths: RiverPaths, stage: int, volume: torch.Tensor) -> dict[str, torch.Tensor]:
        """What the environment shows.

        Args:
            paths: from `sample`.
            stage: the decision, from 0 to 51.
            volume: (copies, 30), as `initial` and `step` give it.

        Returns:
            The keys of the environment's observation, each with the copies first. `lakes` is differentiable.
        """
        _require_fit(paths, stage, "volume", volume, MOST_LAKES)
        lakes = paths.years.rivers.lakes
        rows = paths.years.rows(stage, 0 * lakes.capacity)
        shown = {key: self._tensor(values) for key, values in observation_of(lakes, rows).items()}
        level = volume[paths.cells] / self._tensor(lakes.capacity)
        shown["lakes"][(*paths.cells, ENTRIES.index("level"))] = level.to(self._dtype)
        return shown

    def step(self, paths: RiverPaths, stage: int, volume: torch.Tensor, flows: torch.Tensor) -> Period:
        """Play one week.

        Args:
            paths: from `sample`.
            stage: the decision, from 0 to 51.
            volume: (copies, 30), as `initial` and `step` give it.
            flows: (copies, 60), in units of water, in the order of the environment's actions. They are made feasible.

        Returns:
            The new `volume`, the `reward` as the environment scales it, and the `flows` executed.

        Raises:
            HydrogymError: if a shape is wrong, or a flow is NaN.
        """
        _require_fit(paths, stage, "volume", volume, MOST_LAKES)
        _require_fit(paths, stage, "flows", flows, 2 * MOST_LAKES)
        if flows.isnan().any():
            raise HydrogymError(f"at time {stage + 1} a flow is NaN")
        plant, gate = flows.unflatten(1, (MOST_LAKES, 2))[paths.cells].unbind(dim=1)
        week = paths.years.week(stage, volume[paths.cells], plant, gate)
        executed = _spread(paths.cells, torch.stack([week.plant, week.gate], dim=1))
        return Period(_spread(paths.cells, week.level), week.reward, executed.flatten(1))


def _require_fit(paths: RiverPaths, stage: int, name: str, figures: torch.Tensor, columns: int) -> None:
    shape = (len(paths.rivers), columns)
    if not 0 <= stage < WEEKS:
        raise HydrogymError(f"the stage must be from 0 to {WEEKS - 1}, not {stage}")
    if figures.shape != shape:
        raise HydrogymError(f"`{name}` must have the shape {shape}, but has {tuple(figures.shape)}")


def _spread(cells: tuple[torch.Tensor, torch.Tensor], of_lakes: torch.Tensor) -> torch.Tensor:
    """(copies, MOST_LAKES, ...)."""
    return of_lakes.new_zeros(int(cells[0][-1]) + 1, MOST_LAKES, *of_lakes.shape[1:]).index_put(cells, of_lakes)


def _add_up(group: torch.Tensor, values: torch.Tensor, groups: int) -> torch.Tensor:
    return values.new_zeros(groups).index_add(0, group, values)
