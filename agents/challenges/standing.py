"""Sum up an agent's scores on a challenge."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hydrogym.support.arrays import Array
from hydrogym.support.randomness import stream

Record = dict[str, Any]
_RESAMPLES = 5000
_TAIL = 0.1
_FEWEST = 5  # cases, for an interval


@dataclass(frozen=True, repr=False)
class Standing:
    """How an agent did on a challenge. A score is 0 for `even` and 100 for the case's bound.

    Attributes:
        challenge, version: the test set.
        groups: by name, the number of `cases`, the `median` score, and the mean of the `worst_tenth`. Each has a `_low`
            and a `_high`, which are a 95% bootstrap interval over the cases, or None for fewer than five.
        cases: each one's `name`, `group`, `score`, `score_stderr`, `value`, `stderr` and `upper_bound`, and the
            `oracle_score` of the policy that knows the true model. A statistical bound has `upper_bound_confidence`
            and `upper_bound_stderr`.
        complete: whether these are all cases of the test set.
        knows_model: whether the agent is one of ours that is made from the true river, and so only a yardstick.
        uses_gradients: whether it was trained through a simulator's gradients.
        notes: what a reader should know. Each is also given as a warning.
    """

    challenge: str
    version: int
    agent: str
    groups: dict[str, Record]
    cases: list[Record]
    complete: bool
    knows_model: bool
    uses_gradients: bool
    notes: list[str]

    def __repr__(self) -> str:
        medians = ", ".join(f"{name}: {group['median']:z.1f}" for name, group in self.groups.items())
        return f"Standing({self.agent!r} on {self.challenge!r}, median scores {medians})"


def groups_of(cases: list[Record], pools: bool) -> dict[str, Record]:
    scores: dict[str, list[float]] = {}
    for case in cases:
        scores.setdefault(case["group"], []).append(case["score"])
    if pools:
        scores["all"] = [case["score"] for case in cases]
    shared = len(scores) - 1 if pools else 1  # cases of one plant, which are drawn again together
    return {name: _summary(np.reshape(own, (-1, shared if name == "all" else 1))) for name, own in scores.items()}


def _summary(scores: Array) -> Record:
    """From `scores: (plants, the cases of each)`."""
    drawn = scores[stream("challenge intervals").integers(len(scores), size=(_RESAMPLES, len(scores)))]
    record: Record = {"cases": scores.size}
    for name, statistic in {"median": _median, "worst_tenth": _worst_tenth}.items():
        ends = np.quantile(statistic(drawn.reshape(_RESAMPLES, -1)), [0.025, 0.975]).tolist()
        low, high = ends if len(scores) >= _FEWEST else (None, None)
        record |= {name: float(statistic(scores.ravel())), f"{name}_low": low, f"{name}_high": high}
    return record


def _median(scores: Array) -> Array:
    return np.median(scores, axis=-1)


def _worst_tenth(scores: Array) -> Array:
    """A case at the tail's edge is split."""
    count = scores.shape[-1]
    weights = np.clip(_TAIL * count - np.arange(count), 0, 1)
    return np.sort(scores) @ weights / weights.sum()
