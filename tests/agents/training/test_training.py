import subprocess
import sys
import time

import pytest
from random_tasks import one_dam

import agents
from agents.scoring.evaluation import Evaluator
from hydrogym import HydrogymError

QUICK = {"envs": 8, "checkpoints": 3, "validation_episodes": 16, "batch_size": 32}
SMALL = {
    "ppo": QUICK | {"n_steps": 16},
    "paired-ppo": QUICK | {"n_steps": 16},
    "recurrent-ppo": QUICK | {"n_steps": 16},
    "sac": QUICK | {"learning_starts": 50, "buffer_size": 1000},
    "td3": QUICK | {"learning_starts": 50, "buffer_size": 1000},
    "pathwise": {"envs": 8, "checkpoints": 3, "validation_episodes": 16, "observation": "raw"},
}


def values(run):
    return [(point["steps"], point["validation_return"], point["value"]) for point in run.curve]


def test_ppo_learns_a_task_with_a_known_answer(tmp_path):
    task = one_dam([1, 5, 20, 5, 20], initial=8, terminal_weight=0)  # hold, sell, hold, sell: 160
    run = agents.train(task, out=tmp_path, steps=40_000, settings={"envs": 64, "n_steps": 16, "batch_size": 256})
    assert agents.evaluate(task, run.folder).value > 155
    assert (tmp_path / "curve.csv").read_text(encoding="utf-8").count("\n") == 11
    assert list((tmp_path / "tensorboard").iterdir())


@pytest.mark.parametrize("algo", SMALL)
def test_a_seed_gives_one_result_with_or_without_an_interruption(tmp_path, algo):
    def interrupt(done, status):
        if done:
            raise KeyboardInterrupt

    options = {"steps": 400, "settings": SMALL[algo]}
    task = "pumped-storage" if algo == "pathwise" else "hidden-inflow"
    whole = agents.train(task, algo, out=tmp_path / "a", **options)
    with pytest.raises(KeyboardInterrupt):
        agents.train(task, algo, out=tmp_path / "b", progress=interrupt, **options)
    with pytest.raises(HydrogymError, match="differs in its seed"):
        agents.train(task, algo, out=tmp_path / "b", seed=1, **options)
    assert values(agents.train(task, algo, out=tmp_path / "b", **options)) == values(whole)
    with pytest.raises(HydrogymError, match="already holds a finished run"):
        agents.train(task, algo, out=tmp_path / "b", **options)
    assert values(agents.train(task, algo, out=tmp_path / "b", seed=1, force=True, **options)) != values(whole)
    kept = max(whole.curve, key=lambda point: point["validation_return"])
    assert agents.evaluate(task, whole).value == pytest.approx(kept["value"])


def test_training_that_is_killed_resumes_from_its_last_checkpoint(tmp_path):
    command = [sys.executable, "-m", "hydrogym_cli", "train", "hidden-inflow", "--steps", "100000", "--out", tmp_path]
    with subprocess.Popen(command) as process:
        while process.poll() is None and not list(tmp_path.glob("resume-2.zip")):
            time.sleep(0.02)
        process.kill()
    before = agents.Run.open(tmp_path)
    assert before.curve
    assert not before.finished
    after = agents.train("hidden-inflow", out=tmp_path, steps=100_000)
    assert after.finished
    assert after.curve[: len(before.curve)] == before.curve  # the seconds too, so these were not run again
    assert sorted(path.name for path in tmp_path.iterdir()) == ["curve.csv", "model.zip", "run.json", "tensorboard"]


def test_a_learner_sees_the_oracle_only_when_it_is_cloned_and_is_then_labelled(tmp_path, monkeypatch):
    monkeypatch.setattr("agents.training.cloning._UPDATES", 400)
    run = agents.train("hidden-inflow", out=tmp_path / "a", steps=0, settings={"clone": True})
    result = agents.evaluate("hidden-inflow", run)
    assert result.cloned
    assert result.score > 90
    plain = agents.train("hidden-inflow", out=tmp_path / "b", steps=400, settings=SMALL["ppo"])
    monkeypatch.setattr(Evaluator, "solution", None)
    monkeypatch.setattr(Evaluator, "result", lambda *_: result)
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


@pytest.mark.parametrize("action", ["water_value", "flow"])
def test_pathwise_learns_a_known_answer_and_is_labelled(tmp_path, action):
    task = one_dam([1, 5, 20, 5, 20], initial=8, terminal_weight=0)
    run = agents.train(task, "pathwise", out=tmp_path, steps=4800, settings={"envs": 8, "action": action})
    result = agents.evaluate(task, run.folder)
    assert result.value > 158
    assert result.uses_gradients


@pytest.mark.parametrize("algo", ["pathwise", "paired-ppo"])
def test_a_learner_of_water_values_trains_alike_without_the_oracle(tmp_path, monkeypatch, algo):
    options = {"steps": 400, "settings": SMALL[algo]}
    plain = agents.train("pumped-storage", algo, out=tmp_path / "a", **options)
    result = agents.evaluate("pumped-storage", plain)
    monkeypatch.setattr(Evaluator, "solution", None)
    monkeypatch.setattr(Evaluator, "result", lambda *_: result)
    blind = agents.train("pumped-storage", algo, out=tmp_path / "b", **options)
    assert [point[:2] for point in values(blind)] == [point[:2] for point in values(plain)]


@pytest.mark.parametrize("algo", ["ppo", "td3", "recurrent-ppo"])
def test_a_run_with_water_values_and_a_calendar_scores_as_it_did_in_training(tmp_path, algo):
    settings = SMALL[algo] | {"action": "water_value", "calendar": True, "checkpoints": 1}
    run = agents.train("pumped-storage", algo, out=tmp_path, steps=200, settings=settings)
    assert agents.evaluate("pumped-storage", tmp_path).value == pytest.approx(run.curve[-1]["value"])


@pytest.mark.parametrize("force", [False, True])
def test_a_second_training_in_a_folder_is_refused_while_the_first_runs(tmp_path, force):
    options, refusals = {"out": tmp_path / "run", "steps": 200, "settings": SMALL["ppo"]}, []

    def begin_another(*_):
        with pytest.raises(HydrogymError, match="another training is running"):
            agents.train("hidden-inflow", seed=2, force=force, **options)
        refusals.append(True)

    assert agents.train("hidden-inflow", seed=1, progress=begin_another, **options).finished
    assert (bool(refusals), agents.Run.open(tmp_path / "run").seed) == (True, 1)
    assert not (tmp_path / "run" / ".lock").exists()


def test_training_leaves_nothing_among_the_temporary_files(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    agents.train("hidden-inflow", out=tmp_path / "run", steps=200, settings=SMALL["ppo"])
    assert list(tmp_path.glob("SB3-*")) == []


def test_a_run_says_when_its_task_has_other_figures_or_another_calendar(tmp_path):
    spec = one_dam([1, 5, 20, 5], units={"period": "week"})
    run = agents.train(spec, "pathwise", out=tmp_path, steps=200, settings=SMALL["pathwise"])
    assert agents.evaluate(spec, run).notes == ()
    assert "trained on other figures" in agents.evaluate(spec | {"terminal_weight": 0.5}, run).notes[0]
    with pytest.raises(HydrogymError, match=r"follow from units\.period"):
        agents.evaluate(spec | {"units": {"period": "month"}}, run)
