import gymnasium
import numpy as np
import pytest
from independent_lp import independent_optimum, paths_of
from random_tasks import (
    CASES,
    close,
    discounted_spec,
    feasible_task,
    head_spec,
    lagged_spec,
    make,
    market_spec,
    one_dam,
    random_spec,
    state_spec,
)

import agents
import hydrogym
import oracle
from hydrogym.simulation.replay import knowledge_at, replay
from hydrogym.wrappers import AddCalendar
from oracle.critic import critic as critic_module

PLAIN = {"kind": "markov", "delays": False, "rules": "physical"}
SPECS = {
    "plain": lambda seed: random_spec(seed, **PLAIN),
    "discount": lambda seed: discounted_spec(seed, **PLAIN),
    "market": lambda seed: market_spec(seed, kind="markov", delays=False),
    "state": lambda seed: state_spec(seed, kind="markov"),
    "lags": lagged_spec,
}


def random_play(task, seed):
    """On the whole tree: the replay, and the observations and actions at its inner nodes."""
    course = task.information.course
    played = replay(course, agents.make_policy(task, "random", seed=seed))
    stages = range(task.stages - 1)
    shown = [knowledge_at(course, t, played.state[course.tree.stage(t)])[0].observation() for t in stages]
    return played, np.vstack(shown), task.system.action(played.flow)


def what_is_left(spec, task, path, stage, levels):
    """The paths that look like `path` up to `stage`, as a task that starts there."""
    first = spec["timing"] == "inflow_first"

    def seen(price, inflow, signals):
        return [price[: stage + 1], inflow[: stage + first], *(signals[name][: stage + 1] for name in task.sees)]

    alike = [p for p in paths_of(task.process, first) if all(map(np.array_equal, seen(*p[1:]), seen(*path[1:])))]
    chance, price, inflow, signals = zip(*alike, strict=True)
    signals = {name: np.array([each[name][stage:] for each in signals]) for name in signals[0]}
    process = hydrogym.Scenarios(
        np.array(chance) / sum(chance), np.array(price)[:, stage:], np.array(inflow)[:, stage:], signals
    )
    dams = zip(spec["reservoirs"], levels.tolist(), task.system.shortfall_cost.tolist(), strict=True)
    return spec | {
        "process": process,
        "reservoirs": [dam | {"initial": level, "shortfall_cost": cost} for dam, level, cost in dams],
    }


def value_or_none(critic, observation):
    """Scenarios may share an observation and not their future."""
    try:
        return critic.value(observation)
    except hydrogym.HydrogymError as error:
        if "does not determine" in str(error):
            return None
        raise


@pytest.mark.parametrize("seed", range(30))
def test_values_at_a_random_agents_states_are_those_of_the_independent_lp(seed):
    spec = discounted_spec(seed, delays=False, rules="physical", operating=False)
    task, rng = hydrogym.load(spec), np.random.default_rng(seed)
    env = make(task, debug=True)
    critic = oracle.Critic(task)
    first = spec["timing"] == "inflow_first"
    observation, info = env.reset(seed=seed)
    simulator = env.unwrapped._simulator
    rows = simulator.run.path[:, 0].astype(int)
    times, process = np.arange(task.stages), task.information.process
    inflow = process.inflow[rows[:-1] if first else rows[1:], times[:-1]]
    path = (1, process.price[rows, times], inflow, {k: v[rows, times] for k, v in process.signals.items()})
    for stage in range(task.stages - 1):
        expected = spec["discount"] ** stage * independent_optimum(
            what_is_left(spec, task, path, stage, info["true_volume"])
        )
        value = value_or_none(critic, observation)
        if value is not None or isinstance(task.process, hydrogym.MarkovChain):
            assert value == pytest.approx(expected, abs=critic.error)
        observation, *_, info = env.step(rng.uniform(-1, 1, env.action_space.shape))
    assert critic.value(observation) == 0


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", SPECS)
def test_an_agents_expected_losses_add_up_to_its_gap(kind, seed):
    spec = SPECS[kind](seed)
    task = hydrogym.load(spec)
    critic = oracle.Critic(task)
    played, observations, actions = random_play(task, seed)
    value = critic.value(observations)
    losses = value - critic.action_value(observations, actions)
    assert losses.min() > -critic.error
    gap = independent_optimum(spec) - played.value
    assert losses @ task.tree.probability[: task.tree.inner] == pytest.approx(gap, abs=2 * critic.error)
    assert critic.action_value(observations, critic.action(observations)) == pytest.approx(value, abs=critic.error)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", [*SPECS, "head"])
def test_a_value_function_agrees_with_the_tree_as_closely_as_it_says(kind, seed, monkeypatch):
    task = hydrogym.load(SPECS[kind](seed) if kind in SPECS else head_spec(seed, kind="markov", delays=False))
    _, observations, actions = random_play(task, seed)
    exact = oracle.Critic(task)
    monkeypatch.setattr(critic_module, "_EXACT_NODES", 0)
    fitted = oracle.Critic(task, time_limit=0.5)
    chance = task.tree.probability[: task.tree.inner] / (task.stages - 1)
    for ask in (lambda critic: critic.value(observations), lambda critic: critic.action_value(observations, actions)):
        excess = ask(fitted) - ask(exact)
        assert excess.min() > -exact.error - fitted.error
        assert chance @ excess <= exact.error + fitted.error


def forked_returns(task, policy, options, copies):
    """One episode's observation at a chosen start, and the returns of its forks."""
    envs = gymnasium.make_vec("hydrogym/Hydro-v0", num_envs=copies, task=task)
    observations, _ = envs.reset(seed=[3] * copies, options=options)
    forks, returns = envs.unwrapped.fork(0), 0
    for _ in range(task.stages - options["time"]):
        returns += forks.step(task.system.action(policy(forks.knowledge())))[1]
    return observations[0], returns


@pytest.mark.parametrize(
    "name",
    [
        "nordic-year",
        CASES / "one-lake.yaml",
        pytest.param("waitaki-licensed", marks=pytest.mark.slow),
        pytest.param("nordic-continuous", marks=pytest.mark.slow),
    ],
)
def test_the_means_of_forks_under_the_oracle_agree_with_the_critic(name):
    task = hydrogym.load(name)
    critic, policy = oracle.Critic(task, time_limit=15), agents.make_policy(task, "oracle")
    for share, fill in ((0.1, 0.02), (0.5, 1.0), (0.9, 0.4)):
        options = {"time": 1 + int(share * (task.stages - 1)), "levels": fill * task.system.capacity}
        observation, returns = forked_returns(task, policy, options, 1000)
        stderr = returns.std() / len(returns) ** 0.5
        assert critic.value(observation) == pytest.approx(returns.mean(), abs=critic.error + 4 * stderr)
    assert critic.error < 0.05 * abs(critic.value(make(task).reset(seed=0)[0]))


def test_any_shape_of_batch_is_kept_and_an_end_is_worth_nothing():
    task = hydrogym.load(one_dam([10, 30, 20], capacity=10, initial=5, max_flow=4, terminal_weight=0))
    critic, env = oracle.Critic(task), make(task)
    shown = np.array([env.reset(seed=0)[0], env.step([-1])[0], env.step([1])[0]])
    assert critic.value(shown) == close([140, 80, 0], 1e-5)
    assert critic.action_value(shown, [[-1], [-1], [1]]) == close([80, 0, 0], 1e-5)
    assert critic.action(shown).tolist() == [[1], [1], [-1]]
    assert critic.value(shown.reshape(3, 1, -1)).shape == (3, 1)
    assert critic.value(shown[0]).shape == ()
    assert critic.action(shown[:0]).shape == (0, 1)


def test_a_level_from_which_paper_rules_must_be_broken_has_no_finite_value():
    task = hydrogym.load(one_dam([10, 10, 10, 10], 6, capacity=10, initial=2, max_flow=4, rules="paper"))
    critic, env = oracle.Critic(task), make(task)
    safe, doomed = (env.reset(options={"levels": [level]})[0] for level in (4, 9))
    assert np.isfinite(critic.value(safe))
    assert critic.value(doomed) == critic.action_value(safe, [-1]) == -np.inf


@pytest.mark.parametrize("seed", range(5))
def test_under_paper_rules_the_first_value_is_the_optimum(seed):
    task, solution = feasible_task(seed, rules="paper", delays=False, kind="markov")
    critic, roots = oracle.Critic(task), task.tree.roots
    values = critic.value(knowledge_at(task.information.course, 0, task.tree.initial)[0].observation())
    assert values @ task.tree.probability[:roots] == pytest.approx(solution.value, abs=critic.error)


def test_an_observation_that_two_histories_share_is_refused_only_if_their_futures_differ():
    def critic_and_observation(last_prices):
        price = [[10, 20, 15, 15, last_prices[0], 5], [10, 30, 15, 15, last_prices[1], 5]]
        process = hydrogym.Scenarios([0.5, 0.5], price, np.zeros((2, 5)))
        task = hydrogym.load(one_dam([0] * 6) | {"process": process})
        return oracle.Critic(task), make(task).reset(seed=0, options={"time": 3})[0]

    critic, observation = critic_and_observation([40, 40])
    assert critic.value(observation) == close(4 * 40 + 15, 1e-5)
    critic, observation = critic_and_observation([40, 8])
    with pytest.raises(hydrogym.HydrogymError, match="observation 0, at time 3, does not determine the value"):
        critic.value(observation)


def test_observations_that_hide_the_belief_or_are_not_the_tasks_are_refused():
    critic = oracle.Critic("nordic-year")
    observation = make("nordic-year").reset(seed=0, options={"time": 9})[0]
    changed = [observation + 0.01 * np.eye(len(observation))[entry] for entry in (0, 2, 4)]
    causes = {
        'does not determine the value.*observation="belief"': make("nordic-year", observation="raw").reset(seed=0)[0],
        "entries.*wrapper": AddCalendar(make("nordic-year")).reset(seed=0)[0],
        "its time is none": changed[0],
        "never shows those figures": changed[1],
        "not one of this task": changed[2],
        "outside the observation space": observation + 100,
        "finite numbers": observation * np.nan,
    }
    for cause, given in causes.items():
        with pytest.raises(hydrogym.HydrogymError, match=cause):
            critic.value(given)
    with pytest.raises(hydrogym.HydrogymError, match=r"actions must have the shape \(1,\)"):
        critic.action_value(observation, [0, 0])


@pytest.mark.parametrize(
    ("task", "cause"),
    [
        ("waitaki-cautious", "does not cover `risk`"),
        (CASES / "hidden-inflow-late.yaml", "late inflow reports"),
        (one_dam([1, 2, 3], capacity=1e12), "smaller capacity"),
    ],
)
def test_a_task_whose_observations_cannot_give_values_is_refused(task, cause):
    with pytest.raises(hydrogym.HydrogymError, match=cause):
        oracle.Critic(task)


def test_one_observation_goes_with_many_actions():
    task = hydrogym.load(one_dam([10, 30, 20], capacity=10, initial=5, max_flow=4, terminal_weight=0))
    values = oracle.Critic(task).action_value(make(task).reset(seed=0)[0], [[-1], [0], [1]])
    assert values == close([80, 60 + 60, 120 + 20], 1e-5)


def test_where_the_lp_buys_water_the_error_covers_states_other_than_the_first():
    inflow = np.repeat([[[4, 1]], [[-2, -1]]], 4, axis=1)
    chain = hydrogym.MarkovChain([0, 1], [[0.8, 0.2], [0.2, 0.8]], np.repeat([[20], [50]], 5, axis=1), inflow)
    task = {
        "timing": "inflow_first",
        "reservoirs": [{"name": "up", "capacity": 12, "initial": 12}, {"name": "low", "capacity": 6, "initial": 6}],
        "waterways": [
            {"name": "turbine", "from": "up", "to": "low", "max_flow": 4},
            {"name": "pump", "from": "low", "to": "up", "max_flow": 2, "energy": -1.2},
        ],
        "process": chain,
    }
    with pytest.warns(hydrogym.HydrogymWarning, match="below their bounds"):
        critic = oracle.Critic(task)
    observation, _ = make(task).reset(seed=0, options={"levels": {"up": 3, "volume:low": 3}})
    assert critic.action_value(observation, [-1, 1]) <= critic.value(observation) + critic.error
