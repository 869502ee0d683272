"""What was released keeps working. The files in tests/stored/ were written by the release, and never change."""

import dataclasses
import importlib
import json
import shutil

import gymnasium
import numpy as np
import pytest
import release_files
import surface
from gymnasium.envs.registration import EnvSpec
from random_tasks import CASES, STORED, one_dam

import agents
import hydrogym
import oracle
from hydrogym.data import fit
from hydrogym.wrappers import ShapeReward

RELEASES = [json.loads(path.read_text(encoding="utf-8")) for path in sorted(STORED.glob("surface-*.json"))]


def promised(section):
    """Each name of each release, with what that release recorded of it."""
    return [
        pytest.param(name, old, id=f"{number}-{name}")
        for number, release in enumerate(RELEASES, start=1)
        for name, old in release.get(section, {}).items()
    ]


def test_the_public_names_are_the_promised_ones():
    released = {name for release in RELEASES for name in release["calls"]}
    assert sorted(surface.public_names()) == sorted(released)


def binding(parameters):
    """Older records also have private ones. The default of `hydrogym_version` is the release that is running."""
    public = [parameter for parameter in parameters or [] if not parameter[0].startswith("_")]
    return [[name, kind, "running" if name == "hydrogym_version" else default] for name, kind, default in public]


@pytest.mark.parametrize(("name", "members"), promised("calls"))
def test_a_released_call_keeps_its_parameters_and_gains_only_optional_ones(name, members):
    now = surface.calls(name)
    for member, old in members.items():
        if member.startswith("_"):
            continue
        assert member in now
        old, new = binding(old), binding(now[member])
        was_required = {parameter[0] for parameter in old if parameter[2] == "required"}  # it may gain a default
        new = [[*parameter[:2], "required"] if parameter[0] in was_required else parameter for parameter in new]
        positional = [parameter for parameter in old if parameter[1] == "POSITIONAL_OR_KEYWORD"]
        assert new[: len(positional)] == positional
        assert all(parameter in new for parameter in old)
        assert all(parameter in old for parameter in new if parameter[2] == "required")


def test_commands_keep_their_flags_and_gain_only_optional_ones():
    now = surface.flags()
    for command, old in (each.values for each in promised("flags")):
        for flag, was in old.items():
            option = now[command][flag]
            assert option["default"] == was["default"]
            assert option["required"] <= was["required"]
            assert option["repeats"] >= was["repeats"]
        assert all(flag in old for flag, option in now[command].items() if option["required"])


@pytest.mark.slow
def test_json_keeps_its_keys():
    now = surface.json_keys()
    for command, keys in (each.values for each in promised("json")):
        assert [key for key in keys if key not in now[command]] == []


@pytest.mark.parametrize(("name", "old"), promised("tasks"))
def test_a_built_in_task_keeps_its_fingerprint_and_its_seeded_episode(name, old):
    new = surface.episode(name)
    assert (new["fingerprint"], new["names"]) == (old["fingerprint"], old["names"])
    assert new["observations"] == pytest.approx(old["observations"], abs=1e-5)
    assert new["rewards"] == pytest.approx(old["rewards"], rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(("seed", "old"), promised("rivers"))
def test_a_seed_keeps_its_river_and_its_episode(seed, old):
    new = surface.river_episode(int(seed))
    assert new["fingerprint"] == old["fingerprint"]
    assert new["observations"] == pytest.approx(old["observations"], rel=1e-5)
    assert new["rewards"] == pytest.approx(old["rewards"], rel=1e-6, abs=1e-6)


def test_the_documented_attributes_exist():
    env = gymnasium.make("hydrogym/Hydro-v0", task="hidden-inflow").unwrapped
    env.reset(seed=0)
    promised = {
        env: "task knowledge fork observation_names observation_centre observation_scale",
        env.task.system: "reservoirs waterways capacity initial stored_energy max_flow energy action flows",
        env.task.tree: "nodes parent probability stage_of",
        env.knowledge(): "time volume previous",
        agents.compare(env.task, ["even"]): "task solution results runs",
    }
    assert [name for thing, names in promised.items() for name in names.split() if not hasattr(thing, name)] == []


def test_stored_environment_specs_name_the_released_entry_points():
    spec = ShapeReward(gymnasium.make("hydrogym/Hydro-v0", task="martingale")).spec
    assert (spec.entry_point, spec.vector_entry_point) == surface.HYDRO_ENTRY_POINTS
    assert spec.additional_wrappers[0].entry_point == "hydrogym.wrappers:ShapeReward"
    assert isinstance(gymnasium.make(EnvSpec.from_json(spec.to_json())), ShapeReward)
    rivers = gymnasium.spec("hydrogym/Rivers-v0")
    assert (rivers.entry_point, rivers.vector_entry_point) == surface.RIVERS_ENTRY_POINTS
    assert callable(importlib.import_module("hydrogym_cli.main").app)


def test_a_released_sweep_folder_opens_whole_and_nothing_in_it_is_run_again(tmp_path):
    folder = shutil.copytree(STORED / "sweep-1", tmp_path / "sweep")
    written = {path: path.stat().st_mtime_ns for path in folder.glob("*/**/*.*")}
    board = agents.benchmark(STORED / "sweep-1.yaml", folder)
    summary = json.loads((STORED / "sweep-1/summary.json").read_text(encoding="utf-8"))
    for key in ("rows", "overall", "runs"):
        for new, old in zip(dataclasses.asdict(board)[key], summary[key], strict=True):
            assert {name: new[name] for name in old} == pytest.approx(old)
    assert {path: path.stat().st_mtime_ns for path in folder.glob("*/**/*.*")} == written
    solution = oracle.load_solution(next(folder.glob("solutions/*.npz")), "hidden-inflow")
    result = agents.evaluate("hidden-inflow", next(folder.glob("runs/*/")), solution=solution)
    assert result.value == pytest.approx(summary["runs"][-1]["value"], rel=1e-5)


def test_a_released_fitted_task_and_its_plant_file_keep_their_meaning():
    task = hydrogym.load(STORED / "fitted-1.yaml")
    assert task.fingerprint == "216591d8dafbcd916ae0b1a1ce6429fc2aca6130922ca9ba0e3f8f1f43787e73"
    assert oracle.solve(task).upper_bound == pytest.approx(49742.176, rel=1e-6)
    months = {"prices": np.full(36, 40.0), "inflows": np.full(36, 30.0), "first": "2019-01-01"}
    assert agents.backtest(task, ["even"], years="2020-2021", **months).fitted == [True, False]
    again = fit(system=STORED / "plant-1.yaml", step="month", **months).task.system
    for name in ("capacity", "initial", "energy", "stored_energy"):
        np.testing.assert_array_equal(getattr(again, name), getattr(task.system, name))
    # The stored task gave every month of 2021 the mean month's hours, and a fit gives each its own.
    assert again.open_flow.sum() / (365 * 24) == pytest.approx(task.system.max_flow[0] / 730.5)


def test_stored_surfaces_play_as_they_did():
    solution = oracle.load_solution(STORED / "surfaces-1.one-lake.npz", CASES / "one-lake.yaml")
    result = agents.evaluate(solution.task, "oracle", solution=solution, episodes=200)
    assert abs(result.value - solution.value) <= 4 * np.hypot(result.stderr, solution.stderr)


@pytest.mark.parametrize("folder", ["pathwise-1", "paired-1"])
def test_a_stored_run_on_water_values_plays_as_it_did(folder):
    run = agents.Run.open(STORED / folder)
    assert agents.evaluate("pumped-storage", run).value == pytest.approx(run.curve[-1]["value"], rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("folder", sorted(STORED.glob("release-*")), ids=lambda folder: folder.name)
def test_the_files_of_a_release_open_and_give_what_they_gave(folder):
    then = json.loads((folder / "figures.json").read_bytes())
    now = release_files.figures(folder)
    for name, figures in then.items():
        assert now[name] == pytest.approx(figures, rel=1e-4), name


def test_a_task_may_be_given_a_longer_process():
    longer = hydrogym.load(one_dam([1, 2, 9, 3, 4]))
    assert oracle.solve(dataclasses.replace(hydrogym.load(one_dam([1, 2])), process=longer.process)).value == 4 * 9 + 4
