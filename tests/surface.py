"""Describe what programs can rely on. At a release: python tests/surface.py > tests/stored/surface-N.json."""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

import gymnasium
import numpy as np
import typer

import hydrogym
from hydrogym.rivers import draw_river
from hydrogym_cli.main import app

PACKAGES = (
    "hydrogym",
    "hydrogym.data",
    "hydrogym.differentiable",
    "hydrogym.rivers",
    "hydrogym.rivers.differentiable",
    "hydrogym.wrappers",
    "oracle",
    "agents",
    "agents.sb3",
    "hydrogym_cli.figures",
)
HYDRO_ENTRY_POINTS = ("hydrogym.env:HydroEnv", "hydrogym.vector_env:HydroVectorEnv")
RIVERS_ENTRY_POINTS = ("hydrogym.rivers.env:RiversEnv", "hydrogym.rivers.env:RiversVectorEnv")
# Users get these from the package and never construct them.
HANDED_OUT = ("Case", "Comparison", "Knowledge", "Standing", "WhatIf")
EXAMPLES = Path(__file__).parents[1] / "examples"
HISTORY = "--prices sample/prices.csv --inflows sample/flows.csv"
JSON_COMMANDS = (
    "advise river.yaml --time 2 --level 50% --price 40",
    f"backtest river.yaml {HISTORY} --agent even --agent max --years 2019-2020",
    "tasks",
    "check hidden-inflow",
    "check martingale",
    "solve hidden-inflow --information",
    "evaluate hidden-inflow --agent even",
    "explain hidden-inflow --agent even",
    "benchmark sweep.yaml --out sweep --jobs 1",
    f"backtest river.yaml {HISTORY} --agent even --years 2015",
    "advise sample/plant.yaml --step month --since 2023-12-01",
    "advise sample/plant.yaml --step day --date 2023-12-29",
    "what-if river.yaml copy.yaml",
    "solve slow-river --target-gap 0.05",
    "solve nordic-continuous --resolution 1",
    "evaluate slow-river --agent even --episodes 50",
    "evaluate nordic-season --agent even --believes nordic-season",
    "challenge climate --agent even --cases 1 --jobs 1",
)


def public_names():
    modules = map(importlib.import_module, PACKAGES)
    exported = [f"{module.__name__}:{name}" for module in modules for name in module.__all__]
    return [*exported, *HYDRO_ENTRY_POINTS, *RIVERS_ENTRY_POINTS]


def resolve(name):
    module, attribute = name.split(":")
    return getattr(importlib.import_module(module), attribute)


def parameters(function):
    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return value.__name__ if inspect.isfunction(value) else repr(value)

    public = [each for each in inspect.signature(function).parameters.values() if not each.name.startswith("_")]
    return [[each.name, each.kind.name, default(each.default)] for each in public]


def calls(name):
    """The parameters of a function, or of a class and each of its methods. An attribute has None."""
    thing = resolve(name)
    if isinstance(thing, tuple):
        return {f"{place}: {entry}": None for place, entry in enumerate(thing)}
    if not inspect.isclass(thing):
        return {"()": parameters(thing)}
    if issubclass(thing, Exception):
        return {f"is a {base.__name__}": None for base in thing.__mro__[1:]}
    members = {} if thing.__name__ in HANDED_OUT else {"()": parameters(thing)}
    if dataclasses.is_dataclass(thing):
        members |= {field.name: None for field in dataclasses.fields(thing) if not field.name.startswith("_")}
    for key in vars(thing):
        if not key.startswith("_"):
            members[key] = (
                parameters(getattr(thing, key))
                if inspect.isroutine(vars(thing)[key]) and callable(getattr(thing, key))
                else None
            )
    return members


def flags():
    def described(option):
        return {"required": option.required, "repeats": option.multiple, "default": str(option.default)}

    return {
        name: {spelling: described(option) for option in command.params for spelling in option.opts}
        for name, command in typer.main.get_command(app).commands.items()
    }


def _run(command):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        app(command.split(), standalone_mode=False)
    return out.getvalue()


def _keys(value, path=""):
    if isinstance(value, list):
        return {key for item in value for key in _keys(item, f"{path}[]")}
    if isinstance(value, dict):
        return {key for name, item in value.items() for key in {f"{path}.{name}", *_keys(item, f"{path}.{name}")}}
    return set()


def json_keys():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("sweep.yaml").write_text("tasks: [hidden-inflow]\nagents: [even]\n")
        arguments, sys.argv = sys.argv, ["synthetic_river.py", "sample"]
        with contextlib.redirect_stdout(io.StringIO()):
            runpy.run_path(str(EXAMPLES / "synthetic_river.py"), run_name="__main__")
        sys.argv = arguments
        _run(f"fit {HISTORY} --system sample/plant.yaml --step month --regimes 1 --out river.yaml")
        shutil.copyfile("river.yaml", "copy.yaml")
        return {command: sorted(_keys(json.loads(_run(f"{command} --json")))) for command in JSON_COMMANDS}


def episode(task):
    """One seeded episode under fixed actions. Each observation is folded into one figure that all its entries move."""
    env = gymnasium.make("hydrogym/Hydro-v0", task=task)
    observations, rewards, ended = [env.reset(seed=7)[0]], [], False
    while not ended:
        action = 0.7 * np.cos(len(rewards) + np.arange(env.action_space.shape[0]))
        observation, reward, ended, _, _ = env.step(action.astype(np.float32))
        observations.append(observation)
        rewards.append(reward)
    folded = np.array(observations) @ np.sqrt(1 + np.arange(len(observation)))
    return {
        "fingerprint": env.unwrapped.task.fingerprint,
        "names": list(env.unwrapped.observation_names),
        "observations": folded.round(6).tolist(),
        "rewards": [float(f"{reward:.10g}") for reward in rewards],
    }


def river_episode(seed):
    """The same for the river that a seed gives."""
    env = gymnasium.make("hydrogym/Rivers-v0")
    observation, info = env.reset(seed=seed)
    weights = np.sqrt(1 + np.arange(observation["lakes"].size))
    folded, rewards, ended = [], [], False
    while not ended:
        folded.append(float(f"{np.abs(observation['lakes']).ravel() @ weights:.8g}"))
        action = 0.7 * np.cos(len(rewards) + np.arange(env.action_space.shape[0]))
        observation, reward, ended, _, _ = env.step(action.astype(np.float32))
        rewards.append(float(f"{reward:.10g}"))
    return {"fingerprint": draw_river(info["river"]).fingerprint, "observations": folded, "rewards": rewards}


if __name__ == "__main__":
    surface = {
        "calls": {name: calls(name) for name in public_names()},
        "flags": flags(),
        "json": json_keys(),
        "tasks": {name: episode(name) for name in hydrogym.builtin_tasks()},
        "rivers": {str(seed): river_episode(seed) for seed in range(3)},
    }
    sections = (
        f'"{section}": {{\n' + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in items.items())
        for section, items in surface.items()
    )
    print("{" + "\n},\n".join(sections) + "\n}}")
