"""Coupled dams on a tree: a primal-dual interior-point method, run until its certificate closes."""

from typing import NamedTuple

import numpy as np

from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import Repeated
from hydrogym.support.threads import in_parallel
from oracle.lp.certificate import certificate
from oracle.lp.plan import Plan, SolverError, scaled
from oracle.tree import riccati
from oracle.tree.blocks import BlockProgram, lay_out
from oracle.tree.riccati import GAP, LANES, TALLY, WORST, Pace


class _Attempt(NamedTuple):
    pace: Pace
    iterations: int  # at most
    least_branch: float = 0.0  # the least chance that the barrier gives a branch
    brisk: Pace | None = None  # while the gap is larger than what held-up steps have left


_BOLD = Pace(step=1.0, floor=0.1, common=0.07, own=0.25, caution=2.0, first=0.3)
# Each follows if the one before it fails. A brisk pace can stall beside a reservoir as vast as a sea.
# The last also copes with a rare branch that binds a common decision under paper rules, where the multiplier, given
# that the branch is reached, is as large as the branch is rare.
_ATTEMPTS = [
    _Attempt(_BOLD, iterations=100, brisk=_BOLD._replace(own=0.17, memory=0.2)),
    _Attempt(_BOLD, iterations=100),
    _Attempt(Pace(step=0.5, floor=0.3, common=0.25, own=0.5, caution=4.0), iterations=400, least_branch=0.02),
]
# Separate paths that are wanted only roughly can go faster still.
_HASTY = _Attempt(Pace(step=0.9, floor=0.035, common=0.07, own=0.01, caution=0.05), iterations=40)
GAP_WANTED = 5e-8
_STEEPEST = 128.0  # the multipliers start near 1, and must be able to reach any fine
_BACKWARD, _FORWARD = Repeated(riccati.backward, fastmath=True), Repeated(riccati.forward, fastmath=True)


def solve_coupled(system: System, tree: Tree, soft: bool = False, gap: float = GAP_WANTED) -> Plan:
    stage, tree, water, price = scaled(system, tree, soft, _STEEPEST)
    weighed = tree.discounted(stage.discount)
    attempts = [_HASTY, *_ATTEMPTS] if gap > GAP_WANTED else _ATTEMPTS
    for attempt in attempts:
        if plan := _converge(lay_out(stage, weighed, attempt.least_branch, attempt.pace.first), tree, attempt, gap):
            return plan.unscaled(water, price)
    raise SolverError("the interior-point method did not converge")


def _converge(program: BlockProgram, tree: Tree, attempt: _Attempt, wanted: float) -> Plan | None:
    rows = float(program.links.chance.sum(axis=1) @ program.patterns.sizes[program.links.blocks[:, 0], 0])
    stage = program.stage
    spills = np.isinf(stage.high[0, stage.spill]).all()
    pace = brisk = attempt.brisk or attempt.pace
    last = None
    target = 2 * pace.common * pace.first
    for _ in range(attempt.iterations):
        tally = _sweep(program, pace, last, target)
        if last is None:
            last = target
            target = pace.common * pace.first
            continue
        gap, infeasibility, objective = tally[:, GAP:WORST].reshape(len(tally), -1, LANES).sum(axis=(0, 2)).tolist()
        objective += program.constant
        allowed = wanted * max(abs(objective), 1e-3)
        if not gap + infeasibility < 1e30:
            return None
        # The simulator cuts a flow that is slightly too large, but under paper rules a flood ends the episode.
        safe = spills or tally[:, WORST:].max() <= 1e-8
        if gap + infeasibility <= allowed and safe:
            if wanted > GAP_WANTED:
                return Plan(program.flows(), np.zeros((len(stage.name), tree.nodes)), objective)
            net = program.net_multipliers()
            if abs(certificate(stage, tree, net).upper_bound - objective) <= allowed:
                return Plan(program.flows(), net, objective)
        pace = brisk if infeasibility < gap else attempt.pace
        last = target
        target = max(pace.common * gap, allowed / 1000) / rows
    return None


def _sweep(program: BlockProgram, pace: Pace, last: float | None, target: float) -> Array:
    """Take the step that was prepared for the target `last`, and prepare one for `target`.

    Each share does both while it is in the cache, which is why a target is set one iteration ahead.
    """
    problem = (program.patterns, program.links, program.iterate)

    def step(blocks: Array) -> Array:
        tally = np.zeros(TALLY)
        if last is not None:
            _FORWARD.call(*problem, blocks, tally, last, pace)
        return tally

    def prepare(blocks: Array) -> None:
        _BACKWARD.call(*problem, blocks, np.empty((len(program.links.upward) + 2, LANES)), target)

    def both(blocks: Array) -> Array:
        tally = step(blocks)
        prepare(blocks)
        return tally

    tallies = [step(program.trunk), *in_parallel(both, program.shares)]
    prepare(program.trunk)
    return np.array(tallies)
