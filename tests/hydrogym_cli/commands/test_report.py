import base64
import dataclasses
import re
import shutil
from xml.etree import ElementTree

import gymnasium
import numpy as np
import pandas as pd
import pytest
from plants import RIVER, plant
from random_tasks import feasible_task, one_dam

import agents
import hydrogym
import oracle
from hydrogym.task.writing import plain_task
from hydrogym_cli.commands import advise, backtest, what_if
from hydrogym_cli.commands.report import page

HOSTILE = "<script>alert(1)</script>\"'><img src=//127.0.0.1:9/x>"
AREA = "<i>$x^{$"
LAKE, TURBINE = "$\\frac{$ <b>&", "_</text>{{7*7}}\x1b湖"


def hostile_task():
    return hydrogym.load(
        {
            "name": HOSTILE,
            "description": HOSTILE + "x" * 300,
            "units": dict.fromkeys(("water", "money", "price", "period"), "$<i>$"),
            "reservoirs": [{"name": LAKE, "capacity": 9, "initial": 5}],
            "waterways": [{"name": TURBINE, "from": LAKE, "max_flow": 4}],
            "history": {"step": "month", "start": "2020-01-01", "inflows": {LAKE: {"water_per_hour": 0.001}}},
            "process": hydrogym.MarkovChain(
                [1, 0], np.full((2, 2), 0.5), [[1, 2, 9, 2], [4, 7, 3, 1]], np.ones((2, 3))
            ),
        }
    )


def hostile_market():
    spec = plain_task(hostile_task()) | {"settlement": "spot"}
    spec["waterways"][0]["area"] = AREA
    return spec | {"areas": [{"name": AREA, "demand": 5, "deficit_cost": 30, "supplies": [{"max": 2, "cost": 9}]}]}


def figure_texts(html):
    pictures = [
        ElementTree.fromstring(base64.b64decode(data)) for data in re.findall(r"svg\+xml;base64,([^\"]+)", html)
    ]
    return [text for picture in pictures for text in picture.itertext()]


def hostile_backtest():
    months = {
        "prices": np.arange(40.0) % 7 + 1,
        "inflows": np.ones(40),
        "levels": np.full(40, 4),
        "first": "2020-01-01",
    }
    test = agents.backtest(task := hostile_task(), {"even": "even", HOSTILE: "max"}, **months)
    return backtest.page(task, test, None)


def hostile_hours():
    """With a schedule, the causes of a change, and notes of both kinds."""
    hours = pd.date_range("2023-01-01", "2023-12-31", freq="h")
    data = {"prices": pd.Series(40.0 + hours.hour, hours), "inflows": RIVER, "step": "hour"}
    spec = plant(turbine={"name": TURBINE, "from": LAKE}, lake={"name": LAKE}, name=HOSTILE)
    return advise.page(oracle.advise(spec, date="2023-12-20 14:00", since="2023-12-18", horizon=30, options=data))


def hostile_variants():
    wider = plain_task(hostile_task())
    wider["waterways"][0]["max_flow"] = 6
    result = oracle.what_if(hostile_task(), {HOSTILE: wider, LAKE: hostile_task()})
    return what_if.page(dataclasses.replace(result, base=HOSTILE))


PAGES = {
    "report": lambda: page(agents.compare(hostile_task(), {HOSTILE: "max"})),
    "advice": lambda: advise.page(oracle.advise(hostile_task(), 2, 9)),
    "hourly advice": hostile_hours,
    "what-if": hostile_variants,
    "backtest": hostile_backtest,
    "market": lambda: page(agents.compare(hostile_market(), {HOSTILE: "max"})),
}


@pytest.mark.parametrize("kind", PAGES)
def test_names_stay_text_in_each_page_and_its_figures(kind):
    html = PAGES[kind]()
    assert not re.search("<script|<b>|<i>|src=//", html.replace("&lt;img src=//", ""))
    assert "&lt;script&gt;alert(1)" in html
    assert LAKE in figure_texts(html)
    if kind == "market":
        assert {AREA, "supplies", "Chance of a deficit"} <= set(figure_texts(html))
        assert "No policy can expect to cost less than <strong>" in html
    assert kind != "report" or any("_</text>{{7*7}}" in text for text in figure_texts(html))


def test_the_report_tabulates_the_costliest_decisions_and_has_no_empty_section():
    html, alone = (page(agents.compare(one_dam([1, 9, 2]), names)) for names in (["hold"], []))
    assert 'class="costliest"' in html
    assert "Learning curves" not in html
    assert "money is lost" not in alone


def test_the_advice_gives_the_chance_of_spilling():
    chain = hydrogym.MarkovChain([1, 0], [[0.7, 0.3], [0.7, 0.3]], np.ones((2, 3)), [[0, 0], [0, 20]])
    html = advise.page(oracle.advise(one_dam(0) | {"process": chain}, 1))
    assert re.search(r"spill:lake</td><td[^>]*>30.0%<", html)


@pytest.mark.parametrize("seed", range(4))
def test_a_report_can_be_drawn_for_odd_tasks(seed):
    task, solution = feasible_task(seed)
    html = page(agents.compare(task, ["hold"], solution=solution))
    assert html.count("<img") >= 6 + len(task.system.reservoirs)
    assert not re.search(r"\bnan\b", " ".join(figure_texts(html)))


def test_pictures_change_with_the_episode_and_make_a_video(tmp_path):
    env = gymnasium.make("hydrogym/Hydro-v0", task=hostile_task(), render_mode="rgb_array")
    env = gymnasium.wrappers.RecordVideo(env, str(tmp_path))
    env.reset(seed=0)
    first = env.unwrapped.render()
    while not env.step(np.ones(1))[2]:
        assert (env.unwrapped.render() != first).any()
    env.close()
    assert (first.shape, first.dtype) == ((480, 640, 3), np.uint8)
    assert [path.stat().st_size > 1000 for path in tmp_path.glob("*.mp4")] == [True]


@pytest.mark.browser
@pytest.mark.parametrize("kind", [*PAGES, "two-dam-transfer", "waitaki-licensed"])
def test_a_page_loads_without_errors_or_outside_requests_and_fits_the_screen(tmp_path, kind):
    from playwright.sync_api import sync_playwright

    html = PAGES[kind]() if kind in PAGES else page(agents.compare(kind, {HOSTILE: "max", "even": "even"}))
    (path := tmp_path / "page.html").write_text(html, encoding="utf-8")
    installed = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=installed, args=["--disable-background-networking"])
        for width in (1280, 360):
            tab, events = browser.new_page(viewport={"width": width, "height": 800}, offline=True), []
            for name in ("console", "pageerror", "dialog", "request"):
                tab.on(name, lambda event, events=events: events.append(getattr(event, "url", event)))
            tab.goto(path.as_uri())
            assert [event for event in events if not str(event).startswith("data:")] == [path.as_uri()]
            assert tab.inner_text("h1") == (HOSTILE if kind in PAGES else kind)
            assert (LAKE if "advice" in kind else HOSTILE) in tab.inner_text("#results, #leads, #lakes")
            assert tab.evaluate("document.scripts.length") == 0
            assert tab.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
            assert tab.evaluate("document.documentElement.scrollWidth") <= width
        browser.close()
