import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from exports import HOURS, TWINS, VALUES, assert_same, european, table, write
from histories import INFLOW, PLANT, PRICE
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import agents
from hydrogym import HydrogymError, HydrogymWarning
from hydrogym.data import Reading, fit, read_series
from hydrogym.reading.options import Origin
from hydrogym.reading.sources import Sources
from hydrogym.reading.steps import STEPS

INPUTS = Path(__file__).parents[2] / "inputs"
EXPECTED = json.loads((INPUTS / "expected.json").read_text(encoding="utf-8"))
DAYS = pd.Series(np.arange(20) % 7 + 1.5, pd.date_range("2021-03-01", periods=20))


@pytest.mark.parametrize("name", EXPECTED)
def test_an_export_gives_its_series_to_read_series_and_to_fit(name):
    expected, options = EXPECTED[name], EXPECTED[name]["options"]
    reading = Reading(where=options.get("where", {}))
    series = read_series(INPUTS / name, options.get("column"), reading=reading)
    assert (len(series), str(series.index[0]), str(series.index[-1])) == tuple(
        expected[key] for key in ("count", "first", "last")
    )
    assert series.mean() == pytest.approx(expected["mean"] * expected.get("or_scaled", 1))
    assert expected.get("must_name", "") in series.attrs["notes"][0]
    assert_same(
        Sources(STEPS["day"], None, reading).raw(INPUTS / name, Origin(options.get("column")), expected["role"], ""),
        series,
    )


def part_of_day(time, minutes):
    return (60 * time.hour + time.minute) // minutes + 1


TIMES = {  # a header, and the cells of a period's start and length
    "iso": (["time"], lambda t, d: [f"{t:%Y-%m-%dT%H:%M}"]),
    "dotted": (["Datum"], lambda t, d: [f"{t:%d.%m.%Y %H:%M}"]),
    "month first": (["date"], lambda t, d: [f"{t:%m/%d/%Y %I:%M %p}"]),
    "ending": (["Interval End"], lambda t, d: [f"{t + d}"]),
    "from and to": (["to", "from"], lambda t, d: [f"{t + d}", f"{t}"]),
    "range": (["MTU"], lambda t, d: [f"{t:%d.%m.%Y %H:%M} - {t + d:%d.%m.%Y %H:%M}"]),
    "date and time": (["date", "time"], lambda t, d: [f"{t:%d %b %Y}", f"{t:%H:%M}"]),
    "periods": (["date", "Period"], lambda t, d: [f"{t:%Y-%m-%d}", part_of_day(t, d.seconds // 60)]),
    "intervals": (
        ["Oper Date", "Oper Hour", "Interval"],
        lambda t, d: [f"{t:%Y%m%d}", t.hour + 1, t.minute * 60 // d.seconds + 1],
    ),
    "parts": (["year", "month", "day", "hour", "minute"], lambda t, d: [t.year, t.month, t.day, t.hour, t.minute]),
    "day numbers": (["date"], lambda t, d: [f"{(t - pd.Timestamp('1899-12-30')) / pd.Timedelta(days=1):.7f}"]),
    "unix": (["time"], lambda t, d: [int(t.timestamp())]),
}
TITLES = ["", "Day-ahead market\n\n", "# exported 2024-05-06, by us\n", "Valid since;Zone\n01.01.1999;4\nFigures:\n"]


@settings(max_examples=150, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(
    times=st.sampled_from(list(TIMES)),
    minutes=st.sampled_from([15, 30, 60]),
    day=st.dates(pd.Timestamp("2002-01-01").date(), pd.Timestamp("2030-01-01").date()),
    style=st.sampled_from([(",", str), (";", european), ("\t", str), ("|", european)]),
    title=st.sampled_from(TITLES),
    shape=st.sampled_from(["alone", "wide", "long", "backwards"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_a_series_written_in_any_layout_reads_back_equal(tmp_path, times, minutes, day, style, title, shape, encoding):
    (header, cells), (sep, number), length = TIMES[times], style, pd.Timedelta(minutes=minutes)
    series = pd.Series(
        np.resize(VALUES, 2880 // minutes), pd.date_range(day.replace(day=20), periods=2880 // minutes, freq=length)
    )
    names, rows = (
        {"alone": ["Süd"], "backwards": ["Süd"], "wide": ["Nord", "Süd"], "long": ["area", "figure"]}[shape],
        [],
    )
    for time, value in series[:: -1 if shape == "backwards" else 1].items():
        figures = {
            "wide": [[number(-value), number(value)]],
            "long": [["Nord", number(-value)], ["Süd", number(value)]],
        }
        rows += [[*cells(time, length), *each] for each in figures.get(shape, [[number(value)]])]
    text = title.replace(";", sep) + "\n".join(sep.join(map(str, row)) for row in [[*header, *names], *rows])
    assert_same(read_series(write(tmp_path, text, encoding), "süd"), series)


def daily(header="date,x", row=lambda t, v: f"{t:%Y-%m-%d},{v}", series=DAYS):
    return "\n".join([header, *(row(t, v) for t, v in series.items())]) + "\n"


@pytest.mark.parametrize(
    ("header", "option", "factor"),
    [
        ("date,Price (SEK/kWh)", None, 1000),
        ("date,Preis in ct/kWh", "MWh", 10),
        ("Retail is in EUR/kWh\ndate,Spot EUR/MWh", "kWh", 1),
        ("date,x", "kWh", 1000),
        ("Tariff: 0.2 EUR/kWh\ndate,Flow m3/s", None, 1),
        ("date,Yield m3/kWh", None, 1),
    ],
)
def test_prices_end_up_for_a_mwh(tmp_path, header, option, factor):
    series = read_series(write(tmp_path, daily(header)), reading=Reading(price_unit=option))
    assert_same(series, factor * DAYS)
    assert ("kWh multiplied" in series.attrs["notes"][0]) == (factor > 1)


def test_a_mark_matches_by_its_value_a_count_is_no_mark_and_a_lone_figure_is_warned_of(tmp_path):
    path = write(tmp_path, "# missing days: 2.5\n" + daily() + "2021-03-21,-777.0\n")
    assert_same(read_series(path, reading=Reading(missing=["-777"])), DAYS)
    with pytest.warns(HydrogymWarning, match="f.csv: -777, at 2021-03-21.*--missing"):
        read_series(path)


def test_a_note_in_the_middle_of_the_data_cuts_nothing_off(tmp_path):
    assert_same(read_series(write(tmp_path, daily().replace("2021-03-03", "Ice from here on\n2021-03-03"))), DAYS)


def test_the_notes_say_which_times_were_used_and_options_choose_others(tmp_path):
    path = write(tmp_path, TWINS["local time and UTC"])
    assert "times from 'HourDK', not 'HourUTC'" in read_series(path).attrs["notes"][0]
    assert_same(read_series(path, reading=Reading(time_column="hourutc")), VALUES.shift(-1, "h"))
    path = write(tmp_path, table(series=VALUES.shift(1, "h")))
    with pytest.warns(HydrogymWarning, match="--stamps end"):
        read_series(path)
    assert_same(read_series(path, reading=Reading(stamps="end")))
    weeks = daily("Week ending,x", series=pd.Series([1, 2, 3], pd.date_range("2021-01-10", periods=3, freq="7D")))
    assert read_series(write(tmp_path, weeks)).index[0] == pd.Timestamp("2021-01-04")


def test_days_with_their_dates_in_the_titles_join_in_one_line_of_notes(tmp_path):
    for day, values in VALUES.groupby(HOURS.normalize()):
        title = f"Børs; published {day - pd.Timedelta(days=1):%d.%m.%Y}; delivery on {day:%d.%m.%Y}\nHour;Price\n"
        write(tmp_path, title + "".join(f"{t.hour + 1};{v}\n" for t, v in values.items()), "cp1252", f"{day.day}.csv")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        series = read_series(sorted(tmp_path.iterdir()))
    assert_same(series)
    assert [note.split(":")[0] for note in series.attrs["notes"]] == ["11.csv and 3 more files"]
    assert ["likewise in 3 more files" in str(each.message) for each in caught] == [True]


def test_years_need_no_header_beside_months(tmp_path):
    text = (
        "Gauge 12;"
        + ";".join(map(str, range(1, 13)))
        + "".join(f"\n{y};" + ";".join(["4.5"] * 12) for y in (1990, 1991))
    )
    assert_same(read_series(write(tmp_path, text)), pd.Series(4.5, pd.date_range("1990", periods=24, freq="MS")))


def two_lakes(upper, lower):
    lakes = [
        {"name": name, "capacity": "9 Mm3", "inflow": {"unit": "m3/s"} | own}
        for name, own in (("upper", upper), ("lake", lower))
    ]
    return PLANT | {"reservoirs": lakes}


@pytest.mark.parametrize(
    "plant",
    [two_lakes({"column": "Ås"}, {"column": "bekk"}), two_lakes({"where": {"river": "as"}}, {"where": {"id": "2"}})],
)
def test_a_plant_takes_several_rivers_from_one_long_table_and_a_backtest_finds_them_again(tmp_path, plant):
    rivers = [
        pd.DataFrame({"river": name, "id": n, "flow": n * INFLOW[:110].round(2)})
        for n, name in ((1, "Ås"), (2, "Bekk"))
    ]
    pd.concat(rivers).to_csv(path := tmp_path / "q.csv", index_label="date")
    task = fit(PRICE[:110], path, plant, regimes=1, reading=Reading(where={"river": ["Ås", "Bekk"]})).task
    np.testing.assert_allclose(task.process.inflow[:, :, 1], 2 * task.process.inflow[:, :, 0], rtol=1e-3)
    gained = np.diff(agents.backtest(task, ["hold"], PRICE[:110], path, years=[1901]).levels["hold"][0, :2], axis=0)
    assert gained[0] == pytest.approx([4.5, 4.5])
    with pytest.raises(HydrogymError, match="several series, choose one with --where 'river=Ås'"):
        fit(
            PRICE[:110],
            path,
            two_lakes({"column": "flow"}, {"column": "flow"}),
            reading=Reading(where={"river": ["Ås", "Bekk"]}),
        )
    with pytest.raises(HydrogymError, match="no column 'stream' for --where; the choices are 'date', 'river', 'id'"):
        fit(PRICE[:110], path, plant, reading=Reading(where={"stream": "Ås"}))


def test_where_twice_for_one_column_keeps_both_values():
    from hydrogym_cli.reading_options import with_reading_options

    given = []
    command = with_reading_options(lambda reading: given.append(reading))
    command(**dict.fromkeys(vars(Reading())) | {"where": ["river=a", "river=b"]})
    assert given[0].where == {"river": ["a", "b"]}
