import base64
import re
import shutil
from xml.etree import ElementTree

import gymnasium
import numpy as np
import pytest
from random_tasks import feasible_task

import agents
import hydrogym
from hydrogym_cli.commands.report import page

HOSTILE = "<script>alert(1)</script>\"'><img src=//127.0.0.1:9/x>"
LAKE, TURBINE = "$\\frac{$ <b>&", "_</text>{{7*7}}\x1b湖"


def hostile_task():
    return hydrogym.load(
        {
            "name": HOSTILE,
            "description": HOSTILE + "x" * 300,
            "units": dict.fromkeys(("water", "money", "price", "period"), "$<i>$"),
            "reservoirs": [{"name": LAKE, "capacity": 9, "initial": 5}],
            "waterways": [{"name": TURBINE, "from": LAKE, "max_flow": 4}],
            "process": hydrogym.MarkovChain(
                [1, 0], np.full((2, 2), 0.5), [[1, 2, 9, 2], [4, 7, 3, 1]], np.ones((2, 3))
            ),
        }
    )


def figure_texts(html):
    pictures = [
        ElementTree.fromstring(base64.b64decode(data)) for data in re.findall(r"svg\+xml;base64,([^\"]+)", html)
    ]
    return [text for picture in pictures for text in picture.itertext()]


def test_names_stay_text_in_the_page_and_its_figures():
    html = page(agents.compare(hostile_task(), {HOSTILE: "max"}))
    assert not re.search("<script|<b>|<i>|src=//", html.replace("&lt;img src=//", ""))
    assert "&lt;script&gt;alert(1)" in html
    assert LAKE in figure_texts(html)
    assert any("_</text>{{7*7}}" in text for text in figure_texts(html))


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
@pytest.mark.parametrize("task", ["hostile", "two-dam-transfer", "waitaki-licensed"])
def test_the_page_loads_without_errors_or_outside_requests_and_fits_the_screen(tmp_path, task):
    from playwright.sync_api import sync_playwright

    comparison = agents.compare(hostile_task() if task == "hostile" else task, {HOSTILE: "max", "even": "even"})
    (path := tmp_path / "report.html").write_text(page(comparison), encoding="utf-8")
    installed = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=installed, args=["--disable-background-networking"])
        for width in (1280, 360):
            tab, events = browser.new_page(viewport={"width": width, "height": 800}, offline=True), []
            for kind in ("console", "pageerror", "dialog", "request"):
                tab.on(kind, lambda event, events=events: events.append(getattr(event, "url", event)))
            tab.goto(path.as_uri())
            assert [event for event in events if not str(event).startswith("data:")] == [path.as_uri()]
            assert tab.inner_text("h1") == comparison.task.name
            assert HOSTILE in tab.inner_text("#results")
            assert tab.evaluate("document.scripts.length") == 0
            assert tab.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
            assert tab.evaluate("document.documentElement.scrollWidth") <= width
        browser.close()
