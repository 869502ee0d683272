import gymnasium
import numpy as np
import pytest
from random_tasks import feasible_task, make

import hydrogym
from hydrogym.env import HydroEnv
from hydrogym.model.process import unroll
from hydrogym.wrappers import ShapeReward, ShapeVectorReward


@pytest.mark.parametrize("seed", range(40))
def test_shaping_moves_the_value_of_every_policy_by_the_same_amount(seed):
    task, _ = feasible_task(seed)
    process = task.process
    if isinstance(process, hydrogym.MarkovChain):
        process, _ = unroll(process, task.system.inflow_first, "", "")
    env, shifts = ShapeReward(HydroEnv(task)), []
    for rule in (lambda o: -1, lambda o: 1, lambda o: o[1:].sum()):
        shift = 0
        for scenario in np.flatnonzero(process.probability):
            (observation, _), ended = env.reset(options={"scenario": scenario}), False
            while not ended:
                observation, shaped, ended, _, _ = env.step(np.full(env.action_space.shape, rule(observation)))
                shift += process.probability[scenario] * (shaped - env.unwrapped._simulator.run.reward[0])
        shifts.append(shift)
    assert shifts == pytest.approx([shifts[0]] * 3, abs=1e-3)


def rewards(env, steps=15):
    env.reset(seed=0)
    return np.array([env.step(np.full(env.action_space.shape, np.sin(step)))[1] for step in range(steps)])


@pytest.mark.parametrize(
    "wrap",
    [gymnasium.wrappers.NormalizeObservation, lambda env: gymnasium.wrappers.FrameStackObservation(env, 2)],
)
def test_wrappers_beneath_shaping_leave_its_rewards_as_they_are(wrap):
    plain, wrapped = (
        ShapeReward(gymnasium.wrappers.Autoreset(e)) for e in (make("nordic-season"), wrap(make("nordic-season")))
    )
    np.testing.assert_array_equal(rewards(plain), rewards(wrapped))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("kind", ["sync", "async"])
def test_shaping_is_the_same_over_any_vector_environment(kind, mode):
    native = gymnasium.make_vec("hydrogym/Hydro-v0", 2, autoreset_mode=mode)
    options = {"autoreset_mode": mode} | ({"context": "spawn"} if kind == "async" else {})
    theirs = gymnasium.make_vec("hydrogym/Hydro-v0", 2, kind, options)
    shaped = ShapeVectorReward(
        gymnasium.wrappers.vector.DictInfoToList(
            theirs if mode == "SameStep" else gymnasium.wrappers.vector.NormalizeObservation(theirs)
        )
    )
    np.testing.assert_allclose(rewards(shaped), rewards(ShapeVectorReward(native)))
    theirs.close()


def test_shaping_refuses_another_environment():
    with pytest.raises(hydrogym.HydrogymError, match="CartPoleEnv"):
        ShapeReward(gymnasium.make("CartPole-v1"))
