import json
import subprocess
import sys
import tomllib

import pytest
import typer
import yaml
from packaging.requirements import Requirement
from random_tasks import CASES, one_dam

from hydrogym_cli.main import app
from hydrogym_cli.options import spread_file_lists


@pytest.mark.parametrize("name", typer.main.get_command(app).commands)
def test_each_commands_help_has_an_example(run, name):
    code, out, _ = run(name, "--help")
    assert code == 0
    assert f"Example: hydrogym {name}" in out


def test_help_loads_none_of_the_numerical_libraries():
    shown = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "hydrogym_cli", "--help"], capture_output=True, text=True
    )
    assert "evaluate" in shown.stdout
    assert "numpy" not in shown.stderr


def test_solve_and_evaluate_print_the_promised_json(run):
    task = CASES / "cascade-physical.yaml"
    solved = json.loads(run("solve", task, "--solver", "highs-dual", "--json", "--out", "s.npz")[1])
    assert list(solved) == ["value", "stderr", "upper_bound", "gap", "solver", "nodes", "seconds", "hydrogym_version"]
    assert run("--version")[:2] == (0, f"hydrogym {solved['hydrogym_version']}\n") == (0, "hydrogym 0.3.0\n")
    assert "cache" not in run("solve", task, "--information")[2] + run("solve", task, "--information")[2]
    assert (solved["value"], solved["solver"], solved["nodes"]) == (pytest.approx(1213.49083688), "highs-dual", 364)
    with open("chatty.py", "w") as file:
        file.write("print('hello')\ndef rule(observation):\n    print('step')\n    return [-1] * 4\n")
    scored = json.loads(
        run("evaluate", task, "--agent", "hold", "--agent", "chatty:rule", "--solution", "s.npz", "--json")[1]
    )
    assert scored["upper_bound"] == solved["upper_bound"]
    assert scored["agents"]["chatty:rule"] == scored["agents"]["hold"]
    keys = "value stderr gap score spill spill_stderr violation_probability violation_stderr cloned"
    of_the_returns = "mean mean_stderr worst_tenth worst_tenth_stderr quantiles quantile_stderrs"
    assert list(scored["agents"]["hold"]) == keys.split() + of_the_returns.split()


def test_the_other_commands_print_their_results(run):
    assert "waitaki-year" in run("tasks")[1]
    assert json.loads(run("check", "nordic-season", "--json")[1])["nodes"] == 55_987
    assert "511.060" in run("solve", "hidden-inflow", "--information")[1]
    explained = json.loads(run("explain", "hidden-inflow", "--agent", "even", "--json")[1])
    assert sum(explained["by_time"]) == pytest.approx(explained["upper_bound"] - explained["value"])
    assert "held too long" in run("explain", "hidden-inflow", "--agent", "even")[1]


def test_the_demo_trains_an_agent_that_beats_even_and_writes_a_report(run, tmp_path):
    code, out, _ = run("demo", "--steps", "100000")
    rows = [line.split()[0] for line in out.splitlines()]
    assert code == 0
    assert rows.index("oracle") < rows.index("ppo") < rows.index("even")
    assert out.splitlines()[-1].endswith(str(tmp_path / "runs/demo-1/report.html"))
    assert "Value during training" in (tmp_path / "runs/demo-1/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "missing.yaml"], "no such file"),
        (["solve", "."], "cannot be read"),
        (["solve", "martingale", "--solver", "higs"], "did you mean 'highs'"),
        (["solve", "hidden-inflow", "--solver", "markov"], "needs a 'markov' process"),
        (["solve", "martingale", "--time-limit", "nan"], "time_limit"),
        (["solve", "martingale", "--out", "mine.txt"], "--force"),
        (["solve", "martingale", "--out", "mine.txt/s.npz"], "cannot be written"),
        (["check", CASES / "unavoidable-flood.yaml"], "floods"),
        (["evaluate", "martingale", "--agent", "."], "not a run folder"),
        (["evaluate", "martingale", "--solution", "mine.txt"], "cannot be read"),
        (["evaluate", "martingale", "--episodes", "1000000000"], "past the limit"),
        (["train", "martingale", "--out", "."], "not empty"),
        (["train", "martingale", "--out", "r", "--algo", "dqn"], "no learner"),
        (["train", "martingale", "--out", "r", "--set", "steps"], "KEY=VALUE"),
        (["report", "martingale", "--out", "mine.txt"], "--force"),
        (["benchmark", "mine.txt", "--out", "r"], "should be a mapping"),
        (["export", "martingale", "--agent", "even", "--dataset", "../x"], "id looks like"),
        (["fit", "--out", "t.yaml"], "needs --prices"),
        (["fit", "--prices", "mine.txt", "--system", "mine.txt", "--out", "mine.txt"], "--force"),
        (["backtest", "pumped-storage", "--prices", "mine.txt"], "no `history`"),
        (["backtest", "nordic-year", "--prices", "mine.txt", "--years", "soon"], "years are written"),
    ],
)
def test_a_mistake_is_one_message_and_loses_nothing(run, tmp_path, arguments, message):
    (tmp_path / "mine.txt").write_text("precious")
    code, out, err = run(*arguments)
    assert (code, out, err.count("\n")) == (1, "", 1)
    assert message in err
    assert [(path.name, path.read_text(encoding="utf-8")) for path in tmp_path.iterdir()] == [("mine.txt", "precious")]


def test_names_stay_text_in_the_terminal(run, tmp_path):
    name = "[bold]x[/red] :smile: \x1b[2J"
    spec = one_dam([1, 2, 3], name=name)
    spec["waterways"][0]["name"] = name
    (tmp_path / "t.yaml").write_text(yaml.safe_dump(spec), encoding="utf-8")
    for command in (["check"], ["solve"], ["evaluate", "--agent", "max"], ["explain", "--agent", "max"]):
        out = run(*command, "t.yaml")[1]
        assert "[bold]x[/red] :smile: \\x1b[2J" in out
        assert "\x1b" not in out


def test_several_files_may_follow_one_option():
    spread = spread_file_lists(["backtest", "--prices", "a", "b", "--inflows", "c", "task.yaml", "--json"])
    assert spread == ["backtest", "--prices", "a", "--prices", "b", "--inflows", "c", "task.yaml", "--json"]


def test_evaluate_explain_and_the_report_show_what_each_rule_cost(run, tmp_path):
    arguments = (CASES / "licensed-valley.yaml", "--agent", "hold")
    fish = {"cost": 46 * 80, "probability": 1, "periods": 5}  # 6 + 6 + 14 + 14 + 6 units
    evaluated, explained = (json.loads(run(command, *arguments, "--json")[1]) for command in ("evaluate", "explain"))
    assert evaluated["agents"]["hold"]["rules"] == explained["rules"]
    assert {key: explained["rules"]["min_flow:tail + weir"][key] for key in fish} == pytest.approx(fish)
    assert all("3,680.00" in run(command, *arguments)[1] for command in ("evaluate", "explain"))
    run("report", *arguments)
    assert "3,680.00" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_every_output_says_that_a_statistical_bound_is_one(run, tmp_path):
    spec = yaml.safe_load((CASES / "one-lake.yaml").read_text(encoding="utf-8"))
    factors = spec["process"]["factors"]
    factors["stages"], factors["price"]["mean"], factors["inflow"]["lake"]["mean"] = 4, 3.5, 2
    (tmp_path / "t.yaml").write_text(yaml.safe_dump(spec), encoding="utf-8")
    (tmp_path / "s.yaml").write_text("tasks: [t.yaml]\nagents: [even]\n")
    assert json.loads(run("check", "t.yaml", "--json")[1])["factors"] == 2
    stored = ("--agent", "threshold", "--solution", "s.npz")
    for command in (
        ("solve", "t.yaml", "--information", "--out", "s.npz", "--force"),
        ("evaluate", "t.yaml", *stored),
        ("explain", "t.yaml", *stored),
    ):
        assert "one-sided 99.9% confidence limit, with standard error" in run(*command)[1]
        record = json.loads(run(*command, "--json")[1])
        assert (record["upper_bound_confidence"], record["upper_bound_stderr"] > 0) == (0.999, True)
    assert "99.9% confidence limit" in run("benchmark", "s.yaml", "--out", "sweep", "--jobs", "1")[1]
    run("report", "t.yaml", *stored)
    assert "With 99.9% confidence, no policy" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "command",
    [
        "solve martingale --out x.npz --water-values ./x.npz",
        "solve task.yaml --out task.yaml",
        "report martingale --solution x.npz --out x.npz",
        "advise martingale --time 1 --out x.npz --water-values x.npz",
        "backtest task.yaml --prices x.npz --out x.npz",
        "fit --prices x.npz --system task.yaml --out task.yaml",
    ],
)
def test_no_output_replaces_another_or_an_input_even_by_force(run, command, tmp_path):
    (tmp_path / "task.yaml").write_text(yaml.safe_dump(one_dam([1, 2])), encoding="utf-8")
    run("solve", "martingale", "--out", "x.npz")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    code, _, err = run(*command.split(), "--force")
    assert (code, "this command also" in err) == (1, True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_missing_argument_is_a_usage_error_with_every_typer_that_we_allow(run):
    assert run("solve")[0] == 2
    project = tomllib.loads((CASES.parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    (allowed,) = (each.specifier for each in map(Requirement, project["dependencies"]) if each.name == "typer")
    assert "0.17.5" not in allowed  # the last release in which it is none
