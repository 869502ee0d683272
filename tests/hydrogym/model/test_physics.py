import gymnasium
import numpy as np
import pytest
from random_tasks import make, one_dam, random_spec

import hydrogym
from hydrogym.env import HydroEnv


@pytest.mark.parametrize("seed", range(60))
def test_water_is_conserved_and_executed_flows_are_feasible_and_fixed(seed):
    task = hydrogym.load(random_spec(seed, kind="scenarios"))
    system, env, again = task.system, HydroEnv(task, debug=True), HydroEnv(task)
    _, info = env.reset(seed=seed)
    again.reset(seed=seed)
    rng, ended, inflows = np.random.default_rng(seed), False, iter(task.process.inflow[info["scenario"]])
    limits = zip(system.operating.max_level[1:], system.open_flow, strict=True)
    while not ended:
        highest, most_flow = next(limits)
        before, inflow = info["true_volume"], next(inflows)
        _, _, ended, truncated, info = env.step(rng.uniform(-1.5, 1.5, len(system.waterways)))
        flows, after = info["flows"], info["true_volume"]
        assert not truncated
        np.testing.assert_allclose(
            after, before + inflow + system.balance @ flows - info["spill"] + info["shortfall"], atol=1e-12
        )
        assert ((flows >= 0) & (flows <= most_flow)).all()
        assert (system.shared @ flows <= system.shared_max_flow + 1e-12).all()
        assert (system.draw @ flows <= np.maximum(before + system.inflow_first * inflow, 0) + 1e-12).all()
        assert (info["shortfall"] <= np.maximum(-inflow, 0) + 1e-12).all()
        assert (info["spill"] * (highest - after) == 0).all()
        np.testing.assert_allclose(again.step(system.action(flows))[4]["flows"], flows, atol=1e-12)


def test_a_forbidden_level_ends_the_episode_under_paper_rules():
    env = make(one_dam([10] * 4, 6, rules="paper"))
    env.reset()
    assert env.step([-1.0])[1:] == (0, True, False, {"flows": [0], "violation": True})
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0.0])
