import gymnasium
import numpy as np
import pytest

from agents.sb3 import HydroVecEnv
from hydrogym.env import HydroEnv
from hydrogym.wrappers import ShapeReward, ShapeVectorReward


@pytest.mark.parametrize("task", ["nordic-season", "separate-dams"])
def test_the_adapter_and_the_vector_wrapper_agree_with_scalar_environments(task):
    from stable_baselines3.common.vec_env import DummyVecEnv

    def scalar():
        return ShapeReward(HydroEnv(task))

    ours, theirs = HydroVecEnv(task, 3, shaping=True), DummyVecEnv([scalar] * 3)
    native, looped = (
        ShapeVectorReward(gymnasium.make_vec("hydrogym/Hydro-v0", 3, task=task)),
        gymnasium.vector.SyncVectorEnv([scalar] * 3),
    )
    ours.seed(4), theirs.seed(4), native.reset(seed=4), looped.reset(seed=4)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    for action in np.random.default_rng(0).uniform(-1, 0.5, (20, 3, *ours.action_space.shape)):
        (*one, infos), (*other, their_infos) = ours.step(action), theirs.step(action)
        for a, b in zip(one, other, strict=True):
            np.testing.assert_allclose(a, b, rtol=1e-6)
        np.testing.assert_equal(*([i.get("terminal_observation") for i in each] for each in (infos, their_infos)))
        np.testing.assert_allclose(native.step(action)[1], looped.step(action)[1])
