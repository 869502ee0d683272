import dataclasses
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from factor_tasks import lake_on
from random_tasks import make, one_dam

import agents
import hydrogym
import oracle
from agents.baselines import heuristics
from oracle import cache as kept
from oracle import solving


@pytest.fixture
def solves(monkeypatch):
    tasks, solve = [], solving._solve
    monkeypatch.setattr(solving, "_solve", lambda task, *rest: tasks.append(task.name) or solve(task, *rest))
    return tasks


def entries(cache):
    return sorted(cache.rglob("*.npz"))


def test_a_solve_within_other_work_is_done_once_and_says_so_once_each_time(solves, capsys):
    first = agents.evaluate("hidden-inflow", "even")
    assert capsys.readouterr().err == ""
    assert agents.evaluate("hidden-inflow", "even") == first
    (line,) = capsys.readouterr().err.splitlines()
    assert "hidden-inflow from the cache" in line
    agents.compare("hidden-inflow", ["max", "oracle"])
    agents.explain("hidden-inflow", "max")
    agents.make_policy("hidden-inflow", "oracle")
    env = agents.RecordScore(make("hidden-inflow"))
    for seed in range(2):
        env.reset(seed=seed)
        while not env.step(np.zeros(1))[2]:
            pass
    assert env.result().upper_bound == first.upper_bound
    assert len(solves) == 1
    oracle.solve("hidden-inflow"), oracle.solve("hidden-inflow")
    assert len(solves) == 3


def test_other_figures_or_other_code_are_solved_anew_and_another_name_is_not(solves, monkeypatch):
    task = hydrogym.load(one_dam([1, 10, 6]))
    renamed = dataclasses.replace(task, name="twin")
    kept.solve_once(task)
    assert (kept.solve_once(renamed).task, len(solves)) == (renamed, 1)
    kept.solve_once(hydrogym.load(one_dam([1, 10, 7])))
    monkeypatch.setattr("hydrogym.task.cache._code_digest", lambda package: "edited")
    kept.solve_once(task)
    assert len(solves) == 3


def test_the_kept_value_of_even_belongs_to_its_paths(monkeypatch):
    task = hydrogym.load(lake_on({"stages": 4, "price": {"mean": 10, "loading": [1]}}))
    options = [{}, {"seed": 1}, {"episodes": 50}, {"plain": True}]
    first = [agents.evaluate(task, "even", **own) for own in options]
    assert len({result.value for result in first}) == 4
    monkeypatch.setattr("agents.scoring.evaluation.estimate", lambda values: (0.0, 0.0))
    assert [agents.evaluate(task, "even", **own).value for own in options] == [result.value for result in first]


def test_threshold_is_tuned_once(monkeypatch):
    levels = agents.make_policy("hidden-inflow", "threshold").levels
    monkeypatch.setattr(heuristics, "replay", None)
    assert agents.make_policy("hidden-inflow", "threshold").levels == levels


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "another task's"])
def test_a_damaged_entry_is_replaced(damage, cache, solves, tmp_path):
    first = agents.evaluate("hidden-inflow", "oracle")
    (entry,) = entries(cache)
    content = entry.read_bytes()
    oracle.save_solution(oracle.solve("martingale"), tmp_path / "other.npz")
    at = content.index(b"flow.npy") + 160
    damaged = {"empty": b"", "cut": content[:-99], "flipped": content[:at] + b"\x55" + content[at + 1 :]}
    entry.write_bytes(damaged.get(damage, (tmp_path / "other.npz").read_bytes()))
    assert agents.evaluate("hidden-inflow", "oracle") == agents.evaluate("hidden-inflow", "oracle") == first
    assert solves.count("hidden-inflow") == 2


@pytest.mark.parametrize("trouble", ["off", "no folder", "full disk"])
def test_without_a_usable_cache_only_time_is_lost(trouble, cache, solves, monkeypatch, capsys):
    def full(*_):
        raise OSError(28, "No space left on device")

    if trouble == "off":
        monkeypatch.setenv("HYDROGYM_CACHE", "off")
    elif trouble == "no folder":
        cache.write_text("a file, where even root cannot make a folder")
    else:
        monkeypatch.setattr(os, "fsync", full)
    assert agents.evaluate("hidden-inflow", "even") == agents.evaluate("hidden-inflow", "even")
    assert (len(solves), entries(cache), capsys.readouterr().err) == (2, [], "")


def test_the_entries_used_last_stay_within_the_limit_and_other_files_are_left_alone(cache, solves, monkeypatch):
    a, b, c = (dataclasses.replace(hydrogym.load(one_dam([1, 10, n])), name=name) for n, name in enumerate("abc"))
    kept.solve_once(a), kept.solve_once(b)
    for entry in entries(cache):
        os.utime(entry, (0, 0))
    (mine := entry.with_name("mine.npz")).write_bytes(bytes(100_000))
    monkeypatch.setenv("HYDROGYM_CACHE_MB", str(2.5e-6 * entry.stat().st_size))
    for task in (a, c, a, c, b):
        kept.solve_once(task)
    assert (solves, len(entries(cache)), mine.exists()) == (list("abcb"), 3, True)
    monkeypatch.setenv("HYDROGYM_CACHE_MB", "plenty")
    with pytest.raises(hydrogym.HydrogymError, match="HYDROGYM_CACHE_MB must be a number of megabytes"):
        kept.solve_once(a)


def test_processes_share_the_cache_and_their_results_name_the_version(cache):
    def evaluate(_):
        command = [sys.executable, "-m", "hydrogym_cli", "evaluate", "hidden-inflow", "--agent", "even", "--json"]
        return subprocess.check_output(command, text=True)

    with ThreadPoolExecutor(2) as pool:
        (output,) = set(pool.map(evaluate, range(3)))
    assert f'"hydrogym_version": "{hydrogym.__version__}"' in output
    assert len(entries(cache)) == 1
