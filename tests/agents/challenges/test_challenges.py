import gc
import json
import subprocess
import sys
import types
from pathlib import Path

import distributed
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import agents
import hydrogym
import oracle
from agents.challenges import entrants, running
from agents.challenges.standing import groups_of
from agents.challenges.yardsticks import paths_of, solved_closely
from hydrogym import HydrogymError, HydrogymWarning
from hydrogym.information.base import Course
from hydrogym.rivers.env import river_spaces
from hydrogym.rivers.generator import Rivers
from hydrogym.simulation.replay import replay

NAMES = ("rivers", "history", "climate")


def first(name, agent, out, **options):
    return agents.challenge(name, agent, cases=1, out=out, **options)


def scores(standing):
    return [case["score"] for case in standing.cases]


def first_truth(name):
    return running.TEST_SETS[name].assignments(1)[0].trials[0].truth


class Half(hydrogym.Policy):
    def __init__(self, task):
        self.flow = task.system.max_flow * (task.system.energy > 0) / 2

    def __call__(self, knowledge):
        return np.tile(self.flow, (len(knowledge), 1))


def test_the_median_and_the_worst_tenth_are_as_worked_out_by_hand():
    cases = [{"group": "a", "score": score} for score in (*range(10, 140, 10), 4, 1)]
    group = groups_of(cases, pools=False)["a"]
    assert (group["cases"], group["median"]) == (15, 60)
    assert group["worst_tenth"] == pytest.approx((1 + 4 / 2) / 1.5)
    assert group["median_low"] < 60 < group["median_high"]
    assert group["worst_tenth_low"] <= group["worst_tenth"] < group["worst_tenth_high"]
    assert groups_of(cases[:4], pools=False)["a"]["median_low"] is None


def test_on_the_rivers_even_is_zero_and_the_generalist_is_near_the_oracle(out):
    even, best, generalist = (first("rivers", agent, out) for agent in ("even", "oracle", "generalist"))
    assert scores(even) == pytest.approx([0, 0], abs=1e-9)
    assert scores(best) == [case["oracle_score"] for case in generalist.cases]
    assert all(case["oracle_score"] - 8 < case["score"] < 100 for case in generalist.cases)
    assert [(each.knows_model, each.uses_gradients) for each in (best, generalist)] == [(True, False), (False, True)]
    assert (list(generalist.groups), generalist.complete) == (["small", "large"], False)


def test_a_cases_value_is_that_of_evaluate_within_their_errors(out):
    truth = first_truth("climate")
    case = first("climate", Half, out).cases[0]
    result = agents.evaluate(truth, Half, episodes=4000, plain=True)
    assert abs(case["value"] - result.value) < 4 * np.hypot(case["stderr"], result.stderr)
    assert 0 < case["stderr"] < result.stderr


def test_a_policy_a_function_and_a_model_with_the_same_flows_score_the_same(out):
    action = np.tile([0.0, -1.0], 30)
    model = types.SimpleNamespace(predict=lambda observation: np.tile(action, (len(observation["mask"]), 1)))
    expected = scores(first("rivers", Half, out))
    assert scores(first("rivers", lambda observation: action, out)) == pytest.approx(expected)
    assert scores(first("rivers", model, out)) == pytest.approx(expected)


def test_a_policy_on_the_rivers_has_the_true_forecasts(out):
    told = first("rivers", lambda case: agents.make_policy(case.task, "generalist"), out)
    assert all(score > 50 for score in scores(told))
    seen = []

    class Looks(Half):
        def __call__(self, knowledge):
            seen.append(knowledge.forecast().price[0])
            return super().__call__(knowledge)

    first("rivers", Looks, out)
    np.testing.assert_allclose(seen[0], paths_of(first_truth("rivers")).tree.price[:400])


def reachable_from(roots):
    """All data that can be got at from these, short of whole modules."""
    found, waiting = {}, list(roots)
    while waiting:
        thing = waiting.pop()
        if id(thing) in found or isinstance(thing, types.ModuleType | type):
            continue
        found[id(thing)] = thing
        if isinstance(thing, types.FunctionType):
            waiting += [cell.cell_contents for cell in thing.__closure__ or ()]
        else:
            waiting += [thing.base] if isinstance(thing, np.ndarray) else gc.get_referents(thing)
    return list(found.values())


def leaks(roots, truth):
    """What is part of the true model, or has the drawn future."""
    process, future = truth.process, paths_of(truth).tree.inflow
    is_a_change = "," in truth.name  # which keeps today's prices and chances
    secrets = [process.inflow, future] + ([] if is_a_change else [process.price, process.transition])
    return [
        thing
        for thing in reachable_from(roots)
        if isinstance(thing, Course | Rivers)
        or (isinstance(thing, np.ndarray) and any(np.array_equal(np.squeeze(thing), np.squeeze(x)) for x in secrets))
    ]


@pytest.mark.parametrize("name", NAMES)
def test_no_challenge_hands_an_agent_the_true_model(name, out):
    handed = []

    class Spy(Half):
        def __call__(self, knowledge):
            handed.append(knowledge)
            return super().__call__(knowledge)

    def make(case):
        handed.append(case)
        return Spy(case.task)

    first(name, make, out)
    truth = first_truth(name)
    assert leaks(handed[:3], truth) == []
    assert "drier" not in repr(handed[0]) + handed[0].task.name

    handed.clear()
    replay(paths_of(truth), Spy(truth))
    assert leaks(handed[:2], truth), "the same search must find the model where it is handed over"


def test_the_rows_of_the_rivers_lead_to_nothing_else(out):
    handed = []
    first(
        "rivers",
        lambda observation: handed.append(observation) or np.zeros(60) if len(handed) < 9 else np.zeros(60),
        out,
    )
    assert {type(thing) for thing in reachable_from(handed)} <= {dict, str, np.ndarray, type(None)}
    assert leaks(handed, first_truth("rivers")) == []


def test_an_agent_that_learns_from_the_other_paths_of_its_batch_gets_a_note(out):
    class Pools(Half):
        def __call__(self, knowledge):
            return super().__call__(knowledge) * knowledge.price[:, :1] / knowledge.price.max()

    with pytest.warns(HydrogymWarning, match="other paths of its batch"):
        first("climate", Pools, out)
    assert first("climate", Half, out).notes == []


def test_in_history_a_fit_with_its_oracle_lies_between_even_and_the_true_oracle(out):
    standing = first("history", "oracle", out)
    assert list(standing.groups) == ["10 years", "30 years", "all"]
    assert all(30 < case["score"] < case["oracle_score"] for case in standing.cases)
    assert all(case["upper_bound_confidence"] == 0.999 for case in standing.cases)


def test_an_agent_may_bring_a_model_of_its_own(out):
    truth = first_truth("climate")
    own = first("climate", lambda case: ("oracle", hydrogym.load(case.plant | {"process": truth.process})), out)
    assert own.cases[0]["score"] > first("climate", "oracle", out).cases[0]["score"]
    assert own.cases[0]["score"] == pytest.approx(own.cases[0]["oracle_score"], abs=5)


@pytest.mark.parametrize(("learner", "scenarios"), [("pathwise", [False, False]), ("paired-ppo", [True, True])])
def test_in_history_gradients_go_by_the_fit_and_samples_by_the_years(learner, scenarios, out, monkeypatch):
    trained = []

    def train(task, algo, believes, **options):
        trained.append(isinstance(task.process, hydrogym.Scenarios))
        return "even"

    monkeypatch.setattr(entrants, "train", train)
    first("history", learner, out)
    assert trained == scenarios


@pytest.mark.slow
@pytest.mark.parametrize(("name", "learner"), [("history", "paired-ppo"), ("climate", "pathwise")])
def test_a_learner_is_trained_for_each_case(name, learner, out):
    standing = first(name, learner, out, settings={"steps": 400_000, "checkpoints": 1})  # twelve updates of PPO
    assert standing.uses_gradients == (learner == "pathwise")
    assert np.median(scores(standing)) > 40


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_model_of_stable_baselines_is_scored_with_its_normaliser_or_refused(out):
    model = PPO("MultiInputPolicy", VecNormalize(make_vec_env("hydrogym/Rivers-v0")), n_steps=64, seed=0).learn(64)
    assert np.isfinite(scores(first("rivers", model, out))).all()
    model.save("model")
    with pytest.raises(HydrogymError, match="normaliser cannot be found"):
        first("rivers", PPO.load("model"), out)
    with pytest.raises(HydrogymError, match="another observation_space"):
        first("rivers", PPO("MlpPolicy", "hydrogym/Hydro-v0"), out)


def test_a_second_call_does_only_what_is_missing_or_damaged(out, monkeypatch):
    def interrupt(done, _):
        if done == 0.5:
            raise KeyboardInterrupt

    played, play = [], running.play
    monkeypatch.setattr(
        running, "play", lambda assignment, *rest: played.append(assignment.trials[0].name) or play(assignment, *rest)
    )
    with pytest.raises(KeyboardInterrupt):
        first("rivers", "max", out, progress=interrupt)
    whole = first("rivers", "max", out)
    assert (first("rivers", "max", out), played) == (whole, ["small-1", "large-1"])
    next(out.glob("runs/*_small_*")).write_text("{")
    with pytest.warns(HydrogymWarning, match="made again"):
        assert first("rivers", "max", out) == whole
    assert played[2:] == ["small-1"]


def test_without_a_folder_the_cache_keeps_the_solved_cases(monkeypatch):
    solved = []
    monkeypatch.setattr(
        "agents.challenges.yardsticks.solved_closely",
        lambda task: solved.append(1) or oracle.solve(task, target_gap=0.2),
    )
    assert agents.challenge("climate", "max", cases=1) == agents.challenge("climate", "max", cases=1)
    assert len(solved) == 3


def test_a_close_solve_stops_after_a_number_of_paths_and_not_by_the_clock(monkeypatch):
    monkeypatch.setattr("agents.challenges.yardsticks._MOST_TRIAL_PATHS", 30)
    solutions = [solved_closely(first_truth("climate")) for _ in range(2)]
    assert 30 <= solutions[0].policy.parts[0].paths < 45
    assert solutions[0].upper_bound == solutions[1].upper_bound


def test_dask_gives_the_same_scores(out):
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "worker_dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, processes=False, threads_per_worker=1, **local) as cluster:
        there = first("rivers", Half, out, scheduler=cluster.scheduler_address)
    assert there == first("rivers", Half, out)


def test_the_command_scores_a_users_file_in_processes(out):
    Path("mine.py").write_text("def make(case):\n    print('thinking')\n    return 'max'\n")
    command = [sys.executable, "-m", "hydrogym_cli", "challenge", "climate", "--agent", "mine:make", "--cases", "1"]
    record = json.loads(subprocess.check_output([*command, "--out", "out", "--jobs", "2", "--json"]))
    assert [case["score"] for case in record["cases"]] == pytest.approx(scores(first("climate", "max", out)))
    again = subprocess.run([*command, "--out", "out"], capture_output=True, text=True, check=True)
    assert "If its code has changed" in again.stderr
    assert "only the first cases" in again.stdout


@pytest.mark.parametrize(
    ("name", "agent", "options", "message"),
    [
        ("river", "even", {}, "did you mean 'rivers'"),
        ("rivers", "generalis", {}, "did you mean 'generalist'"),
        ("rivers", "ppo", {}, "allow no training"),
        ("climate", "even", {"settings": {"steps": 5}}, "only a learner"),
        ("rivers", lambda observation: [0, 1], {}, r"small-1: at time 1 .* shape \(60,\)"),
        ("climate", lambda case: (case.task, "mpc"), {}, "the agent and then its model"),
        ("climate", lambda case, seed: f"seed-{seed}", {"seed": 4}, "'seed-4' is not a built-in name"),
        ("climate", types.SimpleNamespace(predict=0, observation_space=river_spaces()[0]), {}, "only the challenge"),
        ("climate", "even", {"jobs": 1.5}, "whole number"),
        ("climate", lambda case: 1 / 0, {}, "river-1, drier: ZeroDivisionError"),
        ("climate", lambda case: ("oracle", "nordic-year"), {}, "plants differ"),
        ("rivers", Path(__file__).parents[2] / "stored/run-1", {}, "alone, and no generalist"),
    ],
)
def test_a_mistake_is_named_before_any_case_is_solved(name, agent, options, message, monkeypatch):
    monkeypatch.setattr(running, "yardstick_of", None)
    with pytest.raises(HydrogymError, match=message):
        agents.challenge(name, agent, cases=1, **options)


def test_a_function_with_a_memory_is_refused(out):
    calls = iter(range(10**9))
    with pytest.raises(HydrogymError, match=r"keeps a memory.* in its `state`"):
        first("rivers", lambda observation: np.full(60, np.sin(next(calls))), out)


def test_a_folder_with_other_files_is_left_alone(tmp_path):
    (tmp_path / "mine.txt").write_text("")
    with pytest.raises(HydrogymError, match="holds no challenge"):
        first("rivers", "even", tmp_path)
