import json
import shutil
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
import torch
from plants import PRICE, RIVER, has_note, plant
from random_tasks import discounted_spec, one_dam

import agents
import hydrogym
from agents.generalist.allocation import WaterProblem
from agents.generalist.allocator import PLAYING_BARRIER, Allocator, conditions_of_rows, works_of_rows
from agents.generalist.graph import Graph
from agents.generalist.network import NUMPY, Values
from agents.generalist.viewing import View, unseen_in
from agents.learners.generalist import TORCH
from agents.learners.settings import settings_for
from hydrogym.rivers import draw_river
from hydrogym.rivers.generator import public_rivers
from hydrogym.rivers.years import RiverYears
from hydrogym.simulation.replay import replay
from hydrogym.task.loading import CONFIGS
from hydrogym.task.writing import plain_task

SHIPPED = CONFIGS / "generalist"
TINY = {"envs": 4, "checkpoints": 2, "validation_episodes": 4, "width": 20, "layers": 1}


def test_the_shipped_run_is_small_and_is_what_the_shipped_settings_make_in_half_an_hour():
    run = agents.Run.open(SHIPPED)
    assert sum(path.stat().st_size for path in SHIPPED.iterdir()) < 1e6
    assert (run.finished, run.seed, run.settings) == (True, 0, settings_for("generalist", {}).stored())
    assert run.curve[-1]["seconds"] < 1800


@pytest.mark.parametrize(("name", "score"), [("nordic-year", 90), ("waitaki-year", 85), ("nordic-continuous", 85)])
def test_it_plays_tasks_that_are_not_of_its_generator(name, score):
    result = agents.evaluate(name, "generalist", episodes=200)
    assert result.score > score
    assert result.uses_gradients


def test_it_needs_no_torch_to_play():
    code = "import sys, agents; agents.evaluate('four-reservoirs', 'generalist'); assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("brazil", "a market"),
        ("pumped-week", "pumps"),
        ("furnas", "head"),
        ("slow-river", "travel times', 'ramps"),
        ("waitaki-cautious", "risk"),
        ("separate-dams", "the paper's rules"),
    ],
)
def test_it_refuses_what_it_cannot_see(name, cause):
    with pytest.raises(hydrogym.HydrogymError, match=f"{name}: generalist .* cannot see .*{cause}"):
        agents.make_policy(name, "generalist")


@pytest.mark.parametrize("seed", range(60))
def test_it_gives_finite_flows_on_any_task_that_it_takes(seed):
    specs = (discounted_spec([seed, n], rules="physical", water=10.0 ** (seed % 5 * 3 - 6)) for n in range(99))
    task = next(task for task in map(hydrogym.load, specs) if not unseen_in(task.system))
    result = agents.evaluate(task, "generalist")
    assert result.value <= result.upper_bound + 1e-7 * task.money_scale


def test_it_sells_at_the_high_prices_and_keeps_a_minimum_flow_exactly():
    prices = [10, 50, 10, 10, 50, 10, 10]
    spec = one_dam(prices, 1, capacity=20, initial=8, settlement="spot", timing="inflow_first")
    spec["minimum_flows"] = [{"waterways": ["turbine"], "min_flow": 0.5, "cost": 1e9}]
    task = hydrogym.load(spec)
    flow = replay(task.information.course, agents.make_policy(task, "generalist")).flow[:, 0]
    assert flow[[1, 4]] == pytest.approx(4, abs=0.01)
    assert flow.min() >= 0.5


def test_its_flows_do_not_depend_on_the_units():
    task = draw_river(4, 3)
    spec = plain_task(task)
    for lake in spec["reservoirs"]:
        lake |= {key: (np.array(lake[key]) * 1e3).tolist() for key in ("capacity", "initial", "max_level", "min_level")}
        lake["end_value"] = [block | {"volume": block["volume"] * 1e3} for block in lake["end_value"]]
    for rule, key in [
        *((way, "max_flow") for way in spec["waterways"]),
        *((m, "min_flow") for m in spec["minimum_flows"]),
    ]:
        rule[key] = (np.array(rule[key]) * 1e3).tolist()
    chain = task.process
    spec["process"] = hydrogym.MarkovChain(chain.start, chain.transition, chain.price, chain.inflow * 1e3)
    values = [
        replay(each.information.draw(8, np.random.default_rng(0)), agents.make_policy(each, "generalist")).value
        for each in (task, hydrogym.load(spec))
    ]
    assert values[1] == pytest.approx(1e3 * values[0], rel=1e-4)


@pytest.mark.parametrize("seed", range(10))
def test_a_drawn_river_looks_the_same_as_a_task(seed):
    drawn, seen = public_rivers([seed], (1, 8)).lakes, View(draw_river(seed)).lakes
    for name, figures in vars(drawn).items():
        tolerance = 0.25 if name == "spreads" else 1e-3 * np.abs(1.0 * figures).max()
        is_shown = drawn.plant > 0 if name in ("availability", "bypass") else slice(None)
        np.testing.assert_allclose(
            1.0 * getattr(seen, name)[is_shown], 1.0 * figures[is_shown], atol=tolerance, err_msg=name
        )


def test_in_the_environment_it_earns_what_it_does_on_the_task():
    env, agent = gymnasium.make("hydrogym/Rivers-v0"), agents.load_generalist()
    observation, start = env.reset(seed=3)
    total = 0
    for _ in range(52):
        observation, reward, *_ = env.step(agent.predict(observation))
        total += reward * start["reward_unit"]
    task = draw_river(start["river"])
    played = replay(task.information.along(env.unwrapped._episode.years.states), agents.make_policy(task, agent))
    assert total == pytest.approx(played.paid_returns()[0], rel=3e-3)


def allocator_of(seeds):
    rivers = public_rivers(seeds, (1, 8))
    rows = RiverYears(rivers, np.full((53, len(seeds)), 0.5)).rows(20, rivers.initial).astype(float)
    graph = Graph(rivers.lakes.river, rivers.lakes.below, rows)
    return Allocator(graph, works_of_rows(graph, rows)), conditions_of_rows(graph, rows), rows[:, 0] * graph.capacity


def test_the_allocation_is_the_optimum_of_its_lp():
    from scipy.optimize import linprog

    allocator, conditions, level = allocator_of(range(30))
    problems = []
    noting = NUMPY._replace(allocate=lambda _, problem, barrier: problems.append(problem) or problem.gain)
    worth = allocator.graph.energy_below * np.random.default_rng(0).uniform(0.7, 1.3, len(level))
    allocator.flows(noting, conditions, level, Values(worth, 0 * worth, 0 * worth), PLAYING_BARRIER)
    gain, _, most, given = problem = WaterProblem(*problems[0])
    amount, _ = allocator.solved(problem, PLAYING_BARRIER)

    matrix = allocator.matrix
    river = np.empty(len(gain), dtype=int)
    river[matrix.column_order] = np.repeat(np.arange(30), np.diff(matrix.column_starts))
    column = np.repeat(np.arange(len(gain)), np.diff(matrix.columns.start))
    dense = np.zeros((len(given), len(gain)))
    dense[matrix.row_order[matrix.row_starts[river[column]] + matrix.columns.column], column] = matrix.columns.value
    best = linprog(-gain, A_eq=dense, b_eq=given, bounds=np.column_stack([0 * most, most.clip(min=0)]))
    assert dense @ amount == pytest.approx(given, abs=1e-7)
    assert gain @ amount == pytest.approx(-best.fun, rel=1e-5)


def test_the_allocation_has_the_gradient_of_its_flows():
    allocator, conditions, level = allocator_of(range(6))
    generator = np.random.default_rng(0)
    start = np.array([level, allocator.graph.energy_below, 0.1 / allocator.graph.capacity, 0.3 + 0 * level])
    direction, weight = start * generator.normal(size=start.shape), generator.normal(size=len(conditions.pay))

    def total(operations, figures):
        return allocator.flows(operations, conditions, figures[0], Values(*figures[1:]), 1e-3) @ operations.array(
            weight
        )

    figures = torch.tensor(start, dtype=torch.float32, requires_grad=True)
    total(TORCH, figures).backward()
    change = (total(NUMPY, start + 1e-3 * direction) - total(NUMPY, start - 1e-3 * direction)) / 2e-3
    assert (figures.grad.numpy() * direction).sum() == pytest.approx(change, rel=0.05)


def test_training_resumes_to_the_same_end_and_its_folder_plays_any_river(tmp_path):
    def stop_half_way(done, _):
        if done == 0.5:
            raise KeyboardInterrupt

    options = {"steps": 1000, "settings": TINY}
    whole = agents.train("rivers", "generalist", out=tmp_path / "whole", **options)
    with pytest.raises(KeyboardInterrupt):
        agents.train("rivers", "generalist", out=tmp_path / "broken", progress=stop_half_way, **options)
    resumed = agents.train("rivers", "generalist", out=tmp_path / "broken", **options)
    assert [point["value"] for point in resumed.curve] == [point["value"] for point in whole.curve]
    assert not list(resumed.folder.glob("resume-*"))
    assert agents.evaluate("four-reservoirs", whole.folder).uses_gradients


@pytest.mark.slow
def test_a_short_training_learns(tmp_path):
    settings = {"envs": 16, "checkpoints": 4, "validation_episodes": 64, "width": 32}
    untrained = agents.train("rivers", "generalist", out=tmp_path / "a", steps=0, settings=settings)
    trained = agents.train("rivers", "generalist", out=tmp_path / "b", steps=60_000, settings=settings)
    assert trained.curve[-1]["value"] > untrained.curve[-1]["value"] + 1


@pytest.mark.parametrize(
    ("task", "options", "message"),
    [
        ("nordic-year", {}, "its task is 'rivers'"),
        ("rivers", {"settings": {"clone": True}}, "`clone` does not apply"),
        ("rivers", {"settings": {"depth": 3}}, "depth"),
    ],
)
def test_a_mistake_in_training_is_named(task, options, message, tmp_path):
    with pytest.raises(hydrogym.HydrogymError, match=message):
        agents.train(task, "generalist", out=tmp_path / "run", **options)


def test_weights_of_another_shape_are_refused(tmp_path):
    folder = shutil.copytree(SHIPPED, tmp_path / "run")
    record = json.loads((folder / "run.json").read_text(encoding="utf-8"))
    record["settings"]["arguments"]["width"] = 32
    (folder / "run.json").write_text(json.dumps(record), encoding="utf-8")
    with pytest.raises(hydrogym.HydrogymError, match="model.zip: cannot be loaded: it needs finite numbers of shape"):
        agents.load_generalist(folder)


@pytest.mark.parametrize("timing", ["inflow_first", "decide_first"])
def test_it_keeps_a_lake_that_loses_water_from_running_dry(timing):
    prices = [60, 50, 20, 20, 30, 60, 40, 20, 30]
    spec = one_dam(prices, {"lake": 6, "pond": -3}, capacity=60, initial=30, timing=timing)
    spec["reservoirs"].append({"name": "pond", "capacity": 30, "initial": 10, "shortfall_cost": 1e5})
    spec["waterways"] = [
        {"name": "high", "from": "lake", "to": "pond", "max_flow": 18},
        {"name": "low", "from": "pond", "max_flow": 22},
    ]
    assert agents.evaluate(spec, "generalist").gap < 0.1  # one unit of shortfall would cost more than all it earns


def test_it_has_finite_actions_for_an_episodes_last_observation():
    envs = gymnasium.make_vec("hydrogym/Rivers-v0", num_envs=2)
    observations, _ = envs.reset(seed=0)
    for _ in range(52):
        observations, *_ = envs.step(np.zeros((2, 60)))
    assert np.isfinite(agents.load_generalist().predict(observations)).all()


def test_what_is_not_for_the_rivers_is_refused_in_words(tmp_path):
    with pytest.raises(hydrogym.HydrogymError, match="observations of hydrogym/Rivers-v0"):
        agents.load_generalist().predict(np.zeros(5))
    with pytest.raises(hydrogym.HydrogymError, match="only generalist trains on 'rivers'"):
        agents.train("rivers", "ppo", out=tmp_path)


def test_a_backtest_marks_it_and_knows_that_it_has_not_seen_the_years():
    players = {"named": "generalist", "folder": SHIPPED}
    test = agents.backtest(plant(), players, prices=PRICE, inflows=RIVER, years=[2023], refit="past")
    assert test.uses_gradients == ("named", "folder")
    assert not has_note(test, "may have seen")
