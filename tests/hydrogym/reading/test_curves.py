import datetime
import json
import warnings

import openpyxl
import pandas as pd
import pytest
from exports import write
from histories import PLANT, PRICE

import agents
from hydrogym import HydrogymError, HydrogymWarning
from hydrogym.data import Reading, fit
from hydrogym.reading.curves.contracts import read_contracts
from hydrogym.reading.curves.names import delivery
from hydrogym.reading.sources import Sources
from hydrogym.reading.steps import STEPS

NAMES = {
    ("2027-01-01", "2027-02-01"): "Jan-27|JAN27|January 2027|janv. 2027|Januar/27|2027-01|01/2027|01.2027|M01 2027|"
    "2027M01|ENOMJAN-27|ENOFUTBLMJAN-27|Base Jan-27|NO1 Jan '27|2027 Jan|202701",
    ("2027-02-01", "2027-02-08"): "Week 05-27|W05-27|Wk5 2027|KW 5/27|Uke 5 2027|2027-W05|ENOFUTBLW05-27",
    ("2027-04-01", "2027-07-01"): "Q2-27|Q2 2027|Q227|2Q27|2027-Q2|2027Q2|2. kvartal 2027|2nd quarter 2027|T2 2027|"
    "ENOFUTBLQ2-27|SE3 Q2/27 Base|Apr-Jun 27|Quartal 2/27",
    ("2028-01-01", "2029-01-01"): "Cal-28|CAL28|Cal 2028|YR-28|ENOYR-28|ENOFUTBLYR-28|Year 2028|Jahr 2028|Y28",
    ("2027-10-01", "2028-04-01"): "Win-27|Winter 2027",
    ("2027-07-01", "2028-01-01"): "H2-27",
}


@pytest.mark.parametrize(("name", "days"), [(name, days) for days, names in NAMES.items() for name in names.split("|")])
def test_a_name_gives_its_days(name, days):
    assert tuple(map(str, delivery(name) or ())) == days


@pytest.mark.parametrize(
    "name",
    [
        "Q1-27/Q2-27",
        "Week 54-27",
        "Q5-27",
        "1 Jan 27",
        "2027-01-15",
        "Weekend 05-27",
        "FY27",
        "Settlement 2027",
        "Market 27",
        "58.4",
    ],
)
def test_other_text_gives_none(name):
    assert delivery(name) is None


def read(path, **reading):
    sources = Sources(STEPS["month"], None, Reading(**reading))
    found = read_contracts(path, None, sources).sort_values(["first", "end"])
    return [(f"{first:%Y-%m-%d}", f"{end:%Y-%m-%d}", price) for first, end, price in found.to_numpy()], sources.notes


QUARTERS = [("2027-01-01", "2027-04-01", 70.5), ("2027-04-01", "2027-07-01", 45.25), ("2027-07-01", "2027-10-01", 38.0)]
LAYOUTS = {
    "names": "Kontrakt;Sluttkurs\nQ1-27;70,5\nQ2-27;45,25\nQ3-27;38\n",
    "no header": "Q1-27,70.5\nQ2-27,45.25\nQ3-27,38\n",
    "a title and a footer": "Futures as of 18.12.2026\n\nProduct,Volume,Price\nQ1-27,5,70.5\nQ2-27,9,45.25\n"
    "Q3-27,1,38\nTotal,15,\n",
    "an empty price": "name,price\nQ1-27,70.5\nQ2-27,45.25\nQ3-27,38\nQ4-27,-\n",
    "names across": "Q1-27,Q2-27,Q3-27\n70.5,45.25,38\n",
    "names across, dates down": "Date,Q1-27,Q2-27,Q3-27\n2026-12-18,70.5,45.25,38\n2026-12-17,1,2,3\n",
    "trade dates in any language": "Päivä;Tuote;Hinta\n17.12.2026;Q4-26;9\n17.12.2026;Q1-27;1\n18.12.2026;Q1-27;70,5\n"
    "18.12.2026;Q2-27;45,25\n18.12.2026;Q3-27;38\n",
    "trade dates and first days": "Päivä;Toimitus;Hinta\n"
    + "".join(
        f"{d}.12.2026;01.0{m}.2027;{p}\n"
        for d in (17, 18)
        for m, p in zip("147", (70.5, 45.25, 38 * (d - 17)), strict=True)
    ),
    "one trade date and first days": "Dia,Entrega,Valor\n2026-12-18,2027-01-01,70.5\n2026-12-18,2027-04-01,45.25\n"
    "2026-12-18,2027-07-01,38\n",
    "trade dates and both days": "Handelstag;Lieferbeginn;Lieferende;Preis\n17.12.2026;01.01.2027;31.03.2027;1\n"
    "18.12.2026;01.01.2027;31.03.2027;70,5\n18.12.2026;01.04.2027;30.06.2027;45,25\n18.12.2026;01.07.2027;30.09.2027;38\n",
    "an expiry": "Name,Last trading day,Price\nQ1-27,2026-12-29,70.5\nQ2-27,2027-03-29,45.25\nQ3-27,2027-06-28,38\n",
    "both days and an expiry, unnamed": "a,b,c,d\n2027-01-01,2027-03-31,2026-12-29,70.5\n"
    "2027-04-01,2027-06-30,2027-03-29,45.25\n2027-07-01,2027-09-30,2027-06-28,38\n",
    "day numbers": "Fra;Til;Pris\n46388;46477;70,5\n46478;46568;45,25\n46569;46660;38\n",
    "day numbers and no header": "46388,46477,70.5\n46478,46568,45.25\n46569,46660,38\n",
    "a year and a quarter": "År;Kvartal;Pris\n2027;K1;70,5\n2027;K2;45,25\n2027;K3;38\n",
    "a year and a period": "Year,Period,Price\n2027,Q1,70.5\n2027,Q2,45.25\n2027,Q3,38\n",
    "a trade date, a year and a quarter": "Trade date,Year,Quarter,Price\n2026-12-18,2027,1,70.5\n"
    "2026-12-18,2027,2,45.25\n2026-12-18,2027,3,38\n",
    "quarters across": "Year,Q1,Q2,Q3\n2027,70.5,45.25,38\n",
    "records": json.dumps(
        {"unit": "EUR/MWh", "rows": [{"id": f"Q{n + 1}-27", "p": q[2]} for n, q in enumerate(QUARTERS)]}
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_contracts(tmp_path, layout):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        contracts, notes = read(write(tmp_path, LAYOUTS[layout]))
    assert contracts == QUARTERS
    assert ("latest trade date, 2026-12-18" in notes[-1]) == ("dates" in layout)


def test_years_alone_months_that_a_spreadsheet_made_dates_of_and_labels_beside_days(tmp_path):
    years = [("2027-01-01", "2028-01-01", 50), ("2029-01-01", "2030-01-01", 40)]
    assert read(write(tmp_path, "Year,Price\n2027,50\n2029,40\n"))[0] == years
    book = openpyxl.Workbook()
    for row in (["Contract", "Price"], [datetime.date(2027, 1, 1), 70.5], ["Q2-27", 45.25], [2028, 38.5]):
        book.active.append(row)
    book.save(tmp_path / "f.xlsx")
    assert [end for _, end, _ in read(tmp_path / "f.xlsx")[0]] == ["2027-02-01", "2027-07-01", "2029-01-01"]
    days = "".join(f"{day:%Y-%m-%d,%b-%y,%Y},{day.day + 9}\n" for day in pd.date_range("2027-01-01", periods=40))
    assert len(read(write(tmp_path, "date,month,year,price\n" + days))[0]) == 40


def test_a_name_that_is_not_understood_is_not_passed_over_in_silence(tmp_path):
    with pytest.warns(HydrogymWarning, match="line 3: the days of delivery of 'ENOD2112-26' are not known"):
        assert read(write(tmp_path, LAYOUTS["names"].replace("Q2", "ENOD2112-26;80\nQ2")))[0] == QUARTERS


@pytest.mark.parametrize(
    ("header", "frequency"),
    [("Trade date,Price", "W-MON"), ("Date,Price", "B"), ("Date,Close", "W-FRI"), ("Cal-27 base\nDate,Price", "W-MON")],
)
def test_one_contracts_history_is_no_curve(tmp_path, header, frequency):
    rows = [f"{day:%Y-%m-%d},{50 + n}" for n, day in enumerate(pd.date_range("2026-01-01", periods=30, freq=frequency))]
    with pytest.raises(HydrogymError, match="f.csv: is one contract's trading history"):
        read(write(tmp_path, "\n".join([header, *rows])))


def test_a_history_that_names_its_contract_gives_its_last_price(tmp_path):
    for text in ("Date,Cal-27\n{},50\n{},51\n", "a,b,c,d\n{},2027-01-01,2027-12-31,50\n{},2027-01-01,2027-12-31,51\n"):
        assert read(write(tmp_path, text.format("2026-12-17", "2026-12-18")))[0] == [("2027-01-01", "2028-01-01", 51)]


def test_each_condition_goes_to_the_files_that_it_is_meant_for(tmp_path):
    spot = pd.concat([pd.DataFrame({"area": area, "price": k * PRICE[:110]}) for area, k in (("N1", 1), ("N2", 2))])
    spot.to_csv(tmp_path / "s.csv", index_label="date")
    spot[spot["area"] == "N1"].to_csv(tmp_path / "n1.csv", index_label="date")
    curve = write(tmp_path, "area,name,price\nSYS,Cal-27,50\nDE,Cal-27,90\n")
    plant = PLANT | {"reservoirs": [{"name": "lake", "capacity": "9 Mm3"}]}

    def fitted(prices, *areas):
        return fit(
            tmp_path / prices, None, plant, forward=curve, horizon=2, reading=Reading(where={"area": areas})
        ).task

    task = fitted("s.csv", "N2", "S*")
    assert task.history.reading.where == {"area": ["N2"]}
    assert fitted("n1.csv", "SYS").history.reading.where == {}
    with pytest.raises(HydrogymError, match="s.csv: no row has area = 'SYS'; the choices are 'N1', 'N2'"):
        fitted("s.csv", "SYS")
    with pytest.raises(HydrogymError, match="no row has area = 'SIS'"):
        fitted("n1.csv", "SYS", "SIS")
    with pytest.warns(HydrogymWarning, match="n1.csv: no row has area = 'N2'.*The fit chose"):
        agents.backtest(task, ["hold"], tmp_path / "n1.csv")


def test_one_contracts_history_beside_spot_rows_is_no_curve(tmp_path):
    rows = [
        f"{day:%Y-%m-%d},Spot,40.5\n" + f"{day:%Y-%m-%d},Blwyddyn 2024,60.5\n"
        for day in pd.date_range("2023-11-01", periods=20)
    ]
    (tmp_path / "f.csv").write_text("date,product,price\n" + "".join(rows), encoding="utf-8")
    sources = Sources(STEPS["month"], None, Reading(where={"product": "Blwyddyn 2024"}))
    with pytest.raises(HydrogymError, match="trading history, and no curve: its rows name a later delivery"):
        read_contracts(tmp_path / "f.csv", None, sources)


def test_a_year_before_its_quarter_is_no_number(tmp_path):
    (tmp_path / "f.csv").write_text("contract,price\n2024 Q2,70\n2024 Q3,75\n2025 Calendar year,90\n")
    found = read_contracts(tmp_path / "f.csv", None, Sources(STEPS["month"], None, Reading()))
    assert found["first"].dt.strftime("%Y-%m").tolist() == ["2024-04", "2024-07", "2025-01"]
