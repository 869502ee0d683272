"""The agent `advice` of a backtest: what `advise` would have said in each period of a real year.

Within a year the model stays as it was fitted to the earlier ones. So one solve that reaches a whole horizon beyond the
year's end gives the advice of every period.
"""

from pathlib import Path
from typing import Any

from hydrogym.fitting.fitter import Fitter
from hydrogym.history.real_years import Year
from hydrogym.history.records import Files
from hydrogym.history.refitting import Refitter
from hydrogym.information.knowledge import Policy
from hydrogym.model.process import MarkovChain
from hydrogym.plant.plant import Plant
from hydrogym.simulation.replay import replay
from hydrogym.support.randomness import stream
from hydrogym.task.loading import build_task
from hydrogym.task.task import Task
from oracle.analysis.horizon import ENOUGH, lasting_share
from oracle.solving import solve_fully

_PATHS = 300


def fitted_plant(given: Any, files: Files) -> tuple[Fitter, Task, Files]:
    """The task of one year, without a forward curve, and the files that it was fitted to."""
    plant = Plant(given)
    plant.spec.data.forward = None
    fitter = Fitter(plant, {key: value for key, value in files._asdict().items() if value is not None})
    task = build_task(fitter.sections(fitter.opening(), fitter.step.horizon, []), plant.source, Path(), "task")
    return fitter, task, files._replace(prices=fitter.files["prices"], inflows=fitter.files["inflows"])


def advice_in(year: Year, fitter: Fitter, refitter: Refitter) -> Policy:
    records = refitter.records
    # Only months differ in their hours from year to year. Weeks keep the dates of the rules that are played.
    opening = year.times[0] if fitter.step.name == "month" else records.opening
    for horizon in fitter.horizons():
        data = fitter.sections(opening, records.periods + horizon, [])
        task = refitter.task_for(year, build_task(data, fitter.plant.source, Path(), "task"))
        solved = solve_fully(task, "markov" if isinstance(task.process, MarkovChain) else "auto")
        played = replay(task.information.draw(_PATHS, stream("advice")), solved.policy)
        if lasting_share(solved, played, horizon) < ENOUGH:
            break
    return solved.policy
