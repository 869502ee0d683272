"""What the manager knows, on a chain or on factors, as far as an observation tells it."""

from typing import NoReturn

import numpy as np

from hydrogym.information.base import Information
from hydrogym.information.chain import ChainInformation
from hydrogym.information.knowledge import Knowledge
from hydrogym.information.lagged import LaggedInformation
from hydrogym.model.process import transition_at
from hydrogym.support.arrays import Array
from oracle.critic.reading import Nearest, Shown, is_apart

_CHECKED_ROWS = 64  # of each piece, whose forecasts must follow from the rest
_FORECAST_ROUNDING = 1e-3
_HIDDEN = "the future depends on a belief that it does not show"


class Reader:
    def __init__(self, information: Information) -> None:
        self.information = information
        self._looks: dict[int, Nearest] = {}

    def knowledge(self, shown: Shown) -> Knowledge:
        information = self.information
        if isinstance(information, LaggedInformation):
            look, belief = _with_lags(information, shown)
        elif isinstance(information, ChainInformation):
            look = self._look(information, shown)
            belief = _chances(information, shown, look)
        else:
            shown.refuse_undetermined(np.array([shown.kind == "raw"]), _HIDDEN)
            look = np.full(len(shown.rows), shown.stage)
            belief = shown.figures(shown.columns("belief"))
        state = information.system.state.clipped(shown.figures(shown.layout.state))

        some = slice(None, None, -(-len(look) // _CHECKED_ROWS))
        again = _knowledge(information, shown.stage, state[some], look[some], belief[some]).observation(shown.kind)
        is_foreign = np.zeros(len(look), dtype=bool)
        is_foreign[some] = ~np.isclose(again, shown.entries[some], _FORECAST_ROUNDING, _FORECAST_ROUNDING).all(axis=1)
        shown.refuse_foreign(is_foreign)
        return _knowledge(information, shown.stage, state, look, belief)

    def _look(self, chain: ChainInformation, shown: Shown) -> Array:
        """The reported figures come first in either kind of observation."""
        looks = np.arange(*chain.look_starts[shown.stage : shown.stage + 2])
        columns = shown.columns("price", "inflow", "signal")
        if shown.stage not in self._looks:
            belief = np.tile(np.eye(1, chain.members.shape[1]), (len(looks), 1))
            self._looks[shown.stage] = Nearest(_observed(chain, shown, looks, belief)[:, columns])
        return looks[self._looks[shown.stage].find(shown, columns)]


def _no_tree() -> NoReturn:
    raise AssertionError("a value function needs no place in a tree")


def _knowledge(information: Information, stage: int, state: Array, look: Array, belief: Array) -> Knowledge:
    return Knowledge(information, stage + 1, state, look, belief, None, _no_tree)


def _observed(chain: ChainInformation, shown: Shown, look: Array, belief: Array) -> Array:
    state = np.tile(chain.system.state.initial, (len(look), 1))
    return _knowledge(chain, shown.stage, state, look, belief).observation(shown.kind)


def _chances(chain: ChainInformation, shown: Shown, look: Array) -> Array:
    """(rows, members). Where the states that look alike have one future, the first may stand for all."""
    columns = shown.columns("belief")
    if not columns:
        if chain.members.shape[1] > 1:
            shown.refuse_undetermined(
                _hides_its_future(chain, shown.stage)[look - chain.look_starts[shown.stage]], _HIDDEN
            )
        return np.tile(np.eye(1, chain.members.shape[1]), (len(look), 1))
    chances = np.maximum(shown.figures(columns), 0) * chain.present[look]
    total = chances @ np.ones(len(columns))
    shown.refuse_foreign(np.abs(total - 1) > _FORECAST_ROUNDING)
    return chances / total[:, None]


def _hides_its_future(chain: ChainInformation, stage: int) -> Array:
    """(looks of the stage,): whether its states move on with different chances."""
    looks = chain.looks_at(stage)
    onward = transition_at(chain.process, stage)[chain.members[looks]]
    return ((onward != onward[:, :1]).any(axis=2) & chain.present[looks]).any(axis=1)


def _with_lags(chain: LaggedInformation, shown: Shown) -> tuple[Array, Array]:
    """An inflow does not tell its state without all those before it. So each look is tried against the observation."""
    count = len(shown.rows)
    columns = shown.layout.others
    belief_columns = shown.columns("belief")
    remembered = shown.figures(shown.columns("inflow") + shown.columns("earlier_inflow"))
    given = np.tile(np.eye(1, chain.members.shape[1]), (count, 1))
    if belief_columns:
        given = np.maximum(shown.figures(belief_columns), 0)
    hides = _hides_its_future(chain, shown.stage) & (not belief_columns)

    found = np.full(count, -1)
    future = np.zeros((count, len(chain.process.start)))
    is_undetermined = np.zeros(count, dtype=bool)
    for own, look in enumerate(range(*chain.look_starts[shown.stage : shown.stage + 2])):
        looks = np.full(count, look)
        chances = given * chain.present[look]
        again = _observed(chain, shown, looks, np.hstack([chances, remembered]))
        fits = ~shown.differs_from(again[:, columns], columns)
        onward = chain.predict(shown.stage, looks[fits], chances[fits])
        is_another = (found[fits] >= 0) & is_apart(future[fits], onward).any(axis=1)
        is_undetermined[fits] |= is_another | hides[own]
        found[fits] = look
        future[fits] = onward
    shown.refuse_foreign(found < 0)
    shown.refuse_undetermined(is_undetermined, "states with different futures show the same figures")
    chances = given * chain.present[found]
    return found, np.hstack([chances / chances.sum(axis=1, keepdims=True), remembered])
