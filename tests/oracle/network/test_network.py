import dataclasses

import numpy as np
import pytest
from random_tasks import discounted_spec, market_spec, random_spec

import hydrogym
import oracle
from hydrogym.lp.network import network_of
from hydrogym.rivers import draw_river
from hydrogym.simulation.replay import replay
from hydrogym.task.writing import plain_task
from oracle.network.planning import first_flows
from oracle.tree.solver import plan_on


class ByTheNetwork(hydrogym.Policy):
    """Plans all paths of a course with foresight, each from the basis of the one before."""

    def __init__(self, task, course):
        self.system, self.network, self.tree = task.system, network_of(task.system), course.tree

    def __call__(self, knowledge):
        tree, stage = self.tree, knowledge.time - 1
        inflow, demand = (table.reshape(tree.stages, tree.roots, -1) for table in (tree.inflow, tree.demands))
        noise = np.dstack([inflow[:-1] if self.system.inflow_first else inflow[1:], demand[:-1]])
        price = tree.price.reshape(tree.stages - 1, tree.roots, -1)
        figures = (knowledge.volume, price[stage:], noise[stage:], tree.terminal_value)
        return first_flows(self.system.onward(stage), self.network, *figures)


def chain_task(draw, seed):
    """The first in a sequence that is a network."""
    for attempt in range(200):
        spec = draw([seed, attempt], kind="markov", delays=False, rules="physical")
        spec["process"] = dataclasses.replace(spec["process"], inflow=np.abs(spec["process"].inflow))
        if network_of((task := hydrogym.load(spec)).system):
            return task
    raise AssertionError("no network")


def assert_optimal(task, paths):
    course = task.information.draw(paths, np.random.default_rng(0))
    best = plan_on(task.system, course.tree).objective
    assert replay(course, ByTheNetwork(task, course)).value == pytest.approx(best, rel=2e-5, abs=1e-5)


@pytest.mark.parametrize("draw", [random_spec, discounted_spec, market_spec])
@pytest.mark.parametrize("seed", range(40))
def test_plans_on_the_network_earn_the_optimum_of_the_lp(draw, seed):
    assert_optimal(chain_task(draw, seed), 6)


@pytest.mark.parametrize("seed", range(4))
def test_they_do_so_on_rivers_with_licences(seed):
    assert_optimal(draw_river(seed, 9), 4)


@pytest.mark.parametrize("name", ["brazil", "pumped-week"])
def test_they_do_so_on_a_market_and_with_pumps(name):
    assert_optimal(hydrogym.load(name), 2)


@pytest.mark.parametrize("name", ["waitaki-licensed", "slow-river", "rio-grande", "two-dam-transfer"])
def test_what_is_no_network_is_left_to_the_other_solvers(name):
    assert network_of(hydrogym.load(name).system) is None


def test_of_plans_that_earn_the_same_the_one_is_taken_that_keeps_lakes_off_their_limits():
    lakes = [{"name": "full", "capacity": 8, "initial": 8}, {"name": "low", "capacity": 8, "initial": 2}]
    ways = [{"name": f"from {lake['name']}", "from": lake["name"], "max_flow": 4, "area": "town"} for lake in lakes]
    area = {"name": "town", "demand": 2, "deficit_cost": 100}
    process = hydrogym.Scenarios([1], [[1, 1, 1]], [[0, 0]])
    spec = {"reservoirs": lakes, "waterways": ways, "areas": [area], "settlement": "spot", "process": process}
    task = hydrogym.load(spec | {"timing": "inflow_first"})
    course = task.information.along(np.zeros((3, 1), dtype=int))
    played = replay(course, ByTheNetwork(task, course))
    assert played.value == pytest.approx(oracle.solve(task).value)
    assert played.flow == pytest.approx(np.array([[2, 0], [2, 0]]))


def test_large_fines_do_not_blunt_a_plan():
    spec = plain_task(draw_river(1, 2))
    for lake in spec["reservoirs"]:
        lake |= {"initial": lake["capacity"], "min_level": 0.55 * lake["capacity"], "min_level_cost": 1e7}
    assert_optimal(hydrogym.load(spec | {"minimum_flows": []}), 2)
