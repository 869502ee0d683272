import pickle
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from factor_tasks import random_factor_spec
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from random_tasks import CASES, make, random_spec
from stable_baselines3.common.env_checker import check_env as check_for_sb3

import hydrogym
from hydrogym.env import HydroEnv

TASKS = hydrogym.builtin_tasks()


@pytest.fixture(params=[np.inf, 0], ids=["interpreted", "compiled"])
def kernels(request, monkeypatch):
    """Left alone, which of the two a test gets depends on the tests that ran before it."""
    monkeypatch.setattr("hydrogym.support.compiled.INTERPRETED_WORK", request.param)


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("observation", ["belief", "raw"])
@pytest.mark.parametrize("name", TASKS)
@pytest.mark.filterwarnings("error")
def test_every_built_in_task_passes_both_checkers(name, observation):
    task, is_drawn = hydrogym.load(name), observation == "belief"  # a picture does not depend on the observation
    check_env(make(task, observation=observation).unwrapped, skip_render_check=not is_drawn)
    check_for_sb3(make(task, observation=observation).unwrapped)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("source", [*TASKS, *range(25), *range(-6, 0)])
def test_scalar_and_vector_agree_across_episode_ends(source, mode):
    task = hydrogym.load(
        source if isinstance(source, str) else random_spec(source) if source >= 0 else random_factor_spec(-source)
    )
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


def test_importing_hydrogym_and_a_short_episode_load_nothing_heavy():
    code = (
        "import sys, gymnasium, hydrogym; env = gymnasium.make('hydrogym/Hydro-v0', task='hidden-inflow');"
        "env.reset(); env.step(env.action_space.sample());"
        "print([m for m in ('torch', 'highspy', 'scipy', 'matplotlib', 'numba', 'pandas') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_each_built_in_task_has_an_id():
    assert gymnasium.make("hydrogym/NordicYear-v0").unwrapped.task.name == "nordic-year"
    assert gymnasium.make_vec("hydrogym/Basin10-v0", 2).unwrapped.task.name == "basin-10"
    named = {spec.kwargs.get("task") for spec in gymnasium.registry.values() if spec.namespace == "hydrogym"}
    assert named == {None, *hydrogym.builtin_tasks()}


@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_truncation_and_partial_resets_are_those_of_gymnasium(mode):
    options = {"id": "hydrogym/NordicSeason-v0", "num_envs": 3, "max_episode_steps": 4}
    ours = gymnasium.make_vec(**options, autoreset_mode=mode)
    theirs = gymnasium.make_vec(**options, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode})
    assert ours.reset(seed=0)[0] == pytest.approx(theirs.reset(seed=0)[0])
    for step in range(12):
        found, expected = (env.step(np.zeros((3, 1))) for env in (ours, theirs))
        for a, b in zip(found[:4], expected[:4], strict=True):
            assert a.astype(float) == pytest.approx(b.astype(float))
        mask = np.array([False, step == 1, False]) | (found[3] & (mode is AutoresetMode.DISABLED))
        if mask.any():
            found, expected = (env.reset(options={"reset_mask": mask})[0] for env in (ours, theirs))
            assert found == pytest.approx(expected)
