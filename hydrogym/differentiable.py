"""The simulator in torch, batched, for gradient methods. Needs the `rl` extra.

This is a second statement of `hydrogym.model.period`, and a property test holds the two together.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hydrogym.information.base import Course
from hydrogym.lp.clearing import clearing_of
from hydrogym.model.head import Head
from hydrogym.model.market import Market
from hydrogym.model.physics import ROUNDING, sizes_of
from hydrogym.simulation.instruments.believing import model_for, seen_through
from hydrogym.simulation.replay import knowledge_at
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, listing, missing_extra
from hydrogym.support.randomness import stream
from hydrogym.task.loading import TaskLike, load

try:
    import torch
except ImportError:
    raise missing_extra("The differentiable simulator", "rl") from None

__all__ = ["DifferentiableSimulator"]

_TINY = 1e-15  # water, below which a share of it is not taken


@dataclass(frozen=True, eq=False, repr=False)
class Paths:
    """Drawn futures. A policy may look only at what `observe` gives it, or it can beat the bound."""

    inflow: torch.Tensor  # (T - 1, paths, reservoirs)
    earnings: torch.Tensor  # (T - 1, paths, waterways): of a unit of flow, at the price expected at the decision
    terminal_value: torch.Tensor  # (paths, reservoirs)
    shown: torch.Tensor  # (T - 1, paths, entries): the observations, with nothing in the state's entries
    market: torch.Tensor  # (T - 1, paths, 1 + the market's signals): the price and the demands, in double precision

    def __getitem__(self, rows: Any) -> "Paths":
        inflow, earnings, shown, market = (
            each[:, rows] for each in (self.inflow, self.earnings, self.shown, self.market)
        )
        return Paths(inflow, earnings, self.terminal_value[rows], shown, market)


class Period(NamedTuple):
    volume: torch.Tensor  # (paths, entries): the levels, and then the rest of the state
    reward: torch.Tensor  # (paths,): the last includes the water left
    flows: torch.Tensor  # (paths, waterways): as executed


class DifferentiableSimulator:
    """A task whose rewards and levels can be differentiated with respect to the flows.

    Flows are paid the price that is expected when they are chosen: the same expected return, with less noise. Under
    `risk` that noise counts, so they are paid the price that came.

    Args:
        task: whatever `hydrogym.load` takes.
        observation: "belief" or "raw".
        dtype: of every tensor.
        believes: as for the environment. It changes only what `observe` gives.

    Raises:
        HydrogymError: under paper rules, or with late inflow reports.
    """

    def __init__(
        self,
        task: TaskLike,
        observation: str = "belief",
        dtype: torch.dtype = torch.float32,
        believes: TaskLike | None = None,
    ) -> None:
        self.task = task = load(task)
        self._model = model_for(task, believes)
        system = task.system
        rules = task.system.operating
        if system.paper_rules:
            raise HydrogymError(f"{task.name}: gradients need 'rules: physical', since a forbidden level has none")
        if task.inflow_delay:
            raise HydrogymError(f"{task.name}: the differentiable simulator does not cover late inflow reports")
        layout = self._model.information.observer.layout(observation)
        self._shown_at = np.append(layout.state, layout.money)
        self._names = (*system.state.names, *["money"] * system.counts_money)
        self._observation = observation
        self._dtype = dtype
        tensor = self._tensor
        leaves = np.maximum(system.draw, 0)
        arrives = np.maximum(-system.draw, 0)
        self._leaves, self._siblings, self._arrivals = map(tensor, (leaves, leaves.T @ leaves, arrives.T @ leaves))
        first = -system.draw if system.inflow_first else system.balance
        self._first = tensor(first.T)
        self._pumped = tensor((system.balance - first).T)
        self._pumps = bool(self._pumped.any())
        self._depth = system.depth if system.inflow_first else 1
        self._shared = list(zip(tensor(system.shared), system.open_shared_flow.T.tolist(), strict=True))
        self._open_flow = tensor(system.open_flow).unbind()
        self._max_level = tensor(rules.max_level).unbind()
        self._spill_cost = tensor(system.spill_cost)
        self._shortfall_cost = tensor(system.shortfall_cost)
        self._dries = task.information.dries
        rounding = max(ROUNDING, 4 * torch.finfo(dtype).eps)
        self._level_rounding = tensor(rounding * sizes_of(system))
        self._flow_rounding = tensor(rounding * rules.min_flow)
        self._covers, self._min_flow, self._min_flow_cost = map(
            tensor, (rules.covers.T, rules.min_flow, rules.min_flow_cost)
        )
        self._min_level = tensor(rules.min_level)
        self._min_level_cost = tensor(rules.min_level_cost)
        self._block_volume = tensor(rules.end_volume)
        self._block_value = tensor(rules.end_value)
        if system.head:
            self._head = tensor(system.head.pieces).unbind(dim=2)
            self._capacity = tensor(system.capacity)
        state = system.state
        self._fill = tensor(1 / layout.scale[self._shown_at])
        self._empty = tensor(np.append(np.ones(len(state)), 0 * layout.money))
        self._state_entries = torch.tensor(self._shown_at)
        self._delivers = tensor(state.delivers.T)
        self._keeps = tensor(state.keeps[state.lakes :].T)
        self._adds = tensor(state.adds[state.lakes :].T)
        if system.ramps:
            self._ramp_covers = tensor(system.ramps.covers.T)
            self._ramp_limits = tensor(system.ramps.limits)
            self._ramp_cost = tensor(system.ramps.cost)
            self._ramp_rounding = tensor(rounding * system.largest_changes)
            self._last_flows = torch.tensor(system.last_flows)
        self._ends_in = tensor(state.ends_in[state.lakes :])

    def _tensor(self, values: Any) -> torch.Tensor:
        return torch.tensor(np.array(values), dtype=self._dtype)

    def sample(self, paths: int, seed: int = 0) -> Paths:
        """Draw futures, from a stream that evaluation does not use.

        Args:
            paths: how many.
            seed: fixes them.

        Returns:
            What `initial`, `observe` and `step` take. Indexing it picks some of the paths.
        """
        return self._along(self.task.information.draw(paths, stream("differentiable paths", seed)))

    def _along(self, course: Course) -> Paths:
        system = self.task.system
        tree = course.tree
        periods = self.task.stages - 1
        inflow = tree.inflow.reshape(tree.stages, tree.roots, -1)
        price = course.paid_on_arrival[tree.roots :] if system.risk else tree.price
        earnings = system.unit_earnings(tree.stage_of[: tree.inner], price).reshape(periods, tree.roots, -1)
        believed = seen_through(self._model, course)
        shown = np.array(
            [knowledge_at(believed, t, tree.initial)[0].observation(self._observation) for t in range(periods)]
        )
        shown[:, :, self._shown_at] = 0
        tables = (inflow[:-1] if system.inflow_first else inflow[1:], earnings, tree.terminal_value, shown)
        market = np.hstack([tree.price[:, :1], tree.demands[: tree.inner]]).reshape(periods, tree.roots, -1)
        return Paths(*[*map(self._tensor, tables), torch.tensor(market)])

    def initial(self, paths: Paths) -> torch.Tensor:
        """The first state: the levels, then any other entries that the task has, and last any money so far.

        Args:
            paths: from `sample`.

        Returns:
            (paths, entries).
        """
        system = self.task.system
        return self._tensor(np.pad(system.state.initial, (0, int(system.counts_money)))).expand(
            len(paths.terminal_value), -1
        )

    def observe(self, paths: Paths, stage: int, volume: torch.Tensor) -> torch.Tensor:
        """What the environment shows.

        Args:
            paths: from `sample`.
            stage: the decision, from 0 to T - 2.
            volume: (paths, entries), the state, as `initial` and `step` give it.

        Returns:
            (paths, entries), differentiable in the state.
        """
        self._require_whole(volume)
        return paths.shown[stage].index_copy(
            1, self._state_entries, (volume * self._fill - self._empty).to(self._dtype)
        )

    def _require_whole(self, state: torch.Tensor) -> None:
        names = self._names
        if state.shape[-1] != len(names):
            raise HydrogymError(f"`volume` needs the {len(names)} entries {listing(names)}, but has {state.shape[-1]}")

    def step(self, paths: Paths, stage: int, volume: torch.Tensor, flows: torch.Tensor) -> Period:
        """Play one period.

        Args:
            paths: from `sample`.
            stage: the decision, from 0 to T - 2.
            volume: (paths, entries), the state, as `initial` and `step` give it.
            flows: (paths, waterways), in units of water. They are made feasible as in the environment.

        Returns:
            The new `volume`, the `reward`, and the `flows` executed.

        Raises:
            HydrogymError: if a flow is NaN.
        """
        if flows.isnan().any():
            raise HydrogymError(f"at time {stage + 1} a flow is NaN")
        self._require_whole(volume)
        if not self.task.system.counts_money:
            return self._period(paths, stage, volume, flows)
        state, reward, flows = self._period(paths, stage, volume[:, :-1], flows)
        return Period(torch.cat([state, volume[:, -1:] + reward[:, None]], dim=1), reward, flows)

    def _period(self, paths: Paths, stage: int, volume: torch.Tensor, flows: torch.Tensor) -> Period:
        system = self.task.system
        carries = not system.state.is_levels_alone
        state = volume
        if carries:
            volume = state[:, : system.state.lakes]
        with_arrivals = torch.addmm(volume, state, self._delivers) if carries else volume
        water = with_arrivals + paths.inflow[stage]
        flows = self._feasible(stage, flows, water if system.inflow_first else volume)
        reward = torch.linalg.vecdot(flows, paths.earnings[stage])
        if system.market:
            reward = reward + self._market_money(system.market, stage, paths.market[stage].numpy(), flows)
        level = torch.addmm(water, flows, self._first)
        if self._dries:  # without a negative inflow, a level below zero is rounding, and must not pass on a gradient
            short = _beyond(-level, self._level_rounding) * (paths.inflow[stage] < 0)
            reward = reward - short @ self._shortfall_cost
            level = level + short
        if self._pumps:
            level = torch.addmm(level, flows, self._pumped)
        before = volume
        volume = torch.minimum(level, self._max_level[stage + 1])
        if system.head:
            left = volume
            if not system.inflow_first:
                left = torch.addmm(with_arrivals, flows, self._first).minimum(self._capacity)
            reward = reward - self._lost_to_head(system.head, flows * paths.earnings[stage], (before + left) / 2)
        if system.spill_cost.any():
            reward = reward - _beyond(level - volume, self._level_rounding) @ self._spill_cost
        if len(system.operating.covers):
            missed = _beyond(self._min_flow[stage] - flows @ self._covers, self._flow_rounding[stage])
            reward = reward - missed @ self._min_flow_cost
        if system.ramps:
            reward = reward - self._cost_of_ramps(stage, state, flows)
        if system.operating.min_level[stage + 1].any():
            reward = reward - _beyond(self._min_level[stage + 1] - volume, self._level_rounding) @ self._min_level_cost
        state = torch.cat([volume, state @ self._keeps + flows @ self._adds], dim=1) if carries else volume
        if stage == self.task.stages - 2:
            reward = reward + system.discount * self._final_worth(state, paths.terminal_value)
        if system.discount < 1:
            reward = reward * system.discounts[stage].item()
        return Period(state, reward, flows)

    def _cost_of_ramps(self, stage: int, before: torch.Tensor, flows: torch.Tensor) -> torch.Tensor:
        rise = flows @ self._ramp_covers - before.index_select(1, self._last_flows)
        max_rise, max_fall = self._ramp_limits[stage]
        excess = torch.relu(rise - max_rise) + torch.relu(-rise - max_fall)
        return _beyond(excess, self._ramp_rounding) @ self._ramp_cost

    def _final_worth(self, state: torch.Tensor, terminal_value: torch.Tensor) -> torch.Tensor:
        lakes = terminal_value.shape[1]
        volume = state[:, :lakes]
        below = self._block_volume.cumsum(dim=1) - self._block_volume
        filled = torch.minimum(torch.relu(volume[:, :, None] - below), self._block_volume)
        water = volume + state[:, lakes:] @ self._ends_in
        return torch.linalg.vecdot(water, terminal_value) + (filled * self._block_value).sum(dim=(1, 2))

    def _lost_to_head(self, head: Head, earned: torch.Tensor, mean_level: torch.Tensor) -> torch.Tensor:
        start, first, width, slope = self._head
        above = mean_level[:, self.task.system.source[head.waterway], None] - start
        factor = first[:, 0] + (slope * torch.relu(above).minimum(width)).sum(dim=2)
        return torch.linalg.vecdot(earned[:, head.waterway], 1 - factor)

    def _market_money(self, market: Market, stage: int, figures: Array, flows: torch.Tensor) -> torch.Tensor:
        """Its gradient in an area's energy is that area's price, so the clearing itself needs none."""
        fixed = flows.detach()
        cleared = clearing_of(market)(np.full(len(flows), stage), fixed.numpy(), figures[:, 0], figures[:, 1:])
        slope = self._tensor(cleared.price @ market.delivery)
        return self._tensor(cleared.money) + torch.linalg.vecdot(flows - fixed, slope)

    def _feasible(self, stage: int, flows: torch.Tensor, at_hand: torch.Tensor) -> torch.Tensor:
        """Each round settles the lakes one step further down, so no loop over lakes is needed."""
        wanted = torch.where(flows.clamp(min=0) < self._open_flow[stage], flows.clamp(min=0), self._open_flow[stage])
        for covered, most in self._shared:
            excess = 1 - most[stage] / (wanted @ covered).clamp(min=max(most[stage], _TINY))
            wanted = wanted * (1 - excess[:, None] * covered)
        share = wanted / (wanted @ self._siblings).clamp(min=_TINY)
        own = at_hand @ self._leaves
        flows = wanted
        for _ in range(self._depth):
            allowed = share * torch.relu(torch.addmm(own, flows, self._arrivals) if self._depth > 1 else own)
            flows = torch.where(allowed < wanted, allowed, wanted)
        return flows


def _beyond(miss: torch.Tensor, rounding: torch.Tensor) -> torch.Tensor:
    return miss * (miss > rounding)
