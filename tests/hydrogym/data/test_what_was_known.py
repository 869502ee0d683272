"""Nothing that became known later changes advice, or a decision in a backtest."""

import warnings

import numpy as np
import pandas as pd
import pytest
from plants import DAY, DAYS, PRICE, RIVER, SMALL, has_note, plant, wandering, with_files

import agents
import hydrogym
import oracle
from hydrogym import HydrogymWarning
from hydrogym.data import fit
from hydrogym.data.periods import Periods
from hydrogym.reading.steps import STEPS

TRADES = "trade date,contract,price EUR/MWh\n2023-06-01,Cal-23,60\n2023-06-05,Cal-23,70\n2023-06-20,Cal-23,99\n"


class Watching(hydrogym.Policy):
    """Releases a fixed flow, and keeps what it was shown."""

    def __init__(self, flow=0.0):
        self.flow, self.prices, self.inflows = flow, [], []

    def __call__(self, knowledge):
        self.prices.append(knowledge.price[0, 0])
        self.inflows.append(knowledge.inflow[0, 0])
        return np.full((len(knowledge), 1), self.flow)


@pytest.mark.parametrize(("date", "price"), [("2023-05-29", 50), ("2023-06-02", 60), ("2023-06-05", 70)])
def test_advice_takes_the_curve_of_the_last_trade_date_up_to_its_day(tmp_path, date, price):
    advice = oracle.advise(with_files(tmp_path, plant(), forward=TRADES), date=date, levels="20%", horizon=3)
    assert advice.water_values["lake"] == pytest.approx(price, rel=1e-3)
    assert has_note(advice, "is not used", "first trade date is 2023-06-01") == (price == 50)
    assert not has_note(advice, "stale")


def test_an_old_curve_is_called_stale(tmp_path):
    advice = oracle.advise(with_files(tmp_path, plant(), forward=TRADES), date="2023-07-10", horizon=2)
    assert has_note(advice, "forward.csv: is stale", "2023-06-20, 20 days old")


@pytest.mark.parametrize("title", [True, False])
def test_a_trade_date_may_stand_in_a_files_title_or_name(tmp_path, title):
    path = with_files(tmp_path, plant())
    for number, (day, price) in enumerate([("2023-06-01", 60), ("2023-06-02", 70), ("2023-06-20", 99)]):
        text = f"Settlement prices as of {day}\n" * title + f"contract,price EUR/MWh\nCal-23,{price}\n"
        (tmp_path / f"curve-{number if title else day}.csv").write_text(text, encoding="utf-8")
    curves = sorted(tmp_path.glob("curve-*"))
    advice = oracle.advise(path, date="2023-06-05", levels="20%", horizon=3, options={"forward": curves})
    assert advice.water_values["lake"] == pytest.approx(70, rel=1e-3)


def test_without_a_date_a_curve_that_is_newer_than_the_history_is_used(tmp_path):
    path = with_files(tmp_path, plant(), forward="trade date,contract,price EUR/MWh\n2024-01-04,Cal-24,60\n")
    assert oracle.advise(path, levels="20%", horizon=3).water_values["lake"] == pytest.approx(60, rel=1e-3)


def test_agents_see_a_months_mean_when_the_month_is_over():
    months = pd.date_range("2020-01-01", "2023-12-01", freq="MS")
    prices = pd.Series(np.random.default_rng(0).uniform(20, 80, len(months)), months)
    prices["2022-01-01":"2022-02-01"] = [33, 77]
    agent = Watching()
    agents.backtest(fit(prices, RIVER, plant()).task, {"watching": agent}, prices, RIVER, years=[2022])
    # Time 1 is 3 January. January ends in the week before time 6, and February in that before time 10.
    assert [time for time, price in enumerate(agent.prices[:12], 1) if np.isclose(price, 33)] == [6]
    assert [time for time, price in enumerate(agent.prices[:12], 1) if np.isclose(price, 77)] == [10]


def test_agents_gain_nothing_on_monthly_prices_that_cannot_be_foreseen():
    months = pd.date_range("1990-01-01", "2023-12-01", freq="MS")
    prices, river = pd.Series(np.random.default_rng(0).uniform(20, 80, len(months)), months), pd.Series(40.0, months)
    task = fit(prices, river, plant(), inflow_levels=1, price_levels=7).task
    test = agents.backtest(task, ["even", "oracle"], prices, river)
    assert test.lead["oracle"].mean < 0.03 * test.foresight.mean()


def test_a_pond_passes_a_flood_that_its_agent_is_not_shown():
    river = RIVER.where((DAYS < "2022-01-10") | (DAYS > "2022-01-16"), 70)
    task = fit(PRICE[:"2021"], RIVER[:"2021"], plant(0, terminal_weight=0), horizon=3).task
    agent = Watching(40 * DAY * 7)
    test = agents.backtest(task, {"watching": agent, "hold": "hold"}, PRICE, river, years=[2022])
    assert agent.inflows == pytest.approx([40 * DAY * 7] * 3)
    assert (test.earnings["watching"][0], test.earnings["hold"][0]) == pytest.approx(((40 + 70 + 40) * DAY * 7 * 50, 0))
    assert has_note(test, "do not see a period's inflow")

    told = fit(PRICE[:"2021"], RIVER[:"2021"], plant(0, timing="inflow_first"), horizon=3).task
    test = agents.backtest(told, {"watching": (agent := Watching())}, PRICE, river, years=[2022])
    assert agent.inflows[1] == pytest.approx(70 * DAY * 7)
    assert has_note(test, "agents see each period's inflow")


def test_later_rows_cannot_refuse_a_level_file_and_midnight_is_not_stale(tmp_path):
    levels = "time,level (%)\n2021-05-01 23:59:59,40\n2021-05-02 23:59:59,45\n"
    levels += "2023-01-02 23:59:59,50\n2023-01-02 23:59:59,60\n2023-01-03 23:59:59,5x5\n"
    path = with_files(tmp_path, plant(), levels=levels)
    advice = oracle.advise(path, date="2021-05-03", horizon=2)
    assert (advice.levels["lake"], has_note(advice, "stale")) == (180, False)
    assert has_note(oracle.advise(path, date="2021-05-05", horizon=2), "stale", "2 days old")


def random_case(rng):
    """A plant, and its five files as tables with the time at which each row was known."""
    step = str(rng.choice(["day", "week", "month"]))
    model = {"step": step} | ({"model": "factors"} if rng.random() < 0.2 else SMALL)
    turbine = {"availability": "50 % from 02-12 to 06-20"}
    river = {"inflow": {"yearly_mean": "40 m3/s"} if rng.random() < 0.5 else {"unit": "m3/s"}}
    spec = plant(rng.choice([2, 60, 500]), turbine, river, settlement=str(rng.choice(["next", "spot"])), model=model)
    if rng.random() < 0.3:
        spec["timing"] = "inflow_first"

    def history(series, rows):
        means = series.resample(rows, label="left", closed="left").mean()
        return pd.DataFrame({"date": means.index, "value": means.to_numpy(), "known": means.index.shift(1)})

    tables = {
        "prices": history(wandering(rng, 50, 0.3), rng.choice(["D", "D", "W-WED", "MS"])),
        "inflows": history(wandering(rng, 40, 0.5), rng.choice(["D", "D", "W-MON", "MS"])),
    }
    read = DAYS[:: rng.choice([1, 3])] + pd.Timedelta(hours=int(rng.choice([0, 7, 18])))
    tables["levels"] = pd.DataFrame({"date": read, "value": rng.uniform(20, 45, len(read)), "known": read})
    reported = DAYS[DAYS > "2022-12"][::5]
    trades = [(day, f"Q{quarter}-23", rng.uniform(40, 80), day) for day in reported for quarter in range(1, 5)]
    tables["forward"] = pd.DataFrame(trades, columns=["trade date", "contract", "value", "known"])
    issues = [(day, day + pd.Timedelta(days=n), rng.uniform(20, 60), day) for day in reported for n in range(12)]
    tables["inflow_forecast"] = pd.DataFrame(issues, columns=["issue date", "valid date", "value", "known"])
    return spec, tables


HEADERS = {"prices": "price EUR/MWh", "forward": "price EUR/MWh", "levels": "level (%)"}


def written(folder, spec, tables, changed_after, spoil=False):
    """With other figures in the rows that were known later. To `spoil` them, some are there twice, and differ."""
    texts = {}
    for kind, table in tables.items():
        is_a_mean = kind in ("prices", "inflows")
        if changed_after is not None:
            later = table["known"] > changed_after + pd.Timedelta(hours=0 if is_a_mean else 12)
            changed = table.assign(value=table["value"].where(~later, 2.1 * table["value"]))
            table = pd.concat([changed, table[later][::7]] if spoil else [changed])
        headed = table.drop(columns="known").rename(columns={"value": HEADERS.get(kind, "flow")})
        texts[kind] = headed.to_csv(index=False)
    return with_files(folder, spec, **texts)


@pytest.mark.parametrize("seed", range(14))
def test_what_was_known_later_changes_no_advice(tmp_path, seed):
    rng = np.random.default_rng([36, seed])
    spec, tables = random_case(rng)
    day = pd.Timestamp("2023-02-01") + pd.Timedelta(days=int(rng.integers(200)))
    found = []
    for changed_after in (None, day, day - pd.Timedelta(days=45)):
        path = written(tmp_path, spec, tables, changed_after, spoil=changed_after == day)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", HydrogymWarning)
            advice = oracle.advise(path, date=day.date(), horizon=2)
        found.append((advice.levels, advice.price, advice.inflow, advice.flows, advice.water_values, advice.value))
    assert found[0] == found[1] != found[2]


class Recorded(hydrogym.Policy):
    """Keeps the figures that it is shown, and the price that it expects."""

    def __init__(self):
        self.shown = []

    def __call__(self, knowledge):
        self.shown.append(np.hstack([knowledge.price, knowledge.inflow, knowledge.expected_price])[0])
        return np.zeros((len(knowledge), 1))


@pytest.mark.parametrize("seed", range(8))
def test_what_was_known_later_changes_no_decision_in_a_backtest(tmp_path, seed):
    rng = np.random.default_rng([37, seed])
    spec, tables = random_case(rng)
    step = STEPS["month" if seed % 2 else "week"]
    spec |= {"model": SMALL | {"step": step.name}, "settlement": "next"}
    spec.pop("timing", None)
    time = int(rng.integers(2, 9))
    day = Periods.starting(step, pd.Timestamp("2022-01-03" if step.name == "week" else "2022-01-01"), 12).edges[time]
    # The lake receives the real water, so its level shows an inflow as it comes, whenever the row is published.
    tables["inflows"]["known"] = tables["inflows"]["date"] + pd.Timedelta(seconds=1)
    runs = []
    for changed_after in (None, day):
        path, agent = written(tmp_path, spec, tables, changed_after), Recorded()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", HydrogymWarning)
            test = agents.backtest(path, {"advice": "advice", "mpc": "mpc", "recorded": agent}, years=[2022])
        runs.append((test, np.array(agent.shown)))
    (before, shown_before), (after, shown_after) = runs
    assert shown_before[: time + 1] == pytest.approx(shown_after[: time + 1], nan_ok=True, rel=1e-12)
    assert shown_before[-1] != pytest.approx(shown_after[-1])
    for name in ("advice", "mpc"):
        assert before.levels[name][0, : time + 1] == pytest.approx(after.levels[name][0, : time + 1], rel=1e-12)
