import pickle
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from random_tasks import CASES, one_dam, random_spec
from stable_baselines3.common.env_checker import check_env as check_for_sb3

import hydrogym
from hydrogym import HydrogymError
from hydrogym.env import HydroEnv

TASKS = hydrogym.builtin_tasks()


def make(task, **options):
    return gymnasium.make("hydrogym/Hydro-v0", task=task, **options)


@pytest.fixture(params=[np.inf, 0], ids=["interpreted", "compiled"])
def kernels(request, monkeypatch):
    """Left alone, which of the two a test gets depends on the tests that ran before it."""
    monkeypatch.setattr("hydrogym.compiled.INTERPRETED_WORK", request.param)


def named(env, observation):
    env = env.unwrapped
    return dict(zip(env.observation_names, observation * env.observation_scale + env.observation_centre, strict=True))


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("observation", ["belief", "raw"])
@pytest.mark.parametrize("name", TASKS)
@pytest.mark.filterwarnings("error")
def test_every_built_in_task_passes_both_checkers(name, observation):
    check_env(make(name, observation=observation).unwrapped)
    check_for_sb3(make(name, observation=observation).unwrapped)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("source", [*TASKS, *range(25)])
def test_scalar_and_vector_agree_across_episode_ends(source, mode):
    task = hydrogym.load(source if isinstance(source, str) else random_spec(source))
    native = gymnasium.make_vec("hydrogym/Hydro-v0", num_envs=3, task=task, autoreset_mode=mode)
    looped = gymnasium.vector.SyncVectorEnv([lambda: HydroEnv(task)] * 3, autoreset_mode=mode)
    assert native.metadata["autoreset_mode"] is mode
    np.testing.assert_array_equal(native.reset(seed=7)[0], looped.reset(seed=7)[0])
    native.action_space.seed(0)
    ends = 0
    for _ in range(2 * task.stages + 3):
        action = native.action_space.sample()
        *ours, info = native.step(action)
        *theirs, their_info = looped.step(action)
        for one, other in zip(ours, theirs, strict=True):
            np.testing.assert_array_equal(one, other)
        for copy in np.flatnonzero(their_info.get("_final_obs", [])):
            np.testing.assert_array_equal(info["final_obs"][copy], their_info["final_obs"][copy])
        assert ours[0] in native.observation_space
        ends += ours[2].sum()
    assert ends >= 6


@pytest.mark.parametrize("name", [*TASKS, CASES / "hidden-inflow-late.yaml"])
def test_a_pickled_environment_goes_on_as_the_original_does(name):
    env = make(name)
    env.reset(seed=1)
    action = np.zeros(env.action_space.shape, dtype=np.float32)
    env.step(action)
    twin = pickle.loads(pickle.dumps(env))
    np.testing.assert_equal(env.step(action), twin.step(action))
    np.testing.assert_equal(env.reset(), twin.reset())


@pytest.mark.parametrize("seed", range(60))
def test_water_is_conserved_and_executed_flows_are_feasible_and_fixed(seed):
    task = hydrogym.load(random_spec(seed, kind="scenarios"))
    system, env, again = task.system, HydroEnv(task, debug=True), HydroEnv(task)
    _, info = env.reset(seed=seed)
    again.reset(seed=seed)
    rng, ended, inflows = np.random.default_rng(seed), False, iter(task.process.inflow[info["scenario"]])
    while not ended:
        before, inflow = info["true_volume"], next(inflows)
        _, _, ended, truncated, info = env.step(rng.uniform(-1.5, 1.5, len(system.waterways)))
        flows, after = info["flows"], info["true_volume"]
        assert not truncated
        np.testing.assert_allclose(
            after, before + inflow + system.balance @ flows - info["spill"] + info["shortfall"], atol=1e-12
        )
        assert ((flows >= 0) & (flows <= system.max_flow)).all()
        assert (system.shared @ flows <= system.shared_max_flow + 1e-12).all()
        assert (system.draw @ flows <= np.maximum(before + system.inflow_first * inflow, 0) + 1e-12).all()
        assert (info["shortfall"] <= np.maximum(-inflow, 0) + 1e-12).all()
        assert (info["spill"] * (system.capacity - after) == 0).all()
        np.testing.assert_allclose(again.step(system.action(flows))[4]["flows"], flows, atol=1e-12)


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


def test_scenarios_are_drawn_with_their_probabilities():
    envs = gymnasium.make_vec("hydrogym/Hydro-v0", num_envs=20_000, task="hidden-inflow", debug=True)
    share = np.bincount(envs.reset(seed=0)[1]["scenario"]) / 20_000
    np.testing.assert_allclose(share, envs.task.process.probability, atol=0.012)


def test_a_forbidden_level_ends_the_episode_under_paper_rules():
    env = make(one_dam([10] * 4, 6, rules="paper"))
    env.reset()
    assert env.step([-1.0])[1:] == (0, True, False, {"flows": [0], "violation": True})
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0.0])


@pytest.mark.parametrize("action", [[np.nan], [np.inf], [0, 0], 0.5, [[0.0]], ["a"], None, [[1], 2]])
def test_a_bad_action_is_a_clear_error_and_changes_nothing(action):
    env = HydroEnv(one_dam([10, 20, 30]))
    env.reset()
    with pytest.raises(HydrogymError, match="an action must be"):
        env.step(action)
    assert env.step([1e300])[1] == 4 * 20


@pytest.mark.parametrize("options", [{"scenario": -1}, {"scenario": 3**5}, {"scenario": "a"}, {"senario": 0}])
def test_a_bad_reset_option_is_a_clear_error(options):
    with pytest.raises(HydrogymError, match="scenario"):
        make("separate-dams").reset(options=options)


def test_importing_hydrogym_and_a_short_episode_load_nothing_heavy():
    code = (
        "import sys, gymnasium, hydrogym; env = gymnasium.make('hydrogym/Hydro-v0', task='hidden-inflow');"
        "env.reset(); env.step(env.action_space.sample());"
        "print([m for m in ('torch', 'highspy', 'scipy', 'matplotlib', 'numba', 'pandas') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
