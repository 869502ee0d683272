"""What real figures say about a chain whose states show other ones."""

from collections.abc import Sequence

import numpy as np

from hydrogym.information.base import Inferred
from hydrogym.information.lagged import LaggedInformation
from hydrogym.information.real.ladders import Ladders
from hydrogym.information.real.shares import AFRESH, shares_of
from hydrogym.model.process import MarkovChain, marginals, transition_at
from hydrogym.model.state.lags import Lags
from hydrogym.support.arrays import Array


def filter_states(chain: MarkovChain, start: Array, shown: Array, groups: Sequence[slice], real: Array) -> Array:
    """(stages, paths, states): the belief after each stage of `real: (stages, paths, series)`, where NaN is unknown.

    `shown: (states, stages, series)` has the states' own figures, and `groups` the columns of each kind.
    """
    ladders = Ladders.of(chain, shown, groups)
    beliefs = np.zeros((*real.shape[:2], len(start)))
    earlier = np.tile(start, (real.shape[1], 1))
    transition = np.eye(len(start))
    prior = start
    for stage, figures in enumerate(real):
        known = np.isfinite(figures)
        figures = np.where(known, figures, 0)
        for pattern in {row.tobytes(): row for row in known}.values():
            (paths,) = np.nonzero((known == pattern).all(axis=1))
            model = np.where(pattern, shown[:, stage], 0)
            if ladders is not None:
                between = paths[~_is_on_a_state(model[prior > 0], figures[paths])]
                found = ladders.beliefs(earlier[between], transition, prior, shown[:, stage], real[stage, between])
                if found is not None:
                    beliefs[stage, between] = found
                    paths = np.setdiff1d(paths, between, assume_unique=True)
            if len(paths):
                beliefs[stage, paths] = _by_shares(earlier[paths] @ transition, prior, model, groups, figures[paths])
        earlier = beliefs[stage]
        transition = transition_at(chain, stage)
        prior = prior @ transition
    return beliefs


def _is_on_a_state(model: Array, real: Array) -> Array:
    """(paths,): whether some state has just these figures. They then show all that the chain itself would."""
    return (np.abs(real[:, None] - model) <= 1e-10 * np.abs(model)).all(axis=2).any(axis=1)


def _by_shares(predicted: Array, prior: Array, model: Array, groups: Sequence[slice], real: Array) -> Array:
    """The figures say how likely each set of states that look alike is, and the past says which of them it is."""
    (possible,) = np.nonzero(prior)
    chances = predicted[:, possible] + AFRESH * prior[possible]
    share, alike = shares_of(model[possible], groups, real)
    mass = chances @ np.eye(share.shape[1])[alike]
    beliefs = np.zeros(predicted.shape)
    beliefs[:, possible] = chances / mass[:, alike] * share[:, alike]
    return beliefs


def infer_with_lags(chain: LaggedInformation, real: Array, earlier: int) -> Inferred:
    """The first `earlier` stages of `real` lie before the start, and count only as the memory.

    What a state would give depends on a path's earlier inflows, so each path is filtered on its own. Where one of
    those is missing, the next inflow only hints at the state, and cannot overrule what the other figures show.
    """
    lags = chain.lags
    groups = chain.shown_groups()
    inflows = groups[1]
    before = np.tile(lags.before, (real.shape[1], 1))
    for entry in np.flatnonzero(lags.age < earlier).tolist():
        known = real[earlier - 1 - lags.age[entry], :, inflows.start + lags.river[entry]]
        before[:, entry] = np.where(np.isnan(known), before[:, entry], known)
    real = real[earlier:]
    is_missing = np.isnan(real[:, :, inflows])
    sure = real.copy()
    for entry, (river, age) in enumerate(zip(lags.river, lags.age, strict=True)):
        follows_a_gap = is_missing[: max(len(real) - 1 - age, 0), :, river, None] & lags.follows[:, entry]
        sure[1 + age :, :, inflows][follows_a_gap] = np.nan

    start = chain.process.start
    usual = np.broadcast_to(marginals(chain.process).T[: len(real), None], (*real.shape[:2], len(start)))
    _, offered = _remembering(lags, before, usual, real[:, :, inflows])
    shown = chain.shown[:, : len(real)].copy()
    belief = np.empty(usual.shape)
    for path in range(real.shape[1]):
        shown[:, :, inflows] = offered[:, path].swapaxes(0, 1)
        both = np.stack([real[:, path], sure[:, path]], axis=1)
        hinted, proved = filter_states(chain.process, start, shown, groups, both).swapaxes(0, 1)
        weight = np.where(proved > AFRESH**0.5, hinted, 0) + AFRESH**2 * proved
        belief[:, path] = weight / weight.sum(axis=1, keepdims=True)

    remembered, _ = _remembering(lags, before, belief, real[:, :, inflows])
    taken = np.einsum("tps,stc->tpc", belief, shown)
    taken[:, :, inflows] = remembered[:, :, : lags.rivers]
    return Inferred(belief, belief, taken, remembered)


def _remembering(lags: Lags, before: Array, chances: Array, inflow: Array) -> tuple[Array, Array]:
    """The memory at each stage, and the inflows `(stages, paths, states, rivers)` that the states would give there.

    Their mean by `chances: (stages, paths, states)` stands in where the real `inflow` is NaN.
    """
    remembered = [before]
    offered = []
    for stage, (chance, real) in enumerate(zip(chances, inflow, strict=True)):
        offered.append(lags.offset[:, stage] + np.einsum("sre,pe->psr", lags.weights[:, stage], remembered[-1]))
        latest = np.where(np.isnan(real), np.einsum("ps,psr->pr", chance, offered[-1]), real)
        remembered.append(lags.aged(latest, remembered[-1]))
    return np.array(remembered[1:]), np.array(offered)
