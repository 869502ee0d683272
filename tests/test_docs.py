import inspect
import os
import re
import runpy
import shutil
import statistics
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
import surface

import oracle

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- (file|not run): ([^\n]*) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


def blocks(page):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [block for block in found if block[0] == "file" or (not block[0] and block[2] in ("python", "sh"))]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_code_of_each_page_runs(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {}
    for mark, name, language, code in blocks(page):
        if mark == "file":
            Path(name).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            subprocess.run(["sh", "-e", "-c", code], check=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize(("script", "score"), [("score_your_heuristic", 50), ("train_your_own", 75), ("dagger", 85)])
def test_the_examples_reach_their_scores(script, score):
    assert runpy.run_path(str(ROOT / "examples" / f"{script}.py"))["result"].score > score


def test_the_example_plots_a_learnt_critic_that_follows_the_true_values(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(ROOT / "examples/critic_against_truth.py"))
    assert statistics.correlation(names["true"].tolist(), names["learnt"].tolist()) > 0.9
    assert (tmp_path / "critic.png").stat().st_size > 10_000


def test_the_example_of_your_own_loop_is_sharper_than_its_plain_means():
    for result, returns in runpy.run_path(str(ROOT / "examples/score_your_own_loop.py"))["scored"]:
        plain_stderr = returns.std() / len(returns) ** 0.5
        assert abs(result.value - returns.mean()) < 5 * plain_stderr
        assert result.stderr < plain_stderr / 2


def test_seeing_the_regime_of_nordic_season_is_worth_what_the_docs_say():
    season = oracle.value_of_information("nordic-season")
    assert f"is worth {season.full.value / season.partial.value - 1:.1%} of" in (ROOT / "docs/tasks.md").read_text()


def test_the_sweep_file_of_the_docs_is_valid(tmp_path):
    from agents.sweeps.jobs import read_jobs

    (tmp_path / "s.yaml").write_text(next(code for _, name, _, code in blocks(ROOT / "docs/agents.md") if name))
    assert len(read_jobs(tmp_path / "s.yaml")) == 2 * (1 + 2 + 2)


@pytest.mark.parametrize("sweep", ["leaderboard", "unsolved", "equal-steps"])
def test_the_leaderboard_has_every_run_of_its_sweeps_which_need_no_file_of_the_users(sweep, tmp_path, monkeypatch):
    from agents.sweeps.jobs import read_jobs, sweep_file

    monkeypatch.chdir(tmp_path)
    scores, jobs = runpy.run_path(str(ROOT / "tools/leaderboard.py"))["read"](sweep), read_jobs(sweep_file(sweep))
    assert {key: runs.shape[1] for key, runs in scores.items()} == Counter((job.task.name, job.name) for job in jobs)
    assert f"hydrogym benchmark {sweep} --out" in (ROOT / "docs/leaderboard.md").read_text(encoding="utf-8")


def test_the_leaderboard_shows_what_was_measured():
    for table in runpy.run_path(str(ROOT / "tools/leaderboard.py"))["tables"]():
        assert table in (ROOT / "docs/leaderboard.md").read_text(encoding="utf-8")


def public_functions():
    for name in surface.public_names():
        thing = surface.resolve(name)
        assert thing.__doc__, name
        members = [getattr(thing, key) for key in vars(thing) if key[0] != "_"] if inspect.isclass(thing) else [thing]
        # A method that a library defines is described there.
        libraries = [base for base in getattr(thing, "__mro__", ()) if base.__module__.startswith(("gym", "stable"))]
        for member in filter(callable, members):
            if not any(hasattr(base, member.__name__) for base in libraries):
                yield member


@pytest.mark.parametrize("function", list(public_functions()), ids=lambda function: function.__name__)
def test_help_describes_every_argument_and_the_result(function):
    signature, text = inspect.signature(function), inspect.getdoc(function)
    described = re.findall(r"\w+", " ".join(re.findall(r"^    ([\w, ]+):", text, re.MULTILINE)))
    assert [name for name in signature.parameters if name not in ["self", *described]] == []
    if set(signature.parameters) - {"self"} and signature.return_annotation is not None:
        assert "Returns:" in text


def test_no_folder_has_more_than_twelve_modules():
    folders = [path.parent for path in ROOT.glob("[!.]*/**/__init__.py")]
    assert len(folders) > 4
    assert [folder for folder in folders if len(list(folder.glob("*.py"))) > 12] == []
