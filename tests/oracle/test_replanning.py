import dataclasses

import numpy as np
import pytest
from random_tasks import close, discounted_spec, make, market_spec, one_dam, random_spec

import agents
import hydrogym
import oracle
from hydrogym import HydrogymError, HydrogymWarning


class StraysOnce(hydrogym.Policy):
    def __init__(self, policy, flows):
        self.policy, self.first = policy, flows

    def __call__(self, knowledge):
        return np.tile(self.first, (len(knowledge), 1)) if knowledge.time == 1 else self.policy(knowledge)


def test_after_a_foreign_action_the_oracle_plans_from_the_level_that_it_finds():
    spec = one_dam([0, 30, 20, 10], terminal_weight=0)  # its plan sells 4 at 30 and 1 at 20
    policy = oracle.solve(spec).policy
    assert agents.evaluate(spec, StraysOnce(policy, [0.0])).value == close(4 * 20 + 1 * 10)


@pytest.mark.parametrize("draw", [random_spec, discounted_spec, market_spec])
@pytest.mark.parametrize("seed", range(15))
def test_only_the_foreign_action_loses_anything(seed, draw):
    spec = draw(seed, rules="physical")
    spec["information"]["inflow_delay"] = min(spec["information"]["inflow_delay"], 1)
    task = hydrogym.load(spec | {"process": dataclasses.replace(spec["process"], inflow=abs(spec["process"].inflow))})
    solution = oracle.solve(task)
    agent = StraysOnce(solution.policy, np.random.default_rng(seed).random() * task.system.max_flow)
    later_losses = agents.explain(task, agent, solution=solution).by_time[1:]
    assert later_losses == pytest.approx(0 * later_losses, abs=1e-6 * task.money_scale)


@pytest.mark.parametrize("solver", ["auto", "markov"])
def test_on_another_task_the_oracles_policy_gets_a_note_or_is_refused(solver):
    def chain(price):
        process = {"stages": len(price), "start": [1], "transition": [1], "states": [{"price": price}]}
        return one_dam(0) | {"process": {"markov": process}}

    policy = oracle.solve(chain([1, 9, 2]), solver).policy
    assert agents.evaluate(chain([1, 9, 2]), policy).notes == ()
    assert "has other figures" in agents.evaluate(chain([1, 2, 9]), policy).notes[0]
    env = make(chain([5, 2, 9]) | {"name": "other"})
    env.reset(seed=0)
    with pytest.warns(HydrogymWarning, match="other has other figures"):
        policy(env.unwrapped.knowledge())
    with pytest.raises(HydrogymError, match="Solve that task"):
        agents.evaluate(chain([1, 9]), policy)
