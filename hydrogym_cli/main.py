"""The commands and their options. Each imports its work when it runs, so that --help answers at once."""

import atexit
import gc
import io
import os
import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from hydrogym_cli import analyst
from hydrogym_cli.options import (
    AGENT_HELP,
    Agents,
    Believes,
    Episodes,
    Force,
    ForceFolder,
    Jobs,
    Json,
    Observation,
    Scheduler,
    Seed,
    Settings,
    Stored,
    TaskName,
    WorkerTimeout,
    spread_file_lists,
)

app = typer.Typer(
    help="Hydropower tasks with a certified optimum, and agents scored against it.",
    epilog="Example: hydrogym evaluate nordic-season --agent even --agent mpc",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        from hydrogym.version import __version__

        print(f"hydrogym {__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    pass


@app.command(epilog="Example: hydrogym tasks")
def tasks(json: Json = False) -> None:
    """List the built-in tasks."""
    from hydrogym_cli.commands.tasks import list_tasks

    list_tasks(json)


@app.command(epilog="Example: hydrogym check my-river.yaml")
def check(task: TaskName, json: Json = False) -> None:
    """Check a task and say what it holds."""
    from hydrogym_cli.commands.tasks import check_task

    check_task(task, json)


@app.command(epilog="Example: hydrogym solve nordic-season --json")
def solve(
    task: TaskName,
    solver: Annotated[str, Option(help="auto, highs, highs-dual, tree, markov or continuous.")] = "auto",
    target_gap: Annotated[
        float | None, Option(min=0, help="For markov and continuous: stop at this gap, a fraction.")
    ] = None,
    time_limit: Annotated[float, Option(help="For those: stop after this many seconds.")] = 100,
    resolution: Annotated[int | None, Option(min=1, help="For those: fix their fineness.")] = None,
    out: Annotated[Path | None, Option(help="Save the solution as this .npz file.")] = None,
    water_values: Annotated[Path | None, Option(help="Write water values by time and level to this .csv file.")] = None,
    force: Force = False,
    information: Annotated[bool, Option("--information", help="Add full information and perfect foresight.")] = False,
    json: Json = False,
) -> None:
    """Find the optimal policy and an upper bound."""
    from hydrogym_cli.commands.tasks import solve_task

    effort = {"target_gap": target_gap, "time_limit": time_limit, "resolution": resolution}
    solve_task(task, solver, effort, information, out, water_values, force, json)


@app.command(epilog="Example: hydrogym evaluate nordic-season --agent even --agent my_rules:cautious")
def evaluate(
    task: TaskName,
    agent: Agents = None,
    episodes: Episodes = None,
    seed: Seed = 0,
    observation: Observation = None,
    solution: Stored = None,
    plain: Annotated[bool, Option("--plain", help="Average sampled returns with all their noise.")] = False,
    believes: Believes = None,
    json: Json = False,
) -> None:
    """Score agents against the bound. Without --agent, all the built-in ones."""
    from hydrogym_cli.commands.agents import evaluate_agents, evaluator_for

    evaluate_agents(evaluator_for(task, episodes, seed, solution, plain, believes), agent, observation, json)


@app.command(epilog="Example: hydrogym train nordic-season --algo ppo --seed 1 --out runs/ppo --set n_epochs=8")
def train(
    task: TaskName,
    out: Annotated[Path, Option(help="The run folder. Unfinished training in it is resumed.")],
    algo: Annotated[str, Option(help="ppo, paired-ppo, sac, td3, recurrent-ppo, pathwise or generalist.")] = "ppo",
    steps: Annotated[int | None, Option(min=0, help="Environment steps. Each learner has a default.")] = None,
    seed: Seed = 0,
    observation: Annotated[str | None, Option(help="belief or raw.")] = None,
    clone: Annotated[bool, Option("--clone", help="Start by imitating the oracle. Tables say so.")] = False,
    setting: Settings = None,
    solution: Stored = None,
    believes: Believes = None,
    force: Force = False,
) -> None:
    """Train a learner, and write a run folder. The task of generalist is `rivers`."""
    from hydrogym_cli.commands.agents import parse_settings, train_agent

    settings = parse_settings(setting or []) | ({"observation": observation} if observation else {})
    settings |= {"clone": True} if clone else {}
    train_agent(
        task, algo, solution, out=out, steps=steps, seed=seed, settings=settings, force=force, believes=believes
    )


@app.command(epilog="Example: hydrogym explain nordic-season --agent threshold")
def explain(
    task: TaskName,
    agent: Annotated[str, Option(help=AGENT_HELP)],
    top: Annotated[int, Option(min=0, help="How many of the costliest decisions to list.")] = 10,
    episodes: Episodes = None,
    seed: Seed = 0,
    observation: Observation = None,
    solution: Stored = None,
    json: Json = False,
) -> None:
    """Split an agent's gap into the losses of its decisions."""
    from hydrogym_cli.commands.agents import evaluator_for
    from hydrogym_cli.commands.explain import explain_agent

    explain_agent(evaluator_for(task, episodes, seed, solution), agent, observation, top, json)


@app.command(epilog="Example: hydrogym report nordic-year --agent even --agent mpc --out report.html")
def report(
    task: TaskName,
    agent: Agents = None,
    out: Annotated[Path, Option(help="The page to write.")] = Path("report.html"),
    episodes: Episodes = None,
    seed: Seed = 0,
    observation: Observation = None,
    solution: Stored = None,
    force: Force = False,
) -> None:
    """Write one page that shows agents beside the oracle. Without --agent: even, threshold and mpc."""
    from hydrogym.support.files import require_outputs
    from hydrogym_cli.commands.agents import evaluator_for
    from hydrogym_cli.commands.report import write_report

    require_outputs([out], [task, solution], force)
    write_report(evaluator_for(task, episodes, seed, solution), agent, observation, out, force)


@app.command(epilog="Example: hydrogym benchmark sweep.yaml --out runs/sweep")
def benchmark(
    sweep: Annotated[
        Path, Argument(help="A YAML file of tasks, agents and seeds, or leaderboard, unsolved or equal-steps.")
    ],
    out: Annotated[Path, Option(help="The folder for results. What it holds already is not run again.")],
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    worker_timeout: WorkerTimeout = 30,
    force: ForceFolder = False,
    json: Json = False,
) -> None:
    """Run tasks x agents x seeds, and make a leaderboard."""
    from hydrogym_cli.commands.agents import run_sweep

    run_sweep(sweep, out, jobs, scheduler, worker_timeout, force, json)


@app.command(epilog="Example: hydrogym challenge rivers --agent generalist")
def challenge(
    name: Annotated[str, Argument(metavar="NAME", help="rivers, history or climate.")],
    agent: Annotated[str, Option(help=f"{AGENT_HELP} For history and climate also a learner.")],
    cases: Annotated[int | None, Option(min=1, help="For a quick look, play only so many of each group.")] = None,
    seed: Annotated[int, Option(min=0, help="Fixes a learner's training and an agent's draws.")] = 0,
    observation: Observation = None,
    setting: Settings = None,
    out: Annotated[Path | None, Option(help="A folder that keeps finished cases, to resume from.")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    worker_timeout: WorkerTimeout = 30,
    force: ForceFolder = False,
    json: Json = False,
) -> None:
    """Score an agent on unseen rivers, short histories or a changed climate."""
    from hydrogym_cli.commands.agents import parse_settings
    from hydrogym_cli.commands.challenge import run_challenge

    run_challenge(
        name,
        agent,
        json,
        cases=cases,
        seed=seed,
        observation=observation,
        settings=parse_settings(setting or []),
        out=out,
        jobs=jobs or os.cpu_count() or 1,
        scheduler=scheduler,
        worker_timeout=worker_timeout,
        force=force,
    )


@app.command(epilog="Example: hydrogym export nordic-season --agent oracle --dataset hydrogym/season/oracle-v0")
def export(
    task: TaskName,
    agent: Annotated[str, Option(help=AGENT_HELP)],
    dataset: Annotated[str, Option(help="The Minari id to store it under.")],
    episodes: Annotated[int, Option(min=1, help="How many to play.")] = 1000,
    seed: Seed = 0,
    observation: Annotated[str, Option(help="What to record: belief or raw.")] = "belief",
    solution: Stored = None,
    force: Force = False,
) -> None:
    """Write an agent's trajectories as a Minari dataset, for offline RL."""
    from hydrogym_cli.commands.agents import export_agent

    export_agent(task, agent, dataset, episodes, seed, observation, solution, force)


app.add_typer(analyst.app)


@app.command(epilog="Example: hydrogym demo")
def demo(
    out: Annotated[Path | None, Option(help="A folder for what it writes. By default a new one in runs/.")] = None,
    steps: Annotated[int, Option(min=1, help="Environment steps for each learner.")] = 1_000_000,
    force: Force = False,
) -> None:
    """Solve nordic-season, train PPO and pathwise, score them and the heuristics, and write a report."""
    from hydrogym_cli.commands.demo import run_demo

    run_demo(out, steps, force)


def _say(kind: str, message: object) -> None:
    from hydrogym_cli.terminal import remark

    remark(f"{kind}: {message}")


def main() -> None:
    """Run a command. A user's mistake ends in one message."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the terminal cannot show must not end the command
        sys.stdout.reconfigure(errors="backslashreplace")
    # Libraries make many objects that last, and the collector would spend a fifth of a short command looking at them.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    warnings.showwarning = lambda message, *_, **__: _say("warning", message)
    try:
        app(spread_file_lists(sys.argv[1:]), prog_name="hydrogym")
    except Exception as error:
        from hydrogym.support.errors import HydrogymError

        if not isinstance(error, HydrogymError | OSError | MemoryError):
            raise
        _say("error", "out of memory" if isinstance(error, MemoryError) else error)
        sys.exit(1)
