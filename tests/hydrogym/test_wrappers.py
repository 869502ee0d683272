import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from random_tasks import feasible_task, make, one_dam, random_spec

import hydrogym
from agents.sb3 import HydroVecEnv
from hydrogym.env import HydroEnv
from hydrogym.model.process import unroll
from hydrogym.wrappers import (
    AddCalendar,
    AddVectorCalendar,
    ShapeReward,
    ShapeVectorReward,
    VectorWaterValueAction,
    WaterValueAction,
)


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


@pytest.mark.parametrize("seed", range(25))
def test_water_values_and_the_calendar_act_alike_on_one_copy_and_on_many(seed):
    task, options = hydrogym.load(random_spec(seed, rules="physical")), {"observation": ("belief", "raw")[seed % 2]}
    one = AddCalendar(WaterValueAction(make(task, **options)))
    many = AddVectorCalendar(VectorWaterValueAction(gymnasium.make_vec("hydrogym/Hydro-v0", 3, task=task, **options)))
    assert one.reset(seed=2)[0] == pytest.approx(many.reset(seed=0)[0][2])
    for action in np.random.default_rng(seed).uniform(-2, 2, (task.stages - 1, 3, len(task.system.reservoirs))):
        alone, together = one.step(action[2]), many.step(action)
        assert alone[0] in one.observation_space
        assert alone[0] == pytest.approx(together[0][2], abs=1e-5)
        assert alone[1] == pytest.approx(together[1][2])


def either_form(vector, **options):
    """An environment, its water value wrapper, and Gymnasium's wrappers for it."""
    if vector:
        envs = gymnasium.make_vec("hydrogym/Hydro-v0", 1, task="hidden-inflow", **options)
        return envs, VectorWaterValueAction, gymnasium.wrappers.vector
    return make("hidden-inflow", **options), WaterValueAction, gymnasium.wrappers


def flows_of(env):
    env.reset(seed=0)
    return env.step(np.full(env.action_space.shape, -0.1, dtype=np.float32))[4]["flows"].ravel().tolist()


@pytest.mark.parametrize("vector", [False, True])
@pytest.mark.parametrize("twin", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_water_values_act_alike_on_a_raw_environment_that_was_copied_first(vector, twin):
    env, wrapper, _ = either_form(vector, observation="raw")
    assert flows_of(wrapper(twin(env))) == flows_of(wrapper(env))


@pytest.mark.parametrize("vector", [False, True])
def test_water_values_refuse_a_wrapper_inside_that_would_change_their_flows(vector):
    env, wrapper, theirs = either_form(vector)
    with pytest.raises(hydrogym.HydrogymError, match="Put RescaleAction outside"):
        wrapper(theirs.RecordEpisodeStatistics(theirs.RescaleAction(env, np.float32(0), np.float32(1))))
    assert flows_of(wrapper(theirs.ClipAction(env))) == pytest.approx(flows_of(wrapper(env)), abs=1e-6)


def test_water_values_may_have_sticky_flows():
    sticky = gymnasium.wrappers.StickyAction(make("hidden-inflow"), 0.99)
    assert flows_of(WaterValueAction(sticky)) == flows_of(WaterValueAction(make("hidden-inflow")))


def first_flows(task, action):
    env = WaterValueAction(make(task))
    env.reset(seed=0)
    return env.step(np.array(action, dtype=np.float32))[4]["flows"]


@pytest.mark.parametrize("timing", ["decide_first", "inflow_first"])
def test_dear_water_is_held_and_cheap_water_is_sold(timing):
    task = one_dam([10, 12, 9, 11], timing=timing)
    assert first_flows(task, [3]) == pytest.approx([0], abs=1e-3)
    assert first_flows(task, [-3]) == pytest.approx([4], abs=1e-3)


def test_water_values_follow_the_operating_rules():
    rising = [10, 12, 9, 11]
    assert first_flows(one_dam(rising, inflow=3, initial=9, timing="inflow_first"), [3]) == pytest.approx([2], abs=1e-3)
    assert first_flows(one_dam(rising, dam={"min_level": 4, "min_level_cost": 100}), [-3]) == pytest.approx(
        [1], abs=1e-3
    )
    task = one_dam(rising, minimum_flows=[{"waterways": ["turbine"], "min_flow": 1.5, "cost": 100}])
    assert first_flows(task, [3]) == pytest.approx([1.5], abs=1e-3)


@pytest.mark.parametrize("timing", ["decide_first", "inflow_first"])
@pytest.mark.parametrize(("action", "sold"), [(-3, 3), (3, 0)])
def test_a_better_waterway_leaves_the_water_that_a_minimum_flow_needs(timing, action, sold):
    spec = {
        "timing": timing,
        "reservoirs": [{"name": "lake", "capacity": 50, "initial": 5}],
        "waterways": [
            {"name": "canal", "from": "lake", "max_flow": 20},
            {"name": "river", "from": "lake", "max_flow": 2, "energy": 0.5},
        ],
        "minimum_flows": [{"waterways": ["river"], "min_flow": 2, "cost": 100}],
        "process": {"scenarios": [{"probability": 1, "price": [10, 12, 9, 11]}]},
    }
    assert first_flows(hydrogym.load(spec), [action]) == pytest.approx([sold, 2], abs=1e-3)


def test_the_last_entry_may_say_how_abruptly_a_turbine_opens():
    task = one_dam([10, 12, 9, 11])

    def flow(*action):
        env = WaterValueAction(make(task), sharpness=True)
        env.reset(seed=0)
        return env.step(np.array(action))[4]["flows"].item()

    assert flow(1.5, np.log(4)) == pytest.approx(first_flows(task, [1.5]).item(), abs=1e-4)
    assert 2 < flow(0, -3) < flow(0, -1) < flow(0, 3) <= 4
    assert 2 > flow(3, -3) > flow(3, -1) > flow(3, 3) >= 0
    with pytest.raises(hydrogym.HydrogymError, match="one for each reservoir and one for the sharpness"):
        flow(0)


def test_a_pump_runs_when_the_water_above_is_dear():
    task = hydrogym.load("pumped-week")
    pump = task.system.energy < 0
    above = np.arange(2) == task.system.target[pump][0]
    assert first_flows(task, np.where(above, 3, 0))[pump] > 0.9 * task.system.max_flow[pump]
    assert first_flows(task, np.where(above, -3, 0))[pump] < 0.1 * task.system.max_flow[pump]


def test_the_calendar_tells_the_hour_of_the_day():
    env = AddCalendar(make("pumped-week"))
    shown = [env.reset(seed=0)[0], *(env.step(np.zeros(env.action_space.shape))[0] for _ in range(24))]
    hour = np.array(shown)[:, len(env.unwrapped.observation_names)]
    assert hour[[0, 6, 12, 18, 24]] == pytest.approx([0, 1, 0, -1, 0], abs=1e-6)


def test_calendar_entries_have_names_centres_and_scales():
    spec = one_dam([10, 30, 20, 60], [1, 2, 6], units={"period": "month"})
    env = AddCalendar(make(spec))
    env.reset(seed=0)
    figures = env.step(np.zeros(1))[0] * env.observation_scale + env.observation_centre
    shown = dict(zip(env.observation_names, figures, strict=True))
    expected = {"time": 2, "sin:12": 0.5, "cos:6": 0.5, "usual_price": 30, "usual_next_price": 20, "usual_inflow": 2}
    assert {name: shown[name] for name in expected} == pytest.approx(expected, rel=1e-5)
    envs = AddVectorCalendar(gymnasium.make_vec("hydrogym/Hydro-v0", 2, task=spec))
    assert envs.observation_names == env.observation_names
    assert HydroVecEnv(spec, 1, calendar=True).get_attr("observation_names") == [env.observation_names]


@pytest.mark.parametrize("mode", AutoresetMode)
def test_a_vector_environment_and_its_wrappers_state_their_autoreset_mode(mode):
    envs = gymnasium.make_vec("hydrogym/Hydro-v0", 2, task="martingale", autoreset_mode=mode)
    assert envs.autoreset_mode is AddVectorCalendar(ShapeVectorReward(envs)).autoreset_mode is mode
