import gzip
import json
import sys
from decimal import Decimal

import pandas as pd
import pyarrow
import pytest
from exports import HOURS, VALUES, assert_same, european, write
from pyarrow import parquet

from hydrogym import HydrogymError, TooLargeError
from hydrogym.data import Reading, read_series
from hydrogym.support import limits

PAIRS = [(f"{time:%Y-%m-%dT%H:%M:%S}", value) for time, value in VALUES.items()]
RECORDS = [{"time": time, "price": value} for time, value in PAIRS]
STAMPS = [int(time.timestamp()) for time in HOURS]
TEXTS = {
    "a page": "<!DOCTYPE html><html><head><title>2020-01-01</title><script>var a = '<td>1</td>';</script></head><body>"
    "<h1>Prices</h1><table><tr><th>time<th>price"
    + "".join(f"<tr><td><b>{time}</b><td>{european(value)}&nbsp;" for time, value in PAIRS)
    + "</table><p>Made 2024-01-05",
    "a table in a table, and spans of rows": "<table><tr><td><table><tr><td>Date</td><td>Hour</td><td>x</td></tr>"
    + "".join(
        f"<tr>{f'<td rowspan=24>{t:%d.%m.%Y}</td>' * (t.hour == 0)}<td>{t.hour + 1}</td><td>{v}</td></tr>"
        for t, v in VALUES.items()
    )
    + "</table></td></tr></table>",
    "Excel's XML": '<?xml version="1.0"?><Workbook><Styles><Style ss:ID="a"/></Styles><Worksheet><Table>'
    + "".join(
        f'<Row><Cell><Data ss:Type="DateTime">{time}.000</Data></Cell><Cell/>'
        f'<Cell ss:Index="4"><Data ss:Type="Number">{value}</Data></Cell></Row>'
        for time, value in PAIRS
    )
    + "</Table></Worksheet></Workbook>",
    "records": json.dumps(RECORDS),
    "a record a line": "\n".join(map(json.dumps, RECORDS)),
    "under keys": json.dumps(
        {"made": "2024-01-05", "links": [{"rel": "self"}], "result": {"total": 96, "rows": RECORDS}}
    ),
    "in a record": json.dumps({"data": [{"station": 12, "made": "2024-01-05", "observations": RECORDS}]}),
    "nested values": json.dumps([{"period": {"start": t}, "price": {"amount": v, "note": None}} for t, v in PAIRS]),
    "arrays": json.dumps({"unix_seconds": STAMPS, "price": VALUES.tolist(), "unit": "EUR/MWh"}),
    "rows and a header": json.dumps({"columns": ["time", "price"], "data": PAIRS}),
    "milliseconds": json.dumps(
        [
            {"start_timestamp": 1000 * s, "end_timestamp": 1000 * s + 3600000, "x": v}
            for s, v in zip(STAMPS, VALUES, strict=True)
        ]
    ),
    "by time": json.dumps({"price": dict(PAIRS)}),
    "records by time": json.dumps({time: {"price": value} for time, value in PAIRS}),
}


@pytest.mark.parametrize("kind", TEXTS)
def test_the_content_says_what_a_file_is(tmp_path, kind):
    assert_same(read_series(write(tmp_path, TEXTS[kind], name="f.xls")))
    (tmp_path / "f.gz").write_bytes(gzip.compress(TEXTS[kind].encode("utf-16")))
    assert_same(read_series(tmp_path / "f.gz"))


def test_json_says_its_unit_and_asks_which_records(tmp_path):
    path = write(tmp_path, json.dumps({"unit": "EUR/kWh", "north": RECORDS, "south": RECORDS[:9]}))
    with pytest.raises(HydrogymError, match="records under 'north', 'south'. Choose one with --sheet"):
        read_series(path)
    assert_same(read_series(path, reading=Reading(sheet="north")), 1000 * VALUES)
    with pytest.raises(HydrogymError, match="f.csv, line 2: is not valid JSON"):
        read_series(write(tmp_path, '[{"a": 1},\n{"a": '))


@pytest.mark.parametrize(
    "prices",
    [
        pyarrow.array(VALUES),
        pyarrow.array(VALUES, pyarrow.float32()),
        pyarrow.array([Decimal(f"{value:.2f}") for value in VALUES]),
        pyarrow.array(VALUES.astype(str)),
        pyarrow.array([{"amount": value} for value in VALUES]),
    ],
    ids=lambda array: str(array.type),
)
def test_parquet_keeps_the_wall_clock_and_the_digits(tmp_path, prices):
    columns = {"time": HOURS.tz_localize("Europe/Oslo"), "area": ["N"] * 96, "price": prices, "tags": [[1, 2]] * 96}
    parquet.write_table(pyarrow.table(columns), tmp_path / "f.bin")
    assert_same(read_series(tmp_path / "f.bin"))


def test_parquet_names_its_extra_and_its_damage(tmp_path, monkeypatch):
    VALUES.to_frame("price").to_parquet(path := tmp_path / "f.parquet")
    assert_same(read_series(path))
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(HydrogymError, match="f.parquet: cannot be read as Parquet"):
        read_series(path)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(HydrogymError, match="f.parquet: reading Parquet needs the 'parquet' extra"):
        read_series(path)


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("[" * 100_000, "nesting"),
        ('{"a":' * 65 + "1" + "}" * 65, "nesting"),
        ("<html><table>" + "<div>" * 100_000, "nesting"),
        ('<table><tr><td colspan="999999999">1', "number of columns"),
        ('<table><tr><td colspan="1500" rowspan="999999">1' + "<tr><td>1" * 100, "number of cells"),
        ("[[" + "1," * 30_000 + "1]]", "number of values"),
        (json.dumps([{f"key {n}": 1} for n in range(300)]), "number of cells"),
    ],
    ids=range(7),
)
def test_text_past_a_limit_is_refused(tmp_path, monkeypatch, text, limit):
    monkeypatch.setattr(limits, "TABLE_CELLS", 20_000 if "cells" in limit or "values" in limit else limits.TABLE_CELLS)
    with pytest.raises(TooLargeError, match=f"f.csv.*{limit}"):
        read_series(write(tmp_path, text))


def test_a_small_parquet_file_that_stands_for_a_huge_table_is_refused(tmp_path):
    def repeated(text, rows):
        column = pyarrow.DictionaryArray.from_arrays(pyarrow.repeat(pyarrow.scalar(0, pyarrow.int8()), rows), [text])
        parquet.write_table(pyarrow.table({"a": column}), tmp_path / "f.parquet", store_schema=False)
        return tmp_path / "f.parquet"

    for text, rows, limit in (("x", limits.TABLE_CELLS + 1, "number of cells"), ("x" * 500_000, 5000, "unpacked size")):
        assert repeated(text, rows).stat().st_size < 1e6
        with pytest.raises(TooLargeError, match=limit):
            read_series(tmp_path / "f.parquet")


def test_a_page_expands_no_entity_and_opens_no_other_file(tmp_path):
    other = write(tmp_path, "7", name="other.txt")
    declared = f'<!DOCTYPE t [<!ENTITY outer SYSTEM "{other.as_uri()}"><!ENTITY inner "8">]>'
    rows = "".join(f"<tr><td>2021-01-0{n + 1}<td>{cell}" for n, cell in enumerate(["1", "&outer;", "&inner;", "4"]))
    series = read_series(write(tmp_path, f'<?xml version="1.0"?>{declared}<table>{rows}</table>'))
    assert series.to_dict() == {pd.Timestamp("2021-01-01"): 1, pd.Timestamp("2021-01-04"): 4}
