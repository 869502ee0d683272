"""Paths that meet rare droughts and floods often, with weights that leave every expectation as it is.

Some paths are ordinary. Each of the others follows the true law up to a random time, and one of a few *stressed* laws
from then on. What happens at time t is weighed by p / q, the chance of the path so far under the true law over that
under this mixture (importance sampling).
"""

from collections.abc import Iterator

import numpy as np

from hydrogym.information.base import Course, Information
from hydrogym.information.chain import ChainInformation
from hydrogym.information.factors import FactorInformation
from hydrogym.information.sampling.tilting import wetter
from hydrogym.model.process import transition_at
from hydrogym.support.arrays import Array

_ORDINARY = 0.25  # the share of paths that are never stressed, so that no weight is above 4
_PULLS = (0.7, 0.97)  # on a chain, the chances that a stressed path takes the driest or the wettest branch
_SHIFTS = np.array([0, -1, -2.5, -5, 1.5, 4])  # on factors, in standard deviations towards more inflow
_LAWS = len(_SHIFTS)  # the true one first

# At one stage: each path's state or belief, and the ratio q / p of that step under each law, as (laws, paths).
_Drawn = tuple[Array, Array]


def stress_paths(information: Information, paths: int, generator: np.random.Generator) -> tuple[Course, Array]:
    """Independent paths of a chain or of factors, and the weights `(T, paths)`."""
    stages = information.stages
    shares = np.append(_ORDINARY, np.full(_LAWS - 1, (1 - _ORDINARY) / (_LAWS - 1)))
    chosen = generator.choice(_LAWS, paths, p=shares)
    onset = generator.integers(stages, size=paths)
    laws = chosen * (np.arange(stages)[:, None] >= onset)
    if isinstance(information, ChainInformation):
        steps = _on_a_chain(information, laws, generator)
    else:
        assert isinstance(information, FactorInformation)
        steps = _on_factors(information, laws, generator)

    rows = []
    weights = np.empty((stages, paths))
    begun = np.zeros((_LAWS, paths))  # q / p of the path so far, summed over the onsets up to now
    for stage, (row, ratio) in enumerate(steps):
        begun = np.minimum((begun + 1) * ratio, 1e150)
        later_onsets = stages - 1 - stage
        weights[stage] = stages / (shares @ (begun + later_onsets))
        rows.append(row)
    return information.along(np.array(rows)), weights


def _on_a_chain(chain: ChainInformation, laws: Array, generator: np.random.Generator) -> Iterator[_Drawn]:
    path = np.arange(laws.shape[1])
    matrix = chain.process.start[None]
    state = np.zeros(len(path), dtype=np.int64)
    for stage, law in enumerate(laws):
        matrices = _stressed(matrix, _plenty(chain, stage))
        cumulative = matrices[law, state].cumsum(axis=1)
        following = (cumulative > generator.random((len(path), 1)) * cumulative[:, -1:]).argmax(axis=1)
        yield following, matrices[:, state, following] / matrix[state, following]
        matrix = transition_at(chain.process, stage)
        state = following


def _plenty(chain: ChainInformation, stage: int) -> Array:
    """(states,): high with much inflow and little demand. A high price, which tempts to release, breaks ties."""
    inflow, demand, price = (table[:, stage].sum(axis=1) for table in (chain.inflow, chain.demand, chain.process.price))
    return _spread_out(inflow) - _spread_out(demand) - 0.01 * _spread_out(price)


def _spread_out(values: Array) -> Array:
    return (values - values.min()) / (np.ptp(values) or 1)


def _stressed(matrix: Array, plenty: Array) -> Array:
    """(laws, rows, states). The last law takes all branches equally often."""
    possible = matrix > 0
    states = np.arange(len(plenty))
    driest = states == np.where(possible, plenty, np.inf).argmin(axis=1)[:, None]
    wettest = states == np.where(possible, plenty, -np.inf).argmax(axis=1)[:, None]
    pulled = [pull * branch + (1 - pull) * matrix for branch in (driest, wettest) for pull in _PULLS]
    return np.array([matrix, *pulled, possible / possible.sum(axis=1, keepdims=True)])


def _on_factors(factors: FactorInformation, laws: Array, generator: np.random.Generator) -> Iterator[_Drawn]:
    belief = np.zeros((laws.shape[1], len(factors.process.start_mean)))
    for stage, law in enumerate(laws):
        shifts = _SHIFTS[:, None] * wetter(factors, stage)
        innovations = generator.standard_normal((len(law), shifts.shape[1])) + shifts[law]
        belief = factors.next_beliefs(stage, belief, innovations)
        yield belief, np.exp(shifts @ innovations.T - (shifts**2).sum(axis=1, keepdims=True) / 2)
