"""Hydropower tasks with a known optimum, as Gymnasium environments."""

import gymnasium

from hydrogym.information.knowledge import Knowledge, Policy
from hydrogym.model.factors import Factors
from hydrogym.model.process import MarkovChain, Scenarios
from hydrogym.support.errors import HydrogymError, HydrogymWarning, TooLargeError
from hydrogym.task.loading import builtin_tasks, load
from hydrogym.task.task import Task
from hydrogym.version import __version__ as __version__

__all__ = [
    "Factors",
    "HydrogymError",
    "HydrogymWarning",
    "Knowledge",
    "MarkovChain",
    "Policy",
    "Scenarios",
    "Task",
    "TooLargeError",
    "builtin_tasks",
    "load",
]

for _name in (None, *builtin_tasks()):
    gymnasium.register(
        f"hydrogym/{(_name or 'hydro').title().replace('-', '')}-v0",
        entry_point="hydrogym.env:HydroEnv",
        vector_entry_point="hydrogym.vector_env:HydroVectorEnv",
        kwargs={"task": _name} if _name else {},
    )
gymnasium.register(
    "hydrogym/Rivers-v0",
    entry_point="hydrogym.rivers.env:RiversEnv",
    vector_entry_point="hydrogym.rivers.env:RiversVectorEnv",
)
