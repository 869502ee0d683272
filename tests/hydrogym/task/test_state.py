"""The keys that give the state more than levels, and what the environments make of them."""

import gymnasium
import numpy as np
import pytest
import torch
import yaml
from factor_tasks import random_factor_spec
from random_tasks import CASES, add_state, head_spec, market_spec, named, random_spec, state_spec

import hydrogym
from hydrogym import HydrogymError, TooLargeError
from hydrogym.differentiable import DifferentiableSimulator
from hydrogym.env import HydroEnv
from hydrogym.simulation.replay import replay
from hydrogym.task.writing import plain_task
from hydrogym.wrappers import WaterValueAction

TEXT = (CASES / "slow-river.yaml").read_text(encoding="utf-8")


def load_changed(tmp_path, old, new):
    assert old in TEXT
    (tmp_path / "t.yaml").write_text(TEXT.replace(old, new), encoding="utf-8")
    return hydrogym.load(tmp_path / "t.yaml")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "travel_time: 1.25",
            "travel_time: -1",
            r"line 8: waterways\[0\].travel_time: should be greater than or equal",
        ),
        ("max_flow: 12,", "max_flow: 12, energy: -1,", r"line 8: .*travel_time: .*'high' is a pump"),
        ("energy: 0}", "energy: 0, travel_time: 1}", r"line 10: .*'gate' leaves the system"),
        ("[8, 4]", "[8, -4]", r"line 8: waterways\[0\].past_flows\[1\]: should be greater than or equal to 0"),
        ("[8, 4]", "8", "line 8: .*a list of its flows before the first time, the latest first"),
        ("[low, gate]", "[low, gaet]", r"line 12: ramps\[0\].waterways: there is no waterway 'gaet'; did you mean"),
        ("[low, gate]", "[low, low]", "line 12: .*'low' is given twice"),
        ("max_rise: 4", "max_rise: -4", r"line 12: ramps\[0\].max_rise: -4 at time 1 cannot be negative"),
        ("5, 5, 5]", "5]", "line 12: .*max_fall: needs one number, or 6 values"),
        ("max_rise: 4, max_fall: [2, 2, 2, 5, 5, 5], ", "", "line 12: .*needs a max_rise, a max_fall or both"),
        (", cost: 60", "", r"line 12: ramps\[0\].cost: is missing"),
        ("timing: inflow_first", "rules: paper", "line 8: .*needs 'rules: physical'"),
        ("timing: inflow_first", "information: {inflow_delay: 1}", "line 8: .*needs 'inflow_delay: 0'"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, old, new, message):
    with pytest.raises(HydrogymError, match=message):
        load_changed(tmp_path, old, new)


@pytest.mark.parametrize(("periods", "line"), [("298", 12), ("298.5", 8), ("1e18", 8)])
def test_a_state_past_the_limit_is_refused_before_it_is_built(tmp_path, periods, line):
    assert len(load_changed(tmp_path, "1.25", "297").system.state) == 300
    with pytest.raises(TooLargeError, match=f"line {line}: .*past the limit of 300"):
        load_changed(tmp_path, "1.25", periods)


def test_the_fingerprint_changes_with_every_figure_that_counts_and_with_no_other(tmp_path):
    own = hydrogym.load(CASES / "slow-river.yaml").fingerprint
    changes = [
        ("1.25", "1.5"),
        ("[8, 4]", "[8, 5]"),
        ("[3]", "[0]"),
        (", past_flows: [3]", ""),
        ("cost: 60", "cost: 6"),
    ]
    changes += [("max_rise: 4", "max_rise: 3"), ("max_rise: 4, ", ""), ("[low, gate]", "[low]"), ("5, 5]", "5, 4]")]
    assert len({own, *(load_changed(tmp_path, *change).fingerprint for change in changes)}) == len(changes) + 1
    for change in (("trout", "salmon"), ("[8, 4]", "[8, 4, 9]"), ("energy: 0}", "energy: 0, travel_time: 0}")):
        assert load_changed(tmp_path, *change).fingerprint == own


def any_task(seed):
    if seed % 4 == 3:
        spec = random_factor_spec(seed)
        return hydrogym.load(add_state(spec, spec["process"]["factors"]["stages"], np.random.default_rng(seed)))
    return hydrogym.load(state_spec(seed, (random_spec, market_spec, head_spec)[seed % 4]))


@pytest.mark.parametrize("seed", range(12))
def test_a_written_task_has_the_same_fingerprint(seed):
    task = any_task(seed)
    assert hydrogym.load(yaml.safe_load(yaml.safe_dump(plain_task(task)))).fingerprint == task.fingerprint


@pytest.mark.parametrize("kind", ["belief", "raw"])
def test_the_new_entries_come_last_and_show_what_is_worked_out_by_hand(kind):
    spec = yaml.safe_load(TEXT)
    env = HydroEnv(spec, kind)
    plain = spec | {"ramps": [], "waterways": [way | {"travel_time": 0} for way in spec["waterways"]]}
    new = ("under_way:pond:1", "under_way:pond:2", "last_flow:trout")
    assert env.observation_names == (*HydroEnv(plain, kind).observation_names, *new)

    shown = named(env, env.reset(seed=0)[0])
    assert [shown[name] for name in new] == pytest.approx([0.75 * 8 + 0.25 * 4, 0.25 * 8, 3], abs=1e-5)
    observation, reward, *_ = env.step(env.task.system.action([12, 8, 1]))
    assert reward == pytest.approx(30 * (12 + 0.5 * 8) - 60 * (9 - 3 - 4))
    state = [50 + 3 - 12, 2 + 0.5 + 7 - 9, 2 + 0.75 * 12, 0.25 * 12, 9]
    knowledge = env.knowledge()
    assert knowledge.state[0] == pytest.approx(state)
    assert [named(env, observation)[name] for name in knowledge.state_names] == pytest.approx(state, abs=1e-5)
    assert knowledge.volume[0] == pytest.approx(state[:2])


@pytest.mark.parametrize("seed", range(24))
def test_the_environments_show_and_pay_what_replay_does(seed):
    task, kind = any_task(seed), ("belief", "raw")[seed // 4 % 2]
    envs = gymnasium.make_vec("hydrogym/Hydro-v0", 3, task=task, observation=kind)
    actions = np.random.default_rng(seed).uniform(-1.2, 1.2, (task.stages - 1, *envs.action_space.shape))
    observation, total = envs.reset(seed=seed)[0], 0
    simulator = envs.unwrapped._simulator
    course = simulator.futures.course(np.column_stack([simulator.futures.drawn(simulator.run, b) for b in range(3)]))
    shown = []
    for action in actions:
        shown.append(observation)
        observation, reward, *_ = envs.step(action)
        total = total + reward

    class Same(hydrogym.Policy):
        def __call__(self, knowledge):
            assert knowledge.observation(kind) == pytest.approx(shown[knowledge.time - 1], abs=1e-5)
            return task.system.flows(actions[knowledge.time - 1])

    assert replay(course, Same()).paid_returns() == pytest.approx(total, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("observation", [None, "raw"])
def test_water_values_as_actions_keep_to_a_ramp(observation):
    spec = yaml.safe_load(TEXT)
    spec["reservoirs"][1] |= {"capacity": 90, "initial": 60}
    env = WaterValueAction(HydroEnv(spec), observation)
    env.reset(seed=0)
    outflows = [env.step(np.full(2, value))[4]["flows"][1:].sum() for value in (-3, -3, 3, 3, 3, -3)]
    assert outflows == pytest.approx([3 + 4, 7 + 4, 11 - 2, 9 - 5, 0, 4], abs=1e-3)


def test_the_differentiable_simulator_refuses_the_levels_in_place_of_the_state():
    simulator = DifferentiableSimulator(CASES / "slow-river.yaml")
    paths = simulator.sample(2)
    with pytest.raises(HydrogymError, match="needs the 5 entries .*'last_flow:trout', but has 2"):
        simulator.step(paths, 0, simulator.initial(paths)[:, :2], torch.zeros(2, 3))
