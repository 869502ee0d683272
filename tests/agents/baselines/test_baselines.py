import numpy as np
import pytest
from random_tasks import CASES, one_dam, random_spec

import agents
import hydrogym
from agents.baselines.mpc import PlanAgain
from hydrogym.simulation.replay import replay
from oracle.tree.interior_point import GAP_WANTED


def test_the_heuristics_earn_what_is_worked_out_by_hand():
    task = hydrogym.load(one_dam([1, 10, 2, 6], [1, 2, 3], terminal_weight=0.5))
    values = {name: agents.evaluate(task, name) for name in ("hold", "max", "even", "oracle")}
    assert values["hold"].value == pytest.approx(10 * 3)  # 5 + 6 units, of which 1 is spilled
    assert values["hold"].spill == pytest.approx(1)
    assert values["max"].value == pytest.approx(4 * 10 + 2 * 2 + 2 * 6 + 3 * 3)
    assert values["even"].value == pytest.approx(2 * (10 + 2 + 6) + 5 * 3)
    assert values["oracle"].value == pytest.approx(4 * 10 + 4 * 6 + 3 * 3)
    assert values["max"].gap == pytest.approx((73 - 65) / 73)
    assert [values[name].score for name in ("even", "max", "oracle")] == pytest.approx([0, 100 * 14 / 22, 100])


@pytest.mark.parametrize("seed", range(25))
def test_mpc_is_optimal_when_the_future_is_certain(seed):
    spec = random_spec(seed, kind="scenarios", rules="physical")
    first = spec["process"]
    spec["process"] = hydrogym.Scenarios([1], first.price[:1], first.inflow[:1].clip(0))
    result = agents.evaluate(spec | {"information": {}}, "mpc")
    assert result.value == pytest.approx(result.upper_bound, abs=1e-5)


@pytest.mark.parametrize("agent", ["even", "threshold"])
@pytest.mark.parametrize("task", ["four-reservoirs", "ten-reservoirs", CASES / "licensed-valley.yaml"])
def test_the_heuristics_miss_no_rule_where_the_water_allows(task, agent):
    result = agents.evaluate(task, agent)
    assert [rule.probability for rule in result.rules.values()] == [0] * len(result.rules)
    assert (result.spill, 0 < result.gap < 0.15) == (pytest.approx(0, abs=1e-9), True)


@pytest.mark.parametrize("timing", ["decide_first", "inflow_first"])
@pytest.mark.parametrize("agent", ["even", "threshold", "mpc"])
def test_an_empty_pond_gets_its_minimum_flow_from_the_lake_above(agent, timing):
    spec = one_dam([1, 1, 1, 1, 50], initial=10, timing=timing)
    spec["reservoirs"].append({"name": "pond", "capacity": 2, "initial": 0, "stored_energy": 0})
    spec["waterways"][0]["to"] = "pond"
    spec["waterways"].append({"name": "weir", "from": "pond", "max_flow": 5, "energy": 0})
    spec["minimum_flows"] = [{"waterways": ["weir"], "min_flow": [0, 2, 2, 0], "cost": 1000}]
    assert agents.evaluate(spec, agent).rules["min_flow:weir"].cost == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_even_misses_a_minimum_flow_only_when_its_waterways_or_their_water_run_out(seed):
    task = hydrogym.load(random_spec(seed, rules="physical", delays=False, operating=True))
    system, tree, rules = task.system, task.tree, task.system.operating
    played, period = replay(task.information.course, agents.make_policy(task, "even")), tree.stage_of[: tree.inner]
    left = (played.volume + tree.inflow * system.inflow_first)[: tree.inner] - played.flow @ system.draw.T
    crowded = (played.flow @ system.shared.T > system.open_shared_flow[period] - 1e-9) @ system.shared > 0
    could_rise = (played.flow < system.open_flow[period] - 1e-9) & (left[:, system.source] > 1e-9) & ~crowded
    missed = played.flow @ rules.covers.T < rules.min_flow[period] - 1e-9
    assert not (missed @ rules.covers * could_rise).any()


def test_mpcs_rough_plans_earn_what_exact_ones_do():
    task = hydrogym.load("waitaki-year")
    course, rough, exact = task.information.draw(8, np.random.default_rng(0)), PlanAgain(task), PlanAgain(task)
    exact.gap = GAP_WANTED
    assert replay(course, rough).value == pytest.approx(replay(course, exact).value, rel=5e-4)
