"""Fit a task to price and inflow history, from files as they are really exported."""

from hydrogym.data.fitting import Fit, fit, fit_scenarios
from hydrogym.data.history import Reading
from hydrogym.data.sources import read_series

__all__ = ["Fit", "Reading", "fit", "fit_scenarios", "read_series"]
