import numpy as np
import pytest
from random_tasks import CASES, make, named, one_dam, random_spec

import hydrogym
from hydrogym.env import HydroEnv


@pytest.mark.parametrize("seed", range(80))
def test_scenarios_that_look_alike_give_identical_observations_info_and_flows(seed):
    task = hydrogym.load(random_spec(seed, kind="scenarios", rules="physical"))
    process, env, seen = task.process, HydroEnv(task, render_mode="ansi"), {}
    actions = np.random.default_rng(seed).uniform(-1, 1.3, (task.stages - 1, len(task.system.waterways)))
    for scenario in np.flatnonzero(process.probability):
        shown = [env.reset(options={"scenario": scenario})]
        for action in actions:
            observation, _, _, _, info = env.step(action)
            shown.append((observation, info, env.render()))
        for t, output in enumerate(shown, start=1):
            inflows = t if task.system.inflow_first else max(t - 1 - task.inflow_delay, 0)
            known = [process.price[scenario, : max(t - task.price_delay, 0)], process.inflow[scenario, :inflows]]
            known += [process.signals[name][scenario, :t] for name in task.sees]
            np.testing.assert_equal(output, seen.setdefault((t, *(part.tobytes() for part in known)), output))


def test_late_reports_show_and_enforce_the_guaranteed_level():
    spec = one_dam([10] * 4, initial=2, max_flow=8, information={"inflow_delay": 1})
    spec["process"]["scenarios"] = [{"probability": 0.5, "price": [10] * 4, "inflow": [r, 0, 0]} for r in (1, 6)]
    env = make(spec)
    env.reset(options={"scenario": 1})
    assert named(env, env.step([-1.0])[0])["volume:lake"] == pytest.approx(2 + 1)  # the true level is 2 + 6
    observation, _, _, _, info = env.step([1.0])
    assert info == {"flows": pytest.approx([3]), "violation": False}
    assert named(env, observation)["volume:lake"] == pytest.approx(2 + 6 - 3)  # the report has come


def test_the_belief_follows_bayes_rule():
    env = make(CASES / "pumped-hidden-regime.yaml")
    observation, _ = env.reset(options={"scenario": 0})  # state 0 throughout
    assert named(env, observation)["belief:0"] == pytest.approx(0.5)
    shown = named(env, env.step([-1, -1, -1])[0])
    belief = (0.63 + 0.07) / (0.63 + 0.07 + 0.02 + 0.36)
    assert shown["belief:0"] == pytest.approx(belief)
    dear = belief * (0.27 + 0.08) + (1 - belief) * (0.03 + 0.54)
    assert shown["expected_price"] == pytest.approx(50 * dear - 5 * (1 - dear))
    assert shown["time"] == pytest.approx(2)
    assert make(CASES / "pumped-hidden-regime.yaml", observation="raw").unwrapped.observation_names == (
        *("time", "volume:upper", "volume:lower", "price", "inflow:upper", "inflow:lower"),
    )


@pytest.mark.parametrize("seed", range(40))
def test_knowledge_gives_the_observation_that_the_environment_shows(seed):
    kind = "raw" if seed % 4 == 0 else "belief"
    env = HydroEnv(random_spec(seed), observation=kind)
    (observation, _), ended = env.reset(seed=seed), False
    while not ended:
        np.testing.assert_allclose(env.knowledge().observation(kind)[0], observation, atol=1e-6)
        observation, _, ended, _, _ = env.step(np.zeros(env.action_space.shape))
