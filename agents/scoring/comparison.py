"""Several agents on the same scenarios of one task."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from agents.learners.runs import Run, RunPolicy
from agents.scoring.evaluation import Evaluator, Result
from agents.scoring.lookup import by_name
from agents.scoring.regret import Regret, regret_of
from hydrogym.information.knowledge import Policy
from hydrogym.simulation.replay import Replay
from hydrogym.support.errors import HydrogymError, suggestion
from hydrogym.support.progress import Progress, silent
from hydrogym.task.loading import TaskLike, load
from oracle.analysis.information_value import InformationValue, value_of_information
from oracle.solution import Solution


class Comparison:
    """What the report and its figures are made from. Make one with `compare`.

    Attributes:
        task, solution: the task, and its solution.
        results: each agent's `Result` by name. The oracle is always among them.
        runs: the `Run` of each agent that is a run folder.
    """

    def __init__(self, evaluator: Evaluator, policies: Mapping[str, Policy], progress: Progress = silent) -> None:
        self._evaluator = evaluator = evaluator.for_regret()
        self.task, self.solution = evaluator.task, evaluator.solution
        policies = {**policies, "oracle": policies.get("oracle", self.solution.policy)}
        self._plays: dict[str, list[Replay]] = {}
        self._regrets: dict[str, Regret] = {}
        self.results: dict[str, Result] = {}
        for done, (name, policy) in enumerate(policies.items()):
            progress(done / len(policies), name)
            self._plays[name] = evaluator.play(policy)
            self.results[name] = evaluator.result(policy, self._plays[name])
        self.runs: dict[str, Run] = {name: p.run for name, p in policies.items() if isinstance(p, RunPolicy)}

    def __repr__(self) -> str:
        return f"Comparison({self.task.name!r}, agents={list(self.results)})"

    def _played(self, agent: str) -> list[Replay]:
        if agent not in self._plays:
            raise HydrogymError(f"{agent!r} is not in this comparison; {suggestion(agent, self._plays)}")
        return self._plays[agent]

    def regret(self, agent: str) -> Regret:
        """What `explain` gives for one of the agents.

        Args:
            agent: its name in this comparison.

        Returns:
            Its `Regret`.

        Raises:
            HydrogymError: if there is no such agent, or it can break a limit of paper rules.
        """
        plays = self._played(agent)
        if agent not in self._regrets:
            self._regrets[agent] = regret_of(self._evaluator, self.results[agent], plays)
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
    """Evaluate several agents and the oracle on the same scenarios, with one solve.

    Args:
        task: a `Task`, or whatever `hydrogym.load` takes.
        policies: a list of agents' names, or a mapping from a name to anything that `make_policy` takes.
        solution, episodes, seed, observation: as for `evaluate`.

    Returns:
        The `Comparison`, from which `hydrogym_cli.figures` draws.

    Raises:
        HydrogymError: as for `evaluate`.
    """
    evaluator = Evaluator(load(task), solution, episodes, seed)
    return Comparison(
        evaluator, {name: evaluator.policy(agent, observation) for name, agent in by_name(policies).items()}
    )
