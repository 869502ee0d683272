"""The closed form, and each place where the paper slips (docs/paper.md)."""

import numpy as np
import pytest
import yaml
from random_tasks import CASES, one_dam

import hydrogym
import oracle


def case(name, **changes):
    return yaml.safe_load((CASES / f"{name}.yaml").read_text(encoding="utf-8")) | changes


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"shared_limits": [{"waterways": ["ta", "tb"], "max_flow": 5}]},
        {"waterways": [{"name": "transfer", "from": "a", "to": "b", "max_flow": 2, "energy": 0}]},
    ],
    ids=["section 3", "section 5", "section 6"],
)
def test_the_closed_form_is_the_optimum_under_martingale_prices(changes):
    form = oracle.closed_form(case("martingale", **changes))
    assert form.kind == "martingale"
    assert form.value == pytest.approx(1233) == oracle.solve(case("martingale", **changes)).upper_bound


@pytest.mark.parametrize(
    ("spec", "condition"),
    [
        (one_dam([9, 8, 7]), "martingale"),
        (one_dam([7, 8, 9], 4), "floods"),
        (one_dam([7, 8, 9], -1), "negative"),
        (one_dam([7, 7, 7], terminal_weight=1.5), "terminal_weight"),
        (one_dam([7, 7, 7]) | {"waterways": [{"name": "t", "from": "lake", "max_flow": 1, "energy": 2}]}, "energy"),
    ],
)
def test_the_closed_form_names_the_condition_that_fails(spec, condition):
    form = oracle.closed_form(spec)
    assert form.value is None
    assert [condition in failed for failed in form.failed] == [True]


def test_the_problem_is_not_always_feasible():
    with pytest.raises(oracle.InfeasibleError):
        oracle.solve(case("unavoidable-flood"))


def test_a_shared_limit_gives_at_least_the_value_of_separate_ones():
    assert oracle.solve(case("shared-turbine")).value > oracle.solve(case("two-dams")).upper_bound + 2


def test_two_empty_dams_earn_money_under_paper_rules_only():
    spec = {
        "reservoirs": [{"name": name, "capacity": 9, "initial": 0} for name in "ab"],
        "waterways": [{"name": "transfer", "from": "a", "to": "b", "max_flow": 2, "energy": 0}],
        "process": {"scenarios": [{"probability": 1, "price": {"a": [1, 1], "b": [5, 5]}}]},
    }
    assert oracle.solve(spec | {"rules": "paper"}).value == pytest.approx(2 * (5 - 1))
    assert oracle.solve(spec).upper_bound == pytest.approx(0)


def test_the_transfer_and_outlet_rows_of_the_dual_sum_over_later_times():
    task = hydrogym.load(case("cascade"))
    m, tree = oracle.solve(task, "highs-dual").multipliers, task.tree
    later = tree.terminal_value  # α S(T) plus the sum of λ - w after t
    for stage in reversed(range(tree.stages - 1)):
        now, later = tree.stage(stage), tree.expected_next(stage, later)
        np.testing.assert_allclose((m.v - m.gamma)[now, 2], later[:, 1] - later[:, 0], atol=1e-9)
        np.testing.assert_allclose((m.v - m.gamma)[now, 3], -later[:, 1], atol=1e-9)
        later = later + m.lambda_[now] - m.w[now]
    assert m.lambda_.max() > 1


def test_gamma_in_the_submartingale_case_starts_from_the_next_price():
    form = oracle.closed_form(one_dam([7, 8, 11], 1, rules="paper"))
    assert (form.kind, form.value) == ("submartingale", 11 * (5 + 2))
    assert form.gamma[:, 0].tolist() == [11 - 8, 11 - 11]
