"""Fit a task to price and inflow history, from files as they are really exported."""

from hydrogym.data.tasks.fit import Fit, fit, fit_scenarios
from hydrogym.reading.options import Reading
from hydrogym.reading.sources import read_series

__all__ = ["Fit", "Reading", "fit", "fit_scenarios", "read_series"]
