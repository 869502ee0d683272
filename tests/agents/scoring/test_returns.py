"""The distribution of an agent's returns."""

import json

import numpy as np
import pytest
from random_tasks import close, discounted_spec, head_spec, make, market_spec, one_dam, random_spec, state_spec

import agents
import hydrogym
import oracle
from agents.scoring.evaluation import result_record
from hydrogym.env import HydroEnv
from hydrogym.model.process import unroll


def test_an_outcome_at_the_tails_edge_is_split():
    scenarios = [{"probability": p, "price": [0, price]} for p, price in ((0.04, 1), (0.46, 10), (0.5, 20))]
    result = agents.evaluate(one_dam(0, terminal_weight=0) | {"process": {"scenarios": scenarios}}, "max")
    assert result.worst_tenth == close(4 * (0.04 * 1 + 0.06 * 10) / 0.1)
    assert [result.quantiles[share] for share in (0.01, 0.05, 0.5, 0.75)] == [4, 40, 40, 80]
    assert (result.mean, result.mean_stderr, result.worst_tenth_stderr) == (result.value, 0, 0)
    assert set(result.quantile_stderrs.values()) == {0}
    assert json.loads(json.dumps(result_record(result)))["quantiles"]["0.5"] == 40


@pytest.mark.parametrize("draw", [random_spec, discounted_spec, market_spec, head_spec, state_spec])
@pytest.mark.parametrize("seed", range(8))
def test_the_returns_on_a_tree_are_those_that_the_environment_pays(seed, draw):
    task = hydrogym.load(draw([3, seed]))
    try:
        result = agents.evaluate(task, "max")
    except oracle.InfeasibleError:
        pytest.skip("no policy keeps to these paper rules")
    process, env, paid = task.process, HydroEnv(task), []
    if isinstance(process, hydrogym.MarkovChain):
        process, _ = unroll(process, task.system.inflow_first, "", "")
    for scenario in np.flatnonzero(process.probability):
        env.reset(options={"scenario": scenario})
        total, ended = 0, False
        while not ended:
            _, reward, ended, *_ = env.step(np.where(task.system.energy > 0, 1.0, -1.0))
            total += reward
        paid.append(total)
    chance = process.probability[process.probability > 0]
    for power in (1, 2, 3):
        assert result.probabilities @ result.returns**power == close(chance @ np.array(paid) ** power, 1e-6)


def test_sampled_figures_lie_within_their_standard_errors_of_the_exact_ones():
    solution = oracle.solve("nordic-season")
    exact = agents.evaluate("nordic-season", "even", solution=solution)
    samples = [agents.evaluate("nordic-season", "even", solution=solution, episodes=1000, seed=n) for n in range(12)]
    tails = [(each.worst_tenth - exact.worst_tenth) / each.worst_tenth_stderr for each in samples]
    medians = [(each.quantiles[0.5] - exact.quantiles[0.5]) / each.quantile_stderrs[0.5] for each in samples]
    for errors in (tails, medians):
        assert 0.4 < np.sqrt(np.mean(np.square(errors))) < 1.8


def test_a_recorded_loop_has_its_own_returns():
    env, paid = agents.RecordScore(make("pumped-storage")), []
    for seed in range(5):
        env.reset(seed=seed)
        paid.append(sum(env.step(np.ones(env.action_space.shape))[1] for _ in range(8)))
    assert sorted(env.result().returns) == close(sorted(paid))
