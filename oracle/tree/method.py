"""How the certified LP of a tree becomes a plan and a bound, for one kind of system."""

import sys
from collections.abc import Callable
from typing import NamedTuple

from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from hydrogym.support.arrays import Array


class Planned(NamedTuple):
    flow: Array  # (inner nodes, waterways)
    upper_bound: float  # certified, or infinite where it was not asked for
    water_values: Array  # (nodes, reservoirs)


class TreeMethod(NamedTuple):
    covers: Callable[[System], bool]
    improve: Callable[[System, Tree, Planned], Planned]  # on what the LP gives
    wide_gap: float  # above which a solution gets a note
    relaxation: str | None = None  # that note, where the LP only relaxes the task
    most_nodes: int = sys.maxsize  # beyond which a chain had better not be unrolled


LINEAR = TreeMethod(covers=lambda system: True, improve=lambda system, tree, by_the_lp: by_the_lp, wide_gap=1e-6)
