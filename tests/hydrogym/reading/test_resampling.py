import numpy as np
import pandas as pd
import pytest
from histories import PLANT

import agents
from hydrogym.data import fit, read_series


def read(tmp_path, series, step):
    series.to_csv(tmp_path / "rows.csv", index_label="date", header=["flow"])
    return read_series(tmp_path / "rows.csv", step=step)


def test_weeks_that_start_at_new_year_stand_for_their_own_days(tmp_path):
    starts = [pd.Timestamp(year, 1, 1) + pd.Timedelta(weeks=week) for year in (2020, 2021, 2022) for week in range(52)]
    rows = pd.Series(np.arange(156.0), starts)
    months, weeks = read(tmp_path, rows, "month"), read(tmp_path, rows, "week")
    # Row 108 is from 29 January 2022, so four of its days are in February, and three of row 112's.
    assert months["2022-02-01"] == pytest.approx((4 * 108 + 7 * (109 + 110 + 111) + 3 * 112) / 28)
    # The last row of a leap year is from 23 December, and has nine days.
    assert months["2020-12-01"] == pytest.approx((47 + 7 * (48 + 49 + 50) + 9 * 51) / 31)
    assert weeks["2022-01-31"] == pytest.approx((5 * 108 + 2 * 109) / 7)


def test_rows_of_ten_days_or_four_weeks_last_until_the_next_and_a_month_is_dated_by_any_of_its_days(tmp_path):
    thirds = [pd.Timestamp(2021, month, day) for month in (1, 2, 3) for day in (1, 11, 21)]
    assert read(tmp_path, pd.Series(np.arange(9.0), thirds), "month")["2021-02-01"] == pytest.approx(110 / 28)
    four_weeks = pd.Series(np.arange(5.0), pd.date_range("2021-01-01", periods=5, freq="28D"))
    assert read(tmp_path, four_weeks, "month")["2021-02-01"] == pytest.approx((25 * 1 + 3 * 2) / 28)
    for day in ("MS", "ME"):
        rows = pd.Series([1.0, 2, 3, 4], pd.date_range("2021-01-01", periods=4, freq=day))
        assert read(tmp_path, rows, "month").tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("seed", range(7))
def test_the_same_history_by_the_hour_the_day_and_weeks_from_any_weekday_gives_the_same_water(seed):
    rng, first = np.random.default_rng(seed), pd.Timestamp("2018-12-03") + pd.Timedelta(days=seed % 7)
    weeks = pd.Series(rng.uniform(5, 90, 115), pd.date_range(first, periods=115, freq="7D"))
    days, hours = (
        pd.Series(np.repeat(weeks.to_numpy(), count), pd.date_range(first, periods=115 * count, freq=frequency))
        for count, frequency in ((7, "D"), (168, "h"))
    )
    step = ("week", "month", "day", "hour")[seed % 4]
    lake = PLANT["reservoirs"][0] | {"capacity": f"{rng.uniform(1e4, 2e4):.0f} Mm3"}
    options = {"step": step, "horizon": 10, "years": "2019-2020", "start": "2020-02-03", "regimes": 1}
    tasks = [fit(days, rows, PLANT | {"reservoirs": [lake]}, **options).task for rows in (hours, days, weeks)]
    times = pd.date_range(
        tasks[0].history.start, periods=11, freq={"week": "7D", "month": "MS", "day": "D"}.get(step, "h")
    )
    water = 0.0036 * np.diff(hours.cumsum().shift()[times])
    for task, rows in zip(tasks, (hours, days, weeks), strict=True):
        np.testing.assert_allclose(task.process.inflow, tasks[0].process.inflow, rtol=2e-4)
        held = agents.backtest(task, ["hold"], days, rows, years=[2020]).levels["hold"]
        np.testing.assert_allclose(np.diff(held[0, :, 0]), water, rtol=1e-7)
