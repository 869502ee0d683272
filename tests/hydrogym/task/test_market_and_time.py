import re

import gymnasium
import numpy as np
import pytest
import yaml
from factor_tasks import lake_on, market_factor_spec
from random_tasks import CASES, close, discounted_spec, make, market_spec, one_dam

import agents
import hydrogym
from hydrogym import HydrogymError
from hydrogym.lp.clearing import clearing_of
from hydrogym.task.writing import plain_task
from hydrogym.wrappers import ShapeReward, WaterValueAction

TWO_AREAS = (CASES / "two-areas.yaml").read_text(encoding="utf-8")


def test_a_period_of_two_areas_is_cleared_as_by_hand():
    """North makes 1.2 x 25 = 30 for a demand of 14. It sends 9 south, sells 6 at 40 and the last one at 28.

    South needs 28, and has those 9 and 0.4 x 10 = 4. Coal gives 12 at 28, and gas 3 at 5 + 1.4 x 40 = 61.
    """
    env = make(CASES / "two-areas.yaml")
    env.reset(seed=0)
    _, reward, _, _, info = env.step(env.unwrapped.task.system.action([25, 10, 0, 0]))
    assert reward == close(6 * 40 + 28 - 9 * 0.5 - 12 * 28 - 3 * 61)
    assert (info["area_prices"].tolist(), info["deficits"].tolist()) == (close([28, 61]), [0, 0])


def test_what_nothing_can_give_is_a_deficit():
    env = make(CASES / "two-areas.yaml")
    env.reset(seed=0)
    _, reward, _, _, info = env.step(-np.ones(4))
    assert (info["area_prices"].tolist(), info["deficits"].tolist()) == (close([500, 500]), close([14, 6]))
    assert reward == close(-20 * 500 - 12 * 28 - 10 * 61)
    assert agents.evaluate(env.unwrapped.task, "hold").rules["deficit:north"].periods == close(4)


def test_a_task_without_a_market_has_none_in_its_info():
    env = make("nordic-season")
    env.reset(seed=0)
    assert set(env.step([0.0])[4]) == {"flows", "violation"}


@pytest.mark.parametrize("seed", range(25))
def test_a_clearing_balances_every_area_at_prices_that_no_trade_would_refuse(seed):
    task, rng = hydrogym.load(market_spec(seed)), np.random.default_rng(seed)
    market, count = task.system.market, 20
    period, price = rng.integers(task.stages - 1, size=count), rng.choice(task.process.price.ravel(), count)
    flow = rng.random((count, len(task.system.waterways))) * np.minimum(task.system.max_flow, task.system.most_water)
    signals = np.array([rng.choice(task.process.signals[name].ravel(), count) for name in market.signals])
    cleared = clearing_of(market)(period, flow, price, signals.reshape(-1, count).T)
    trades, demand = cleared.trades(), market.demand[period]
    demand[:, market.signalled] = signals.reshape(-1, count).T
    surplus = flow @ market.delivery.T + trades @ market.effect.T + cleared.deficit - demand
    cost = market.cost[period] + market.price_factor[period] * price[:, None]
    fines = surplus @ market.surplus_cost + cleared.deficit @ np.nan_to_num(market.deficit_cost, posinf=0)
    assert cleared.money == close(-(cost * trades).sum(axis=1) - fines)
    assert surplus.min() >= -1e-9
    assert (cleared.price + market.surplus_cost) * surplus == close(0 * surplus)
    assert ((-market.surplus_cost - 1e-9 <= cleared.price) & (cleared.price <= market.deficit_cost + 1e-9)).all()
    gain = cleared.price @ market.effect - cost
    assert gain * np.where(gain > 0, market.most[period] - trades, trades - market.least[period]) == close(0 * gain)


@pytest.mark.parametrize("seed", range(12))
def test_scalar_and_vector_agree_on_a_market(seed):
    task = hydrogym.load(market_spec(seed) if seed % 4 else market_factor_spec(seed))
    ours = gymnasium.make_vec("hydrogym/Hydro-v0", 3, task=task)
    looped = gymnasium.make_vec("hydrogym/Hydro-v0", 3, task=task, vectorization_mode="sync")
    for envs in (ours, looped):
        envs.reset(seed=seed)
    for action in np.random.default_rng(seed).uniform(-1, 1, (2 * task.stages, *ours.action_space.shape)):
        one, other = ours.step(action), looped.step(action)
        assert one[1] == close(other[1])
        for key in ("area_prices", "deficits"):
            assert one[4][key] == close(other[4].get(key, 0 * one[4][key]))


@pytest.mark.parametrize("draw", [market_spec, discounted_spec])
@pytest.mark.parametrize("seed", range(8))
def test_shaping_moves_every_policys_value_alike(seed, draw):
    task = hydrogym.load(draw(seed, rules="physical", kind="scenarios"))
    envs, shifts = (make(task), ShapeReward(make(task))), []
    for figure in (-1, 0.2, 1):
        shifts.append(0)
        for sign, env in zip((-1, 1), envs, strict=True):
            for scenario in np.flatnonzero(task.process.probability).tolist():
                env.reset(options={"scenario": scenario})
                total = sum(env.step(np.full(env.action_space.shape, figure))[1] for _ in range(task.stages - 1))
                shifts[-1] += sign * task.process.probability[scenario] * total
    assert shifts == pytest.approx([shifts[0]] * 3, abs=1e-5 * task.money_scale)


@pytest.mark.parametrize("task", ["brazil", CASES / "two-areas.yaml"])
def test_in_a_market_a_higher_water_value_releases_less_and_raises_the_price(task):
    env, seen = WaterValueAction(make(task)), []
    for value in (-1, 0, 0.5, 2):
        env.reset(seed=0)
        info = env.step(np.full(env.action_space.shape, value))[4]
        seen.append((-info["flows"][0], info["area_prices"][0]))
    flows, prices = np.diff(seen, axis=0).T
    assert (flows.min() > 0, prices.min() >= 0, prices.max() > 0) == (True, True, True)


@pytest.mark.parametrize("seed", range(15))
def test_a_market_and_a_discount_are_written_out_and_count_in_the_fingerprint(seed):
    task = hydrogym.load(spec := market_spec(seed) | {"discount": 0.9})
    assert hydrogym.load(plain_task(task)).fingerprint == task.fingerprint
    assert hydrogym.load(spec | {"discount": 0.91}).fingerprint != task.fingerprint
    spec["areas"][0]["surplus_cost"] += 1
    assert hydrogym.load(spec).fingerprint != task.fingerprint


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("energy: 0.4, area: south", "energy: 0.4, area: suoth", "no area 'suoth'; did you mean 'south'"),
        ("{from: north, to: south", "{from: north, to: west", "no area 'west'"),
        ("{from: north, to: south", "{from: north, to: north", "back to itself"),
        ("min: 4, max: 12", "min: 14, max: 12", "14 at time 1 is above max, 12"),
        ("max: [10, 10, 3, 10]", "max: [10, 10, -3, 10]", "-3 at time 3 cannot be negative"),
        ("max: [5, 5, 0, 5]", "max: [5, 5, 0]", "needs one number, or 4 values"),
        (
            "- name: north\n  demand: [14, 18, 22, 12]\n  deficit_cost: 500",
            "- name: north\n  demand: 1",
            "has a demand",
        ),
        ("- name: north\n  demand: [14, 18, 22, 12]\n  deficit_cost: 500", "- name: north", "has a pump"),
        ("{signal: load}", "{signal: lode}", "no signal 'lode'"),
        ("{signal: load}", "{sygnal: load}", "unknown key 'sygnal'"),
        ("settlement: spot", "settlement: next", "a market needs 'settlement: spot'"),
        ("{sees: [load]}", "{sees: [load], price_delay: 1}", "a market needs 'price_delay: 0'"),
        ("energy: 1.2, area: north", "energy: 1.2, area: north, price_factor: 2", "takes no price_factor"),
        ("discount: 0.98", "discount: 0", "greater than 0"),
        ("discount: 0.98", "discount: 1.02", "less than or equal to 1"),
    ],
)
def test_a_mistake_in_a_market_is_named_with_its_line(old, new, cause, tmp_path):
    (path := tmp_path / "m.yaml").write_text(TWO_AREAS.replace(old, new), encoding="utf-8")
    line = TWO_AREAS[: TWO_AREAS.index(old)].count("\n") + 1
    with pytest.raises(HydrogymError, match=f"m.yaml, line {line}: .*{re.escape(cause)}"):
        hydrogym.load(path)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"information": {}}, r"areas\[1\].demand.signal: the signal 'load' is hidden"),
        ({"areas": []}, r"waterways\[0\].area: there is no area 'north', since the task has no 'areas'"),
        ({"areas": [{"name": str(n)} for n in range(51)]}, "at most 50"),
        ({"lines": [{"from": "north", "to": "south", "max": 1}] * 501}, "at most 500"),
        ({"areas": [{"name": n, "supplies": [{"max": 1}] * 1001} for n in ("north", "south")]}, "limit of 2,000"),
        ({"process": hydrogym.Scenarios([1], [[[1, 2]] * 5], [[0] * 4], {"load": [[1] * 5]})}, "one price"),
    ],
)
def test_a_market_that_cannot_be_is_refused(change, cause):
    with pytest.raises(HydrogymError, match=cause):
        hydrogym.load(yaml.safe_load(TWO_AREAS) | change)


def test_a_backtest_refuses_a_market():
    with pytest.raises(HydrogymError, match="does not cover a market"):
        agents.backtest(CASES / "two-areas.yaml", ["even"], "prices.csv")


@pytest.mark.parametrize("kind", ["scenarios", "markov", "factors"])
def test_a_list_that_is_one_cycle_long_is_the_list_written_out(kind):
    def spec(times, periods):
        series = {"price": times([3, 5, 4]), "inflow": periods([1, 0, 2]), "signals": {"s": times([7, 8, 9])}}
        if kind == "scenarios":
            process = {
                kind: [{"probability": 0.5} | series, {"probability": 0.5, "price": [1] * 8, "signals": {"s": 0}}]
            }
        elif kind == "markov":
            transition = periods([[[p, 1 - p], [0.5, 0.5]] for p in (0.1, 0.2, 0.3)])
            process = {kind: {"stages": 8, "start": [1, 0], "transition": transition, "states": [series, series]}}
        else:
            price = {"mean": times([3, 5, 4]), "scale": times([1, 2, 3]), "loading": [1]}
            noise = periods([[[1]], [[2]], [[3]]])
            process = lake_on(series | {"stages": 8, "price": price, "noise": noise})["process"]
        task = one_dam(0, dam={"max_level": times([9, 8, 7])}, settlement="spot") | {"process": process}
        task["waterways"][0] |= {"availability": periods([1, 0.5, 0]), "area": "a"}
        area = {"name": "a", "demand": periods([1, 2, 3]), "deficit_cost": 9, "buyers": [{"max": periods([1, 2, 0])}]}
        return task | {"areas": [area]}

    cycled, written = spec(list, list) | {"cycle": 3}, spec(lambda x: (x * 3)[:8], lambda x: (x * 3)[:7])
    assert hydrogym.load(cycled).fingerprint == hydrogym.load(written).fingerprint
    with pytest.raises(HydrogymError, match="the 2 of a cycle|the shape"):
        hydrogym.load(cycled | {"cycle": 2})


def test_one_row_of_transition_is_that_of_every_state():
    def chain(transition):
        states = [{"price": 1}, {"price": 2}]
        return one_dam(0) | {
            "process": {"markov": {"stages": 3, "start": [1, 0], "transition": transition, "states": states}}
        }

    assert hydrogym.load(chain([0.3, 0.7])).fingerprint == hydrogym.load(chain([[0.3, 0.7]] * 2)).fingerprint
    with pytest.raises(HydrogymError, match="transition: the probabilities sum to 0.8"):
        hydrogym.load(chain([0.3, 0.5]))
