"""Bend a heuristic's flows to the operating rules, without a solver.

Minimum flows come first, then the lowest levels, then the highest. Levels are steered by rule curves, which look
ahead: the lower one holds what later minimums need if every inflow is the least it can be, and the upper one leaves
room for the expected inflow where the outlets cannot pass it. Ramps come last, and a flow that may fall only slowly is
kept low enough for its lakes to last while it does.
"""

import numpy as np

from agents.baselines.release import Release, ways_of
from hydrogym.information.knowledge import Knowledge
from hydrogym.model.system import System
from hydrogym.support.arrays import Array


class Compliance:
    """Its arrays have the batch as their last axis, as in `Release`."""

    def __init__(self, system: System, least_inflow: Array, mean_inflow: Array) -> None:
        """Both inflows are (T - 1, reservoirs)."""
        self.system = system
        self.ways = ways_of(system)
        self.least_inflow = least_inflow
        self.lower = _lower_curve(system, least_inflow)
        self.upper = np.maximum(_upper_curve(system, mean_inflow), system.operating.min_level)

    def __call__(self, knowledge: Knowledge, wanted: Array) -> Array:
        system = self.system
        stage = knowledge.time - 1
        flow = np.minimum(wanted, system.open_flow[stage, :, None], order="C")
        for covered, most in zip(system.shared, system.open_shared_flow[stage], strict=True):
            flow[covered > 0] *= np.minimum(most / np.maximum(covered @ flow, 1e-300), 1)
        volume = with_arrivals = knowledge.volume.T.copy()
        coming_later: Array | float = 0.0
        if not system.state.is_levels_alone:
            with_arrivals = volume + system.state.arriving(knowledge.state).T
            coming_later = system.state.water_by_lake(knowledge.state).T - with_arrivals
        if system.inflow_first:
            at_hand = surely = likely = with_arrivals + knowledge.inflow.T
        else:
            at_hand = volume
            surely = with_arrivals + self.least_inflow[stage, :, None]
            likely = with_arrivals + knowledge.expected_inflow.T
        release = Release(self.ways, stage, flow)
        minimums = (system.operating.covers, system.operating.min_flow[stage, :, None].repeat(len(knowledge), axis=1))
        spare = surely - self.lower[stage + 1, :, None]
        release.hold_back(at_hand, spare)
        kept = spare + coming_later
        self._leave_water_to_ramp_down(release, stage, kept)
        release.raise_to(*minimums, at_hand, spare)
        release.raise_to(*minimums, at_hand, at_hand)  # even at the cost of a level
        release.refill(system.routes, kept, at_hand, spare)
        surplus = likely - self.upper[stage + 1, :, None]
        release.let_out(surplus, pays_to_let_out(system, stage, knowledge.selling_price, system.takes_price))
        release.spare_those_below(surplus)
        unlimited = at_hand + np.inf
        if system.ramps:
            last = knowledge.state[:, system.last_flows].T
            max_rise, max_fall = system.ramps.limits[stage, :, :, None]
            for covers, most in zip(system.ramps.covers, last + max_rise, strict=True):
                release.cut_to(covers, most)
        release.hold_back(at_hand, unlimited)  # or the simulator would cut needed and spare flows alike
        if system.ramps:
            release.raise_to(system.ramps.covers, last - max_fall, at_hand, unlimited)
        release.raise_to(*minimums, at_hand, unlimited)
        return flow

    def _leave_water_to_ramp_down(self, release: Release, stage: int, spare: Array) -> None:
        """A flow of x above the least inflow, which then falls by f a period, takes x² / 2f + x / 2 from store."""
        system = self.system
        if not system.ramps or stage + 1 == len(self.least_inflow):
            return
        _, max_fall = system.ramps.limits[stage + 1]
        for covers, fall in zip(system.ramps.covers, max_fall, strict=True):
            if fall == np.inf:
                continue
            lakes = np.unique(system.source[covers > 0])
            steady = self.least_inflow[stage:, lakes].sum(axis=1).min()
            from_above = np.maximum(system.routes[lakes], 0).sum(axis=0) @ release.flow
            water = np.maximum(spare[lakes].sum(axis=0) + from_above - steady, 0)
            periods_left = len(self.least_inflow) - stage
            lasting = np.maximum(np.sqrt(2 * fall * water + fall**2 / 4) - fall / 2, water / periods_left)
            release.cut_to(covers, max(steady, 0) + lasting)


def pays_to_let_out(system: System, stage: int, price: Array, is_paid: Array | bool) -> Array:
    """(waterways, batch): 1 where a flow loses no more than spilling would. That is so at every usual price."""
    paid_energy = is_paid * system.paid_energy[stage]
    if price.min() >= 0 and paid_energy.min() >= 0:
        return np.ones((len(paid_energy), len(price)))
    return 1.0 * (price.T[system.source] * paid_energy[:, None] >= -system.spill_cost[system.source, None])


def _lower_curve(system: System, inflow: Array) -> Array:
    """(T, reservoirs). What a reservoir cannot hold for itself, it asks of those that feed it."""
    rules = system.operating
    shares = rules.covers * system.max_flow  # a minimum over several lakes' waterways is shared by their size
    shares = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
    leaves = np.eye(len(system.reservoirs))[system.source]
    asked = np.minimum(rules.min_flow @ shares, system.open_flow) @ leaves  # (T - 1, reservoirs)
    curve = np.array(rules.min_level)
    for i in system.order[::-1]:
        feeding = system.open_flow * ((system.target == i) & (system.energy >= 0))
        for t in reversed(range(len(inflow))):
            needed = max(curve[t + 1, i] + asked[t, i] - inflow[t, i], 0 if system.inflow_first else asked[t, i])
            most = rules.max_level[t, i] if t else system.initial[i]
            curve[t, i] = np.clip(needed, min(curve[t, i], most), most)
            if needed > most and feeding[t].any():
                asked[t] += min((needed - most) / feeding[t].sum(), 1) * feeding[t] @ leaves
    return curve


def _upper_curve(system: System, inflow: Array) -> Array:
    outlets = (system.open_flow * (system.energy >= 0)) @ np.eye(len(system.reservoirs))[system.source]
    curve = np.array(system.operating.max_level)
    for t in reversed(range(len(inflow))):
        curve[t] = np.clip(curve[t + 1] + outlets[t] - inflow[t], 0, curve[t])
    return curve
