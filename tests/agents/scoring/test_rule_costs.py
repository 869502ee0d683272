import dataclasses

from random_tasks import CASES, one_dam

import agents


def test_each_rules_cost_and_misses_are_those_worked_out_by_hand():
    dam = {"min_level": 6, "min_level_cost": 3, "max_level": [10, 10, 7], "spill_cost": 2}
    spec = one_dam(
        0, dam=dam, minimum_flows=[{"name": "fish", "waterways": ["turbine"], "min_flow": [1, 0], "cost": 5}]
    )
    spec["process"]["scenarios"] = [
        {"probability": 0.25, "price": [1, 1, 1], "inflow": [0, 0]},
        {"probability": 0.75, "price": [1, 1, 1], "inflow": [4, 0]},
    ]
    rules = agents.evaluate(spec, "hold").rules
    assert {name: (rule.cost, rule.probability, rule.periods) for name, rule in rules.items()} == {
        "min_level:lake": (0.25 * 2 * 3, 0.25, 0.25 * 2),
        "max_level:lake": (0.75 * 2 * 2, 0.75, 0.75),
        "min_flow:fish": (5, 1, 1),
    }


def test_sampled_rule_costs_are_within_their_errors_of_the_exact_ones():
    exact, sampled = (agents.evaluate(CASES / "licensed-valley.yaml", "max", episodes=n).rules for n in (None, 2000))
    for name, rule in sampled.items():
        figures, truth = dataclasses.astuple(rule), dataclasses.astuple(exact[name])
        assert all(abs(figures[n] - truth[n]) <= 4 * figures[n + 1] + 1e-9 for n in (0, 2, 4))
    assert sampled["min_level:upper"].cost_stderr > 0
