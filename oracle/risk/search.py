"""The searches on a chain under risk. They differ from the plain one in how they find their policy's value."""

import dataclasses
import math
from functools import partial

from hydrogym.information.chain import ChainInformation
from hydrogym.model.risk import on_a_thin_tail, sampled_measure
from hydrogym.simulation.replay import Replay, replay
from hydrogym.support.arrays import estimate
from hydrogym.support.compiled import clock
from hydrogym.task.task import Task
from oracle.fines.capping import ON_CHAINS, needs_caps
from oracle.markov.cautious_policy import CautiousPolicy
from oracle.markov.policy import MarkovPolicy
from oracle.markov.sddp.method import Sddp
from oracle.markov.search import ChainSearch
from oracle.risk.inner import InnerValue, why_no_inner_value
from oracle.solution import EXACT_NODES, Effort, Solution

_INNER_SHARE = 0.7  # of the time
_USEFUL_GAP = 0.2  # beyond which the cuts' policy is likely the better one, though nothing proves it


def why_not_on_a_chain(task: Task) -> str | None:
    system = task.system
    chain = task.information
    assert isinstance(chain, ChainInformation)
    if chain.hides_its_future and not system.counts_money:
        return "needs states that the manager can tell apart where their futures differ, since a belief cannot be split"
    if system.head or system.paper_rules or needs_caps(task, ON_CHAINS):
        return "does not cover head, paper rules or large fines"
    return None


def search_for(task: Task, effort: Effort, began: float) -> ChainSearch:
    return (TotalSearch if task.system.counts_money else PeriodSearch)(task, effort, began)


class TotalSearch(ChainSearch):
    """Drawn paths estimate the measure, and the value function takes the luck out of their utilities."""

    more_paths = 4  # since few of them fall into the tail

    def _on_drawn_paths(self, policy: MarkovPolicy, played: Replay) -> tuple[float, float]:
        assert isinstance(policy, CautiousPolicy)
        assert self.task.system.risk
        return sampled_measure(self.task.system.risk, played.paid_returns(), partial(policy.luck, played))

    def conclude(self, hurried: bool) -> tuple[Solution, float]:
        solution, gap = super().conclude(hurried)
        played = self.last_played
        if played.course.is_whole_tree:
            return dataclasses.replace(solution, _mean=(played.value, 0.0)), gap
        assert self.task.system.risk
        notes = (*solution.notes, *on_a_thin_tail(self.task.system.risk, played.course.tree.roots))
        return dataclasses.replace(solution, _mean=estimate(played.path_returns()), notes=notes), gap


class PeriodSearch(ChainSearch):
    """On a small tree the policy's measure is exact. Otherwise an inner approximation may give a floor under it."""

    def __init__(self, task: Task, effort: Effort, began: float) -> None:
        super().__init__(task, effort, began)
        self.is_exact = not self.chain.tree_exceeds(EXACT_NODES)
        self.no_inner_value = why_no_inner_value(self.policy.task)

    def seconds_left(self) -> float:
        """For the cuts."""
        has_inner_value = not self.is_exact and not self.no_inner_value
        return super().seconds_left() - has_inner_value * _INNER_SHARE * self.effort.time_limit

    def _estimate(self, policy: MarkovPolicy, paths: int, purpose: str) -> tuple[float, float, Replay]:
        if not self.is_exact:
            return super()._estimate(policy, paths, purpose)
        played = replay(self.chain.course, policy)
        return played.measure, 0.0, played

    def _check(self) -> None:
        if self.is_exact:
            super()._check()
            return
        fall = self.checked_bound - self.policy.upper_bound
        self.stalls = 0 if fall > max(self.target / 10, 1e-10) * abs(self.bound) else self.stalls + 1
        self.checked_bound = self.policy.upper_bound

    def conclude(self, hurried: bool) -> tuple[Solution, float]:
        if self.is_exact:
            solution, gap = super().conclude(hurried)
            return dataclasses.replace(solution, _mean=(self.last_played.value, 0.0)), gap
        value, note = self._certified_value(hurried)
        by_the_mean, _ = super().conclude(hurried)
        solution = dataclasses.replace(
            by_the_mean,
            value=value,
            stderr=0.0,
            notes=(note, *by_the_mean.notes),
            _mean=(by_the_mean.value, by_the_mean.stderr),
        )
        return solution, solution.upper_bound - value

    def _certified_value(self, hurried: bool) -> tuple[float, str]:
        """The policy is changed to the one that is sure to reach it."""
        unknown = "there is only a bound, and no value: drawn paths do not estimate risk by the period"
        if self.no_inner_value or hurried:
            return math.nan, unknown + ("" if hurried else f", and an inner approximation {self.no_inner_value}")
        (part,) = self.best.parts
        assert isinstance(part, Sddp)
        inner = InnerValue(part)
        deadline = self.began + self.effort.time_limit - self.reserve
        while inner.improve(deadline - clock()) and self.bound - inner.value > self.target * abs(self.bound):
            self.status = f"bound {self.bound:.7g}, at least {inner.value:.7g}"
            self.report()
        if self.bound - inner.value > _USEFUL_GAP * abs(self.bound):
            floor = f". The optimum is at least {inner.value:.8g}" if inner.value > -math.inf else ""
            return math.nan, f"{unknown}, and in the time limit an inner approximation stayed too loose{floor}"
        self.short_of_time = True
        inner.take_over()
        return (
            inner.value,
            "the oracle's value is a certain lower limit on its policy's measure, by an inner approximation",
        )
