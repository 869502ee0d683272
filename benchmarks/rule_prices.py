"""The price of each operating rule of a long task: python benchmarks/rule_prices.py TASK SECONDS.

A price is the optimum without the rule, less the optimum with it. Each optimum lies between a policy's value and a
bound, which gives the range. The estimate is the difference of the two policies' values on the same paths.
"""

import copy
import sys
from collections.abc import Iterator
from typing import Any

import hydrogym
import oracle
from hydrogym.simulation.replay import replay
from hydrogym.support.arrays import Array, estimate
from hydrogym.support.randomness import stream
from hydrogym.task.writing import plain_task
from oracle.sharp import sharp_returns


def without_each_rule(task: hydrogym.Task) -> Iterator[tuple[str, dict[str, Any]]]:
    spec = plain_task(task)
    for row, dam in enumerate(spec["reservoirs"]):
        for key, none in (("min_level", 0), ("max_level", dam["capacity"])):
            if set(dam[key]) != {none}:
                relaxed = copy.deepcopy(spec)
                del relaxed["reservoirs"][row][key]
                yield f"{key}:{dam['name']}", relaxed
    for rule in spec["minimum_flows"]:
        yield f"min_flow:{rule['name']}", spec | {"minimum_flows": [r for r in spec["minimum_flows"] if r is not rule]}


def solved(task: Any, seconds: float) -> tuple[float, Array]:
    solution = oracle.solve(task, target_gap=0, time_limit=seconds)
    played = replay(solution.task.information.draw(4000, stream("rule prices")), solution.policy)
    return solution.upper_bound, sharp_returns(solution.policy.outlook, played)


if __name__ == "__main__":
    task, seconds = hydrogym.load(sys.argv[1]), float(sys.argv[2])
    bound, returns = solved(task, seconds)
    print(f"with every rule: {returns.mean():,.0f} to {bound:,.0f}", flush=True)
    for name, relaxed in without_each_rule(task):
        free_bound, free_returns = solved(relaxed, seconds)
        price, stderr = estimate(free_returns - returns)
        low, high = max(free_returns.mean() - bound, 0), free_bound - returns.mean()
        print(f"{name}: {price:,.0f} ± {stderr:,.0f}, between {low:,.0f} and {high:,.0f}", flush=True)
