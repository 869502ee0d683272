"""The agent `mpc`: model predictive control on conditional expectations."""

import numpy as np

from hydrogym.arrays import Array
from hydrogym.knowledge import Knowledge, Policy
from hydrogym.task import Task
from hydrogym.tree import separate_paths
from oracle.solving import plan_on

_NODES_AT_ONCE = 100_000


class PlanAgain(Policy):
    """Each period, solve the rest of the horizon as if the forecast were certain, and take the first step."""

    def __init__(self, task: Task) -> None:
        self.system = task.system

    def __call__(self, knowledge: Knowledge) -> Array:
        price, inflow, terminal_value = knowledge.forecast()
        inflow = np.pad(inflow, ((0, 1) if self.system.inflow_first else (1, 0), (0, 0), (0, 0)))
        volume, flows = np.clip(knowledge.volume, 0, self.system.capacity), []
        for rows in np.array_split(np.arange(len(volume)), -(-len(volume) * len(inflow) // _NODES_AT_ONCE)):
            paths = separate_paths(inflow[:, rows], price[:, rows], terminal_value[rows], volume[rows])
            flows.append(plan_on(self.system, paths, soft=True).flow[: len(rows)])
        return np.concatenate(flows)
