import minari
import numpy as np
import pytest
from random_tasks import random_spec

import agents
import hydrogym
from hydrogym import HydrogymError


def test_trajectories_are_exported_as_a_minari_dataset(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    agents.export_minari("hidden-inflow", "oracle", "hydrogym/test-v0", episodes=40)
    dataset = minari.load_dataset("hydrogym/test-v0")
    assert (dataset.total_episodes, dataset.total_steps) == (40, 120)
    env, episode, replays = dataset.recover_environment(), dataset[0], []
    for scenario in range(5):
        env.reset(options={"scenario": scenario})
        replays.append([env.step(action)[1] for action in episode.actions])
    assert episode.rewards.tolist() in replays
    assert episode.terminations.tolist() == [False, False, True]
    with pytest.raises(HydrogymError, match="--force"):
        agents.export_minari("hidden-inflow", "even", "hydrogym/test-v0")


@pytest.fixture
def datasets(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    return tmp_path


@pytest.mark.usefixtures("datasets")
@pytest.mark.parametrize("seed", range(6))
def test_a_dataset_of_any_task_recovers_its_environment_and_each_episode(seed):
    task = hydrogym.load(random_spec(seed, rules="physical"))
    agents.export_minari(task, "random", "any/task-v0", episodes=3, observation="raw")
    dataset = minari.load_dataset("any/task-v0")
    env = dataset.recover_environment()
    assert env.unwrapped.task.fingerprint == task.fingerprint
    for episode, metadata in zip(dataset, dataset.storage.get_episode_metadata(range(3)), strict=True):
        np.testing.assert_array_equal(env.reset(seed=metadata["seed"])[0], episode.observations[0])
        assert [env.step(action)[1] for action in episode.actions] == episode.rewards.tolist()


@pytest.mark.usefixtures("datasets")
def test_a_function_is_shown_what_is_recorded_and_normalised_scores_are_ours():
    dataset = agents.export_minari("hidden-inflow", lambda o: o[-1:] / 9, "raw-v0", episodes=5, observation="raw")
    np.testing.assert_allclose(dataset[0].actions[:, 0], dataset[0].observations[:-1, -1] / 9, atol=1e-6)
    result = agents.evaluate("hidden-inflow", "max")
    assert 100 * minari.get_normalized_score(dataset, result.value) == pytest.approx(result.score)


def test_an_id_that_minari_would_refuse_is_refused_before_anything_is_written(datasets):
    with pytest.raises(HydrogymError, match="id looks like"):
        agents.export_minari("hidden-inflow", "even", "h/a-v0")
    assert not list(datasets.iterdir())


@pytest.mark.usefixtures("datasets")
def test_a_recovered_environment_has_a_limit_on_its_steps_that_truncates_nothing():
    env = agents.export_minari("hidden-inflow", "even", "any/limit-v0", episodes=2).recover_environment()
    env.reset(seed=0)
    assert env.spec.max_episode_steps == 4
    assert [env.step(np.zeros(1))[2:4] for _ in range(3)] == [(False, False), (False, False), (True, False)]
