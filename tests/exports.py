"""One series of hours, and the many ways in which a file may hold it."""

import numpy as np
import pandas as pd

HOURS = pd.date_range("2021-01-11", periods=96, freq="h")
VALUES = pd.Series(np.random.default_rng(0).normal(600, 900, len(HOURS)).round(2), HOURS)


def write(tmp_path, text, encoding="utf-8", name="f.csv"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return tmp_path / name


def table(time=lambda t: f"{t:%Y-%m-%d %H:%M}", number=str, sep=",", header=None, series=VALUES):
    rows = (f"{time(t)}{sep}{number(v)}" for t, v in series.items())
    return "\n".join([header or f"time{sep}Pris på strøm", *rows]) + "\n"


def european(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def across(headers):
    rows = (f"{day:%d.%m.%Y};" + ";".join(map(str, values)) + ";1" for day, values in VALUES.groupby(HOURS.normalize()))
    return "\n".join([";".join(["Date", *headers, "Mean"]), *rows])


HOUR = pd.Timedelta(hours=1)
TWINS = {
    "semicolons and decimal commas": table(number=lambda v: str(v).replace(".", ","), sep=";"),
    "thousands points": table(number=european, sep=";"),
    "thousands commas": table(number=lambda v: f'"{v:,.2f}"'),
    "thousands spaces": table(number=lambda v: european(v).replace(".", "\xa0"), sep="\t"),
    "brackets and units": table(number=lambda v: f"({-v} €)" if v < 0 else f"{v} €"),
    "typographic minus": table(number=lambda v: str(v).replace("-", "\u2212"), sep="|"),
    "lined up with spaces": table(time=lambda t: f"{t:%Y%m%d%H}", sep="   ", header="time price"),
    "titles, comments and units": 'Export "A\nMade,2024-01-05\n\n'.replace('"', "")
    + table(header="# a note\ntime,price\n,EUR/MWh").replace("\n2021-01-12 00", "\n\n,\n2021-01-12 00")
    + "Total,5\n",
    "no header": table().split("\n", 1)[1],
    "unsorted with a repeated row": table(series=pd.concat([VALUES[::-1], VALUES[:1]])),
    "old Mac line ends": table().replace("\n", "\r"),
    "day first": table(time=lambda t: f"{t:%d/%m/%Y %H:%M}"),
    "month first, with PM": table(time=lambda t: f"{t.month}/{t.day}/{t:%Y %I:%M:%S %p}"),
    "two-digit years": table(time=lambda t: f"{t:%d.%m.%y %H:%M}"),
    "month names": table(time=lambda t: f'"{t:%A, %B %d, %Y %H:%M}"'),
    "zones": table(time=lambda t: f"{t:%Y-%m-%dT%H:%M:%S}.000+01:00"),
    "ranges": table(time=lambda t: f"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M} (CET)"),
    "end and start": table(time=lambda t: f"{t + HOUR},{t}", header="DeliveryEnd,DeliveryStart,price"),
    "hour ranges": table(time=lambda t: f"{t:%d-%m-%Y,%H}\xa0-\xa0{t + HOUR:%H}", header=",Hours,price"),
    "hours from 1": table(time=lambda t: f"{t:%Y-%m-%d},{t.hour + 1}", header="Date,Hour,price"),
    "dates given once": table(time=lambda t: f"{t:%Y-%m-%d}" * (t.hour == 0) + f",{t:%H:%M}", header="Date,Hour,price"),
    "parts": table(time=lambda t: f"{t:%Y,%m,%d,%H}", header="YEAR, Month ,day,hour,price"),
    "parts without a header": table(time=lambda t: f"{t:%Y;%m;%d};{t.hour + 1}", sep=";", header="PRICES;") + "*",
    "times without a colon": table(time=lambda t: f"{t:%Y%m%d,%H%M}", header="date,time,price"),
    "a table of dates above": "From,To,Height\n1984-01-01,2021-01-01,3\n\n" + table(),
    "a station's code": table(time=lambda t: f"05BB001,{t}", header="id,time,value"),
    "spreadsheet numbers": table(time=lambda t: (t - pd.Timestamp("1899-12-30")) / (24 * HOUR)),
    "Unix time": table(time=lambda t: int(t.timestamp())),
    "ends, as Australia's": table(
        time=lambda t: f"QLD1,{t + HOUR:%Y/%m/%d %H:%M:%S}", header="REGION,SETTLEMENTDATE,RRP"
    ),
    "ends, by the title": "Values are for the hour ending at the time shown\n" + table(time=lambda t: t + HOUR),
    "ends up to 24:00": table(time=lambda t: f"{t:%d.%m.%Y} {t.hour + 1:02}:00"),
    "local time and UTC": table(time=lambda t: f"{t},{t - HOUR}", header="HourDK,HourUTC,price"),
    "a gauge's datum above": "Zero of gauge\nsince;m\n05.03.1988;7.1\n09.01.2021;7.3\nDaily data\n"
    + table(time=lambda t: f"{t:%d.%m.%Y %H:%M}", sep=";").split("\n", 1)[1],
    "a declared mark": "# Missing values are given as -88.8\n" + table() + "2021-01-15 00:00,-88.80\n",
    "station data above": "site,name,Beck\nsite,id,7\ndata,kind,Price\ndata,unit,EUR\n"
    + table(number=lambda v: f"{v},{'E' * (v > 2000)}").split("\n", 1)[1],
    "a number before the parts": table(time=lambda t: f"40213 {t:%Y %m %d %H}", sep=" ").split("\n", 1)[1],
    "dates across": "area," + ",".join(map(str, HOURS)) + "\nnorth," + ",".join(map(str, VALUES)),
    "cents a kWh": "Spot price in øre/kWh\n" + table(number=lambda v: f"{v / 10:.3f}", header="time,NO5"),
    "hours across": across([f"Hour {n}" for n in range(1, 25)]),
    "ranges across": across([f"{n:02}-{n + 1:02}" for n in range(24)]),
}


def assert_same(series, expected=VALUES):
    assert series.index.tolist() == expected.index.tolist()
    np.testing.assert_allclose(series, expected)
