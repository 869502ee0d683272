"""What a policy is given, and what a policy is."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping

import numpy as np

from hydrogym.information.base import Forecast, Information
from hydrogym.model.state.layout import Given
from hydrogym.support.arrays import Array


class Knowledge:
    """What the manager knows at one time, in a batch of situations. Figures are in the task's units.

    Attributes:
        time: t, from 1 to T - 1.
        state: (batch, entries), all that earlier periods have handed on: `volume`, and then any other entries, which
            `state_names` tells.
        previous: (batch,), the row of the last call's batch that each row follows from, or None at t = 1.
            A policy with memory indexes it by this, because one situation may branch into several.
    """

    def __init__(
        self,
        information: Information,
        time: int,
        state: Array,
        look: Array,
        belief: Array,
        previous: Array | None,
        locate: Callable[[], Array],
        seen: Mapping[str, Array] | None = None,
    ) -> None:
        self.time = time
        self.state = state
        self.previous = previous
        # These five are for the oracle's policies. They hold the model and the past, and nothing of the future.
        self.information = information
        self.look = look
        self.member_belief = belief
        self.locate = locate
        self._known = dict(seen or {})
        self.spread = self._known.pop("spread", None)

    def __len__(self) -> int:
        return len(self.state)

    def __repr__(self) -> str:
        return f"Knowledge(time={self.time}, batch={len(self)})"

    def _get(self, name: str) -> Array:
        if name not in self._known:
            self._known[name] = self.information.known(name, self.look, self.member_belief)
        return self._known[name]

    @property
    def volume(self) -> Array:
        """(batch, reservoirs): the guaranteed level. It is the true one unless inflow reports are late."""
        return self.state[:, : self.information.system.state.lakes]

    @volume.setter
    def volume(self, volume: Array) -> None:
        self.state = self.information.system.state.with_levels(np.asarray(volume), self.state)

    @property
    def money(self) -> Array | None:
        """(batch,): the sum of the rewards so far, under risk over the total. Other tasks have None."""
        return self._known.get("money")

    @property
    def state_names(self) -> tuple[str, ...]:
        """Of the entries of `state`, as an observation names them."""
        return self.information.system.state.names

    @property
    def price(self) -> Array:
        """(batch, reservoirs): the latest reported price, NaN before the first report."""
        return self.information.per_reservoir(self._get("price"))

    @property
    def inflow(self) -> Array:
        """(batch, reservoirs): the latest reported inflow, NaN before the first report."""
        return self._get("inflow")

    @property
    def earlier_inflows(self) -> dict[str, Array]:
        """On a chain with lags, those before `inflow` that still count. Each is (batch,), named as it is observed."""
        names = self.information.earlier_names
        return dict(zip(names, self._get("earlier_inflow").T, strict=True)) if names else {}

    @property
    def signals(self) -> dict[str, Array]:
        """The visible signals by name, each (batch,)."""
        return dict(zip(self.information.sees, self._get("signals").T, strict=True))

    @property
    def _demand(self) -> Array:
        """(batch, the market's signals)."""
        return self._get("signals")[:, self.information.demanded] if self.information.demanded else self.volume[:, :0]

    @property
    def _given(self) -> Given:
        """What a period's LP starts from."""
        inflow = self.information.system.unstored(self.inflow)
        return Given(self.state, np.hstack([inflow, self._demand]), self.selling_price)

    @property
    def belief(self) -> Array:
        """(batch, entries): the belief over hidden states, the expected hidden signals, or the mean of the factors."""
        return self._get("belief")

    @property
    def expected_price(self) -> Array:
        """(batch, reservoirs): E[S(t+1) | G_t]."""
        return self.information.per_reservoir(self._get("expected_price"))

    @property
    def expected_inflow(self) -> Array:
        """(batch, reservoirs): the expectation of the next inflow to come in."""
        return self._get("expected_inflow")

    @property
    def expected_final_price(self) -> Array:
        """(batch, reservoirs): E[S(T) | G_t]."""
        return self.information.per_reservoir(self._get("expected_final_price"))

    @property
    def selling_price(self) -> Array:
        """(batch, reservoirs): the expected price at which this period's flows are settled."""
        information = self.information
        if not information.system.spot:
            return self.expected_price
        return self.forecast().price[0] if information.price_delay else self.price

    def forecast(self) -> Forecast:
        """The expected price and inflow of every period left, and the expected worth of water at the end."""
        forecast = self.information.forecast(self.time - 1, self.look, self.member_belief, self.spread)
        information = self.information
        if information.system.inflow_first:
            forecast.inflow[0] = self.inflow
        if information.system.spot and not information.price_delay:
            forecast.price[0] = self.price
        return forecast

    def observation(self, kind: str = "belief") -> Array:
        """What the environment shows in these situations.

        Args:
            kind: "belief" or "raw".

        Returns:
            (batch, entries), as float32.

        Raises:
            HydrogymError: for any other kind.
        """
        layout = self.information.observer.layout(kind)
        quantities = np.hstack([self._get(name) for name in layout.quantities])
        money = 0.0 if self.money is None else self.money[:, None]
        return layout.joined(np.full((len(self), 1), self.time), self.state, quantities, money).astype(np.float32)


class Policy(ABC):
    """A release rule. Set `stochastic` if it draws random numbers, so that its value gets a standard error."""

    stochastic: bool = False

    @abstractmethod
    def __call__(self, knowledge: Knowledge) -> Array:
        """(batch, waterways): the flows wanted, in units of water. The simulator makes them feasible."""
