"""What a learner and a policy without memory cost on `brazil-droughts`, beside the oracle on the same paths."""

import dataclasses
import tempfile

import numpy as np

import agents
import hydrogym
import oracle
from hydrogym.information.base import Course
from hydrogym.simulation.replay import replay
from hydrogym.support.arrays import estimate

_PATHS = 4000


def without_memory(course: Course, solution: oracle.Solution) -> np.ndarray:
    """The returns of the policy for `brazil`. It sees each real inflow, and takes the next to be drawn afresh."""
    information = solution.task.information
    look = information.look_starts[course.tree.stage_of]
    seen = {"inflow": course.tree.inflow}
    believed = dataclasses.replace(course, information=information, look=look, belief=course.belief[:, :1], seen=seen)
    return replay(believed, solution.policy).path_returns()


def compare_policies() -> None:
    task = hydrogym.load("brazil-droughts")
    solution = oracle.solve(task)
    course = task.information.draw(_PATHS, np.random.default_rng(0))
    own = replay(course, solution.policy).path_returns()
    others = {"the policy of brazil": without_memory(course, oracle.solve("brazil"))}
    with tempfile.TemporaryDirectory() as folder:
        run = agents.train(task, "pathwise", out=folder, solution=solution)
        others["pathwise"] = replay(course, agents.make_policy(task, run)).path_returns()
    for name, returns in others.items():
        more, stderr = np.divide(estimate(own - returns), abs(solution.value))
        print(f"brazil-droughts, {name}: costs {more:+.2%} ± {stderr:.2%} beside the oracle's policy")
