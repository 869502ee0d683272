"""Drawn rivers: the generator, and environments that meet a new one in every episode."""

from hydrogym.rivers.rows import ENTRIES
from hydrogym.rivers.tasks import draw_river

__all__ = ["ENTRIES", "draw_river"]
