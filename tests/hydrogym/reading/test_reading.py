import contextlib
import gzip
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest
from exports import TWINS, VALUES, assert_same, european, table, write
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from random_tasks import one_dam

import hydrogym
import oracle
from hydrogym import HydrogymError, HydrogymWarning, TooLargeError
from hydrogym.data import Reading, read_series
from hydrogym.task.loading import CONFIGS

pytestmark = pytest.mark.filterwarnings("ignore:.*not Unicode")


@pytest.mark.parametrize("name", TWINS)
def test_a_file_gives_the_same_series_as_its_clean_twin(tmp_path, name):
    assert_same(read_series(write(tmp_path, TWINS[name])))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_any_encoding_letter_case_and_stray_spaces_find_the_column(tmp_path, encoding):
    assert_same(read_series(write(tmp_path, table(), encoding), " PRIS  PÅ strøm"))


def test_workbooks_and_compressed_files_are_read(tmp_path):
    with pd.ExcelWriter(tmp_path / "b.xlsx") as book:
        pd.DataFrame([["About"]]).to_excel(book, sheet_name="notes", header=False, index=False)
        (VALUES / 10).rename("price").to_excel(book, sheet_name="data", startrow=2)
    assert_same(read_series(tmp_path / "b.xlsx"), VALUES / 10)
    (tmp_path / "f.csv.gz").write_bytes(gzip.compress(table().encode()))
    assert_same(read_series(tmp_path / "f.csv.gz"))


def test_months_across_and_weeks_of_a_year_are_read(tmp_path):
    text = "ANO;JAN;FEV;MAR;ABR;MAI;JUN;JUL;AGO;SET;OUT;NOV;DEZ\n" + "".join(
        f"{2000 + y};" + ";".join(str(12 * y + m) for m in range(12)) + "\n" for y in range(2)
    )
    assert_same(
        read_series(write(tmp_path, text)), pd.Series(range(24), pd.date_range("2000-01", periods=24, freq="MS"))
    )
    text = "% cumecs\n\nCATCHMENT,,Lake_A,Lake_B\nREGION,,N,S\nYEAR,WEEK\n2021,1,5,6.5\n2021,2,7,8\n2021,3,9,1\n"
    assert_same(
        read_series(write(tmp_path, text), "lake_b"),
        pd.Series([6.5, 8, 1], pd.date_range("2021-01-04", periods=3, freq="7D")),
    )


def test_a_gauge_file_with_a_type_row_flags_and_gaps_is_read_and_reported(tmp_path):
    days = pd.date_range("2021-01-01", periods=60)
    cells = {10: "", 11: "Ice", 12: "-9999"}
    rows = "".join(f"XX\t0042\t{day:%Y-%m-%d}\t{cells.get(n, 100 + n)}\tA\n" for n, day in enumerate(days))
    path = write(
        tmp_path, "# notes, with commas\n#\nagency\tsite\tdatetime\t77_1\tcode\n5s\t15s\t20d\t14n\t10s\n" + rows
    )
    series = read_series(path, step="day")
    assert_same(series, pd.Series(np.arange(100, 160), days))
    assert "3 missing (empty, 'Ice', '-9999')" in series.attrs["notes"][0]
    assert "3 filled by interpolation" in series.attrs["notes"][1]
    with pytest.raises(HydrogymError, match="gap of 3 days, from 2021-01-11.*--max-gap 3"):
        read_series(path, step="day", reading=Reading(max_gap=2))


def test_clock_changes_keep_every_hour_in_the_weekly_mean(tmp_path):
    local = pd.date_range("2021-03-19", "2021-11-02", freq="h", tz="Europe/Oslo").tz_localize(None)
    series = pd.Series(np.arange(len(local)) % 97.0, local)
    expected = series.groupby(local.to_period("W").start_time).mean()[1:-1]
    assert_same(read_series(write(tmp_path, table(series=series)), step="week"), expected)


def test_files_in_different_formats_join_and_must_agree_where_they_overlap(tmp_path):
    first = write(tmp_path, table(series=VALUES[:60]), name="a.csv")
    assert_same(read_series([write(tmp_path, table(number=european, sep=";", series=VALUES[50:])), first]))
    with pytest.raises(HydrogymError, match="where an earlier file has"):
        read_series([first, write(tmp_path, table(series=VALUES[50:] + 1))])


@pytest.mark.parametrize(
    ("text", "message", "settled", "expected"),
    [
        ("d,x\n01/02/2020,1\n01/03/2020,2\n", "line 2.*--date-order", {"reading": Reading(date_order="dmy")}, [1, 2]),
        (
            "d;x\n2020-01-01;1.234\n2020-01-02;987\n",
            "line 2.*--decimal",
            {"reading": Reading(decimal="comma")},
            [1234, 987],
        ),
        ("d,x,y\n2020-01-01,1,3\n2020-01-02,2,4\n", "may be in 'x', 'y'", {"column": "y"}, [3, 4]),
        ("d,a,x\n2020-01-01,N,1\n2020-01-01,S,2\n", "line 3.*--where", {"reading": Reading(where={"a": "s"})}, [2]),
        ("d,x\n2020-01-01,<0.5\n2020-01-02,2\n", "line 2.*--missing", {"reading": Reading(missing=["<0.5"])}, [2]),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(tmp_path, text, message, settled, expected):
    with pytest.raises(HydrogymError, match=f"f.csv.*{message}"):
        read_series(write(tmp_path, text))
    assert read_series(tmp_path / "f.csv", **settled).tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table().replace("2021-01-12 05", "2021-02-30 05"), "line 31: '2021-02-30 05:00' is not a date"),
        (table().replace("2021-01-12 05:00", "2021-0112"), "line 31: '2021-0112' is not a time"),
        (table(number=lambda v: str(v).replace(".", ",")), "may be in|more cells than the header"),
        ("d;x\n2020-01-01;1.5\n2020-01-02;2,5\n", "line 3: '2,5' has a decimal comma"),
        ("d,x\n2020-01-01,1 MW\n2020-01-02,2 MW\n2020-01-03,3 kW\n", "line 4: '3 kW' has another unit"),
        ('d,x\n2020-01-01,"1\n' + "2020-01-02,2\n" * 9, "line 2.*quote"),
        ("a,b\n1.5,2\n3.5,4\n", "no column of dates"),
        ("", "is empty"),
        (TWINS["hours across"].replace("Hour 1;", "1.0E+00;"), "'1.0E\\+00' is not an hour"),
    ],
    ids=range(9),
)
def test_a_broken_file_is_never_misread(tmp_path, text, message):
    with pytest.raises(HydrogymError, match=message):
        read_series(write(tmp_path, text))


@pytest.mark.parametrize("name", ["bomb.csv.gz", "bomb.xlsx"])
def test_a_file_that_is_huge_when_opened_is_refused_in_little_memory(tmp_path, name):
    with contextlib.ExitStack() as stack:
        if name.endswith("gz"):
            file = stack.enter_context(gzip.open(tmp_path / name, "wb", 1))
        else:
            archive = stack.enter_context(zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED, compresslevel=1))
            file = stack.enter_context(archive.open("xl/sharedStrings.xml", "w"))
        for _ in range(110):
            file.write(b"0" * 2**20)
    tracemalloc.start()
    with pytest.raises(TooLargeError, match="unpacked size"):
        read_series(tmp_path / name)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


SCENARIOS = """\
scenario,time,probability,price,inflow
wet,1,0.25,10,4
wet,2,0.25,8.5,6
wet,3,0.25,7,
dry,1,0.75,10,1
dry,2,0.75,12,0
dry,3,0.75,15,
"""


def scenario_task(path):
    return hydrogym.load(one_dam(0) | {"process": {"file": str(path)}})


def test_a_scenario_table_is_the_task_that_it_spells_out(tmp_path):
    process = hydrogym.Scenarios([0.75, 0.25], [[10, 12, 15], [10, 8.5, 7]], [[1, 0], [4, 6]])
    expected = hydrogym.load(one_dam(0) | {"process": process}).fingerprint
    header, *rows = SCENARIOS.replace(",", ";").replace(".", ",").splitlines()
    messy = "\n".join(["A title", "", header.upper().replace("INFLOW", " Inflow_Lake [Mm3]"), *rows[::-1]])
    pd.read_csv(write(tmp_path, SCENARIOS)).to_excel(tmp_path / "s.xlsx", index=False)
    for path in (tmp_path / "f.csv", tmp_path / "s.xlsx", write(tmp_path, messy, "utf-16", "m.txt")):
        assert scenario_task(path).fingerprint == expected
    assert "perfect foresight" in oracle.solve(scenario_task(tmp_path / "f.csv")).notes[0]
    assert not oracle.solve("hidden-inflow").notes


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("dry,2,0.75,12,0\n", "", "scenario 'dry' has 2 times, but 'wet' has 3"),
        ("dry,2", "dry,1", "line 6: repeats the scenario and time of line 5"),
        ("12,0", ",0", "line 6: price is missing"),
        ("10,4", "10,", "line 2: inflow is missing"),
        ("wet,2,0.25", "wet,2,0.3", "one probability"),
        ("inflow", "inflow_lkae", "names no reservoir; did you mean 'inflow:lake'"),
    ],
)
def test_a_broken_scenario_table_says_where(tmp_path, old, new, message):
    with pytest.raises(HydrogymError, match=message):
        scenario_task(write(tmp_path, SCENARIOS.replace(old, new)))


def test_a_misspelt_column_of_a_scenario_table_is_not_passed_over_in_silence(tmp_path):
    with pytest.warns(HydrogymWarning, match="'probabilty' is not used; did you mean 'probability'"):
        scenario_task(write(tmp_path, SCENARIOS.replace("probability", "probabilty")))


PIECES = [
    *',;\t"\n\r -:./0912eE#[]{}&*!%(²٣',
    "2021",
    "9" * 25,
    "1e999",
    "nan",
    "Jan",
    "24:00",
    "W53",
    "\x00",
    "hour",
    "- ",
]
TASK = (CONFIGS / "pumped-storage.yaml").read_text(encoding="utf-8")
SEEDS = [
    *(text[:330] for text in TWINS.values()),
    SCENARIOS,
    SCENARIOS,
    TASK,
    TASK,
    "year,week,x\n2020,52,1\n2020,53,2\n2021,1,3\n",
]


@pytest.mark.filterwarnings("ignore::hydrogym.HydrogymWarning")
@settings(max_examples=700, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(
    st.sampled_from(SEEDS),
    st.lists(st.tuples(st.integers(0, 999), st.integers(0, 6), st.sampled_from(PIECES)), max_size=5),
)
def test_damaged_files_give_a_result_or_a_clear_error(tmp_path, text, edits):
    read = {SCENARIOS: scenario_task, TASK: hydrogym.load}.get(text, lambda path: read_series(path, step="hour"))
    for place, length, piece in edits:
        place = place * 7 % len(text)
        text = text[:place] + piece + text[place + length :]
    try:
        result = read(write(tmp_path, text))
    except HydrogymError as error:
        result = str(error)
    if isinstance(result, str):
        assert "f.csv" in result
    else:
        assert np.isfinite(result if isinstance(result, pd.Series) else result.process.price).all()
