"""Bend a heuristic's flows to the operating rules, without a solver.

Minimum flows come first, then the lowest levels, then the highest. Levels are steered by rule curves, which look
ahead: the lower one holds what later minimums need if every inflow is the least it can be, and the upper one leaves
room for the expected inflow where the outlets cannot pass it. Ramps come last, and a flow that may fall only slowly is
kept low enough for its lakes to last while it does.
"""

import numpy as np

from hydrogym.information.knowledge import Knowledge
from hydrogym.model.system import System
from hydrogym.support.arrays import Array


class Release:
    """One period's `flow: (batch, waterways)`, raised and cut in place within availability and the shared limits."""

    def __init__(self, system: System, stage: int, flow: Array, steady: bool = False) -> None:
        """Flows that are `steady` bring a lake as much in each period as they take, whatever their travel time."""
        self.balance = system.routes if steady else system.balance
        self.system = system
        self.flow = flow
        self.most = system.open_flow[stage]
        self.most_shared = system.open_shared_flow[stage]
        self.least = system.operating.min_flow[stage]
        self.best_first = np.argsort(-system.paid_energy[stage], kind="stable")

    def _ways(self, chosen: Array) -> Array:
        return self.best_first[chosen[self.best_first]]

    def _room(self, k: int) -> Array:
        room = self.most[k] - self.flow[:, k]
        system = self.system
        for limit in np.flatnonzero(system.shared[:, k]):
            room = np.minimum(room, self.most_shared[limit] - self.flow @ system.shared[limit])
        return np.maximum(room, 0)

    def _after(self, water: Array, i: int) -> Array:
        return water[:, i] + self.flow @ self.balance[i]

    def let_out(self, surplus: Array, usable: Array) -> None:
        """Have each reservoir shed its `surplus: (batch, reservoirs)` and what reaches it, by the best ways first."""
        system = self.system
        for i in system.order:
            for k in self._ways((system.source == i) & (system.energy >= 0)):
                self.flow[:, k] += np.clip(self._after(surplus, i), 0, self._room(k)) * usable[:, k]

    def hold_back(self, at_hand: Array, spare: Array) -> None:
        """Cut releases, the worst first, to the water `at_hand` and to what each reservoir can `spare`."""
        system = self.system
        for i in system.order:
            for k in self._ways(system.source == i)[::-1]:
                self.flow[:, k] -= np.clip(-self._free(at_hand, spare, i), 0, self.flow[:, k])

    def _free(self, at_hand: Array, spare: Array, i: int) -> Array:
        return np.minimum(at_hand[:, i] - self.flow @ self.system.draw[i], self._after(spare, i))

    def meet_minimums(self, at_hand: Array, spare: Array) -> None:
        for covers, least in zip(self.system.operating.covers, self.least, strict=True):
            self.raise_to(covers, least, at_hand, spare)

    def raise_to(self, covers: Array, least: Array, at_hand: Array, spare: Array) -> None:
        """Raise a sum of flows, by the best ways first."""
        system = self.system
        for k in self._ways(covers > 0):
            if (self.flow @ covers >= least).all():
                break
            wanted = np.clip(least - self.flow @ covers, 0, self._room(k))
            i = system.source[k]
            if wanted.any() and system.inflow_first:
                self.fetch(i, wanted - self._free(at_hand, spare, i), at_hand, spare)
            self.flow[:, k] += np.clip(self._free(at_hand, spare, i), 0, np.minimum(wanted, self._room(k)))

    def cut_to(self, covers: Array, most: Array) -> None:
        """Cut a sum of flows, by the worst ways first."""
        for k in self._ways(covers > 0)[::-1]:
            self.flow[:, k] -= np.clip(self.flow @ covers - most, 0, self.flow[:, k])

    def fetch(self, i: int, amount: Array, at_hand: Array, spare: Array, path: tuple[int, ...] = ()) -> None:
        """Bring `amount` into reservoir `i`, from what those above it can spare."""
        if amount.max() <= 0:
            return
        system = self.system
        feeding = (system.target == i) & (system.energy >= 0)
        for j in dict.fromkeys(system.source[self._ways(feeding)].tolist()):
            if amount.max() <= 0 or j in path:
                continue
            ways = self._ways(feeding & (system.source == j))
            passable = np.minimum(amount, sum(map(self._room, ways)))
            self.fetch(j, passable - self._free(at_hand, spare, j), at_hand, spare, (*path, i))
            for k in ways:
                more = np.clip(np.minimum(amount, self._free(at_hand, spare, j)), 0, self._room(k))
                self.flow[:, k] += more
                amount = amount - more

    def spare_those_below(self, surplus: Array) -> None:
        """Cut what would overflow further down, as far as its source has room and no minimum flow needs it."""
        system = self.system
        for i in system.order[::-1]:
            for k in self._ways(system.target == i)[::-1]:
                less = np.minimum(self._after(surplus, i), -self._after(surplus, system.source[k]))
                for m in np.flatnonzero(system.operating.covers[:, k]):
                    less = np.minimum(less, self.flow @ system.operating.covers[m] - self.least[m])
                self.flow[:, k] -= np.clip(less, 0, self.flow[:, k])


class Compliance:
    def __init__(self, system: System, least_inflow: Array, mean_inflow: Array) -> None:
        """Both inflows are (T - 1, reservoirs)."""
        self.system = system
        self.least_inflow = least_inflow
        self.lower = _lower_curve(system, least_inflow)
        self.upper = _upper_curve(system, mean_inflow)

    def __call__(self, knowledge: Knowledge, wanted: Array) -> Array:
        system = self.system
        stage = knowledge.time - 1
        volume = knowledge.volume
        flow = np.minimum(wanted, system.open_flow[stage])
        for covered, most in zip(system.shared, system.open_shared_flow[stage], strict=True):
            flow *= np.where(covered > 0, np.minimum(most / np.maximum(flow @ covered, 1e-300), 1)[:, None], 1)
        with_arrivals = volume + system.state.arriving(knowledge.state)
        if system.inflow_first:
            at_hand = surely = likely = with_arrivals + knowledge.inflow
        else:
            at_hand = volume
            surely = with_arrivals + self.least_inflow[stage]
            likely = with_arrivals + knowledge.expected_inflow
        coming_later = system.state.water_by_lake(knowledge.state) - with_arrivals
        release = Release(system, stage, flow)
        spare = surely - self.lower[stage + 1]
        release.hold_back(at_hand, spare)
        self._leave_water_to_ramp_down(release, stage, spare + coming_later)
        release.meet_minimums(at_hand, spare)
        release.meet_minimums(at_hand, at_hand)  # even at the cost of a level
        for i in system.order[::-1]:
            release.fetch(i, -(spare[:, i] + coming_later[:, i] + flow @ system.routes[i]), at_hand, spare)
        surplus = likely - np.maximum(self.upper, system.operating.min_level)[stage + 1]
        paying = system.unit_earnings(stage, knowledge.selling_price) >= -system.spill_cost[system.source]
        release.let_out(surplus, paying)
        release.spare_those_below(surplus)
        unlimited = at_hand + np.inf
        windows = _ramp_windows(system, stage, knowledge.state)
        for covers, _, most in windows:
            release.cut_to(covers, most)
        release.hold_back(at_hand, unlimited)  # or the simulator would cut needed and spare flows alike
        for covers, least, _ in windows:
            release.raise_to(covers, least, at_hand, unlimited)
        release.meet_minimums(at_hand, unlimited)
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
            from_above = release.flow @ np.maximum(system.routes[lakes], 0).sum(axis=0)
            water = np.maximum(spare[:, lakes].sum(axis=1) + from_above - steady, 0)
            periods_left = len(self.least_inflow) - stage
            lasting = np.maximum(np.sqrt(2 * fall * water + fall**2 / 4) - fall / 2, water / periods_left)
            release.cut_to(covers, max(steady, 0) + lasting)


def _ramp_windows(system: System, stage: int, state: Array) -> list[tuple[Array, Array, Array]]:
    """For each ramp: the waterways that it covers, and the least and the most that they may pass, as (batch,)."""
    if not system.ramps:
        return []
    last = state[:, system.last_flows]
    max_rise, max_fall = system.ramps.limits[stage]
    return list(zip(system.ramps.covers, (last - max_fall).T, (last + max_rise).T, strict=True))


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
