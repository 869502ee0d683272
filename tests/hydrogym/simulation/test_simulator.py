import gymnasium
import numpy as np
import pytest
from random_tasks import make, one_dam

from hydrogym import HydrogymError
from hydrogym.env import HydroEnv


def test_scenarios_are_drawn_with_their_probabilities():
    envs = gymnasium.make_vec("hydrogym/Hydro-v0", num_envs=20_000, task="hidden-inflow", debug=True)
    share = np.bincount(envs.reset(seed=0)[1]["scenario"]) / 20_000
    np.testing.assert_allclose(share, envs.task.process.probability, atol=0.012)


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
