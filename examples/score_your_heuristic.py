"""Score a release rule of your own against the bound, and see where it loses."""

import numpy as np

import agents
import hydrogym
import oracle


class SellWhenDear(hydrogym.Policy):
    """Run the turbine when the price beats the expected final one, or when the lake is nearly full."""

    def __init__(self, task: hydrogym.Task) -> None:
        self.system = task.system

    def __call__(self, knowledge: hydrogym.Knowledge) -> np.ndarray:
        dear = knowledge.selling_price > knowledge.expected_final_price
        overflow = knowledge.volume + 1.5 * knowledge.expected_inflow - self.system.capacity
        return np.where(dear, self.system.max_flow, np.maximum(overflow, 0))


task = hydrogym.load("nordic-season")
solution = oracle.solve(task)
result = agents.evaluate(task, SellWhenDear(task), solution=solution)
print(result)
print(agents.explain(task, SellWhenDear(task), solution=solution))
assert 50 < result.score < 100
