"""The keys that make inflows remember, and what the environments make of them."""

import dataclasses

import gymnasium
import numpy as np
import pytest
import torch
from independent_lp import paths_of
from random_tasks import CASES, lagged_spec, market_spec, named, one_dam, random_spec, state_spec

import hydrogym
from hydrogym import HydrogymError, TooLargeError
from hydrogym.differentiable import DifferentiableSimulator
from hydrogym.env import HydroEnv
from hydrogym.simulation.replay import knowledge_at
from hydrogym.task.writing import plain_task

TEXT = (CASES / "dry-spells.yaml").read_text(encoding="utf-8")


def load_changed(tmp_path, old, new):
    assert old in TEXT
    (tmp_path / "t.yaml").write_text(TEXT.replace(old, new), encoding="utf-8")
    return hydrogym.load(tmp_path / "t.yaml")


def one_river(lags, past=(), stages=6, inflow=1, **options):
    states = [{"price": 1, "inflow": inflow, "inflow_lags": lags}]
    chain = {"stages": stages, "start": [1], "transition": [1], "states": states, "past_inflows": list(past)}
    return one_dam(1, **options) | {"process": {"markov": chain}}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("{upper: 0.1}]", "{uper: 0.1}]", r"t.yaml.*17.*no reservoir 'uper'.*upper"),
        ("lower: {upper: 0.05,", "lower: {sea: 0.05,", r"t.yaml.*17.*no reservoir 'sea'"),
        ("{upper: 20, lower: 5}", "{upper: 20, low: 5}", r"t.yaml.*13.*no reservoir 'low'"),
        ("{upper: 20, lower: 5}", "{upper: [20, 3]}", r"t.yaml.*13.*one number"),
        ("    past_inflows:", "    inflow_lags:", r"t.yaml.*13.*belongs in each state"),
        ("[0.7, 0.7, 0.6, 0.6, 0.5]", "[0.7, 0.7]", r"t.yaml.*20.*5"),
        ("process:", "information: {inflow_delay: 1}\nprocess:", r"t.yaml.*8.*inflow_lags allows no delays"),
        ("process:", "information: {price_delay: 1}\nprocess:", r"t.yaml.*8.*inflow_lags allows no delays"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, old, new, message):
    with pytest.raises(HydrogymError, match=message):
        load_changed(tmp_path, old, new)


def test_there_may_be_52_lags():
    assert len(hydrogym.load(one_river([0.01] * 52)).information.earlier_names) == 51
    with pytest.raises(TooLargeError, match="the number of lags, 53"):
        hydrogym.load(one_river([0.01] * 53))


@pytest.mark.parametrize("lags", [[1.02], [1], [0.6, 0.5], [-1.1], [[0.5, 2.5, 0.5, 2.5, 1]]])
def test_lags_that_make_inflows_grow_get_a_warning(lags):
    with pytest.warns(UserWarning, match="grow without end"):
        hydrogym.load(one_river(lags))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "spec", [one_river([0.99]), one_river([1.2, -0.4]), one_river([[0.3, 2.5, 0.3, 2.5, 1]]), "brazil-droughts"]
)
def test_large_coefficients_alone_get_none(spec):
    assert hydrogym.load(spec).process.inflow_lags is not None


def test_lags_of_zero_leave_the_task_as_it_was():
    assert hydrogym.load(one_river([0, 0], [3])).fingerprint == hydrogym.load(one_river([])).fingerprint


def test_the_fingerprint_has_the_lags_and_the_past(tmp_path):
    changes = [("0.15}", "0.15}"), ("0.15}", "0.16}"), ("upper: 20,", "upper: 21,")]
    assert len({load_changed(tmp_path, *change).fingerprint for change in changes}) == 3


def test_a_chain_takes_one_coefficient_for_each_river_or_for_all():
    spec = plain_task(hydrogym.load(CASES / "dry-spells.yaml"))
    chain = hydrogym.load(spec).process
    shapes = [np.full((2, 5, 1), 0.3), np.full((2, 5, 1, 2), 0.3), np.full((2, 5, 1, 1, 1), 0.3) * np.eye(2)]
    chains = [dataclasses.replace(chain, inflow_lags=lags, past_inflows=[4]) for lags in shapes]
    assert len({hydrogym.load(spec | {"process": each}).fingerprint for each in chains}) == 1
    with pytest.raises(HydrogymError, match=r"inflow_lags.*should have the shape"):
        hydrogym.load(spec | {"process": dataclasses.replace(chain, inflow_lags=np.ones((2, 6, 1)))})


@pytest.mark.parametrize(
    ("timing", "shown"),
    [
        ("decide_first", [(8, 4, 6), (6, 8, 6), (6, 6, 5.5)]),
        ("inflow_first", [(6, 8, 6), (6, 6, 5.5), (5.5, 6, 5.25)]),
    ],
)
def test_an_episode_follows_the_manuals_rule(timing, shown):
    env = HydroEnv(one_river([0.5, 0.25], [8, 4], capacity=100, timing=timing))
    observations = [env.reset(seed=0)[0], *(env.step(np.array([-1.0]))[0] for _ in range(2))]
    seen = [named(env, observation) for observation in observations]
    names = ("inflow:lake", "earlier_inflow:lake:1", "expected_inflow:lake")
    np.testing.assert_allclose([[each[name] for name in names] for each in seen], shown, rtol=1e-5)
    np.testing.assert_allclose([each["volume:lake"] for each in seen], [5, 11, 17], rtol=1e-5)
    assert env.knowledge().earlier_inflows == {names[1]: pytest.approx([shown[2][1]])}


@pytest.mark.parametrize("draw", [random_spec, market_spec, state_spec])
@pytest.mark.parametrize("seed", range(10))
def test_the_three_simulators_agree_and_the_task_is_written_whole(seed, draw):
    task, rng = hydrogym.load(lagged_spec(seed, draw, dries=seed % 2)), np.random.default_rng(seed)
    assert hydrogym.load(plain_task(task)).fingerprint == task.fingerprint
    kind = ["belief", "raw"][seed % 3 == 0]
    envs = gymnasium.make_vec("hydrogym/Hydro-v0", 6, task=task, observation=kind)
    observation, _ = envs.reset(seed=seed)
    course = task.information.along(envs.unwrapped._simulator.run.path.astype(int))
    simulator = DifferentiableSimulator(task, kind, torch.float64)
    paths = simulator._along(course)
    state = simulator.initial(paths)
    for stage in range(task.stages - 1):
        assert envs.observation_space.contains(observation)
        np.testing.assert_allclose(simulator.observe(paths, stage, state), observation, atol=1e-4)
        np.testing.assert_allclose(envs.unwrapped.knowledge().observation(kind), observation, atol=1e-4)
        action = rng.uniform(-1, 1, envs.action_space.shape)
        observation = envs.step(action)[0]
        state = simulator.step(paths, stage, state, torch.tensor((action + 1) / 2 * task.system.max_flow)).volume


@pytest.mark.parametrize("seed", range(20))
def test_forecasts_are_the_means_over_all_paths_that_look_the_same(seed):
    task = hydrogym.load(lagged_spec(seed, dries=seed % 2))
    first, information = task.system.inflow_first, task.information
    chance, price, inflow, signals = zip(*paths_of(task.process, first), strict=True)
    chance, price, inflow = map(np.array, (chance, price, inflow))
    snow = np.array([each["snow"] for each in signals]) * bool(task.sees)
    row = len(chance) // 2
    course = information.along(hydrogym.model.process.state_path(task.process, row)[:, None])
    for stage in range(task.stages - 1):
        shown = np.hstack(
            [
                each.reshape(len(chance), -1)
                for each in (price[:, : stage + 1], inflow[:, : stage + first], snow[:, : stage + 1])
            ]
        )
        weight = chance * (shown == shown[row]).all(axis=1)
        expected = np.einsum("p,ptr->tr", weight / weight.sum(), inflow)
        knowledge, _ = knowledge_at(course, stage, course.tree.initial)
        np.testing.assert_allclose(knowledge.forecast().inflow[:, 0], expected[stage:], atol=1e-9)
        following = np.vstack([expected, 0 * expected[0]])[stage + first]
        np.testing.assert_allclose(knowledge.expected_inflow[0], following, atol=1e-9)
