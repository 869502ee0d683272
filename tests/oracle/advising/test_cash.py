import numpy as np
import pytest
from plants import DAY, plant, with_files
from random_tasks import one_dam

import hydrogym
import oracle


def run_of_river(process, **options):
    """With an inflow of 1, it sells one unit in each period, and ends with the five that it began with."""
    spec = one_dam(0, max_flow=1, settlement="spot", timing="inflow_first", terminal_weight=0.01) | options
    return spec | {"process": process}


def test_the_mean_the_range_and_the_worst_tenth_are_as_worked_out_by_hand():
    chances = [0.05, 0.15, 0.8]
    chain = hydrogym.MarkovChain([0, 0, 1], [chances] * 3, [[10, 10, 10], [20, 20, 20], [40, 40, 40]], np.ones((3, 2)))
    cash = oracle.advise(run_of_river(chain), 1).cash
    assert (cash.periods, cash.until, cash.stderr) == (2, None, 0)
    assert cash.mean == pytest.approx(40 + 0.05 * 10 + 0.15 * 20 + 0.8 * 40)
    assert (cash.low, cash.high, cash.worst_tenth) == pytest.approx((60, 80, (50 + 60) / 2))


@pytest.mark.parametrize("months", [12, 30])
def test_it_is_twelve_months_undiscounted_and_without_the_water_left(months):
    chain = hydrogym.MarkovChain([1], [[1]], np.full((1, months + 1), 10), np.ones((1, months)))
    spec = run_of_river(chain, discount=0.99, history={"step": "month", "start": "2020-03-01"})
    spec["reservoirs"][0]["end_value"] = [{"volume": 3, "value": 2}]
    cash = oracle.advise(spec, 1).cash
    assert (cash.until, cash.mean, cash.worst_tenth) == ("2021-03-01", pytest.approx(120), pytest.approx(120))


def test_on_drawn_paths_it_has_the_prices_that_came_and_their_errors():
    """Each of 52 weeks pays 0 or 2, whatever came before. So the year is twice a binomial."""
    chain = hydrogym.MarkovChain([1, 0], np.full((2, 2), 0.5), [[1e-9] * 61, [2] * 61], np.ones((2, 60)))
    spec = run_of_river(chain, settlement="next", units={"period": "week"})
    cash = oracle.advise(spec, 1).cash
    assert cash.stderr == pytest.approx(52**0.5 / 1000**0.5, rel=0.1)
    assert cash.mean == pytest.approx(52, abs=4 * cash.stderr)
    assert cash.worst_tenth == pytest.approx(52 - 1.755 * 52**0.5, abs=4 * cash.worst_tenth_stderr)


def test_a_plant_that_runs_at_full_power_all_year_earns_that(tmp_path):
    advice = oracle.advise(with_files(tmp_path, plant(turbine={"max_flow": "30 m3/s"})), levels="100%")
    assert (advice.cash.until, advice.cash.mean) == ("2024-12-30", pytest.approx(30 * DAY * 364 * 50))
