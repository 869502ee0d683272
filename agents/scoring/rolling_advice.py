"""The agent `advice` of a backtest: what `advise` would have said in each period of a real year.

Within a year the model stays as it was fitted to the earlier ones. So one solve that reaches a whole horizon beyond the
year's end gives the advice of every period.
"""

from hydrogym.data.history.real_years import Year
from hydrogym.data.history.subjects import PlantSubject
from hydrogym.information.knowledge import Policy
from hydrogym.simulation.replay import replay
from hydrogym.support.randomness import stream
from oracle.analysis.horizon import ENOUGH, lasting_share
from oracle.solving import solve_fully, solver_for_any_level

_PATHS = 300


def advice_in(year: Year, plant: PlantSubject) -> Policy:
    for horizon in plant.model_for(year).horizons(plant.settings):
        task = plant.task_for(year, beyond=horizon)
        solved = solve_fully(task, solver_for_any_level(task))
        played = replay(task.information.draw(_PATHS, stream("advice")), solved.policy)
        if lasting_share(solved, played, horizon) < ENOUGH:
            break
    return solved.policy
