import hashlib

import gymnasium
import numpy as np
import pytest

import agents
import hydrogym
from agents.challenges.running import TEST_SETS
from agents.challenges.yardsticks import paths_of
from agents.learners.generalist import GeneralistLearner
from agents.learners.settings import settings_for
from hydrogym.rivers import generator
from hydrogym.simulation.seasons import usual_figures
from hydrogym.support.randomness import stream


@pytest.fixture(scope="module")
def assignments():
    return {name: test_set.assignments(None) for name, test_set in TEST_SETS.items()}


def digest(texts):
    return hashlib.sha256("".join(texts).encode()).hexdigest()[:16]


@pytest.mark.parametrize(
    ("name", "tasks", "paths"),
    [
        ("rivers", "00b6619e5254d60c", 304545.1772),
        ("history", "b9ed13d85333c067", 102425.9328),
        ("climate", "90efd068b21cf0b5", 51467.6737),
    ],
)
def test_version_1_of_each_test_set_never_changes(assignments, name, tasks, paths):
    truths = [trial.truth for assignment in assignments[name] for trial in assignment.trials]
    assert TEST_SETS[name].version == 1
    drawn = paths_of(truths[0]).tree.inflow.sum()
    assert (digest(truth.fingerprint for truth in truths), drawn) == (tasks, pytest.approx(paths, rel=1e-9))


def test_the_histories_never_change(assignments):
    cases = [assignment.case() for assignment in assignments["history"][:8:2]]
    assert [case.prices.sum() + case.inflows.sum() for case in cases] == pytest.approx(
        [34071.8537, 28176.7425, 31984.3887, 12389.6316], rel=1e-7
    )


def test_the_groups_have_the_sizes_that_the_manual_gives(assignments):
    lakes = {"small": [], "large": []}
    for (trial,) in (assignment.trials for assignment in assignments["rivers"]):
        lakes[trial.group].append(len(trial.truth.system.reservoirs))
    assert (len(lakes["small"]), min(lakes["small"]), max(lakes["small"])) == (50, 1, 8)
    assert (len(lakes["large"]), min(lakes["large"]) >= 12, max(lakes["large"]) <= 30) == (20, True, True)
    assert [sum(len(assignment.trials) for assignment in assignments[name]) for name in ("history", "climate")] == [
        32,
        30,
    ]


def test_no_training_river_is_a_test_river(assignments, monkeypatch):
    """Whatever draws rivers for training does so from one stream, and its rivers differ from all test rivers."""
    purposes, drawn, draw = set(), [], generator.draw_rivers
    monkeypatch.setattr(generator, "stream", lambda purpose, seed: purposes.add(purpose) or stream(purpose, seed))
    monkeypatch.setattr(generator, "draw_rivers", lambda *arguments: drawn.append(draw(*arguments)) or drawn[-1])
    learner = GeneralistLearner(settings_for("generalist", {"envs": 8, "validation_episodes": 8}), 0)
    learner.learn(1, 1, (0.01, 0.01))
    learner.validation_returns(1)
    gymnasium.make_vec("hydrogym/Rivers-v0", 500).reset(seed=0)
    for lakes in ((1, 8), (12, 30), (1, 4), (1, 1)):
        generator.public_rivers(range(500), lakes)
    assert (purposes, len(drawn)) == ({"river"}, 7)

    trained_on = np.vstack([rivers.weather.usual_price for rivers in drawn])
    for truth in (assignment.trials[0].truth for each in assignments.values() for assignment in each):
        assert np.abs(trained_on / usual_figures(truth).price[:, 0] - 1).max(axis=1).min() > 2e-3


@pytest.mark.parametrize("number", range(1, 8, 2))
def test_a_history_has_its_truths_means_and_replays_year_by_year(assignments, number):
    assignment = assignments["history"][number]
    case, usual = assignment.case(), usual_figures(assignment.trials[0].truth)
    assert case.prices.mean() == pytest.approx(usual.price.mean(), rel=0.2)
    assert case.inflows.mean() == pytest.approx(usual.inflow.mean(), rel=0.25)
    years = case.replayed.process
    assert years.price.shape == (30, 53, 1)
    np.testing.assert_array_equal(years.inflow[1, :, 0], case.inflows["1990-12-31":][:52])


def test_the_fit_of_a_history_counts_water_and_weeks_as_the_truth_does(assignments):
    assignment = assignments["history"][7]
    fitted, true = (usual_figures(task) for task in (assignment.case().task, assignment.trials[0].truth))
    assert fitted.inflow == pytest.approx(true.inflow, rel=0.3)
    assert fitted.inflow.mean() == pytest.approx(true.inflow.mean(), rel=0.1)


def test_each_change_of_climate_is_what_its_name_says(assignments):
    for assignment in assignments["climate"]:
        today = usual_figures(assignment.case().task)
        drier, thaw, spikier = (usual_figures(trial.truth) for trial in assignment.trials)
        assert 0.55 <= drier.inflow.sum() / today.inflow.sum() <= 0.8
        assert 3 <= today.inflow.sum(axis=1).argmax() - thaw.inflow.sum(axis=1).argmax() <= 7
        assert spikier.price == pytest.approx(today.price, rel=1e-3)
        assert assignment.trials[2].truth.process.price.max() > 1.8 * assignment.case().task.process.price.max()


def test_only_a_history_can_be_fitted(assignments):
    with pytest.raises(hydrogym.HydrogymError, match="only the cases of the challenge 'history'"):
        assignments["climate"][0].case().fit()
    assert isinstance(assignments["rivers"][0].case(), agents.Case)
