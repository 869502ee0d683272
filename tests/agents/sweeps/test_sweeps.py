import contextlib
import json
import os
import shutil
import subprocess
import sys
import time

import distributed
import psutil
import pytest
from random_tasks import STORED

import agents
from agents.sweeps.summary import summarise
from hydrogym import HydrogymError, HydrogymWarning

RULES = """\
import os, pathlib, sys, time
import numpy as np
import hydrogym

WEIGHT = np.random.uniform(0, 1)

def drawn_at_import(observation):
    return [WEIGHT]

def given(observation, seed):
    return [seed / 2]

class Given(hydrogym.Policy):
    def __init__(self, task, seed):
        self.flow = 4 + seed

    def __call__(self, knowledge):
        return 0 * knowledge.volume + self.flow

def leaves(observation):
    sys.exit(3)

def half(observation):
    return [0.0]

def broken(observation):
    raise RuntimeError("no luck")

def fatal(observation):
    os._exit(1)

def slow(observation):
    flag = os.environ.get("STALL_FLAG")
    if flag and not os.path.exists(flag):
        pathlib.Path(flag + ".new").write_text(str(os.getpid()))
        os.rename(flag + ".new", flag)
        time.sleep(100)
    return [0.5]
"""
NODE = """\
import asyncio, distributed, pathlib, sys

async def main(role):
    local = dict(host="127.0.0.1", port=0, dashboard=False, dashboard_address="127.0.0.1:0")
    async with distributed.Scheduler(**local) if role == "scheduler" else distributed.Worker(role, **local) as node:
        pathlib.Path("address").write_text(node.address)
        await node.finished()

asyncio.run(main(sys.argv[1]))
"""
PPO = "{agent: ppo, settings: {steps: 300, envs: 8, n_steps: 16, batch_size: 32, checkpoints: 2}}"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "sweep_rules.py").write_text(RULES, encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def sweep(folder, agent_list, seeds="[0, 1]"):
    (folder / "s.yaml").write_text(
        f"tasks: [hidden-inflow]\nseeds: {seeds}\nagents: [{agent_list}]\n", encoding="utf-8"
    )
    return folder / "s.yaml"


def test_a_failed_run_loses_nothing_and_a_second_call_does_only_what_is_missing(folder):
    names = "even, 'sweep_rules:broken', 'sweep_rules:fatal', {agent: 'sweep_rules:half', name: '=half|'}"
    board = agents.benchmark(sweep(folder, names, "[0]"), folder / "out", jobs=1)
    assert [run["agent"] for run in board.runs] == ["even", "=half|"]
    assert ["no luck" in board.failures[0], "process died" in board.failures[1]] == [True, True]
    assert ",'=half|," in (folder / "out/summary.csv").read_text(encoding="utf-8")
    assert "| =half\\| |" in (folder / "out/summary.md").read_text(encoding="utf-8")
    assert json.loads((folder / "out/summary.json").read_text(encoding="utf-8"))["runs"] == board.runs

    stored = {path: path.stat().st_mtime_ns for path in (folder / "out").glob("*/*")}
    board = agents.benchmark(sweep(folder, "even, random"), folder / "out", jobs=1)
    assert [(run["agent"], run["seed"]) for run in board.runs] == [("even", 0), ("random", 0), ("random", 1)]
    assert {path: path.stat().st_mtime_ns for path in stored} == stored


def test_a_cluster_that_loses_a_worker_gives_the_results_of_a_local_run(folder):
    path, flag, address = sweep(folder, f"'sweep_rules:slow', even, {PPO}"), folder / "stalled", folder / "address"
    local = agents.benchmark(path, folder / "local", jobs=1)
    processes = []

    def start(role, **options):
        processes.append(subprocess.Popen([sys.executable, "-c", NODE, role], stderr=subprocess.DEVNULL, **options))

    def wait_for(file):
        wait_until(lambda: file.exists() and file.read_text(encoding="utf-8"))
        return file.read_text(encoding="utf-8")

    try:
        start("scheduler")
        for name in ("one", "two"):  # each in a folder of its own, where the sweep's files are not
            (folder / name).mkdir()
            (folder / name / "sweep_rules.py").write_text(RULES, encoding="utf-8")
            start(wait_for(address), cwd=folder / name, env=os.environ | {"STALL_FLAG": str(flag)})
        command = [sys.executable, "-m", "hydrogym_cli", "benchmark", path, "--out", "far", "--json"]
        processes.append(
            client := subprocess.Popen(
                [*command, "--scheduler", address.read_text(encoding="utf-8")], stdout=subprocess.PIPE
            )
        )
        victim = int(wait_for(flag))
        next(process for process in processes if process.pid == victim).kill()
        far = json.loads(client.communicate(timeout=150)[0])
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert not far["failures"]
    assert [run | {"training_seconds": 0} for run in far["runs"]] == [
        run | {"training_seconds": 0} for run in local.runs
    ]
    assert len(list((folder / "far/runs").glob("*/model.zip"))) == 2


@pytest.mark.parametrize(
    ("agent_list", "message"),
    [
        ("ppp", r"line 3: agents\[0\]: .*did you mean 'ppo'"),
        ("even, even", "two agents"),
        ("{agent: even, seed: 1}", "'seeds'"),
    ],
)
def test_a_mistake_in_a_sweep_file_is_found_before_anything_runs(folder, agent_list, message):
    with pytest.raises(HydrogymError, match=message):
        agents.benchmark(sweep(folder, agent_list), folder / "out")
    assert not (folder / "out").exists()


def test_the_summary_has_means_intervals_and_an_interquartile_mean():
    def run(task, agent, score):
        fixed = {"cloned": agent == "b", "stderr": 0, "upper_bound": 1, "violation_probability": 0}
        return fixed | {"task": task, "agent": agent, "score": score, "gap": 1 - score / 100}

    scores = {"x": [0, 10, 20, 30], "y": [40, 50, 60, 1000]}
    board = summarise([run(task, "a", s) for task in scores for s in scores[task]] + [run("x", "b", 5)], [])
    first, _, lone = board.rows
    assert 0 < first["score_low"] < first["score"] == 15 < first["score_high"] < 30
    assert lone["score_low"] is None
    assert [row["score"] for row in board.overall] == [(20 + 30 + 40 + 50) / 4, None]  # b lacks a task
    assert "b (cloned from the oracle)" in board.markdown()


def test_seeds_reach_imported_agents_and_one_that_ignores_them_is_one_run(folder):
    path = sweep(folder, ", ".join(f"'sweep_rules:{name}'" for name in ("drawn_at_import", "given", "Given", "half")))
    board = agents.benchmark(path, folder / "out", jobs=1)
    assert [(row["seeds"], row["gap_low"] is None) for row in board.rows] == [(2, False)] * 3 + [(1, True)]
    assert all(row["gap_low"] < row["gap_high"] for row in board.rows[:3])
    assert agents.benchmark(sweep(folder, "'sweep_rules:drawn_at_import'", "[1]"), folder / "b").runs == board.runs[1:2]


def test_a_truncated_solution_or_result_is_made_again(folder):
    out = shutil.copytree(STORED / "sweep-1", folder / "out")
    for path in (next(out.glob("solutions/*")), next(out.glob("runs/*even*"))):
        path.write_bytes(path.read_bytes()[:100])
    with pytest.warns(HydrogymWarning, match="made again"):
        board = agents.benchmark(STORED / "sweep-1.yaml", out, jobs=1)
    assert (len(board.runs), board.failures, board.runs[0]["score"]) == (4, [], 0)


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_the_workers_of_a_killed_sweep_end_with_it(folder):
    command = [
        sys.executable,
        "-m",
        "hydrogym_cli",
        "benchmark",
        sweep(folder, "'sweep_rules:slow'", "[0]"),
        "--out",
        "o",
    ]
    with subprocess.Popen(command, env=os.environ | {"STALL_FLAG": "stalled"}) as parent:
        wait_until((folder / "stalled").exists)
        worker = psutil.Process(int((folder / "stalled").read_text(encoding="utf-8")))
        parent.kill()

    def ended():
        with contextlib.suppress(psutil.NoSuchProcess):
            return worker.status() == psutil.STATUS_ZOMBIE
        return True

    wait_until(ended)


def test_a_cluster_without_workers_is_reported_and_an_agent_that_exits_spares_them(folder):
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "worker_dashboard_address": None}
    path = sweep(folder, "'sweep_rules:leaves', even", "[0]")
    with distributed.LocalCluster(n_workers=0, processes=False, threads_per_worker=1, **local) as cluster:
        with pytest.warns(HydrogymWarning, match="Waiting"), pytest.raises(HydrogymError, match="has no workers"):
            agents.benchmark(path, folder / "out", scheduler=cluster.scheduler_address, worker_timeout=0.1)
        cluster.scale(1)
        board = agents.benchmark(path, folder / "out", scheduler=cluster.scheduler_address)
    assert ([run["agent"] for run in board.runs], "SystemExit: 3" in board.failures[0]) == (["even"], True)


def test_a_sweep_may_give_an_agent_some_tasks_and_a_task_its_own_gap(tmp_path):
    text = "tasks: [separate-dams, martingale]\nagents: [even, {agent: max, tasks: [martingale]}]\n"
    (tmp_path / "s.yaml").write_text(text + "target_gaps: {martingale: 0.5}", encoding="utf-8")
    board = agents.benchmark(tmp_path / "s.yaml", tmp_path / "out", jobs=1)
    assert sorted((run["task"], run["agent"]) for run in board.runs) == [
        ("martingale", "even"),
        ("martingale", "max"),
        ("separate-dams", "even"),
    ]
    assert len(list(tmp_path.glob("out/solutions/*-0.5.npz"))) == 1
    (tmp_path / "s.yaml").write_text(text + "target_gaps: {marting: 0.5}", encoding="utf-8")
    with pytest.raises(HydrogymError, match="line 3.*no such task"):
        agents.benchmark(tmp_path / "s.yaml", tmp_path / "out")
