import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from random_tasks import feasible_task, one_dam

import agents
import hydrogym
from agents import training
from agents.sb3 import HydroVecEnv
from hydrogym import HydrogymError
from hydrogym.env import HydroEnv
from hydrogym.process import unroll
from hydrogym.wrappers import ShapeReward, ShapeVectorReward

QUICK = {"envs": 8, "checkpoints": 3, "validation_episodes": 16, "batch_size": 32}
SMALL = {
    "ppo": QUICK | {"n_steps": 16},
    "recurrent-ppo": QUICK | {"n_steps": 16},
    "sac": QUICK | {"learning_starts": 50, "buffer_size": 1000},
    "td3": QUICK | {"learning_starts": 50, "buffer_size": 1000},
}


def values(run):
    return [(point["steps"], point["validation_return"], point["value"]) for point in run.curve]


def test_ppo_learns_a_task_with_a_known_answer(tmp_path):
    task = one_dam([1, 5, 20, 5, 20], initial=8, terminal_weight=0)  # hold, sell, hold, sell: 160
    run = agents.train(task, out=tmp_path, steps=40_000, settings={"envs": 64, "n_steps": 16, "batch_size": 256})
    assert agents.evaluate(task, run.folder).value > 155
    assert (tmp_path / "curve.csv").read_text().count("\n") == 11
    assert list((tmp_path / "tensorboard").iterdir())


@pytest.mark.parametrize("algo", SMALL)
def test_a_seed_gives_one_result_with_or_without_an_interruption(tmp_path, algo):
    def interrupt(done, status):
        if done:
            raise KeyboardInterrupt

    options = {"steps": 400, "settings": SMALL[algo]}
    whole = agents.train("hidden-inflow", algo, out=tmp_path / "a", **options)
    with pytest.raises(KeyboardInterrupt):
        agents.train("hidden-inflow", algo, out=tmp_path / "b", progress=interrupt, **options)
    with pytest.raises(HydrogymError, match="differs in its seed"):
        agents.train("hidden-inflow", algo, out=tmp_path / "b", seed=1, **options)
    assert values(agents.train("hidden-inflow", algo, out=tmp_path / "b", **options)) == values(whole)
    with pytest.raises(HydrogymError, match="already holds a finished run"):
        agents.train("hidden-inflow", algo, out=tmp_path / "b", **options)
    assert values(agents.train("hidden-inflow", algo, out=tmp_path / "b", seed=1, force=True, **options)) != values(
        whole
    )
    kept = max(whole.curve, key=lambda point: point["validation_return"])
    assert agents.evaluate("hidden-inflow", whole).value == pytest.approx(kept["value"])


def test_training_that_is_killed_resumes_from_its_last_checkpoint(tmp_path):
    command = [sys.executable, "-m", "hydrogym_cli", "train", "hidden-inflow", "--steps", "100000", "--out", tmp_path]
    with subprocess.Popen(command) as process:
        while process.poll() is None and not list(tmp_path.glob("resume-2.zip")):
            time.sleep(0.02)
        process.send_signal(signal.SIGKILL)
    before = agents.Run.open(tmp_path)
    assert before.curve
    assert not before.finished
    after = agents.train("hidden-inflow", out=tmp_path, steps=100_000)
    assert after.finished
    assert after.curve[: len(before.curve)] == before.curve  # the seconds too, so these were not run again
    assert sorted(path.name for path in tmp_path.iterdir()) == ["curve.csv", "model.zip", "run.json", "tensorboard"]


def test_a_run_folder_of_the_first_format_opens_and_refuses_a_task_that_it_does_not_fit():
    folder = Path(__file__).parents[1] / "stored" / "run-1"
    task = Path(__file__).parents[1] / "cases" / "hidden-inflow.yaml"
    recorded = json.loads((folder / "run.json").read_text())["curve"][0]["value"]
    assert agents.evaluate(task, folder).value == pytest.approx(recorded, rel=1e-5)
    for other in ("nordic-season", "hidden-inflow"):
        with pytest.raises(HydrogymError, match="does not fit"):
            agents.evaluate(other, folder)


def test_a_learner_sees_the_oracle_only_when_it_is_cloned_and_is_then_labelled(tmp_path, monkeypatch):
    monkeypatch.setattr("agents.cloning._UPDATES", 400)
    run = agents.train("hidden-inflow", out=tmp_path / "a", steps=0, settings={"clone": True})
    result = agents.evaluate("hidden-inflow", run)
    assert result.cloned
    assert result.score > 90
    plain = agents.train("hidden-inflow", out=tmp_path / "b", steps=400, settings=SMALL["ppo"])
    monkeypatch.setattr(training.Judge, "solution", None)
    monkeypatch.setattr(training.Judge, "result", lambda *_: result)
    blind = agents.train("hidden-inflow", out=tmp_path / "c", steps=400, settings=SMALL["ppo"])
    assert [point[:2] for point in values(blind)] == [point[:2] for point in values(plain)]


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"n_epoch": 3}, "did you mean 'n_epochs'"), ({"envs": 0}, "envs"), ({"batch_size": "many"}, "these settings")],
)
def test_a_bad_setting_is_a_clear_error_and_writes_nothing(tmp_path, settings, message):
    with pytest.raises(HydrogymError, match=message):
        agents.train("hidden-inflow", out=tmp_path / "run", settings=settings)
    assert not list(tmp_path.iterdir())


def test_without_the_extra_training_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    with pytest.raises(HydrogymError, match=r'pip install "\.\[rl\]"'):
        agents.train("hidden-inflow", out=tmp_path)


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
