import math
import re
from pathlib import Path

import pytest
from factor_tasks import random_factor_spec

import hydrogym
import oracle
from hydrogym.support.progress import silent
from oracle import refinement
from oracle.continuous import search
from oracle.solution import Effort


class Fivefold(refinement.Search):
    """On a clock of its own. The first round takes a second, and each would like five times the last."""

    growth, least, reserve = 5.0, 1.5, 1.0

    def __init__(self, time_limit, target):
        super().__init__(None, Effort(None, time_limit, None, silent, interruptible=True), 0)
        self.target, self.rounds = target, []

    def improve(self, growth):
        self.rounds.append(self.rounds[-1] * growth if self.rounds else 1)
        self.gap = 1 / self.rounds[-1]
        return self.rounds[-1]

    def conclude(self, hurried):
        solution = oracle.solve("martingale")
        return solution, self.gap * solution.upper_bound


@pytest.mark.parametrize(
    ("time_limit", "target", "rounds", "short"),
    [(5.5, 0, [1, 3.5], True), (20, 0, [1, 5, 13], True), (3, 0, [1], True), (100, 0.3, [1, 5], False)],
)
def test_a_round_that_would_not_fit_is_cut_to_the_time_that_is_left(time_limit, target, rounds, short, monkeypatch):
    found = Fivefold(time_limit, target)
    monkeypatch.setattr(refinement, "clock", lambda: sum(found.rounds))
    notes = refinement.refine(found).notes
    assert found.rounds == pytest.approx(rounds)
    assert any("the time limit allows no better" in note for note in notes) == short


def test_on_factors_a_round_that_is_cut_short_lies_between_two_whole_ones():
    task = hydrogym.load(random_factor_spec(0))
    found, knots = search.FactorSearch(task, Effort(0, math.inf, 2, silent, interruptible=False), 0), []
    for share in (1, 0.5, 1):
        found.improve(found.growth**share)
        knots.append(found.best.policy.surfaces[0].knots.shape[1])
    whole = [oracle.solve(task, resolution=n).policy.surfaces[0].knots.shape[1] for n in (1, 2)]
    assert whole[0] == knots[0] < knots[1] < knots[2] == whole[1]
    assert found.growth == 0


def test_few_files_of_the_oracle_know_the_timing():
    sources = Path(oracle.__file__).parent.rglob("*.py")
    knowing = [
        source.name for source in sources if re.search("inflow_first|level_last", source.read_text(encoding="utf-8"))
    ]
    assert 1 <= len(knowing) <= 5, knowing
