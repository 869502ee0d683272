"""Under a fine that means never, rounding is free and a real miss is not."""

import numpy as np
import pytest
import torch
from random_tasks import close, make, market_spec, one_dam

import hydrogym
from hydrogym.differentiable import DifferentiableSimulator
from hydrogym.lp.clearing import Clearing


def first_reward(spec, flows):
    env = make(spec)
    env.reset(seed=0)
    return env.step(env.unwrapped.task.system.action(flows))[1]


@pytest.mark.parametrize("inflow", [0, -0.1])
def test_emptying_a_lake_is_no_shortfall(inflow):
    for level in np.linspace(0.31, 7.7, 40):
        spec = one_dam([1, 1], inflow, initial=level, max_flow=9, dam={"shortfall_cost": 1e16}, terminal_weight=0)
        spec["waterways"] += [{"name": name, "from": "lake", "max_flow": 7} for name in ("second", "third")]
        flows = np.array([0.3, 0.6, 0.1]) * (level - 0.1) if inflow else np.array([9, 7, 3.3])
        assert first_reward(spec, flows) == close(level + inflow)


@pytest.mark.parametrize(
    ("lake", "least", "sign"),
    [({"min_level": 0.1, "min_level_cost": 1e16}, 0, 1), ({"max_level": 0.1, "spill_cost": 1e16}, 0, -1), ({}, 1, -1)],
)
def test_sitting_on_a_limit_is_free_and_passing_it_is_not(lake, least, sign):
    for flow in np.linspace(0.21, 3.3, 20):
        spec = one_dam([1, 1], initial=flow + 0.1, dam=lake, terminal_weight=0)
        spec["minimum_flows"] = [{"waterways": ["turbine"], "min_flow": least * flow, "cost": 1e16}]
        assert first_reward(spec, [flow]) == close(flow)
        assert first_reward(spec, [flow + sign * 1e-9]) == pytest.approx(-1e7, rel=1e-3)
        simulator = DifferentiableSimulator(spec)
        paths = simulator.sample(1)
        step = simulator.step(paths, 0, simulator.initial(paths), torch.full((1, 1), flow))
        assert step.reward.item() == close(flow, 1e-5)


@pytest.mark.parametrize("key", ["deficit_cost", "surplus_cost"])
def test_a_market_clears_alike_under_any_huge_cost(key):
    for seed in range(40):
        cleared = {}
        for fine in (2000, 4000, 1e16):  # the first two are above all offers, and need no special care
            spec = market_spec(seed)
            for area in spec["areas"]:
                area |= {key: fine} if key in area else {}
            system = hydrogym.load(spec).system
            flows = np.random.default_rng(0).random((20, len(system.max_flow))) * system.max_flow
            demands = np.full((20, len(system.market.signals)), 2.5)
            cleared[fine] = Clearing(system.market)(np.zeros(20), flows, np.full(20, 10.0), demands)
        fined = np.round((cleared[2000].money - cleared[4000].money) / 2000, 11)
        assert cleared[1e16].money == close(cleared[2000].money - (1e16 - 2000) * fined, 1e-6)
        steep = np.abs(cleared[2000].price) > 1000
        assert np.abs(cleared[1e16].price[steep & (fined > 0)[:, None]]).max(initial=1e16) == close(1e16)
