"""Head, in the simulator, under every bound, and in what is built on them."""

import dataclasses
import functools
import itertools

import numpy as np
import pandas as pd
import pytest
from factor_tasks import random_factor_spec
from random_tasks import close, head_spec, make, market_spec, one_dam

import agents
import hydrogym
import oracle
from hydrogym import HydrogymError
from hydrogym.data import fit
from hydrogym.model.physics import physics_of
from hydrogym.simulation.replay import advance, feasible
from hydrogym.task.writing import plain_task
from oracle.head.lake import stands_alone
from oracle.lp.general import by_the_primal
from oracle.solution import FROM_HEAD

pytestmark = pytest.mark.filterwarnings("ignore:the gap")
HALF_TO_FULL = [[0, 0.5], [10, 1]]


def headed(price, inflow=0, curve=HALF_TO_FULL, **options):
    spec = one_dam(price, inflow, **{"settlement": "spot", "terminal_weight": 0} | options)
    spec["waterways"][0]["head_factor"] = curve
    return spec


def on_a_chain(spec):
    price, inflow = (spec["process"]["scenarios"][0][key] for key in ("price", "inflow"))
    states = [{"price": price, "inflow": inflow}]
    return spec | {"process": {"markov": {"stages": len(price), "start": [1], "transition": [1], "states": states}}}


def small_task(seed, lakes, **options):
    tasks = (hydrogym.load(head_spec([seed, attempt], reservoirs=lakes, **options)) for attempt in itertools.count())
    return next(t for t in tasks if 3 <= t.stages <= 4 and t.tree.nodes <= 25 and len(t.system.waterways) <= lakes + 1)


def at_the_best_head(task):
    """The optimum, if each flow always had whichever factor pays more. No bound that counts the head is above it."""
    system, tree = task.system, task.tree
    earnings = system.unit_earnings(tree.stage_of[: tree.inner], tree.price)
    empty, full = (system.head_factors(level[None], level[None]) for level in (0 * system.capacity, system.capacity))
    bonus = earnings * (np.where(earnings > 0, full, empty) - 1)
    return by_the_primal(dataclasses.replace(system, head=None), dataclasses.replace(tree, bonus=bonus)).objective


def brute_force(task, step):
    """The best policy whose flows are multiples of `step`, or what the simulator cuts those to."""
    system, tree, physics = task.system, task.tree, physics_of(task.system)
    wanted = np.array(list(itertools.product(*(np.arange(0, most + step, step) for most in system.max_flow))))

    @functools.cache
    def best(node, level):
        if node >= tree.inner:
            return tree.terminal_value[node - tree.inner] @ level
        time, total = tree.stage_of[node], 0
        volume, came, price = (np.tile(row, (len(wanted), 1)) for row in (level, tree.inflow[node], tree.price[node]))
        flow = feasible(physics, time, wanted, volume, came)
        for child in range(*tree.first_child[node : node + 2]):
            inflow = came if system.inflow_first else 0 * came + tree.inflow[child]
            after, _, money, _ = advance(physics, time, volume, flow, inflow, price)
            later = np.array([best(child, tuple(row)) for row in after.round(10).tolist()])
            total += tree.probability[child] / tree.probability[node] * (money + system.discount * later)
        return total.max()

    return sum(tree.probability[root] * best(root, tuple(system.initial)) for root in range(tree.roots))


@pytest.mark.parametrize(
    ("timing", "inflow", "mean_level"),
    [("decide_first", 3, (8 + 4) / 2), ("inflow_first", 3, (8 + 7) / 2), ("inflow_first", 20, (8 + 10) / 2)],
)
def test_a_unit_yields_by_the_mean_of_the_first_level_and_the_one_left(timing, inflow, mean_level):
    env = make(headed([10, 0], inflow, initial=8, timing=timing))
    env.reset(seed=0)
    assert env.step(np.ones(1))[1] == close(4 * 10 * (0.5 + 0.05 * mean_level))


def test_water_that_arrives_counts_only_as_far_as_it_fits():
    spec = headed([10, 0], initial=9, max_flow=1)
    spec["reservoirs"].append({"name": "upper", "capacity": 9, "initial": 9})
    spec["waterways"].append({"name": "gate", "from": "upper", "to": "lake", "max_flow": 9, "energy": 0})
    env = make(spec)
    env.reset(seed=0)
    assert env.step(np.ones(2))[1] == close(10 * (0.5 + 0.05 * (9 + 10) / 2))


@pytest.mark.parametrize("solver", ["auto", "markov"])
def test_head_makes_it_pay_to_wait_for_a_lower_price(solver):
    """Four units come in each period. Passing them on earns a tenth of 40 + 36. Filling the lake first earns 36."""
    spec = on_a_chain(headed([10, 9, 0], [4, 4], initial=0, timing="inflow_first", curve=[[0, 0.1], [4, 1]]))
    solution = oracle.solve(spec, solver)
    assert solution.value == close(4 * 9, 1e-3)
    assert 36 <= solution.upper_bound <= 36.04
    assert agents.evaluate(spec, "mpc", solution=solution).value == close(36, 2e-3)  # on its 256 levels


@pytest.mark.parametrize("seed", range(40))
def test_on_one_lake_a_brute_force_search_ends_within_the_gap(seed):
    task = small_task(seed, 1)
    found, slack = brute_force(task, 0.25), 2e-3 * task.money_scale
    on_chain = isinstance(task.process, hydrogym.MarkovChain) and not task.price_delay
    for solver in ["auto", *["markov"] * on_chain]:
        solution = oracle.solve(task, solver, resolution=4)
        assert max(found, solution.value) <= solution.upper_bound + 1e-9 * task.money_scale
        assert found >= solution.value - slack
        if stands_alone(task.system):
            assert solution.value >= found - slack
            assert solver == "markov" or solution.upper_bound - solution.value <= slack


@pytest.mark.parametrize("seed", range(30))
def test_on_several_lakes_a_brute_force_search_never_passes_the_bound(seed):
    task = small_task(seed, 2)
    found, noise = brute_force(task, 2), 1e-7 * task.money_scale
    solutions = [oracle.solve(task, solver) for solver in ("highs", "highs-dual", "tree")]
    envelope = oracle.certify(task, solutions[0].multipliers)
    for solution in solutions:
        assert oracle.certify(task, solution.multipliers) == pytest.approx(envelope, abs=10 * noise)
    if isinstance(task.process, hydrogym.MarkovChain) and not task.price_delay:
        solutions.append(oracle.solve(task, "markov", resolution=2))
    for solution in solutions:
        assert max(found, solution.value) <= solution.upper_bound + noise
        assert solution.value >= found - 0.02 * task.money_scale
        assert solution.upper_bound <= at_the_best_head(task) + 3e-3 * task.money_scale
        assert FROM_HEAD in solution.notes or solution.upper_bound - solution.value <= 3e-3 * task.money_scale


@pytest.mark.parametrize("seed", range(10))
def test_what_is_built_on_a_solution_counts_the_head(seed, tmp_path):
    task = small_task(seed, 1 + seed % 2, kind="markov", delays=False)
    solution, noise = oracle.solve(task, ("auto", "markov")[seed % 3 == 0]), 1e-7 * task.money_scale
    oracle.save_solution(solution, tmp_path / "s.npz")
    stored = oracle.load_solution(tmp_path / "s.npz", hydrogym.load(plain_task(task)))
    assert agents.evaluate(task, "oracle", solution=stored).value == close(solution.value)
    assert agents.evaluate(task, "mpc", solution=solution).value <= solution.upper_bound + noise
    regret = agents.explain(task, "even", solution=solution)
    assert regret.result.value + regret.explained == pytest.approx(solution.value, abs=0.02 * task.money_scale)
    ceiling = oracle.value_of_information(task, solution=solution).perfect_foresight
    assert ceiling.upper_bound >= max(ceiling.value, brute_force(task, 2)) - noise


@pytest.mark.parametrize("timing", ["decide_first", "inflow_first"])
def test_advice_gives_the_price_at_which_a_turbine_starts(timing):
    """What is left fetches 10. The first unit from a level of 6 yields 0.8, so it takes a price of 12.5."""
    spec = on_a_chain(headed([10, 10], [0], timing=timing, terminal_weight=1))
    low, high = (oracle.advise(spec, 1, 6, price=price, inflow=0) for price in (12.4, 13.5))
    assert (low.flows["turbine"], low.break_even_prices["turbine"]) == close((0, 12.5), 1e-3)
    # x units earn 13.5 x (0.8 - 0.025 x) - 10 x, which is highest where the margin is used up.
    assert high.flows["turbine"] == close(0.8 / 0.675, 0.03)
    assert high.break_even_prices["turbine"] == close(13.5, 3e-3)


def test_furnas_has_the_known_value_within_a_narrow_gap():
    solution = oracle.solve("furnas")
    assert solution.upper_bound >= 918_634
    assert 0 <= solution.gap <= 0.001


def test_on_a_cascade_the_policy_beats_the_envelopes_own(monkeypatch):
    solution = oracle.solve("rio-grande", target_gap=0.05)
    assert FROM_HEAD in solution.notes
    counted = agents.evaluate("rio-grande", solution.policy, solution=solution, episodes=200)
    monkeypatch.setattr("oracle.markov.head._TANGENTS", 0)
    plain = agents.evaluate("rio-grande", solution.policy, solution=solution, episodes=200)
    assert counted.value - plain.value > max(5 * np.hypot(counted.stderr, plain.stderr), 0.002 * counted.value)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"curve": [[0, 1], [0, 2]]}, r"head_factor\[1\]: the levels must rise"),
        ({"curve": [[0, 1], [5, 0.9]]}, r"head_factor\[1\]: the factors may not fall"),
        ({"curve": [[0, 0], [5, 1]]}, r"head_factor\[0\]: a factor must be positive"),
        ({"curve": []}, "head_factor"),
        ({"rules": "paper"}, "needs 'rules: physical'"),
        ({"information": {"inflow_delay": 1}}, "needs 'inflow_delay: 0'"),
    ],
)
def test_a_curve_that_breaks_the_rule_is_refused(change, cause):
    with pytest.raises(HydrogymError, match=cause):
        hydrogym.load(headed([1, 2], **change))


@pytest.mark.parametrize(("draw", "cause"), [(market_spec, "with a market"), (random_factor_spec, "on factors")])
def test_what_no_bound_covers_is_refused(draw, cause):
    spec = draw(0)
    spec["information"] = spec.get("information", {}) | {"inflow_delay": 0}
    spec["waterways"][0] |= {"energy": 1, "head_factor": HALF_TO_FULL}
    with pytest.raises(HydrogymError, match=cause):
        hydrogym.load(spec)


def test_a_curve_counts_in_the_fingerprint():
    task = hydrogym.load(headed([1, 2]))
    plain = dataclasses.replace(task, system=dataclasses.replace(task.system, head=None))
    other = hydrogym.load(headed([1, 2], curve=[[0, 0.6], [10, 1]]))
    assert len({task.fingerprint, plain.fingerprint, other.fingerprint}) == 3


DAYS = pd.date_range("2018-12-01", "2022-01-31")
HISTORY = pd.Series(50.0, DAYS), pd.Series(40.0, DAYS)


def plant(tailwater="560 m", **lake):
    curve = {"level_curve": [["600 m", "0 Mm3"], ["615 m", "100 Mm3"], ["630 m", "400 Mm3"]]}
    turbine = {"name": "turbine", "from": "lake", "max_flow": "80 m3/s", "energy": "1 kWh/m3", "tailwater": tailwater}
    lake = {"name": "lake", "capacity": "200 Mm3", "inflow": {"unit": "m3/s"}} | curve | lake
    return {"reservoirs": [lake], "waterways": [turbine], "terminal_weight": 0}


def test_a_tailwater_gives_the_head_as_a_share_of_a_full_lakes_and_the_operator_is_paid_by_it():
    task = fit(*HISTORY, plant(), price_levels=2, inflow_levels=2, regimes=1).task
    assert task.system.head.curves[0] == close(np.array([[0, 40 / 60], [100, 55 / 60], [200, 1]]), 1e-6)
    test = agents.backtest(
        task,
        ["oracle", "mpc"],
        *HISTORY,
        levels=0 * HISTORY[0] + 100,
        years=[2020],
        solution=oracle.solve(task, "markov", resolution=4),
    )
    # It releases the week's 24.192 Mm³ from 100, so the mean level is half of that lower.
    assert test.earnings["operator"][0] == close(52 * 24.192 * 50 * (55 - 0.15 * 12.096) / 60, 1e-6)
    assert test.earnings["operator"][0] < test.earnings["mpc"][0] <= test.foresight[0]
    assert 0.998 * test.foresight[0] <= test.earnings["oracle"][0] <= test.foresight[0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"tailwater": "605 m"}, "tailwater: '605 m' must be below the empty lake, at 600 m"),
        ({"tailwater": "5 Mm3"}, "tailwater: should be a number"),
        ({"level_curve": []}, "tailwater: needs a `level_curve` of 'lake'"),
    ],
)
def test_a_tailwater_that_gives_no_head_is_refused(change, cause):
    with pytest.raises(HydrogymError, match=cause):
        fit(*HISTORY, plant(**change))
