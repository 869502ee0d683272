import datetime
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlwt
from exports import VALUES, assert_same
from random_tasks import one_dam

import hydrogym
from hydrogym import HydrogymError, TooLargeError
from hydrogym.data import read_series

DAY = pd.Timedelta(days=1)


def xlsx(tmp_path, rows, formats=(), from_1904=False):
    book = openpyxl.Workbook()
    if from_1904:
        book.epoch = datetime.datetime(1904, 1, 1)
    for row in rows:
        book.active.append(row)
    for column, form in zip(book.active.columns, formats, strict=False):
        for cell in column[1:]:
            cell.number_format = form
    book.save(tmp_path / "b.xlsx")
    return tmp_path / "b.xlsx"


def ods(tmp_path, rows):
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    with zipfile.ZipFile(tmp_path / "b.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        table = (
            f'<office:body><office:spreadsheet><table:table table:name="S">{rows}</table:table></office:spreadsheet>'
        )
        archive.writestr(
            "content.xml", f"<office:document-content {spaces}>{table}</office:body></office:document-content>"
        )
    return tmp_path / "b.ods"


def ods_row(time, value, row="", cell=""):
    date = f'<table:table-cell office:value-type="date" office:date-value="{time:%Y-%m-%dT%H:%M:%S}"/>'
    figure = f'office:value-type="float" office:value="{value}"' if value is not None else 'table:formula="of:=1"'
    return f"<table:table-row{row}>{date}<table:table-cell {figure}{cell}/></table:table-row>"


@pytest.mark.parametrize("from_1904", [False, True])
@pytest.mark.parametrize(("shift", "short"), [(0, 1e-7), (1, 0), (1, 1e-7)])
def test_times_of_day_a_hair_short_or_up_to_24_00_beside_plain_day_numbers(tmp_path, from_1904, shift, short):
    epoch = pd.Timestamp("1904-01-01" if from_1904 else "1899-12-30")
    rows = [[(t.normalize() - epoch).days, max((t.hour + shift) / 24 - short, 0), v] for t, v in VALUES.items()]
    assert_same(read_series(xlsx(tmp_path, [["date", "time", "price"], *rows], ["0", "h:mm"], from_1904)))


@pytest.mark.parametrize("from_1904", [False, True])
def test_a_legacy_workbook_is_read(tmp_path, from_1904):
    book = xlwt.Workbook()
    book.dates_1904, sheet = from_1904, book.add_sheet("data")
    days = (VALUES.index - pd.Timestamp("1904-01-01" if from_1904 else "1899-12-30")) / DAY
    for row, cells in enumerate([("date", "price"), *zip(days, VALUES, strict=True)]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(tmp_path / "b.xls")
    assert_same(read_series(tmp_path / "b.xls"))


def test_open_document_and_strict_workbooks_are_read(tmp_path):
    padding = '<table:table-row table:number-rows-repeated="1048000"><table:table-cell/></table:table-row>'
    assert_same(read_series(ods(tmp_path, "".join(ods_row(*pair) for pair in VALUES.items()) + padding)))
    spaces = {b"schemas.openxmlformats.org/spreadsheetml/2006": b"purl.oclc.org/ooxml/spreadsheetml"}
    spaces[b"schemas.openxmlformats.org/officeDocument/2006"] = b"purl.oclc.org/ooxml/officeDocument"
    usual = xlsx(tmp_path, [["date", "price"], *VALUES.items()])
    with zipfile.ZipFile(usual) as source, zipfile.ZipFile(tmp_path / "strict.xlsx", "w") as strict:
        for name in source.namelist():
            content = source.read(name)
            for old, new in spaces.items():
                content = content.replace(old, new)
            strict.writestr(name, content)
    assert_same(read_series(tmp_path / "strict.xlsx"))


@pytest.mark.parametrize(("cells", "column"), [(slice(5, 6), 1), (slice(1, None), 1), (slice(2, None), 0)])
def test_a_formula_without_a_result_is_named_as_the_cause(tmp_path, cells, column):
    rows = [["date", "price", "volume"], *([t, v, 1.5] for t, v in VALUES.items())]
    for row in rows[cells]:
        row[column] = "=1+1"
    with pytest.raises(HydrogymError, match=f"row {cells.start + 1}: has a formula with no stored result"):
        read_series(xlsx(tmp_path, rows), "price")


def test_so_it_is_in_open_document(tmp_path):
    rows = "".join(ods_row(t, None if n == 3 else v) for n, (t, v) in enumerate(VALUES.items()))
    with pytest.raises(HydrogymError, match="row 4: has a formula with no stored result"):
        read_series(ods(tmp_path, rows))


def test_a_few_cells_that_span_a_huge_sheet_are_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "far.xlsx")
    repeated = ods_row(
        VALUES.index[0], 1, ' table:number-rows-repeated="999999"', ' table:number-columns-repeated="999"'
    )
    for path in (tmp_path / "far.xlsx", ods(tmp_path, repeated)):
        with pytest.raises(TooLargeError, match="number of cells"):
            read_series(path)


def test_probabilities_may_be_formatted_as_percentages(tmp_path):
    rows = [[p, name, t, 10 * t, 1] for name, p in (("a", 0.25), ("b", 0.75)) for t in (1, 2)]
    path = xlsx(tmp_path, [["probability (%)", "scenario", "time", "price", "inflow"], *rows], ["0%"])
    assert hydrogym.load(one_dam(0) | {"process": {"file": str(path)}}).process.probability.tolist() == [0.25, 0.75]
