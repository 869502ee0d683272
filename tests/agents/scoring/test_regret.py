import pytest
from random_tasks import CASES, feasible_task, one_dam

import agents
import hydrogym
import oracle

CONTINUOUS = ("nordic-continuous", "waitaki-continuous", "snowmelt")


def test_each_decision_is_charged_what_is_worked_out_by_hand():
    task = one_dam([1, 2, 10, 6], initial=6, terminal_weight=0)  # best: 4 at 10 and 2 at 6, which is 52
    hasty = agents.explain(task, "max")  # 4 at 2 leaves 2 at 10, which is 28
    assert hasty.losses["released too much"] == pytest.approx([24, 0, 0])
    (first,) = hasty.costliest
    assert (first.time, first.flow, first.oracle_flow) == (1, {"turbine": 4}, {"turbine": 0})
    idle = agents.explain(task, "hold")  # after time 2 only 4 at 6 is left, and then nothing
    assert idle.losses["held too long"] == pytest.approx([0, 52 - 24, 24])


@pytest.mark.parametrize("seed", range(40))
def test_on_a_tree_the_losses_are_never_negative_and_add_up_to_the_gap(seed):
    task, solution = feasible_task(seed, rules="physical")
    regret = agents.explain(task, "max", solution=solution)
    assert regret.explained == pytest.approx(solution.upper_bound - regret.result.value, abs=1e-7)
    assert min(losses.min() for losses in regret.losses.values()) >= -1e-7


@pytest.mark.parametrize("name", [CASES / "hydro-thermal.yaml", CASES / "pumped-hidden-regime.yaml", "nordic-season"])
def test_the_markov_value_function_charges_what_the_tree_does(name):
    exact = agents.explain(name, "even")
    near = agents.explain(name, "even", solution=oracle.solve(name, "markov", resolution=32, target_gap=1e-6))
    assert near.by_time == pytest.approx(exact.by_time, abs=0.02 * exact.explained)


# The two left out take a minute for a value function that is good enough, and have smaller siblings here.
@pytest.mark.parametrize(
    "name",
    sorted(
        set(hydrogym.builtin_tasks())
        - {"waitaki-continuous", "basin-30", "brazil", "brazil-droughts", "brazil-cautious", "waitaki-cautious"}
    ),
)
def test_every_built_in_task_is_explained(name):
    solution = oracle.solve(name, target_gap=0.02, resolution=1 if name in CONTINUOUS else None)
    regret = agents.explain(name, "even", solution=solution, episodes=100)
    bound = regret.result.upper_bound
    assert sum(regret.by_cause.values()) + regret.remainder == pytest.approx(bound - regret.result.value, abs=1e-6)
    assert abs(regret.remainder) <= 4 * regret.stderr + max(0.03 if regret.stderr else 1e-6, solution.gap) * bound


def test_an_agent_that_breaks_a_limit_has_no_gap_to_explain():
    with pytest.raises(hydrogym.HydrogymError, match="probability 0.2"):
        agents.explain("hidden-inflow", "hold")
