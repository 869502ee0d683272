"""Explain an agent's gap, decision by decision."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from agents.scoring.evaluation import Evaluator, Result
from hydrogym.simulation.replay import Replay, knowledge_at
from hydrogym.support.arrays import Array, estimate
from hydrogym.support.errors import HydrogymError
from hydrogym.task.loading import TaskLike, load
from hydrogym.task.task import require_no_risk
from oracle.analysis.losses import decision_losses
from oracle.solution import Solution

# By whether the decision left less stored energy than the oracle's would have, more, or the same.
CAUSES = ("released too much", "held too long", "wrong waterway")


@dataclass(frozen=True)
class Decision:
    """`loss` is given that the decision is reached. `volume` is the guaranteed level, and `price` the expected one."""

    time: int
    probability: float
    loss: float
    cause: str
    volume: dict[str, float]
    price: dict[str, float]
    flow: dict[str, float]
    oracle_flow: dict[str, float]


@dataclass(frozen=True, eq=False, repr=False)
class Regret:
    """An agent's gap in money: `explained + remainder = upper_bound - value`.

    Attributes:
        explained: the sum of the expected losses of all decisions.
        stderr: its standard error, which is 0 where the expectation is exact.
        remainder: what is due to slack in the value function, and to sampling.
        losses: for each cause, the expected loss at each time from 1 to T - 1.
        costliest: the decisions with the largest expected loss.
    """

    result: Result
    explained: float
    stderr: float
    remainder: float
    losses: dict[str, Array]
    costliest: list[Decision]

    @property
    def by_time(self) -> Array:
        return np.sum(list(self.losses.values()), axis=0)

    @property
    def by_cause(self) -> dict[str, float]:
        return {cause: float(losses.sum()) for cause, losses in self.losses.items()}

    def __repr__(self) -> str:
        causes = ", ".join(f"{cause}: {round(loss, 9):z.4g}" for cause, loss in self.by_cause.items())
        return f"Regret({causes}, remainder: {self.remainder:.2g})"


def explain(
    task: TaskLike,
    policy: Any,
    *,
    solution: Solution | None = None,
    episodes: int | None = None,
    seed: int = 0,
    observation: str | None = None,
    top: int = 10,
) -> Regret:
    """Split a policy's gap into the expected loss of each decision.

    Args:
        task: a `Task`, or whatever `hydrogym.load` takes.
        policy: anything that `make_policy` takes.
        solution, episodes, seed, observation: as for `evaluate`.
        top: how many of the costliest decisions to list.

    Returns:
        The `Regret`, by time and by cause.

    Raises:
        HydrogymError: as for `evaluate`, and if the policy can break a limit of paper rules.
    """
    evaluator = Evaluator(load(task), solution, episodes, seed).for_regret()
    plays = evaluator.play(agent := evaluator.policy(policy, observation))
    return regret_of(evaluator, evaluator.result(agent, plays), plays, top)


def regret_of(evaluator: Evaluator, result: Result, plays: list[Replay], top: int = 10) -> Regret:
    require_no_risk(evaluator.task, "the split of a gap into losses")
    if result.violation_probability:
        raise HydrogymError(
            f"the agent breaks a limit of {evaluator.task.name} with probability {result.violation_probability:.3g}, "
            "so it has no gap to explain"
        )
    tree, system = evaluator.course.tree, evaluator.task.system
    chance, stage = tree.probability[: tree.inner], tree.stage_of[: tree.inner]
    stored = (system.stored_energy if system.stored_energy.any() else system.stored_energy + 1) @ system.routes
    tables = []
    for played in plays:
        loss, best = decision_losses(evaluator.solution, played)
        kept = (played.flow - best) @ stored
        cause = np.where(np.abs(kept) <= 1e-9 * np.abs(stored) @ np.abs(played.flow + best).T, 2, kept > 0)
        tables.append([np.bincount(stage, chance * loss * (cause == c)) for c in range(len(CAUSES))])
    samples = (
        np.sum(tables, axis=(1, 2)) if evaluator.course.is_whole_tree else loss.reshape(-1, tree.roots).sum(axis=0)
    )
    explained, stderr = estimate(samples)

    # Where the agent draws random numbers, the list is from its last play.
    reached = np.bincount(tree.decision, chance)
    nodes = np.unique(tree.decision, return_index=True)[1]
    costliest = []
    for decision in np.argsort(-reached * loss[nodes], kind="stable")[:top]:
        node, now = nodes[decision], tree.stage(stage[nodes[decision]])
        if loss[node] <= 1e-7 * abs(result.upper_bound):
            break
        knowledge, _ = knowledge_at(evaluator.course, int(stage[node]), played.state[now])
        row = decision - tree.decision[now].min()
        dams = (
            dict(zip(system.reservoirs, v[row].tolist(), strict=True))
            for v in (knowledge.volume, knowledge.selling_price)
        )
        flows = (dict(zip(system.waterways, v[node].tolist(), strict=True)) for v in (played.flow, best))
        costliest.append(
            Decision(knowledge.time, float(reached[decision]), float(loss[node]), CAUSES[cause[node]], *dams, *flows)
        )
    return Regret(
        result=result,
        explained=explained,
        stderr=stderr,
        remainder=result.upper_bound - result.value - explained,
        losses=dict(zip(CAUSES, np.mean(tables, axis=0), strict=True)),
        costliest=costliest,
    )
