"""Containers are read as the programs that made them mean them."""

import datetime

import pandas as pd
import pytest
import xlsxwriter

from hydrogym import HydrogymError
from hydrogym.data import Reading, read_series

DAYS = pd.date_range("2024-01-01", periods=5)
VALUES = [48.0, 10.0, 0.0, 51.5, 47.0]


def read(tmp_path, content, column=None, **options):
    path = tmp_path / "export"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_series(path, column, reading=Reading(**options))


def formulas(path, results=None, mode="auto"):
    with xlsxwriter.Workbook(path) as book:
        book.set_calc_mode(mode)
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["date", "cents", "price"])
        for row, (day, value) in enumerate(zip(DAYS, VALUES, strict=True), start=1):
            sheet.write_row(row, 0, [f"{day:%Y-%m-%d}", 100 * value])
            sheet.write_formula(row, 2, f"=B{row + 1}/100", None, value if results else 0)
    return path


@pytest.mark.parametrize("mode", ["auto", "manual"])
def test_the_zeros_that_xlsxwriter_stores_for_formulas_are_no_prices(tmp_path, mode):
    with pytest.raises(HydrogymError, match="row 2: has a formula with no stored result"):
        read_series(formulas(tmp_path / "f.xlsx", mode=mode))
    assert read_series(tmp_path / "f.xlsx", "cents").tolist() == [100 * value for value in VALUES]
    assert read_series(formulas(tmp_path / "g.xlsx", results=True, mode=mode)).tolist() == VALUES


def page(cell, header="price", head="", row="<tr><td>{}</td><td>{}</td></tr>", times=1):
    days = pd.date_range(DAYS[0], periods=5 * times)
    rows = (
        row.format(f"{day:%Y-%m-%d}", cell.format(f"{value:g}"))
        for day, value in zip(days, VALUES * times, strict=True)
    )
    return f"<html><head>{head}</head><table><tr><th>date<th>{header}</tr>{''.join(rows)}</table></html>"


@pytest.mark.parametrize(
    "cell",
    [
        "{}<sup>1</sup>",
        "{}<sup><a href='#n'>[2]</a></sup>",
        "<sup>3</sup>{}",
        "{}¹",
        "{}<a href='#note'>1</a>",
        "{}<span style='vertical-align:super'>1</span>",
        "<del>9</del>{}",
        "<span style='display: none'>00</span>{}",
        "{}<span hidden><b>7</b>7</span>",
        "{}<font style='visibility:hidden'>7</font>",
        "<span class='sr-only'>rank 4</span><span class='big'>{}</span>",
        "{}<i class='key'>9</i>",
    ],
)
def test_footnotes_and_hidden_text_are_no_part_of_a_figure(tmp_path, cell):
    assert read(tmp_path, page(cell, head="<style>.other, td i.key {display: none}</style>")).tolist() == VALUES


def test_a_power_in_a_header_stays(tmp_path):
    header = "Storage (10<sup>6</sup> m<sup>3</sup>)<sup>2</sup>"
    assert "Storage (106 m3)'" in read(tmp_path, page("{}", header)).attrs["notes"][0]


def test_latin_1_means_the_code_page_of_windows(tmp_path):
    text = page("–{}", "price €/MWh", "<meta charset='iso-8859-1'>")
    series = read(tmp_path, text.encode("windows-1252"))
    assert (series.tolist(), series.attrs["currency"]) == ([-value for value in VALUES], "EUR")


@pytest.mark.parametrize("row", ["<tr><td><font size=2>{}<td><font size=2><b>{}", "<font><tr><td>{}</td><td>{}</td>"])
def test_tags_of_formatting_need_not_be_closed(tmp_path, row):
    assert read(tmp_path, page("{}", row=row, times=60)).tolist() == VALUES * 60


def worksheet(name, rows):
    def cell(value):
        kind = "DateTime" if isinstance(value, datetime.datetime) else "String" if isinstance(value, str) else "Number"
        text = value.isoformat(timespec="milliseconds") if kind == "DateTime" else value
        return f'<Cell><Data ss:Type="{kind}">{text}</Data></Cell>'

    body = "".join(f"<Row>{''.join(map(cell, row))}</Row>" for row in rows)
    return f'<Worksheet ss:Name="{name}"><Table>{body}</Table></Worksheet>'


def workbook(*sheets):
    head = '<?xml version="1.0"?><Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet">'
    return f"{head}{''.join(sheets)}</Workbook>"


def test_excels_xml_keeps_its_cdata_and_its_sheets_apart(tmp_path):
    header = ["date", "<![CDATA[price <net> øre/kWh]]>"]
    north, south = (
        worksheet(name, [header, *zip(DAYS, [value + more for value in VALUES], strict=True)])
        for name, more in (("N &amp; W", 0), ("South", 1))
    )
    about = worksheet("About", [["Made in 2024"]])
    assert read(tmp_path, workbook(about, north)).tolist() == [10 * value for value in VALUES]
    assert read(tmp_path, workbook(north, south), sheet="south").tolist() == [10 * value + 10 for value in VALUES]
    with pytest.raises(HydrogymError, match="has the sheets 'N & W', 'South'. Choose one with --sheet"):
        read(tmp_path, workbook(north, south))


def test_excels_xml_has_times_of_day_on_the_last_day_of_1899(tmp_path):
    hours = pd.date_range("2024-01-01", periods=48, freq="h")
    rows = [(time.normalize(), datetime.datetime(1899, 12, 31, time.hour), 40.5 + n) for n, time in enumerate(hours)]
    series = read(tmp_path, workbook(worksheet("Sheet1", [["date", "time", "price"], *rows])))
    assert (series.index.tolist(), series.iloc[-1]) == (hours.tolist(), 87.5)


@pytest.mark.parametrize("first", ["2024-01-01", "1969-12-30", "1972-06-01", "1931-01-01"])
@pytest.mark.parametrize("orient", ["split", "columns", "index", "records", "values", "table"])
@pytest.mark.filterwarnings("ignore:.*epoch")
def test_pandas_json_is_read_in_every_form(tmp_path, orient, first):
    series = pd.Series(VALUES, pd.date_range(first, periods=5), name="price")
    in_a_column = series.rename_axis("date").reset_index()
    forms = [in_a_column] if orient in ("records", "values") else [series.to_frame(), in_a_column]
    forms += [series] if orient in ("split", "index", "table") else []
    for form in forms:
        for unit in ("ms", "ns") if orient != "table" else ("ms",):
            found = read(tmp_path, form.to_json(orient=orient, date_unit=unit))
            assert (found.index.tolist(), found.tolist()) == (series.index.tolist(), VALUES)


def test_pandas_table_keeps_the_zone_of_its_schema(tmp_path):
    series = pd.Series(VALUES, DAYS.tz_localize("Europe/Oslo"), name="price")
    assert read(tmp_path, series.to_json(orient="table")).index.tolist() == DAYS.tolist()


def test_pairs_of_time_and_value_are_read_under_a_key(tmp_path):
    pairs = [[day.value // 10**9, value] for day, value in zip(DAYS, VALUES, strict=True)]
    found = read(tmp_path, f'{{"unit": "EUR/MWh", "series": {pairs}}}')
    assert (found.index.tolist(), found.tolist()) == (DAYS.tolist(), VALUES)


@pytest.mark.parametrize("frequency", ["h", "D", "W", "M"])
def test_parquet_with_periods_has_their_starts(tmp_path, frequency):
    periods = pd.period_range("2024-01-01", periods=5, freq=frequency)
    found = read(tmp_path, pd.DataFrame({"price": VALUES}, periods).to_parquet())
    assert (found.index.tolist(), found.tolist()) == (periods.start_time.tolist(), VALUES)


@pytest.mark.parametrize("kind", ["parquet", "excel"])
def test_the_first_day_of_1900_is_a_date(tmp_path, kind):
    frame = pd.DataFrame({"date": pd.date_range("1900-01-01", periods=5), "flow": VALUES})
    path = tmp_path / "f.xlsx"
    frame.to_parquet(path) if kind == "parquet" else frame.to_excel(path, index=False, engine="openpyxl")
    assert read_series(path).index.tolist() == frame["date"].tolist()


def test_offsets_from_utc_tell_a_repeated_hour_apart_in_any_month(tmp_path):
    times = pd.date_range("2023-05-06 22:00", periods=7, freq="h", tz="UTC")
    stamps = [time.tz_convert(f"Etc/GMT-{3 if n < 4 else 2}").isoformat() for n, time in enumerate(times)]
    found = read(tmp_path, "time,price\n" + "".join(f"{stamp},{40 + n}\n" for n, stamp in enumerate(stamps)))
    assert (found.index.hour.tolist(), found.tolist()) == ([1, 2, 3, 4, 4, 5, 6], list(range(40, 47)))
