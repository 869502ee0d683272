"""Several agents on the same scenarios of one task."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from agents.evaluation import Judge, Result
from agents.lookup import by_name
from agents.regret import Regret, regret_of
from agents.runs import Run, RunPolicy
from hydrogym.errors import HydrogymError, suggestion
from hydrogym.knowledge import Policy
from hydrogym.loading import TaskLike, load
from hydrogym.progress import Progress, silent
from hydrogym.replay import Replay
from oracle.information_value import InformationValue, value_of_information
from oracle.solution import Solution


class Comparison:
    """What the report and its figures are made from. Make one with `compare`.

    Attributes:
        task, solution: the task, and its solution.
        results: each agent's `Result` by name. The oracle is always among them.
        runs: the `Run` of each agent that is a run folder.
    """

    def __init__(self, judge: Judge, policies: Mapping[str, Policy], progress: Progress = silent) -> None:
        self._judge = judge = judge.for_regret()
        self.task, self.solution = judge.task, judge.solution
        policies = {**policies, "oracle": policies.get("oracle", self.solution.policy)}
        self._plays: dict[str, list[Replay]] = {}
        self._regrets: dict[str, Regret] = {}
        self.results: dict[str, Result] = {}
        for done, (name, policy) in enumerate(policies.items()):
            progress(done / len(policies), name)
            self._plays[name] = judge.play(policy)
            self.results[name] = judge.result(policy, self._plays[name])
        self.runs: dict[str, Run] = {name: p.run for name, p in policies.items() if isinstance(p, RunPolicy)}

    def __repr__(self) -> str:
        return f"Comparison({self.task.name!r}, agents={list(self.results)})"

    def _played(self, agent: str) -> list[Replay]:
        if agent not in self._plays:
            raise HydrogymError(f"{agent!r} is not in this comparison; {suggestion(agent, self._plays)}")
        return self._plays[agent]

    def regret(self, agent: str) -> Regret:
        """What `explain` gives for one of the agents."""
        plays = self._played(agent)
        if agent not in self._regrets:
            self._regrets[agent] = regret_of(self._judge, self.results[agent], plays)
        return self._regrets[agent]

    @cached_property
    def information(self) -> InformationValue:
        return value_of_information(self.task, solution=self.solution)


def compare(
    task: TaskLike,
    policies: Sequence[str] | Mapping[str, Any],
    *,
    solution: Solution | None = None,
    episodes: int | None = None,
    seed: int = 0,
    observation: str | None = None,
) -> Comparison:
    """Evaluate agents, given by name or as a mapping from names, with one solve. See `evaluate` for the rest."""
    judge = Judge(load(task), solution, episodes, seed)
    return Comparison(judge, {name: judge.policy(agent, observation) for name, agent in by_name(policies).items()})
