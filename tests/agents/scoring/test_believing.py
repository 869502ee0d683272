import dataclasses
import json

import gymnasium
import numpy as np
import pytest
from random_tasks import CASES, close, lagged_spec, make, market_spec, named, one_dam, random_spec, state_spec
from typer.testing import CliRunner

import agents
import hydrogym
import oracle
from agents.playing.rollouts import roll_out
from agents.sb3 import HydroVecEnv
from hydrogym.differentiable import DifferentiableSimulator
from hydrogym.simulation.instruments.believing import seen_through
from hydrogym.simulation.replay import knowledge_at
from hydrogym.task.writing import plain_task
from hydrogym.wrappers import AddCalendar, WaterValueAction
from hydrogym_cli.main import app

PLAIN = {"delays": False, "rules": "physical"}
DRAWS = {
    "chain": lambda seed: random_spec(seed, kind="markov", **PLAIN),
    "scenarios": lambda seed: random_spec(seed, kind="scenarios", **PLAIN),
    "market": lambda seed: market_spec(seed, kind="markov", delays=False),
    "state": lambda seed: state_spec(seed, kind="markov"),
    "lags": lagged_spec,
}


def wrong_model(spec, seed):
    """Another chain for the same plant, with lags on odd seeds where the task has them."""
    rng, truth = np.random.default_rng(seed), hydrogym.load(spec).process
    _, stages, prices = truth.price.shape
    signals = {name: rng.choice(values.ravel(), (3, stages)) for name, values in truth.signals.items()}
    figures = rng.uniform(5, 20, (3, stages, prices)), rng.uniform(0, 3, (3, *truth.inflow.shape[1:]))
    chain = hydrogym.MarkovChain(rng.dirichlet(np.ones(3)), rng.dirichlet(np.ones(3), (1, 3)), *figures, signals)
    if seed % 2 and getattr(truth, "inflow_lags", None) is not None:
        chain = dataclasses.replace(truth, price=truth.price * 0.7 + 3, inflow=truth.inflow * 1.5)
    return hydrogym.load(spec | {"process": chain})


def with_prices(name, factor):
    task = hydrogym.load(name)
    process = dataclasses.replace(task.process, price=factor * task.process.price)
    return dataclasses.replace(task, process=process, name="dearer")


def continuous_pair():
    """A task on factors, and a chain with its plant."""
    factors = hydrogym.load(CASES / "one-lake.yaml")
    process = factors.process
    chain = hydrogym.MarkovChain([0.5, 0.5], [[0.8, 0.2], [0.2, 0.8]], process.price[[1, -2]], process.inflow[[-2, 1]])
    return factors, hydrogym.load(plain_task(factors) | {"process": chain, "information": {}})


@pytest.mark.parametrize("name", ["hidden-inflow", "nordic-year", CASES / "hidden-inflow-late.yaml"])
def test_believing_in_the_task_itself_changes_nothing(name):
    same = plain_task(hydrogym.load(name))
    for agent in ("even", "oracle"):
        assert agents.evaluate(name, agent, believes=same) == agents.evaluate(name, agent)
    assert make(name, believes=same).reset(seed=0)[0].tolist() == make(name).reset(seed=0)[0].tolist()


@pytest.mark.parametrize("name", ["nordic-year", CASES / "one-lake.yaml", CASES / "dry-spells.yaml"])
def test_a_twin_of_the_task_infers_what_the_task_knows(name):
    task, twin = hydrogym.load(name), hydrogym.load(plain_task(hydrogym.load(name)))
    course = task.information.draw(20, np.random.default_rng(0))
    seen = seen_through(twin, course)
    for stage in range(task.stages - 1):
        ours, theirs = (knowledge_at(each, stage, course.tree.initial)[0].observation() for each in (course, seen))
        assert theirs == pytest.approx(ours, abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", DRAWS)
def test_no_agent_passes_the_true_bound_with_a_wrong_model(kind, seed):
    spec = DRAWS[kind](seed)
    task, model = hydrogym.load(spec), wrong_model(spec, seed)
    solution = oracle.solve(task)
    for agent in ("oracle", "mpc", "even"):
        result = agents.evaluate(task, agent, believes=model, solution=solution)
        assert result.upper_bound == solution.upper_bound
        assert result.stderr == 0
        assert result.value <= solution.upper_bound + 1e-6 * task.money_scale


def test_a_wrong_model_costs_its_oracle_and_the_scale_of_scores_stays():
    right, wrong = (agents.evaluate("nordic-year", "oracle", believes=with_prices("nordic-year", f)) for f in (1, 1.5))
    assert wrong.value < right.value - 10 * wrong.stderr
    even = agents.evaluate("nordic-year", "even").value
    assert wrong.score == close(100 * (wrong.value - even) / (wrong.upper_bound - even))


@pytest.mark.parametrize("order", [1, -1])
def test_the_environment_shows_what_evaluation_does_between_a_chain_and_factors(order):
    task, model = continuous_pair()[::order]
    policy = agents.make_policy(model, "mpc")
    played = roll_out(task, policy, 3, [0, 1, 2], model=model)
    env = make(task, believes=model)
    observation, _ = env.reset(seed=1)
    assert env.observation_space == make(model).observation_space
    for stage in range(task.stages - 1):
        assert observation == pytest.approx(played.observation[stage, 1], abs=1e-5)
        assert observation == pytest.approx(env.unwrapped.knowledge().observation()[0], abs=1e-5)
        observation, *_ = env.step(played.action[stage, 1])
        assert observation in env.observation_space
    result = agents.evaluate(task, "oracle", believes=model, episodes=200)
    assert result.value < result.upper_bound + 3 * result.stderr


@pytest.mark.parametrize("order", [1, -1])
def test_a_fork_keeps_the_models_past_and_shows_its_own_future(order):
    task, model = continuous_pair()[::order]
    env, plain = make(task, believes=model), make(task)
    observation = env.reset(seed=0, options={"time": 3})[0]
    plain.reset(seed=0, options={"time": 3})
    fork, true_fork = env.unwrapped.fork(1), plain.unwrapped.fork(1)
    assert fork.knowledge().observation()[0] == pytest.approx(observation, abs=1e-5)
    assert fork.step([0.0])[1] == true_fork.step([0.0])[1]
    assert fork.knowledge().price == close(true_fork.knowledge().price)


def test_figures_beyond_the_model_stay_finite_and_in_order():
    prices = [-500, 5, 12, 18, 40, 1e6]
    truth = hydrogym.Scenarios(np.full(6, 1 / 6), [[price, 10, 10] for price in prices], np.zeros((6, 2)))
    model = hydrogym.MarkovChain([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], [[10] * 3, [20] * 3], np.zeros((2, 2)))
    env = make(one_dam([0] * 3) | {"process": truth}, believes=one_dam([0] * 3) | {"process": model})
    shown = [named(env, env.reset(options={"scenario": n})[0]) for n in range(6)]
    assert [each["price"] for each in shown] == close([10, 10, 12, 18, 20, 20], 1e-6)
    assert [each["expected_price"] for each in shown] == close([11, 11, 12.6, 17.4, 19, 19], 1e-6)


def test_another_plant_or_horizon_is_refused_with_the_difference():
    def chain(stages=3, **options):
        process = hydrogym.MarkovChain([1], [[1]], [[10] * stages], np.ones((1, stages - 1)))
        return one_dam([0] * stages, **options) | {"process": process}

    causes = {
        r"reservoirs\[lake\].capacity is 10.0 in the task, but 12.0 in the model": chain(capacity=12),
        "The task has 3 times, and the model 4": chain(4),
        "discount is not given in the task, but 0.9": chain(discount=0.9),
        "a model must be a chain or factors": one_dam([1, 2, 3]),
        "late reports": chain(information={"price_delay": 1}),
    }
    for cause, model in causes.items():
        with pytest.raises(hydrogym.HydrogymError, match=cause):
            make(chain(), believes=model)


def test_a_plan_on_the_models_tree_is_refused():
    model = with_prices("nordic-season", 2)
    with pytest.raises(hydrogym.HydrogymError, match="solver 'markov'"):
        agents.evaluate("nordic-season", oracle.solve(model, "tree").policy, believes=model)


def test_wrappers_and_gradients_go_by_the_model():
    task, model = hydrogym.load("nordic-season"), with_prices("nordic-season", 1.2)
    env = AddCalendar(WaterValueAction(make(task, believes=model)))
    assert env.observation_space == AddCalendar(make(model)).observation_space
    env.reset(seed=0)
    assert env.step([-3])[1] > 0
    simulator = DifferentiableSimulator(task, believes=model)
    paths = simulator.sample(50)
    shown = simulator.observe(paths, 0, simulator.initial(paths)).numpy()
    envs = gymnasium.make_vec("hydrogym/Hydro-v0", num_envs=500, task=task, believes=model)
    possible = envs.reset(seed=0)[0]
    assert np.abs(shown[:, None] - possible).max(axis=2).min(axis=1).max() < 1e-5


@pytest.mark.parametrize("algo", ["ppo", "pathwise"])
def test_a_run_plays_through_the_model_that_it_went_by(algo, tmp_path):
    task, model = hydrogym.load("nordic-season"), with_prices("nordic-season", 1.3)
    short = {"steps": 2000, "settings": {"checkpoints": 1, "validation_episodes": 8}}
    on_the_model = agents.train(model, algo, out=tmp_path / "model", **short)
    through_it = agents.train(task, algo, out=tmp_path / "through", believes=model, **short)
    for run in (on_the_model, agents.Run.open(through_it.folder)):
        with pytest.raises(hydrogym.HydrogymError, match=r"does not fit.*`believes`"):
            agents.evaluate(task, run)
        result = agents.evaluate(task, run, believes=model)
        assert result.notes == ()
    assert result.value == close(through_it.curve[-1]["value"], 1e-5)


def test_the_command_takes_a_model(tmp_path):
    model = with_prices("nordic-season", 1.5)
    (tmp_path / "model.yaml").write_text(json.dumps(plain_task(model)), encoding="utf-8")
    command = ["evaluate", "nordic-season", "--agent", "oracle", "--believes", str(tmp_path / "model.yaml"), "--json"]
    record = json.loads(CliRunner().invoke(app, command).stdout)
    printed = record["agents"]["oracle"]
    assert record["believes"] == "dearer"
    assert printed["value"] == close(agents.evaluate("nordic-season", "oracle", believes=model).value)
    assert printed["gap"] > 0.001


def test_actions_far_outside_their_space_get_a_note():
    (note,) = agents.evaluate("nordic-season", lambda observation: [45.0]).notes
    assert note.startswith("100% of the agent's actions lie far outside [-1, 1], as far as 45,")
    assert agents.evaluate("nordic-season", lambda observation: [1.3]).notes == ()


def test_raw_observations_under_shaping_keep_the_rest_of_the_state():
    shaped, plain = (HydroVecEnv("slow-river", 2, "raw", shaping) for shaping in (True, False))
    for env in (shaped, plain):
        env.seed(0)
        env.set_options([{"time": 3}, {}])
    assert shaped.reset().tolist() == plain.reset().tolist()
    assert shaped.observation_space == plain.observation_space
