"""From one water value for each lake to flows, by what an observation shows and no more.

    share    a sigmoid of the waterway's margin, which `hydrogym.simulation.actions.margins` defines
    must     what minimum flows need, and what would overflow if the better waterways ran full
    may      what the lake can give above its minimum level, after the better waterways
    flow     must + share x (may - must), and then moved into the window that each ramp allows

So the action has an effect wherever there is a choice. The same code runs on NumPy arrays and on torch tensors.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hydrogym.model.system import System
from hydrogym.simulation.actions.margins import Linear, margins_of, shown, unscaling
from hydrogym.simulation.seasons import usual_figures
from hydrogym.support.arrays import Array
from hydrogym.task.task import Task

ACTION_LIMIT = 3.0  # spreads. Being other than 1, it also tells a model of water values from one of flows
_SHARPNESS = 4.0  # for learners that follow no gradient through the sigmoids, and lose by their softness
# Shares of the worth of water, above which the cost of a minimum or a ramp is enough for it to be kept.
_KEPT_LEVEL, _KEPT_FLOW = 0.25, 0.1


class _Ramp(NamedTuple):
    covers: Any  # (waterways,)
    lowest: Linear  # the least summed flow, and the most
    highest: Linear
    better: Any  # (waterways, waterways): 1 where both are covered, and the first is the better way


class Dispatch:
    """`xp` is NumPy or torch, and `array` makes one of its arrays. Figures are by waterway."""

    def __init__(self, task: Task, observation: str, xp: Any = np, array: Callable[[Array], Any] = np.array) -> None:
        system = self.system = task.system
        self.layout = task.information.observer.layout(observation)
        self._xp = None if xp is np else xp  # a module cannot be pickled
        margins = margins_of(task, self.layout, has_belief=observation == "belief")
        self.by_action = array(margins.by_action)
        self.by_observation = margins.by_observation.converted(array)
        self.over_spilling = margins.over_spilling.converted(array)
        self.lean = array(margins.lean)
        self.in_market = array(1.0 * margins.in_market) if system.market else None

        # A gate may be huge, so it must not leak as a sigmoid's tail would. Its sigmoid starts below 0.
        tail = np.where(system.energy == 0, 0.1, 0.0)
        self.half_range = array(0.5 + tail)
        self.middle = array(0.5 - tail)

        is_downhill = system.energy >= 0
        rank = np.argsort(np.argsort(-np.where(is_downhill, system.paid_energy.mean(axis=0), -np.inf), kind="stable"))
        are_siblings = system.source[:, None] == system.source
        is_better = are_siblings & (rank[:, None] < rank)
        is_worse = are_siblings & (rank[:, None] > rank)
        least = _forced_flows(system, rank, _KEPT_FLOW * margins.water_worth)
        self.better = array(1.0 * is_better)
        self.worse = array(1.0 * is_worse)
        self.downhill = array(1.0 * is_downhill)
        self.most = array(system.open_flow)
        self.least = array(least)
        self.shared = list(zip(array(system.shared), system.open_shared_flow.T.tolist(), strict=True))

        leaves = np.eye(len(system.reservoirs))[:, system.source]
        surplus, spare = self._water_of_lakes(task, observation == "belief", margins.water_worth)
        promised = least @ is_worse  # a better waterway must leave this, or the simulator would cut both
        self.surplus = Linear(surplus.weights @ leaves, surplus.constant @ leaves).converted(array)
        self.spare = Linear(spare.weights @ leaves, spare.constant @ leaves - promised).converted(array)
        self.arrivals = array(np.maximum(system.balance, 0).T @ leaves)
        self.ramps = self._kept_ramps(rank, _KEPT_FLOW * margins.water_worth, array)
        self.has_negative_pay = task.process.price.min() < 0 or system.paid_energy[:, is_downhill].min(initial=0) < 0

    def _kept_ramps(self, rank: Array, least_cost: float, array: Callable[[Array], Any]) -> list[_Ramp]:
        system = self.system
        if not system.ramps:
            return []
        kept = []
        for ramp in np.flatnonzero(system.ramps.cost > least_cost):
            covers = system.ramps.covers[ramp]
            entry = system.last_flows[[ramp]]
            last, last_centre = unscaling(self.layout, self.layout.state[entry])
            max_rise, max_fall = np.hsplit(np.minimum(system.ramps.limits[:, :, ramp], system.state.high[entry]), 2)
            kept.append(
                _Ramp(
                    covers=array(covers),
                    lowest=Linear(last, last_centre - max_fall).converted(array),
                    highest=Linear(last, last_centre + max_rise).converted(array),
                    better=array(np.outer(covers, covers) * (rank[:, None] < rank)),
                )
            )
        return kept

    def _water_of_lakes(self, task: Task, has_belief: bool, water_worth: float) -> tuple[Linear, Linear]:
        """Before any flow: what each would have above its highest level, and what it has at hand above its minimum."""
        system = self.system
        rules = system.operating
        lakes = len(system.reservoirs)
        state, state_centre = unscaling(self.layout, self.layout.state)
        if system.inflow_first or has_belief:
            inflow, inflow_centre = shown(self.layout, "inflow" if system.inflow_first else "expected_inflow", lakes)
        else:
            inflow = np.zeros((len(state), lakes))
            inflow_centre = usual_figures(task).inflow
        with_arrivals = system.state.keeps[:lakes].T
        likely = Linear(state @ with_arrivals + inflow, state_centre @ with_arrivals + inflow_centre)
        at_hand = likely if system.inflow_first else Linear(state[:, :lakes], state_centre[:lakes])
        kept = rules.min_level[1:] * (rules.min_level_cost > _KEPT_LEVEL * water_worth)
        surplus = Linear(likely.weights, likely.constant - rules.max_level[1:])
        return surplus, Linear(at_hand.weights, at_hand.constant - kept)

    def __call__(self, stage: Any, observation: Any, action: Any, sharpness: Any = _SHARPNESS) -> Any:
        """(batch, waterways). `stage` is one for all rows, and `sharpness` steepens the sigmoids.

        An action with one entry more than there are lakes ends in the logarithm of its own sharpness.
        """
        xp = self._xp or np
        system = self.system
        most = self.most[stage]
        least = self.least[stage]
        if action.shape[-1] > len(system.reservoirs):
            sharpness = xp.exp(action[:, -1:])
            action = action[:, :-1]
        margin = action @ self.by_action + self.by_observation.at(stage, observation)
        share = (xp.tanh(margin * sharpness + self.lean) * self.half_range + self.middle).clip(min=0)
        wanted = self._within_shared_limits(stage, least + share * (most - least))

        outlets = self._outlets(stage, observation, wanted)
        surplus = self.surplus.at(stage, observation) - outlets @ self.better - wanted @ self.worse
        spare = self.spare.at(stage, observation) - wanted @ self.better
        flows = wanted
        for _ in range(system.depth):  # each round settles the lakes one step further down
            arriving = flows @ self.arrivals if len(system.reservoirs) > 1 else 0
            must = xp.maximum(xp.minimum(surplus + arriving, outlets), least)
            may = xp.minimum(most, spare + arriving if system.inflow_first else spare)
            flows = must + share * (may - must).clip(min=0)
            if self.in_market is not None:  # there the flow that is wanted varies less than the water at hand
                flows = flows + self.in_market * (xp.maximum(must, xp.minimum(wanted, may)) - flows)
            for ramp in self.ramps:
                flows = self._within_ramp(ramp, stage, observation, flows, may)
        return self._within_shared_limits(stage, flows)

    def _within_ramp(self, ramp: _Ramp, stage: Any, observation: Any, flows: Any, may: Any) -> Any:
        """A sum that is too low is raised by the best ways first, and one that is too high is cut by the worst."""
        xp = self._xp or np
        total = (flows @ ramp.covers)[:, None]
        room = (may - flows).clip(min=0) * ramp.covers
        missing = ramp.lowest.at(stage, observation) - total - room @ ramp.better
        unforced = (flows - self.least[stage]).clip(min=0) * ramp.covers
        excess = total - ramp.highest.at(stage, observation) - unforced @ ramp.better.T
        return flows + xp.minimum(missing.clip(min=0), room) - xp.minimum(excess.clip(min=0), unforced)

    def _outlets(self, stage: Any, observation: Any, wanted: Any) -> Any:
        """The most that each would pass against overflow. That is never less than what is wanted of it."""
        xp = self._xp or np
        outlets = self.most[stage] * self.downhill
        if self.has_negative_pay:
            outlets = outlets * (self.over_spilling.at(stage, observation) >= 0)
        for covered, limit in self.shared:
            room = (limit[stage] - wanted @ covered)[:, None]
            outlets = xp.minimum(outlets, wanted + room * covered + outlets * (1 - covered))
        has_pumps = (self.system.energy < 0).any()
        if self.shared or self.has_negative_pay or has_pumps:
            outlets = xp.maximum(outlets, wanted)
        return outlets

    def _within_shared_limits(self, stage: Any, flows: Any) -> Any:
        """What is above the forced flows shrinks by one factor."""
        least = self.least[stage]
        for covered, limit in self.shared:
            free = (flows - least) * covered
            room = max(limit[stage] - float(least @ covered), 1e-12)
            flows = flows - free * (1 - room / free.sum(1).clip(min=room))[:, None]
        return flows


def _forced_flows(system: System, rank: Array, least_cost: float) -> Array:
    """(T - 1, waterways): what meets each minimum flow that costs enough to matter, by the best ways first."""
    rules = system.operating
    forced = np.zeros(system.open_flow.shape)
    for m in np.argsort(rules.covers.sum(axis=1)):
        if rules.min_flow_cost[m] <= least_cost:
            continue
        for k in np.argsort(rank):
            missing = (rules.min_flow[:, m] - forced @ rules.covers[m]) * rules.covers[m, k]
            forced[:, k] += missing.clip(0, system.open_flow[:, k] - forced[:, k])
    return forced
