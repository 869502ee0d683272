import inspect
import re
import runpy
import statistics
from collections import Counter
from pathlib import Path

import pytest
import surface
import yaml

import hydrogym
import oracle

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MANUAL = runpy.run_path(str(ROOT / "tools/manual.py"))
blocks = MANUAL["blocks"]
FIGURE = re.compile(r"[-+]?\d[\d,]*(?:\.\d+)?")


def pages_with_code():
    for page in PAGES:
        if any(block.is_run for block in blocks(page)):
            yield pytest.param(page, id=page.name, marks=[pytest.mark.slow] if "tutorial" in page.name else [])


def words(text):
    """Without the figures, and without the widths of a table's columns, which follow from them."""
    return re.sub("─+", "─", FIGURE.sub("#", text)).split()


def assert_same_figures(shown, real):
    for old, new in zip(FIGURE.findall(shown), FIGURE.findall(real), strict=True):
        last_digit = 10.0 ** -len(old.partition(".")[2]) if "." in old else 0
        tolerance = {"rel": 0.01, "abs": 1.01 * last_digit}
        assert float(new.replace(",", "")) == pytest.approx(float(old.replace(",", "")), **tolerance), real


@pytest.mark.parametrize("page", list(pages_with_code()))
def test_the_code_of_each_page_runs_and_prints_what_the_page_shows(page, tmp_path):
    for block, real in list(MANUAL["run_page"](page, tmp_path)):
        assert words(real) == words(block.text)
        may_differ = block.mark == "output" and block.detail
        if not may_differ:
            assert_same_figures(block.text, real)


def test_a_figure_that_has_gone_stale_is_found():
    assert_same_figures("earns 1,000 ± 0.4", "earns 1,004 ± 0.5")
    for stale in ("earns 1,020 ± 0.4", "earns -1,000 ± 0.4", "earns 1,000 ± 0.6"):
        with pytest.raises(AssertionError):
            assert_same_figures("earns 1,000 ± 0.4", stale)


def test_the_readme_leads_to_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_code_names_only_pages_that_exist():
    sources = [path for suffix in ("py", "yaml") for path in ROOT.glob(f"[!.]*/**/*.{suffix}")]
    named = {name for path in sources for name in re.findall(r"docs/[a-z-]+\.md", path.read_text("utf-8", "replace"))}
    assert len(named) > 5
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_the_citation_is_of_this_release():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_bytes())["version"] == hydrogym.__version__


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
    assert f"is worth {season.full.value / season.partial.value - 1:.1%} of" in (ROOT / "docs/tasks.md").read_text(
        encoding="utf-8"
    )


def test_the_sweep_file_of_the_docs_is_valid(tmp_path):
    from agents.sweeps.jobs import read_jobs

    (sweep,) = (block.text for block in blocks(ROOT / "docs/sweeps.md") if block.mark == "file")
    (tmp_path / "s.yaml").write_text(sweep, encoding="utf-8")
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
