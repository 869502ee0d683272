import numpy as np
import pandas as pd
import pytest
from histories import INFLOW, PLANT, PRICE

from hydrogym import HydrogymError
from hydrogym.data import fit
from hydrogym.model.process import marginals

WEEKS = pd.date_range("2027-01-04", periods=52, freq="7D")
CONTRACTS = """Product;Traded;Delivery start;Delivery end;Volume;Settlement price
Cal-27;18.12.2026;01.01.2027;31.12.2027;5,5;60,00
Q1-27;18.12.2026;01.01.2027;31.03.2027;1,5;85,50
Jan-27;18.12.2026;01.01.2027;31.01.2027;2,5;99,00
Q2-27;18.12.2026;01.04.2027;30.06.2027;7,5;40,25
"""


def fitted(forward, shift=0, plant=PLANT, **options):
    return fit(PRICE[:400] + shift, INFLOW[:400], plant, forward=forward, **{"start": "2027-01-04"} | options).task


def mean_prices(task):
    mean = (marginals(task.process) * task.process.price[:, :, 0]).sum(axis=0)
    return mean[:-1] if task.system.spot else mean[1:]


@pytest.mark.parametrize("model", ["chain", "factors"])
@pytest.mark.parametrize(("shift", "settlement"), [(0, "next"), (-35, "spot")])
def test_sampled_mean_prices_follow_the_curve(model, shift, settlement):
    curve = pd.Series(70 + 25 * np.sin(np.arange(52) / 3), WEEKS)
    task = fitted(curve, shift, PLANT | {"settlement": settlement}, model=model)
    np.testing.assert_allclose(mean_prices(task), curve, rtol=1e-4)
    paid = task.information.draw(20_000, np.random.default_rng(0)).paid_price
    np.testing.assert_allclose(paid.reshape(52, -1).mean(axis=1), curve, rtol=5e-3)


def test_overlapping_contracts_are_all_repriced_and_keep_the_fitted_shape(tmp_path):
    (tmp_path / "f.csv").write_text(CONTRACTS, encoding="utf-8")
    task = fitted(tmp_path / "f.csv", start="01-01", step="day", regimes=1, horizon=365)
    assert str(task.history.start) == "2027-01-01"
    daily = pd.Series(mean_prices(task), pd.date_range("2027-01-01", periods=365))
    means = [daily[span].mean() for span in ("2027", slice("2027-03"), "2027-01", slice("2027-04", "2027-06"))]
    assert means == pytest.approx([60, 85.5, 99, 40.25], rel=1e-4)
    assert daily["2027-04"].mean() > 1.05 * daily["2027-06"].mean()  # history's prices fall towards the summer


def test_a_quarter_keeps_its_price_though_it_shares_weeks_with_its_neighbours():
    quarters = pd.Series([90.0, 30, 80, 50, 60], pd.date_range("2027-01-01", periods=5, freq="QS"))
    daily = pd.Series(np.repeat(mean_prices(fitted(quarters)), 7), pd.date_range(WEEKS[0], periods=364))
    assert [daily["2027-04":"2027-06"].mean(), daily["2027-07":"2027-09"].mean()] == pytest.approx([30, 80], rel=1e-4)


def test_an_end_that_is_the_next_contracts_start_does_not_count():
    days = pd.date_range("2027-01-01", periods=4, freq="MS")
    task = fitted(pd.DataFrame({"first": days[:-1], "last": days[1:], "price": [9, 50, 20]}), step="month", horizon=3)
    assert mean_prices(task) == pytest.approx([9, 50, 20], rel=1e-4)


def test_a_curve_that_is_short_or_contradicts_itself_is_refused(tmp_path):
    with pytest.raises(HydrogymError, match="no price for the week from 2027-03-15"):
        fitted(pd.Series(50.0, WEEKS[:10]))
    (tmp_path / "f.csv").write_text(CONTRACTS + CONTRACTS.splitlines()[2].replace("85,5", "70,5"), encoding="utf-8")
    with pytest.raises(HydrogymError, match="two prices for the contract from 2027-01-01"):
        fitted(tmp_path / "f.csv")
