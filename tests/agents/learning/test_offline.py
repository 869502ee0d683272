import pytest

import agents
from hydrogym import HydrogymError


def test_trajectories_are_exported_as_a_minari_dataset(tmp_path, monkeypatch):
    import minari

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
