"""Play agents through the years that really happened."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from agents.scoring.lookup import by_name, make_policy
from agents.trained.runs import RunPolicy
from hydrogym.model.process import MarkovChain
from hydrogym.reading.options import Reading
from hydrogym.simulation.replay import replay
from hydrogym.support.arrays import Array
from hydrogym.task.loading import TaskLike, load
from oracle.analysis.information_value import foresight_bounds
from oracle.solution import Solution
from oracle.solving import solve_fully
from oracle.value_policy import ValuePolicy


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """What was earned in each year. The model's bound does not hold here; `foresight` is the ceiling.

    Attributes:
        years: the year in which each run of the task's horizon starts.
        fitted: for each, whether the model was fitted to it, or None if the task does not say.
        foresight: (years,), the most that could have been earned by knowing the year in advance.
        earnings: for each agent, (years,). NaN is a year in which it broke a limit of paper rules.
        cloned: the agents that were cloned from the oracle.
        notes: what was read, filled and dropped.
        uses_gradients: the agents that were trained through the simulator's gradients.
    """

    years: list[int]
    fitted: list[bool | None]
    foresight: Array
    earnings: dict[str, Array]
    cloned: list[str]
    notes: list[str]
    uses_gradients: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"Backtest(years={self.years}, agents={list(self.earnings)})"


def backtest(
    task: TaskLike,
    policies: Sequence[str] | Mapping[str, Any],
    prices: Any,
    inflows: Any = None,
    *,
    years: str | Sequence[int] | None = None,
    price_column: str | None = None,
    inflow_column: str | None = None,
    reading: Reading | None = None,
    first: Any = None,
    solution: Solution | None = None,
    seed: int = 0,
    observation: str | None = None,
) -> Backtest:
    """Play agents on real prices and inflows.

    Each year starts from the task's initial volumes, on its start date. Agents see the real figures so far.
    On a chain, what they infer comes from the state that is nearest to each. On factors the filter reads them.

    Args:
        task: a task on a chain or on factors, with a `history` section, as `hydrogym.data.fit` writes it.
        policies: a list of agents' names, or a mapping from a name to anything that `make_policy` takes.
        prices, inflows, price_column, inflow_column, reading, first: as for `hydrogym.data.fit`.
        years: the years to play, such as "2019-2020". By default all that the files cover whole.
        solution, seed, observation: as for `make_policy`.

    Returns:
        The `Backtest`: each agent's earnings by year, beside perfect foresight's.

    Raises:
        HydrogymError: if the task cannot be tied to the calendar, or the files cover no whole year.
    """
    from hydrogym.history.real_years import real_years  # pandas is slow to load

    task = load(task)
    past = real_years(task, prices, inflows, years, price_column, inflow_column, reading, first)
    named = by_name(policies)
    # A policy on the tree knows only the levels that the model can reach, and real inflows lead to others.
    if "oracle" in [agent for agent in named.values() if isinstance(agent, str)] and not (
        solution and isinstance(solution.policy, ValuePolicy)
    ):
        solution = solve_fully(task, "markov" if isinstance(task.process, MarkovChain) else "auto")
    earnings, runs = {}, {}
    for name, agent in named.items():
        policy = make_policy(task, agent, solution=solution, seed=seed, observation=observation)
        played = replay(past.course, policy)
        earnings[name] = np.where(played.violated[-len(past.years) :], np.nan, played.path_returns())
        if isinstance(policy, RunPolicy):
            runs[name] = policy.run
    cloned = [name for name, run in runs.items() if run.cloned]
    uses_gradients = tuple(name for name, run in runs.items() if run.uses_gradients)
    ceiling = foresight_bounds(past.course)
    return Backtest(past.years, past.fitted, ceiling, earnings, cloned, past.notes, uses_gradients)
