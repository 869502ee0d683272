"""The observation vector: its names, its scaling and its bounds."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydrogym.model.factors import FactorModel
from hydrogym.model.process import MarkovChain, Process, lags_in
from hydrogym.model.system import System
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError

SEEN = ("price", "inflow", "signals")
INFERRED = ("expected_price", "expected_inflow", "expected_final_price", "belief")
_MOST_MONEY = 1e6  # times its scale


@dataclass(frozen=True, eq=False)
class Layout:
    """An entry of an observation is `(value - centre) / scale`. The time and the volumes come first, and the rest of
    the state comes last.
    """

    names: tuple[str, ...]
    quantities: tuple[str, ...]  # the names for `Information.known` that follow the volumes
    centre: Array  # (entries,), like the next three
    scale: Array
    low: Array
    high: Array
    state: Array  # (entries of the state,): where each is shown
    money: Array  # (1 or 0,): where the money so far is shown, on a task that counts it

    def joined(self, time: Array, state: Array, quantities: Array, money: Array | float = 0.0) -> Array:
        """`scaled`, from `time: (..., 1)`, the state and the `quantities`, each with its entries as the last axis."""
        values = np.empty((*time.shape[:-1], len(self.names)))
        values[..., self.state] = state
        values[..., self.money] = money
        values[..., self.others] = np.concatenate([time, quantities], axis=-1)
        return self.scaled(values)

    @cached_property
    def others(self) -> Array:
        """The entries that no action changes."""
        return np.delete(np.arange(len(self.names)), np.append(self.state, self.money))

    def scaled(self, values: Array) -> Array:
        """What is not yet reported shows as 0, the centre."""
        return np.clip(np.nan_to_num((values - self.centre) / self.scale), self.low, self.high)


class Observer:
    def __init__(
        self,
        system: System,
        process: Process,
        sees: Sequence[str],
        inferred_names: Sequence[str],
        earlier_names: Sequence[str],
    ) -> None:
        reservoirs = system.reservoirs
        stages = process.price.shape[1]
        prices = [f":{name}" for name in reservoirs] if process.price.shape[2] > 1 else [""]
        spreads = _spreads(process, system.inflow_first)
        price = spreads["price"]
        inflow = spreads["inflow"]

        def signal(name: str) -> tuple[float, ...]:
            kind, _, key = name.partition(":")
            if kind != "belief":
                return spreads["signals"][list(process.signals).index(key)]
            return spreads["factors"][int(key)] if "factors" in spreads else (0.5, 0.5, 0.0, 1.0)

        earlier = dict(zip(earlier_names, spreads.get("earlier_inflow", ()), strict=True))
        of_lags = ("earlier_inflow",) if earlier else ()
        added = earlier | ({"money": _spread_of_money(system, process)} if system.counts_money else {})

        table: dict[str, tuple[float, ...]] = {}
        table |= {"time": ((1 + stages) / 2, (stages - 1) / 2, 1.0, float(stages))}
        halves = [(full or 1) / 2 for full in system.state.high]
        state: dict[str, tuple[float, ...]] = {
            name: (half, half, 0.0, 2 * half) for name, half in zip(system.state.names, halves, strict=True)
        }
        table |= {name: state[name] for name in system.state.names[: len(reservoirs)]}
        table |= {f"price{name}": spread for name, spread in zip(prices, price, strict=True)}
        table |= {f"inflow:{name}": spread for name, spread in zip(reservoirs, inflow, strict=True)}
        table |= {f"signal:{name}": signal(f"signal:{name}") for name in sees}
        raw = _layout(table | added, state, SEEN + of_lags)
        table |= {f"expected_price{name}": spread for name, spread in zip(prices, price, strict=True)}
        table |= {f"expected_inflow:{name}": spread for name, spread in zip(reservoirs, inflow, strict=True)}
        table |= {f"expected_final_price{name}": spread for name, spread in zip(prices, price, strict=True)}
        table |= {name: signal(name) for name in inferred_names}
        self._layouts = {"raw": raw, "belief": _layout(table | added, state, SEEN + INFERRED + of_lags)}

    def layout(self, kind: str) -> Layout:
        if kind not in self._layouts:
            raise HydrogymError(f"observation must be 'belief' or 'raw', not {kind!r}")
        return self._layouts[kind]


def _spreads(process: Process, inflow_first: bool) -> dict[str, list[tuple[float, ...]]]:
    """For each column of each kind of series. Factors have no limits, so theirs are where no draw ever gets."""
    signals = np.dstack([process.price[:, :, :0], *process.signals.values()])
    tables = limits = {"price": process.price, "inflow": process.inflow, "signals": signals}
    if isinstance(process, FactorModel):
        readouts = {"price": process.prices, "inflow": process.inflows, "signals": process.signal_values}
        limits = {name: process.extremes(readout) for name, readout in (readouts | {"factors": process.itself}).items()}
        limits["inflow"] = limits["inflow"][:, process.periods]
        tables = tables | {"factors": process.strata(process.itself)}
    if lags := lags_in(process, inflow_first):
        assert isinstance(process, MarkovChain)
        assert process.past_inflows is not None
        means = lags.means(process.start, process.transition)[:, lags.periods, : lags.rivers]
        ends = np.vstack([*lags.inflow_range, process.past_inflows])[None]
        older = lags.river[lags.rivers :]
        tables = tables | {"inflow": means, "earlier_inflow": means[:, :, older]}
        limits = limits | {"inflow": ends, "earlier_inflow": ends[:, :, older]}
    return {
        name: [_spread(table[:, :, column], limits[name][:, :, column]) for column in range(table.shape[2])]
        for name, table in tables.items()
    }


def _spread_of_money(system: System, process: Process) -> tuple[float, ...]:
    """Its scale is about what the turbines earn in an episode, at a usual price. Fines give it no limits."""
    price = float(np.abs(process.price).mean())
    stages = process.price.shape[1]
    water = system.first_water.sum() + stages * np.abs(process.inflow).mean(axis=(0, 1)).sum()
    energy = np.abs(system.energy) @ np.minimum(stages * system.max_flow, water)
    scale = float(energy) * max(price, system.market.usual_price if system.market else 0) or 1.0
    return 0.0, scale, -_MOST_MONEY * scale, _MOST_MONEY * scale


def _spread(values: Array, limits: Array) -> tuple[float, ...]:
    """Centre, scale, lowest and highest value."""
    low = float(limits.min())
    high = float(limits.max())
    deviation = float(values.std()) if high > low else 0.0
    scale = deviation or abs(high) or 1.0
    centre = float(values.mean())
    return centre, scale, min(low, centre - scale), max(high, centre + scale)


def _layout(
    table: dict[str, tuple[float, ...]], state: dict[str, tuple[float, ...]], quantities: tuple[str, ...]
) -> Layout:
    table = table | state  # which appends the entries that are not there yet
    names = tuple(table)
    centre, scale, low, high = np.array(list(table.values())).T.copy()
    shown_at = np.array([names.index(name) for name in state])
    money = np.flatnonzero([name == "money" for name in names])
    return Layout(names, quantities, centre, scale, (low - centre) / scale, (high - centre) / scale, shown_at, money)
