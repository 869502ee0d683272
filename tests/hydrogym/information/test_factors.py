import gymnasium
import numpy as np
import pytest
from factor_tasks import random_factor_spec
from random_tasks import CASES, make
from scipy import linalg, stats

import hydrogym
from hydrogym import HydrogymError
from hydrogym.simulation.factor_episodes import normals
from hydrogym.simulation.replay import replay
from hydrogym.task.writing import plain_task


def episodes(task, copies, seed=0):
    """Each time's knowledge, observations and true factors, under fixed actions, and the returns."""
    envs = gymnasium.make_vec("hydrogym/Hydro-v0", copies, task=task, debug=True)
    envs.np_random = np.random.default_rng(seed)  # `reset(seed=...)` would make a generator for every copy
    (observation, info), shown, returns = envs.reset(), [], 0
    for _ in range(task.stages - 1):
        shown.append((envs.knowledge(), observation, info["factors"]))
        observation, reward, _, _, info = envs.step(np.full(envs.action_space.shape, -0.3))
        returns += reward
    return shown, returns


def conditional_mean(spec, seen):
    """E[z(t) | all that is seen], from the joint normal distribution. `seen` has (stage, index, series, value)."""
    factors = spec["process"]["factors"]
    count, stages = len(factors["start"]["mean"]), factors["stages"]
    transition, noise = (np.broadcast_to(factors[key], (stages - 1, count, count)) for key in ("transition", "noise"))
    effect = np.eye(stages * count).reshape(stages, count, -1)
    for t in range(1, stages):
        effect[t] += transition[t - 1] @ effect[t - 1]
    draws, mean = (
        linalg.block_diag(factors["start"]["covariance"], *noise),
        effect[:, :, :count] @ factors["start"]["mean"],
    )
    rows, surprises = [], []
    for stage, index, series, value in seen:
        u = np.log(value + series["shift"]) if "form" in series else value
        weights = np.broadcast_to(series["scale"], len(series["mean"]))[index] * series["loading"]
        rows.append(weights @ effect[stage])
        surprises.append(u - series["mean"][index] - weights @ mean[stage])
    rows = np.array(rows)
    return mean[stage] + effect[stage] @ draws @ rows.T @ np.linalg.pinv(rows @ draws @ rows.T, 1e-11) @ surprises


@pytest.mark.parametrize("seed", range(40))
def test_the_filter_agrees_with_conditioning_on_the_whole_history(seed):
    spec = random_factor_spec(seed)
    task, factors, seen = hydrogym.load(spec), spec["process"]["factors"], []
    names, lag = task.system.reservoirs, not task.system.inflow_first
    for stage, (knowledge, observation, _) in enumerate(episodes(task, 1, seed)[0]):
        seen += [
            (stage, stage, factors["price"].get(name, factors["price"]), knowledge.price[0, i])
            for i, name in enumerate(names)
        ]
        seen += [(stage, stage, factors["signals"][name], value[0]) for name, value in knowledge.signals.items()]
        for name, series in factors["inflow"].items() if stage >= lag else ():
            seen.append((stage, stage - lag, series, knowledge.inflow[0, names.index(name)]))
        np.testing.assert_allclose(knowledge.belief[0], conditional_mean(spec, seen), atol=1e-5)
        np.testing.assert_allclose(knowledge.observation(), observation, atol=1e-5)


@pytest.mark.parametrize("seed", range(25))
def test_episodes_have_the_stated_law_and_forecasts_and_drawn_paths_agree_with_them(seed):
    task, copies = hydrogym.load(random_factor_spec(seed)), 10_000
    shown, returns = episodes(task, copies)

    def assert_mean(samples, expected):
        assert (np.abs(samples.mean(axis=0) - expected) <= 4.5 * samples.std(axis=0) / np.sqrt(copies) + 1e-7).all()

    first = shown[0][0].forecast()
    for stage, (knowledge, _, factors) in enumerate(shown):
        mean, covariance = (moment[stage] for moment in task.process.moments)
        assert_mean((factors - mean)[:, :, None] * (factors - mean)[:, None], covariance)
        assert_mean((factors - knowledge.belief)[:, :, None] * knowledge.belief[:, None], 0)
        later = knowledge.forecast()
        assert_mean(
            np.hstack([later.price[0], later.inflow[0]]) - np.hstack([first.price[stage], first.inflow[stage]]), 0
        )
        assert_mean(knowledge.expected_final_price - shown[0][0].expected_final_price, 0)
    course = task.information.draw(copies, np.random.default_rng(seed))
    assert_mean(course.tree.terminal_value - first.terminal_value, 0)
    steady = task.system.flows(np.full(len(task.system.waterways), -0.3))
    assert_mean(replay(course, lambda knowledge: np.tile(steady, (copies, 1))).paid_returns() - returns, 0)


def test_the_normal_draws_are_the_inverse_of_the_distribution():
    draws, centred = np.empty((2, 3000))
    with np.errstate(over="ignore"):
        normals(np.arange(3000, dtype=np.uint64), 1, draws, centred)
    np.testing.assert_allclose(draws, stats.norm.ppf(centred + 0.5), rtol=1e-8)
    assert stats.kstest(draws, "norm").pvalue > 0.01


def test_raw_observations_hold_only_what_is_seen():
    names = {kind: make("snowmelt", observation=kind).unwrapped.observation_names for kind in ("raw", "belief")}
    assert names["raw"] == ("time", "volume:lake", "price", "inflow:lake", "signal:survey")
    assert names["belief"][-4:] == tuple(f"belief:{n}" for n in range(4))
    with pytest.raises(HydrogymError, match="no numbered scenarios"):
        make("snowmelt").reset(options={"scenario": 0})


@pytest.mark.parametrize("seed", range(8))
def test_the_class_the_file_and_the_checked_process_give_one_task(seed):
    spec = random_factor_spec(seed)
    task = hydrogym.load(spec)
    others = (spec | {"process": hydrogym.Factors(**spec["process"]["factors"])}, spec | {"process": task.process})
    assert {hydrogym.load(other).fingerprint for other in (*others, plain_task(task))} == {task.fingerprint}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[0.0, 0.55]", "[0.0, 0.55, 1]", r"line 16: .*transition\[1\]: has 3 values"),
        ("    - [0.0, 0.55]\n", "", r"line 14: .*transition: should have the shape \(2, 2\)"),
        ("0.6975]", "0.01]", "line 17: .*noise: a covariance must be positive semidefinite"),
        ("[-0.04464, 0.6975]", "[0.04, 0.6975]", "line 17: .*must be symmetric"),
        ("[0.0, 0.55]", "[0.0, 5.5]", "line 14: .*transition: makes factor . overflow"),
        ("[3.526, ", "[352.6, ", "line 20: .*price: overflows at time 1"),
        ("[3.526, ", "[", "line 22: .*price.mean: needs one number, or 53 values"),
        ("[0.0, 0.8]", "[0.8]", r"line 36: .*inflow.lake.loading: needs 2 numbers"),
        ("      lake:", "      lak:", "line 29: .*did you mean 'lake'"),
        ("form: log", "form: lognormal", "line 21: .*'linear' or 'log'"),
        ("reservoirs:", "rules: paper\nreservoirs:", "line 2: rules: .*needs 'rules: physical'"),
        ("reservoirs:", "information: {price_delay: 1}\nreservoirs:", "line 2: .*allows no delays"),
    ],
)
def test_a_mistake_in_factors_names_its_place(tmp_path, old, new, message):
    (tmp_path / "t.yaml").write_text(
        (CASES / "one-lake.yaml").read_text(encoding="utf-8").replace(old, new, 1), encoding="utf-8"
    )
    with pytest.raises(HydrogymError, match=message):
        hydrogym.load(tmp_path / "t.yaml")
