import pytest
import yaml
from random_tasks import CASES, close, make, one_dam

import hydrogym
import oracle
from hydrogym import HydrogymError

VALLEY = CASES / "licensed-valley.yaml"


def ruled(price, inflow=0, *, way=None, flows=(), **options):
    spec = one_dam(price, inflow, terminal_weight=0, minimum_flows=list(flows), **options)
    spec["waterways"][0] |= way or {}
    return spec


BLOCKS = [{"volume": 2, "value": 9}, {"volume": 2, "value": 5}]


@pytest.mark.parametrize("solver", ["highs", "highs-dual", "tree", "markov"])
@pytest.mark.parametrize("timing", ["decide_first", "inflow_first"])
@pytest.mark.parametrize(
    ("spec", "optimum"),
    [
        (ruled([1, 2, 10], dam={"max_level": [0, 3, 10]}), 2 * 2 + 3 * 10),  # the first value is not applied
        (ruled([1, -9, 10], dam={"max_level": 3, "spill_cost": 1}), -2 * 1 + 3 * 10),
        (ruled([1, 10, 7], dam={"min_level": [9, 2, 0], "min_level_cost": 4}), 3 * 10 + 2 * 7),
        (ruled([1, 10, 7], dam={"min_level": 2, "min_level_cost": 2}), 4 * 10 - 1 * 2 + 1 * 7 - 2 * 2),
        (ruled([1, 6], dam={"end_value": BLOCKS}), 3 * 6 + 2 * 9),
        (ruled([1, -1], dam={"end_value": BLOCKS}), 2 * 9 + 2 * 5),  # the fifth unit is above the blocks
        (ruled([1, 10, 7], way={"availability": [0.25, 1]}), 1 * 10 + 4 * 7),
        (
            ruled([1, 10, 7], shared_limits=[{"waterways": ["turbine"], "max_flow": 3, "availability": [0.5, 1]}]),
            15 + 21,
        ),
        (ruled([1, 10, 7], way={"price_factor": [0.5, 1]}), 1 * 5 + 4 * 7),
        (ruled([1, 2, 10], flows=[{"waterways": ["turbine"], "min_flow": [3, 0], "cost": 9}]), 3 * 2 + 2 * 10),
        (ruled([1, 2, 10], flows=[{"waterways": ["turbine"], "min_flow": [3, 0], "cost": 7}]), 2 - 2 * 7 + 4 * 10),
    ],
)
def test_each_rule_gives_the_answer_worked_out_by_hand(spec, optimum, timing, solver):
    (scenario,) = spec["process"]["scenarios"]
    chain = {
        "stages": len(scenario["price"]),
        "start": [1],
        "transition": [[1]],
        "states": [{"price": scenario["price"]}],
    }
    solution = oracle.solve(spec | {"timing": timing, "process": {"markov": chain}}, solver, target_gap=1e-9)
    assert (solution.value, solution.upper_bound) == close((optimum, optimum), 1e-6)


def test_an_action_of_one_asks_for_max_flow_and_no_flow_is_forced():
    env = make(
        ruled([1, 2, 10], way={"availability": 0.5}, flows=[{"waterways": ["turbine"], "min_flow": 1, "cost": 7}])
    )
    env.reset()
    _, reward, _, _, info = env.step([-1.0])
    assert (info["flows"][0], reward) == (0, -7)
    assert env.step([-0.25])[4]["flows"][0] == 1.5  # below the 2 that are available, so it is not cut


@pytest.mark.parametrize("solver", ["highs", "highs-dual", "tree"])
@pytest.mark.parametrize(
    ("task", "optimum"), [("four-reservoirs", 401.3), ("ten-reservoirs", 1194.44003), (VALLEY, 7151.90265)]
)
def test_the_benchmarks_reach_their_known_optima(task, optimum, solver):
    solution = oracle.solve(task, solver)
    assert (solution.value, solution.upper_bound, oracle.certify(task, solution.multipliers)) == close((optimum,) * 3)


def test_markov_brackets_the_licensed_valley():
    solution = oracle.solve(VALLEY, "markov")
    assert 0.997 * solution.upper_bound <= solution.value <= 7151.90265 <= solution.upper_bound


@pytest.mark.parametrize("solver", ["highs", "highs-dual", "tree"])
def test_the_new_multipliers_price_their_rules_and_are_stored(solver, tmp_path):
    flows = [{"waterways": ["turbine"], "min_flow": [1.5, 0, 0], "cost": 50}]
    dam = {"min_level": [0, 0, 1, 0], "min_level_cost": 50, "end_value": [{"volume": 9, "value": 4}]}
    oracle.save_solution(oracle.solve(ruled([1, 2, 10, 3], flows=flows, dam=dam), solver), tmp_path / "s.npz")
    m = oracle.load_solution(tmp_path / "s.npz", ruled([1, 2, 10, 3], flows=flows, dam=dam)).multipliers
    # 1.5 units must go at 2 and 1 must stay for an end value of 4, where both could go at 10.
    assert (m.min_flow[0, 0], m.min_level[2, 0], m.end_value[3, 0]) == close((10 - 2, 10 - 4, 4), 1e-6)


def test_the_closed_form_says_that_its_conditions_fail():
    spec = yaml.safe_load((CASES / "martingale.yaml").read_text(encoding="utf-8")) | {"rules": "physical"}
    assert oracle.closed_form(spec).value
    spec["waterways"][0]["availability"] = 0.5
    assert oracle.closed_form(spec).failed == ("there are no operating rules",)


def test_keys_that_change_nothing_keep_the_fingerprint_and_all_others_change_it():
    plain, text = hydrogym.load(ruled([1, 2])), VALLEY.read_text(encoding="utf-8")
    assert hydrogym.load(ruled([1, 2], way={"availability": 1}, dam={"max_level": 10})).fingerprint == plain.fingerprint
    edits = ["70, 70", "45, 45", "cost: 25", "volume: 30", "value: 60", "factor: 1.3", "14, 14", "cost: 80"]
    edited = [text.replace(old, old[:-1] + "1") for old in edits] + [text, text.replace("1, 1, 0", "1, 0, 0")]
    assert len({hydrogym.load(yaml.safe_load(each)).fingerprint for each in edited}) == len(edited)


def test_the_default_shortfall_cost_covers_what_water_saves():
    spec = ruled([1] * 6, [-6, 0, 0, 0, 0], dam={"min_level": 5, "min_level_cost": 100})
    assert oracle.solve(spec).gap == close(0)  # water bought at 1 below zero would save 500
    assert hydrogym.load(spec).system.shortfall_cost[0] > 500


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("70, 70, 100, 100]", "70, 70, 100]", r"line 9: reservoirs\[0\].max_level: needs one number, or 6 values"),
        ("[100, 100, 70", "[100, 101, 70", "line 9: .* 101 at time 2 is above the capacity, 100"),
        ("45, 45, 20", "75, 45, 20", "line 10: .* 75 at time 4 is above max_level, 70"),
        ("  min_level_cost: 25\n", "", "line 10: .*needs a min_level_cost"),
        ("value: 35", "value: 61", r"line 14: .*end_value\[1\].value: end values may not rise"),
        ("value: 35", "value: -1", "line 14: .*greater than or equal to 0"),
        ("[1, 1, 0, 1, 1]", "[1, 1, 0, 1, 1, 1]", "line 26: .*or 5 values, one for each period"),
        ("[1, 1, 0, 1, 1]", "[1, 2, 0, 1, 1]", "line 26: .*2 at time 2 is above the whole of max_flow"),
        ("[tail, weir]", "[tail, wier]", "line 37: .*did you mean 'weir'"),
        ("[6, 6, 14", "[6, -6, 14", "line 38: .*cannot be negative"),
        ("[6, 6, 14", "[6, 86, 14", "line 38: .*above its waterways' max_flow, 85"),
        ("  cost: 80\n", "", r"line 37: minimum_flows\[0\].cost: is missing"),
        ("timing: inflow_first", "rules: paper", "line 9: .*need 'rules: physical'"),
    ],
)
def test_a_mistake_in_a_rule_names_its_line(tmp_path, old, new, message):
    (tmp_path / "t.yaml").write_text(VALLEY.read_text(encoding="utf-8").replace(old, new, 1), encoding="utf-8")
    with pytest.raises(HydrogymError, match=message):
        hydrogym.load(tmp_path / "t.yaml")
