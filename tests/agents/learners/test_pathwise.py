from pathlib import Path

import torch

import agents
import hydrogym
from agents.learners.pathwise import PathwiseLearner
from agents.learners.settings import Settings, settings_for

TESTS = Path(__file__).parents[2]


def test_at_the_full_rate_the_actions_stay_where_the_sigmoids_have_a_slope():
    settings = settings_for("pathwise", {"envs": 16})
    learner = PathwiseLearner(hydrogym.load("nordic-continuous"), settings, seed=0)
    learner.learn(70 * learner.rollout, 0, (settings.learning_rate, settings.learning_rate))
    shown = learner.simulator.sample(100).shown
    first, shortcut, _ = learner.network.read(slice(None), shown, None)
    with torch.no_grad():
        actions = learner.network.act(first.flatten(0, 1), shortcut.flatten(0, 1), shown.flatten(0, 1))
    assert actions.square().mean().sqrt() < 3


def test_a_stored_run_goes_on_with_the_moments_of_its_optimiser():
    run = agents.Run.open(TESTS / "stored/pathwise-1")
    learner = PathwiseLearner(hydrogym.load(run.task), Settings(**run.settings), seed=0)
    learner.load(run.folder / "model.zip", resuming=True)
    updates = learner.steps // learner.rollout
    learner.learn(1, 0, (1e-3, 1e-3))
    assert learner.optimiser.state[learner.network.hidden.weight]["step"] == updates + 1 > 1
