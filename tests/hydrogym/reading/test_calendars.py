"""Dates that are shared out among rows, headers and titles, and numbered periods."""

import numpy as np
import pandas as pd
import pytest
from exports import HOUR, VALUES, assert_same, table, write

from hydrogym import HydrogymError
from hydrogym.data import read_series

DAYS = pd.Series(np.random.default_rng(0).uniform(5, 90, 1096).round(1), pd.date_range("2019-01-01", "2021-12-31"))
MONTHS = DAYS.resample("MS").first()
WEEKS = DAYS["2019-01-07":"2021-12-27":7].set_axis(pd.date_range("2018-12-31", periods=156, freq="7D"))
GERMAN = dict(enumerate(["Jan", "Feb", "Mär", "Apr", "Mai", "Jun", "Jul", "Aug", "Sep", "Okt", "Nov", "Dez"], 1))
PARTS = {  # the series, a header, and the cells of a time without its year
    "month names": (MONTHS, "Monat", lambda t: GERMAN[t.month]),
    "month numbers": (MONTHS, "Kuu", lambda t: t.month),
    "weeks": (WEEKS, "Tyden", lambda t: t.week),
    "weeks with a word": (WEEKS, "", lambda t: f"Uke {t.week}"),
    "days of the year": (DAYS, "Day", lambda t: t.day_of_year),
    "days and months": (DAYS, "Dato", lambda t: f"{t:%d.%m.}"),
    "months and days": (DAYS, "Date", lambda t: f"{t:%m-%d}"),
    "month names and days": (DAYS, "Date", lambda t: f"{t:%b} {t.day}"),
    "days and month names": (DAYS, "Date", lambda t: f"{t.day}-{t:%b}"),
    "two columns": (DAYS, "Month;Day", lambda t: f"{t.month};{t.day}"),
}


def years_of(series):
    return series.index.isocalendar().year.to_numpy() if series is WEEKS else series.index.year


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("label", ["{}", "Flow {}"])
def test_years_across_the_columns(tmp_path, part, label):
    series, header, cell = PARTS[part]
    cells = pd.DataFrame({"part": map(cell, series.index), "year": years_of(series), "x": series})
    wide = cells.pivot(index="part", columns="year", values="x").loc[cells["part"][cells["year"] == 2020]]
    rows = [";".join(map(str, [name, *row.astype(object).fillna(""), 1.5])) for name, row in wide.iterrows()]
    text = ["Exported 2024", ";".join([header, *map(label.format, wide), "Mean"]), *rows, "Mean;1;2;3;4"]
    assert_same(read_series(write(tmp_path, "\n".join(text))), series)


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("title", ["Gauge 2041, from 1950 to 2023\nFlows in {}\n{};x", "{}\n{};x", "Year;{}\n{};x"])
def test_a_table_for_each_year(tmp_path, part, title):
    series, header, cell = PARTS[part]
    tables = [
        "\n".join([title.format(year, header), *(f"{cell(t)};{x}" for t, x in own.items()), "Total;2013"])
        for year, own in series.groupby(years_of(series))
    ]
    assert_same(read_series(write(tmp_path, "\n\n".join(tables))), series)


def yearbook(series, title, months, year_column=""):
    wide = pd.DataFrame({"day": series.index.day, "month": series.index.month, "x": series})
    wide = wide.pivot(index="day", columns="month", values="x")[list(months)].fillna(-999)
    rows = [year_column + ",".join(map(str, [day, *row])) for day, row in wide.iterrows()]
    return "\n".join([title + ",".join(["Tag", *(GERMAN[month] for month in months)]), *rows, ""])


def test_days_down_and_months_across(tmp_path):
    calendar = [yearbook(own, "Year,", range(1, 13), f"{year},") for year, own in DAYS.groupby(DAYS.index.year)]
    assert_same(read_series(write(tmp_path, "".join(calendar))), DAYS)
    winter, months = DAYS["2019-10":"2020-09"], [10, 11, 12, *range(1, 10)]
    for title in ("Water year 2020\n", "2019/20\n"):
        assert_same(read_series(write(tmp_path, yearbook(winter, title, months))), winter)
    with pytest.raises(HydrogymError, match="line 2: the months pass New Year"):
        read_series(write(tmp_path, yearbook(winter, "Flows 2020\n", months)))


@pytest.mark.parametrize("across", [False, True])
@pytest.mark.parametrize(
    ("zone", "day", "minutes", "first"),
    [
        ("Europe/Madrid", "2023-03-26", 60, 1),
        ("Europe/Madrid", "2023-10-29", 60, 1),
        ("Europe/Madrid", "2023-10-29", 60, 0),
        ("Europe/Rome", "2025-10-26", 15, 1),
        ("Europe/London", "2023-03-26", 30, 1),
        ("Europe/London", "2023-10-29", 30, 1),
        ("America/Chicago", "2022-03-13", 60, 1),
        ("America/Chicago", "2022-11-06", 60, 1),
        ("Pacific/Auckland", "2022-04-03", 30, 1),
        ("Pacific/Auckland", "2022-09-25", 30, 1),
    ],
)
def test_numbered_periods_follow_the_clock_through_its_changes(tmp_path, zone, day, minutes, first, across):
    before, after = (pd.Timestamp(day) + pd.Timedelta(days=days) for days in (-1, 2))
    times = pd.date_range(before, after, freq=f"{minutes}min", tz=zone, inclusive="left").tz_localize(None)
    rows = pd.DataFrame({"date": times.date, "price": np.arange(len(times)) + 10.5})
    rows.insert(1, "n", rows.groupby("date").cumcount() + first)
    wide = rows.pivot(index="date", columns="n", values="price")
    text = wide.to_csv() if across else rows.to_csv(index=False)
    assert_same(read_series(write(tmp_path, text)), rows["price"].set_axis(times).sort_index(kind="stable"))


def test_a_day_that_is_only_cut_short_stays_and_a_short_day_may_stand_alone(tmp_path):
    def hours(day, numbers):
        return read_series(write(tmp_path, "Date,Hour,x\n" + "".join(f"{day},{n},{n}.5\n" for n in numbers))).index.hour

    assert hours("2023-03-26", range(1, 24)).tolist() == [0, 1, *range(3, 24)]
    assert hours("2023-03-26", [1, 2, *range(4, 25)]).tolist() == [0, 1, *range(3, 24)]
    assert hours("2023-03-19", range(23)).tolist() == list(range(23))
    late = hours("2022-11-06", [1, 2, 25, *range(3, 25)])  # the repeated hour has the number 25
    assert late.tolist() == [0, 1, *range(1, 24)]


MORE_TWINS = {
    "24:00 shown as 0:00": table(time=lambda t: f"{t:%Y-%m-%d},{t + HOUR:%H:%M}", header="date,time,x"),
    "and backwards": table(time=lambda t: f"{t:%Y-%m-%d},{t + HOUR:%H:%M}", header="date,time,x", series=VALUES[::-1]),
    "shares of a day": table(time=lambda t: f"{t:%Y-%m-%d},{sum([1 / 24] * (t.hour + 1))}", header="date,hour,x"),
    "a station's number": table(
        time=lambda t: f"1402750310,{t:%Y,%m,%d,%H}", header="timeseries,year,month,day,hour,x"
    ),
    "dates in corners": "".join(
        f"{day:%d.%m.%Y};NO1\n" + "".join(f"{t:%H}-{t + HOUR:%H};{x}\n" for t, x in own.items())
        for day, own in VALUES.groupby(VALUES.index.normalize())
    ),
}


@pytest.mark.parametrize("kind", MORE_TWINS)
def test_more_ways_to_write_the_same_hours(tmp_path, kind):
    assert_same(read_series(write(tmp_path, MORE_TWINS[kind])))


def test_stations_numbered_like_hours_are_not_taken_for_them(tmp_path):
    rows = "".join(f"2021-01-0{day},{n},{n}.5\n" for day in (1, 2) for n in range(1, 25))
    with pytest.raises(HydrogymError, match="--where"):
        read_series(write(tmp_path, "date,station,flow\n" + rows))
