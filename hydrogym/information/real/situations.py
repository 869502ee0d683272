"""From what a model has inferred of real figures to what a policy is shown."""

from typing import NamedTuple

import numpy as np

from hydrogym.information.base import Inferred, Information
from hydrogym.information.chain import ChainInformation
from hydrogym.information.factors import FactorInformation, filter_factors
from hydrogym.information.lagged import LaggedInformation
from hydrogym.information.real.mixing import filter_states, infer_with_lags
from hydrogym.support.arrays import Array


class Situations(NamedTuple):
    """As in a `Course`, but each table is (stages, paths, ...)."""

    look: Array
    belief: Array
    seen: dict[str, Array]


def infer_from_the_start(model: Information, real: Array) -> Inferred:
    """From `real: (stages, paths, series)`, where nothing is known of the time before the first stage."""
    if isinstance(model, LaggedInformation):
        return infer_with_lags(model, real, 0)
    if isinstance(model, ChainInformation):
        return infer_on_chain(model, model.process.start, model.shown, real)
    assert isinstance(model, FactorInformation)
    return filter_factors(model.process, model.seen, real)


def infer_on_chain(chain: ChainInformation, start: Array, shown: Array, real: Array) -> Inferred:
    """The arguments are as for `filter_states`."""
    belief = filter_states(chain.process, start, shown, chain.shown_groups(), real)
    return Inferred(belief, belief, np.einsum("tps,stc->tpc", belief, shown))


def situations_of(model: Information, inferred: Inferred, real: Array) -> Situations:
    """The model's own figures stand in where `real: (stages, paths, series)` is NaN."""
    prices, inflows, signals = model.shown_groups()
    figures = np.where(np.isnan(real), inferred.taken, real)
    figures[stage_without_inflow(model), :, inflows] = np.nan
    seen = {
        "price": figures[:, :, prices],
        "inflow": figures[:, :, inflows],
        "signals": figures[:, :, signals],
        "spread": inferred.spread,
    }
    if not isinstance(model, ChainInformation):
        return Situations(np.indices(real.shape[:2])[0], inferred.belief, seen)

    look, belief = _likeliest_looks(model, inferred.belief)
    seen |= {name: inferred.belief @ each.swapaxes(0, 1) for name, each in model.expectations.items()}
    if isinstance(model, LaggedInformation):
        assert inferred.remembered is not None
        belief = np.dstack([belief, inferred.remembered])
        seen |= _from_memory(model, inferred.belief, inferred.remembered)
    return Situations(look, belief, seen)


def stage_without_inflow(model: Information) -> int:
    """The one whose inflow belongs to no period."""
    return -1 if model.system.inflow_first else 0


def _from_memory(chain: LaggedInformation, chances: Array, remembered: Array) -> dict[str, Array]:
    """The quantities that lags change, as `(stages, paths, reservoirs)`."""
    expected = [chain.expected_inflow(stage, *each) for stage, each in enumerate(zip(chances, remembered, strict=True))]
    return {"inflow": remembered[:, :, : chain.lags.rivers], "expected_inflow": np.array(expected)}


def _likeliest_looks(chain: ChainInformation, chances: Array) -> tuple[Array, Array]:
    """At each stage and on each path, with the belief within it."""
    looks, beliefs, path = [], [], np.arange(chances.shape[1])
    for stage, each in enumerate(chances):
        joint = chain.on_looks(stage, each)
        likeliest = joint.sum(axis=2).argmax(axis=1)
        looks.append(chain.look_starts[stage] + likeliest)
        beliefs.append(joint[path, likeliest] / joint[path, likeliest].sum(axis=1, keepdims=True))
    return np.array(looks), np.array(beliefs)
