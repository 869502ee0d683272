import numpy as np
import pandas as pd
import pytest
from plants import DAY, DAYS, PRICE, RIVER, SMALL, TURBINE, has_note, plant, wandering, with_files
from random_tasks import one_dam

import hydrogym
import oracle
from hydrogym import HydrogymError
from hydrogym.data import fit
from hydrogym.task.repeating import repeated
from hydrogym.task.writing import plain_task

YEAR = 365.25 * DAY  # Mm³ for each m³/s


def change_of(base, variant, **options):
    return oracle.what_if(base, {"variant": variant}, **options).variants["variant"]


def narrow(flow=30, capacity=400, **keys):
    """Its turbine is smaller than its river of 40 m³/s, so it spills the rest."""
    return plant(capacity, {"max_flow": f"{flow} m3/s"}, **keys)


@pytest.fixture(scope="module")
def uncertain(tmp_path_factory):
    rng = np.random.default_rng(3)
    season = np.cos(2 * np.pi * DAYS.day_of_year / 365.25)
    prices = (wandering(rng, 50, 0.2) * (1 + 0.3 * season)).rename(PRICE.name)
    inflows = (wandering(rng, 40, 0.4) * (1 - 0.7 * season)).rename(RIVER.name)
    return with_files(
        tmp_path_factory.mktemp("uncertain"), plant(300), {"step": "month"}, prices=prices, inflows=inflows
    )


def test_a_turbine_that_saves_five_cubic_metres_a_second_from_spilling_gains_their_worth(tmp_path):
    result = oracle.what_if(with_files(tmp_path, narrow()), {"wider": narrow(35)})
    wider = result.variants["wider"]
    assert (result.figures["money"], result.figures["spill"]) == pytest.approx((30 * YEAR * 50, 10 * YEAR), rel=1e-4)
    assert (wider.change, wider.energy_change) == pytest.approx((5 * YEAR * 50, 5 * YEAR), rel=1e-4)
    assert wider.worst_tenth_change == pytest.approx(5 * YEAR * 50, rel=0.01)  # a year has 52 or 53 weeks
    assert wider.spill_change == pytest.approx(-5 * YEAR, rel=1e-4)
    assert wider.low <= wider.change <= wider.high < wider.low + 0.01 * wider.change
    assert (wider.stderr, result.units) == (0, {"money": "kEUR", "energy": "GWh", "water": "Mm³"})


@pytest.mark.parametrize("flow", [30, 90])
def test_at_one_price_a_raised_dam_gains_nothing_from_its_first_or_its_last_water(tmp_path, flow):
    base = with_files(tmp_path, narrow(flow, lake={"initial": "50 %"}))
    raised = narrow(flow, 800, lake={"initial": "50 %"}, terminal_weight=3)
    assert change_of(base, raised).change == pytest.approx(0, abs=1)


def test_a_larger_turbine_gains_nothing_from_emptying_the_lake(tmp_path):
    base = with_files(tmp_path, narrow(50, terminal_weight=0))
    assert change_of(base, narrow(200, terminal_weight=0)).change == pytest.approx(0, abs=1)


def test_a_minimum_flow_past_the_turbine_costs_its_water(tmp_path):
    ways = [TURBINE, {"name": "gate", "from": "lake", "max_flow": "20 m3/s", "energy": 0}]
    licence = [{"waterways": ["gate"], "min_flow": "4 m3/s", "cost": "1 EUR/m3"}]
    found = change_of(with_files(tmp_path, plant()), plant(waterways=ways, minimum_flows=licence))
    assert found.change == pytest.approx(-4 * YEAR * 50, rel=1e-3)


def out_of_service(days, share=0):
    return plant(turbine={"max_flow": "30 m3/s", "availability": f"{share} % from {days}"})


@pytest.mark.parametrize("days", ["2024-03-04 to 2024-03-17", "2027-12-27 to 2028-01-09", "2029-03-05 to 2029-03-18"])
def test_an_outage_that_comes_once_costs_its_days_whenever_it_comes(tmp_path, days):
    result = oracle.what_if(with_files(tmp_path, narrow()), {"outage": out_of_service(days)})
    outage = result.variants["outage"]
    assert outage.change * outage.years == pytest.approx(-30 * 14 * DAY * 50, rel=1e-4)
    assert has_note(result, "outage: differs by a rule that comes once")


def test_another_figure_for_the_same_days_is_a_rule_that_comes_once(tmp_path):
    days = "2024-03-04 to 2024-03-17"
    half = change_of(with_files(tmp_path, out_of_service(days)), out_of_service(days, 50))
    assert half.change * half.years == pytest.approx(15 * 14 * DAY * 50, rel=1e-4)


def test_a_restriction_just_after_the_usual_years_is_no_gain(uncertain):
    licence = {"min_level": "90 % from 2028-02-01 to 2028-08-31", "min_level_cost": "500 EUR/MWh"}
    assert change_of(uncertain, plant(300, lake=licence)).high < 0


def test_a_licence_costs_the_same_a_year_from_any_level_and_a_first_fine_is_named(uncertain):
    licensed = plant(300, lake={"min_level": "60 % from 01-15 to 08-31", "min_level_cost": "500 EUR/MWh"})
    data = {kind: str(uncertain.parent / f"{kind}.csv") for kind in ("prices", "inflows")}
    bases = (
        plant(300, lake={"initial": level}, data=data, model=SMALL | {"step": "month"}) for level in ("2 %", "98 %")
    )
    low, high = (oracle.what_if(base, {"licensed": licensed}) for base in bases)
    assert low.variants["licensed"].change == pytest.approx(high.variants["licensed"].change, rel=0.05)
    assert (has_note(low, "in the first year, which is not counted"), has_note(high, "first year")) == (True, False)


@pytest.mark.parametrize("step", ["week", "month"])
def test_a_better_turbine_makes_more_energy_however_the_lake_drifts_at_one_price(tmp_path, step):
    better = change_of(with_files(tmp_path, plant(), {"step": step}), plant(turbine={"energy": "1.1 kWh/m3"}))
    assert (better.change, better.energy_change) == pytest.approx((4 * YEAR * 50, 4 * YEAR), rel=1e-3)


def test_more_of_the_same_river_is_compared_and_named(tmp_path):
    result = oracle.what_if(
        with_files(tmp_path, plant()), {"more": plant(lake={"inflow": {"unit": "m3/s", "scale": 1.1}})}
    )
    assert result.variants["more"].change == pytest.approx(4 * YEAR * 50, rel=1e-3)
    assert any("other inflows" in warning for warning in result.warnings)


def test_an_unchanged_plant_gives_nothing_a_turbine_never_loses_and_a_licence_never_gains(uncertain):
    def licensed(share):
        return plant(300, lake={"min_level": f"{share} % from 06-01 to 08-31", "min_level_cost": "200 EUR/MWh"})

    turbines = {f"{flow} m3/s": plant(300, {"max_flow": f"{flow} m3/s"}) for flow in (90.01, 100, 400)}
    licences = {f"{share} %": licensed(share) for share in (1, 40, 90)}
    variants = oracle.what_if(uncertain, {"same": plant(300), **turbines, **licences}).variants
    assert {figure for key, figure in vars(variants["same"]).items() if key != "years"} == {0}
    for name in turbines:
        assert variants[name].change >= -3 * variants[name].stderr
    for name in licences:
        assert variants[name].change <= 3 * variants[name].stderr
    assert variants["400 m3/s"].low > variants["100 m3/s"].high > 0 > variants["40 %"].high
    assert variants["100 m3/s"].stderr < 0.1 * variants["100 m3/s"].change


def test_plant_files_and_their_tasks_agree_whatever_the_tasks_end_is(uncertain):
    of_plants = change_of(uncertain, plant(450))
    files = {kind: uncertain.parent / f"{kind}.csv" for kind in ("prices", "inflows")}
    for weight in (0, 1):
        base, raised = (
            fit(**files, system=plant(size, terminal_weight=weight), step="month").task for size in (300, 450)
        )
        assert change_of(base, raised).change == pytest.approx(of_plants.change, rel=0.1)


def test_a_pond_gives_no_variant_a_foresight_that_the_others_lack(tmp_path):
    result = oracle.what_if(with_files(tmp_path, plant(2)), {"lake": plant(400)})
    assert result.variants["lake"].change == pytest.approx(0, abs=1)
    assert has_note(result, "all have the timing inflow_first")


def test_an_hourly_plant_is_compared_by_the_week_with_its_dear_hours(tmp_path):
    """Half of the hours pay 70 and the others 30. Twice the turbine moves half of the water into the dear ones."""
    hours = pd.date_range("2022-01-01", "2023-12-31 23:00", freq="h")
    prices = pd.Series(np.where(hours.hour < 12, 70.0, 30.0), hours, name=PRICE.name)
    base = with_files(tmp_path, narrow(40), {"step": "hour"}, prices=prices)
    assert change_of(base, narrow(80)).change == pytest.approx(20 * YEAR * 40, rel=0.01)


def test_short_tasks_are_compared_exactly_from_the_bases_water():
    prices = [10, 30, 20, 0]
    base = one_dam(prices, initial=5, max_flow=2, settlement="spot")
    result = oracle.what_if(base, {"wider": one_dam(prices, initial=10, max_flow=4, settlement="spot")})
    wider = result.variants["wider"]
    gain = (4 * 30 + 20) - (2 * 30 + 2 * 20 + 10)
    assert (wider.change, wider.low, wider.high, wider.worst_tenth_change) == pytest.approx([gain] * 4)
    assert (result.years, wider.stderr, wider.energy_change) == (None, 0, pytest.approx(0))
    assert has_note(result, "compared over their own 3 periods")


def test_a_short_task_is_scaled_to_a_year_and_an_end_that_decides_is_named():
    base, raised = (one_dam([9, 9, 9], 8, capacity=size, units={"period": "month"}) for size in (10, 12))
    result = oracle.what_if(base, {"raised": raised})
    assert result.variants["raised"].change == pytest.approx(2 * 9 * 6)
    assert has_note(result, "raised: the water left at the end makes up 108 of the change of 108")


def test_with_a_discount_the_change_is_the_even_yearly_sum():
    chain = hydrogym.MarkovChain([1], [[1]], np.full((1, 13), 10), np.full((1, 12), 6))
    base, wider = (
        one_dam(0, initial=10, max_flow=flow, discount=0.99, units={"period": "month"}) | {"process": chain}
        for flow in (4, 5)
    )
    assert change_of(base, wider).change == pytest.approx(12 * 10)


@pytest.mark.parametrize("name", ["nordic-year", "nordic-continuous", "waitaki-licensed", "brazil-droughts"])
def test_a_repeated_task_is_the_task_again_and_again(name):
    task = hydrogym.load(name)
    assert repeated(task, 1).fingerprint == task.fingerprint
    twice = repeated(task, 2)
    periods = task.stages - 1
    assert hydrogym.load(plain_task(twice)).stages == 2 * periods + 1
    assert np.array_equal(twice.system.operating.min_level[periods + 1 :], task.system.operating.min_level[1:])


@pytest.mark.parametrize(
    ("variant", "cause"),
    [
        (plant(model={"step": "month"}), "it goes by the month, and not by the week"),
        (plant(model={"price_levels": 2}), "asks for another fit"),
        (plant(model={"blocks": 2}), "asks for another fit"),
        (out_of_service("2030-01-01 to 2050-01-01"), "lasts until 2050, and at most 12 years"),
        (plant(settlement="spot"), "`settlement` is another"),
        (plant(lake={"inflow": None}), "its rivers flow into no lake, and not into 'lake'"),
        (plant(currency="NOK"), "its unit of money is 'kNOK', and not 'kEUR'"),
        ("nordic-year", "one is a plant file and the other a task"),
    ],
)
@pytest.mark.filterwarnings("ignore::hydrogym.HydrogymWarning")
def test_a_plant_that_cannot_be_compared_is_refused_with_the_cause(tmp_path, variant, cause):
    with pytest.raises(HydrogymError, match=f"variant: cannot be compared with .*plant.yaml, because .*{cause}"):
        change_of(with_files(tmp_path, plant()), variant)


@pytest.mark.parametrize(
    ("data", "cause"),
    [({"prices": 2 * PRICE}, "history of prices is another"), ({"inflows": 2 * RIVER}, "rivers have another history")],
)
def test_other_histories_are_refused(tmp_path, data, cause):
    (tmp_path / "other").mkdir()
    with pytest.raises(HydrogymError, match=cause):
        oracle.what_if(with_files(tmp_path, plant()), [with_files(tmp_path / "other", plant(), **data)])


@pytest.mark.parametrize(
    ("variant", "cause"),
    [
        (one_dam([1, 2]), "it has 1 period, and not 2"),
        (one_dam([1, 2, 3], history={"step": "day", "start": "2020-01-01"}), "days from 2020-01-01, and not no dates"),
        (one_dam(0) | {"process": hydrogym.MarkovChain([1], [[1]], [[1, 2, 3]], [[0, 0]])}, "other states or chances"),
        (one_dam([1, 2, 3], risk={"weight": 0.5, "tail": 0.1, "over": "total"}), "does not cover `risk`"),
    ],
)
def test_a_task_that_cannot_be_compared_is_refused_with_the_cause(variant, cause):
    with pytest.raises(HydrogymError, match=cause):
        change_of(one_dam([1, 2, 3]), variant)


def test_on_a_cascade_the_range_holds_the_worth_of_a_station_below(tmp_path):
    """It passes all of the river, and makes 0.5 kWh of each cubic metre."""
    below = {"name": "low", "from": "pond", "max_flow": "90 m3/s", "energy": "0.5 kWh/m3"}
    cascade = plant(turbine={"to": "pond"})
    cascade["reservoirs"].append({"name": "pond", "capacity": "100 Mm3", "initial": "100 %"})
    cascade["waterways"].append(below)
    result = oracle.what_if(with_files(tmp_path, plant(), {"step": "month"}), {"cascade": cascade})
    found = result.variants["cascade"]
    assert found.change == pytest.approx(40 * YEAR * 0.5 * 50, rel=1e-3)
    assert found.low - 5 <= 40 * YEAR * 0.5 * 50 <= found.high + 5  # the months' inflows are rounded
    assert has_note(result, "'pond' is not in", "so it starts empty")


def test_a_better_turbine_leaves_a_lake_and_a_river_in_gwh_as_they_are(uncertain, tmp_path):
    def lake_of(capacity, river, energy):
        lake = {"capacity": capacity, "inflow": {"yearly_mean": river}}
        return plant(turbine={"energy": f"{energy} kWh/m3"}, lake=lake)

    data = {kind: (uncertain.parent / f"{kind}.csv").read_text(encoding="utf-8") for kind in ("prices", "inflows")}
    base = with_files(tmp_path, lake_of("300 GWh", "1200 GWh", 1), {"step": "month"}, **data)
    variants = {"in GWh": lake_of("300 GWh", "1200 GWh", 1.1), "in water": lake_of("300 Mm3", "1200 Mm3", 1.1)}
    result = oracle.what_if(base, variants)
    tenth = pytest.approx(0.1 * result.figures["money"], rel=1e-3)
    assert [variant.change for variant in result.variants.values()] == [tenth, tenth]
    assert not any("counted at" in warning for warning in result.warnings)

    warnings = " ".join(oracle.what_if(base, {"new": lake_of("330 GWh", "1200 GWh", 1.1)}).warnings)
    assert "the 330 GWh of 'lake' are counted at what its water yields in the base, which makes 330 Mm³" in warnings


def test_a_variant_has_the_currency_of_its_base_unless_it_names_one(tmp_path):
    unnamed = PRICE.rename("price")
    in_kroner = with_files(tmp_path, narrow(currency="NOK"), prices=unnamed)
    assert oracle.what_if(in_kroner, {"wider": narrow(35)}).units["money"] == "kNOK"

    silent = with_files(tmp_path, narrow(), prices=unnamed)
    assert has_note(oracle.advise(silent), "no file names a currency, so money is called EUR")
    with pytest.raises(HydrogymError, match="'kNOK', and not 'kEUR'. A plant file states its own with the key `curr"):
        oracle.what_if(silent, {"wider": narrow(35, currency="NOK")})
