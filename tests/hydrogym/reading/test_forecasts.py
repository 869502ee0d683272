"""One forecast in many layouts. Its three members have 30, 40 and 53 m³/s, and it was issued on 4 June."""

import warnings

import pandas as pd
import pytest
from plants import DAY, RIVER, TURBINE, forecasts_known, has_note, plant, weekly_members, with_files
from typer.testing import CliRunner

import oracle
from hydrogym import HydrogymError, HydrogymWarning
from hydrogym_cli.main import app

TODAY = "2023-06-05"
WEEK = pd.date_range(TODAY, periods=7)
FLOWS = [30, 40, 53]
ISSUES = {"2023-06-01": 0.5, "2023-06-04": 1, "2023-06-06": 3}  # and the factor on each one's flows


def wide(header, cells="30,40,53", days=WEEK):
    return f"date,{header}\n" + "".join(f"{day:%Y-%m-%d},{cells}\n" for day in days)


def long(header, row, members=(0, 1, 2)):
    """`row` makes a line of the issue, the day, the lead in days, the member and its flow."""
    lines = [
        row(issue, f"{pd.Timestamp(issue) + pd.Timedelta(days=lead):%Y-%m-%d}", lead, member, flow * factor)
        for issue, factor in ISSUES.items()
        for lead in range(1, 9)
        for member, flow in zip(members, FLOWS, strict=True)
    ]
    return "\n".join([header, *filter(None, lines)]) + "\n"


def latest_only(row):
    return lambda issue, day, lead, member, flow: row(day, member, flow) if issue == "2023-06-04" else None


ENSEMBLES = {
    "letters": wide("a,b,c"),
    "a name like a unit": wide("M1,M2,M3"),
    "years": wide("1991,1992,1993"),
    "names": wide("dry,normal,wet"),
    "a control": wide("control,pf1,pf2"),
    "the weather": wide("m1,m2,m3,rain (mm),air temp,station_id", "30,40,53,4.5,12.5,4417"),
    "the weather's members": wide("q_1,q_2,q_3,precip_1,precip_2", "30,40,53,4.5,2.5"),
    "statistics": wide("ens1,ens2,ens3,min,mean,max,p90,std", "30,40,53,30,41,53,50,11"),
    "statistics in Welsh": wide("aelod1,aelod2,aelod3,lleiaf,cymedr,mwyaf", "30,40,53,30,41,53"),
    "lone names and their mean": wide("ecmwf,gfs,icon,cymedr", "30,40,53,41"),
    "observed flows": wide("observed flow,member 1,member 2,member 3", "99,30,40,53"),
    "a station above": "latitude,longitude,elevation,offset,zone\n60.6,6.3,50,0,GMT\n\n"
    + wide("q,q_member01,q_member02"),
    "a title in two cells": "river,Vosso\n" + wide("m1,m2,m3"),
    "one header": wide("flow,flow,flow"),
    "a unit in each header": wide("a (l/s),b (l/s),c (l/s)", "30000,40000,53000"),
    "a unit in the title": "Units: cfs\n" + wide("a,b,c", "1059.44,1412.587,1871.677"),
    "amounts": wide("a (Mm³),b (Mm³),c (Mm³)", ",".join(f"{flow * DAY:.4f}" for flow in FLOWS)),
    "members in rows": long("date,member,flow", latest_only("{},{},{}".format)),
    "under any header": long("date,aelod,value", latest_only("{},{},{}".format), ("m01", "m02", "m03")),
    "issues and members": long("issued,valid,number,flow", "{0},{1},{3},{4}".format),
    "the issue last": long("target,member,flow,reference time", "{1},{3},{4},{0} 06:00".format),
    "unnamed issues": long("cyhoeddwyd,dydd,member,flow", "{0},{1},{3},{4}".format),
    "leads in days": long("run date,lead (days),member,flow", "{0},{2},{3},{4}".format),
    "leads in hours": long("init,step,member,flow", lambda i, d, lead, m, flow: f"{i},{24 * lead} h,{m},{flow}"),
    "leads by ISO 8601": long("time,step,number,dis24", lambda i, d, lead, m, flow: f"{i},P{lead}DT0H0M0S,{m},{flow}"),
    "pandas' leads": long("time,step,number,dis", lambda i, d, lead, m, flow: f"{i},{lead} days,{m},{flow}"),
    "leads across": "issue date,member,+24h,+48h\n" + "".join(f"2023-06-04,{n},{x},{x}\n" for n, x in enumerate(FLOWS)),
    "several quantities": long(
        "date,variable,member,value", latest_only("{0},discharge,{1},{2}\n{0},precipitation,{1},3.5".format)
    ),
}
SERIES = {
    "a gauge and rain": wide("gauge,flow,rain", "4417,41,3.5"),
    "the outflow": wide("inflow,outflow", "41,60"),
    "ECMWF's names": wide("surface,tp,dis24", "0,5.7,41"),
    "a range": wide("lower,flow,upper", "30,41,53"),
    "statistics alone": wide("min,median,mean,max", "30,40,41,53"),
    "the usual flow": wide("forecast flow,normal flow", "41,70"),
    "leads across": "issue date,day 1,day 2,day 3\n2023-06-01,9,9,9\n2023-06-04,41,41,41\n2023-06-06,99,99,99\n",
}


def members_of(tmp_path, text, **keys):
    (tmp_path / "f.csv").write_text(text, encoding="utf-8")
    with warnings.catch_warnings():
        warnings.simplefilter("error", HydrogymWarning)
        return weekly_members(tmp_path / "f.csv", TODAY, **keys).tolist()


@pytest.mark.parametrize("layout", ENSEMBLES)
def test_every_layout_gives_the_same_members(tmp_path, layout):
    assert members_of(tmp_path, ENSEMBLES[layout]) == pytest.approx(FLOWS, rel=1e-4)


@pytest.mark.parametrize("layout", SERIES)
def test_a_single_series_is_found_among_others(tmp_path, layout):
    assert members_of(tmp_path, SERIES[layout]) == [41]


@pytest.mark.parametrize("count", [24, 50])
def test_as_many_members_as_a_day_has_periods_are_no_times_of_day(tmp_path, count):
    rows = "".join(f"{day:%Y-%m-%d},{n},{20 + n}\n" for day in WEEK for n in range(1, count + 1))
    assert members_of(tmp_path, "date,number,flow\n" + rows) == list(range(21, 21 + count))


@pytest.mark.parametrize("dated_by", ["name", "title", "first row"])
def test_of_several_files_the_latest_issue_that_was_known_counts(tmp_path, dated_by):
    for number, (issue, factor) in enumerate(ISSUES.items()):
        text = wide("a,b,c", ",".join(str(flow * factor) for flow in FLOWS), pd.date_range(issue, periods=9))
        name = issue.replace("-", "") if dated_by == "name" else number
        (tmp_path / f"f{name}.csv").write_text(
            f"Issued {issue} 06:00\n" * (dated_by == "title") + text, encoding="utf-8"
        )
    assert weekly_members(tmp_path / "f*.csv", TODAY).tolist() == FLOWS


def test_an_issue_of_this_morning_counts_and_one_of_this_evening_does_not(tmp_path):
    rows = [
        f"2023-06-05 {hour}:00,{day:%Y-%m-%d},{flow}"
        for hour, flow in (("00", 20), ("06", 41), (18, 99))
        for day in WEEK
    ]
    assert members_of(tmp_path, "\n".join(["issued,valid,flow", *rows])) == [41]


def test_the_keys_unit_and_column_settle_a_doubt(tmp_path):
    with pytest.raises(HydrogymWarning, match=r"about 4.1e\+04, far outside its history.*data.inflow_forecast.unit"):
        members_of(tmp_path, wide("flow", "41000"))
    with pytest.raises(HydrogymWarning, match="about 0.041, far outside"):
        members_of(tmp_path, wide("flow", "0.041"))
    assert members_of(tmp_path, wide("flow", "41000"), unit="l/s") == pytest.approx([41])
    two_rivers = wide("north_1,north_2,south_1,south_2", "30,40,70,80")
    with pytest.raises(HydrogymError, match="may be in 'north_\\*', 'south_\\*'.*`data.inflow_forecast.column`"):
        members_of(tmp_path, two_rivers)
    assert members_of(tmp_path, two_rivers, column="south") == members_of(tmp_path, two_rivers, column="s*") == [70, 80]
    for header in ("Bulken (m3/s),Myrkdal (m3/s)", "12345678,12345679"):
        with pytest.raises(HydrogymError, match="the forecast may be in"):
            members_of(tmp_path, wide(header, "30.5,40.5"))
    in_rows = "date,station,flow\n" + "".join(f"{day:%Y-%m-%d},{n},{n}.5\n" for day in WEEK for n in (31, 32))
    with pytest.raises(HydrogymError, match="forecasts for '31', '32' under 'station'.*`data.inflow_forecast.where`"):
        members_of(tmp_path, in_rows)
    assert members_of(tmp_path, in_rows, where={"station": "32"}) == [32.5]


def test_members_may_have_a_file_each(tmp_path):
    for number, flow in enumerate(FLOWS):
        (tmp_path / f"member_{number}.csv").write_text(wide("flow", flow), encoding="utf-8")
    assert weekly_members(tmp_path / "member_*.csv", TODAY).tolist() == FLOWS


@pytest.mark.parametrize("title", ["Forecast date:", "Inflow forecast", "Forecast of", "Ausgegeben am"])
def test_an_issue_in_the_title_that_is_yet_to_come_is_left_out(tmp_path, title):
    (tmp_path / "f.csv").write_text(f"{title} 2023-06-06\n" + wide("flow", 41), encoding="utf-8")
    assert forecasts_known(plant(data={"inflow_forecast": str(tmp_path / "f.csv")}), TODAY) == {}


def test_with_stamps_at_the_end_a_figure_is_that_of_the_day_before(tmp_path):
    text = wide("dis24", 99, WEEK[:1]) + wide("dis24", 41, WEEK + pd.Timedelta(days=1)).partition("\n")[2]
    assert members_of(tmp_path, text, stamps="end") == [41]


def test_a_column_is_found_by_the_end_of_its_nested_name(tmp_path):
    days = ", ".join(f'"{day:%Y-%m-%d}"' for day in WEEK)
    text = f'{{"daily": {{"time": [{days}], "river_discharge": {[41.5] * 7}, "river_discharge_max": {[90.5] * 7}}}}}'
    assert members_of(tmp_path, text, column="river_discharge") == [41.5]
    in_litres = text.replace('{"daily"', '{"daily_units": {"time": "iso8601", "river_discharge": "l/s"}, "daily"')
    assert members_of(tmp_path, in_litres.replace("41.5", "41500"), column="river_discharge") == pytest.approx([41.5])


@pytest.mark.parametrize("named_in", ["headers", "rows", "files"])
def test_each_of_two_rivers_gets_its_own_members(tmp_path, named_in):
    if named_in == "files":
        (tmp_path / "f-lake.csv").write_text(wide("a,b", "30,40"), encoding="utf-8")
        (tmp_path / "f-pond.csv").write_text(wide("a,b", "50,60"), encoding="utf-8")
    elif named_in == "headers":
        (tmp_path / "f.csv").write_text(wide("lake 1,lake 2,pond 1,pond 2", "30,40,50,60"), encoding="utf-8")
    else:
        rows = (f"{day:%Y-%m-%d},{cells}\n" for day in WEEK for cells in ("Lake,30,40", "Pond,50,60"))
        (tmp_path / "f.csv").write_text("date,site,m1,m2\n" + "".join(rows), encoding="utf-8")
    spec = plant(data={"inflow_forecast": str(tmp_path / "f*.csv")})
    spec["reservoirs"].append(spec["reservoirs"][0] | {"name": "pond"})
    spec["waterways"].append(TURBINE | {"name": "tail", "from": "pond"})
    found = forecasts_known(spec, TODAY, pd.DataFrame({"lake": RIVER, "pond": RIVER}))
    assert {name: members.mean().tolist() for name, members in found.items()} == {"lake": [30, 40], "pond": [50, 60]}


def test_advice_follows_the_issue_and_names_it(tmp_path):
    path = with_files(tmp_path, plant(turbine={"max_flow": "0 m3/s"}), inflow_forecast=ENSEMBLES["issues and members"])
    advice = oracle.advise(path, date=TODAY, levels=0, horizon=2)
    assert advice.expected_levels["lake"] == pytest.approx(41 * 7 * DAY)
    assert has_note(advice, "forecast of 2023-06-04", "3 members")
    assert has_note(oracle.advise(path, date="2023-05-29", horizon=2), "none that was issued by today")
    frame = pd.DataFrame({"a": 30.0, "b": 52.0, "rain": 3.0}, WEEK)
    in_memory = oracle.advise(path, date=TODAY, levels=0, horizon=2, options={"inflow_forecast": frame})
    assert in_memory.expected_levels == pytest.approx(advice.expected_levels)


def test_the_command_takes_several_issues_as_a_pattern(tmp_path):
    path = with_files(tmp_path, plant(turbine={"max_flow": "0 m3/s"}))
    for issue, factor in ISSUES.items():
        (tmp_path / f"run-{issue}.csv").write_text(
            wide("flow", 41 * factor, pd.date_range(issue, periods=9)), encoding="utf-8"
        )
    asked = ["advise", str(path), "--date", TODAY, "--level", "0", "--horizon", "2"]
    done = CliRunner().invoke(app, [*asked, "--inflow-forecast", str(tmp_path / "run-*.csv")])
    assert f"{41 * 7 * DAY:.1f}" in done.stdout
