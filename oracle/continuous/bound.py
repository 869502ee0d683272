"""Sample the dual bound. docs/continuous-bound.md has the argument.

On each path, with y* the water that the policy leaves, π its water values on arrival, and g = π - E[π | the past]:

    value = the policy's return - luck
    bound = the most that foresight earns less Σ g·y,  + Σ g·y* - luck

Both luck and Σ g·y* have mean zero. Nothing here trusts π: a poor one gives a loose bound, and never a wrong one.
Where lakes run low together and the fit is poor, π is held near its usual size.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from hydrogym.information.sampling.cases import across_the_spill, cases_along
from hydrogym.information.sampling.tilting import draw_paths, reweighed, spiky_spreads
from hydrogym.simulation.replay import replay
from hydrogym.support.arrays import Array, estimate
from oracle.continuous.policy import ContinuousPolicy
from oracle.lp.certificate import certify_plan
from oracle.solution import CONFIDENCE
from oracle.tree.solver import plan_on

FEWEST_PATHS = 256
_FIGURES_AT_ONCE, _NODES_AT_ONCE = 400_000, 30_000


class Sample(NamedTuple):
    """The paths are independent."""

    value: Array  # (paths,)
    bound: Array  # (ceilings, paths)


def sample_bound(
    policy: ContinuousPolicy,
    paths: int,
    points: int,
    ceilings: Sequence[float],
    generator: np.random.Generator,
    tick: Callable[[], None],
) -> Sample:
    """`points` is the size of the sample for each conditional mean. Paths go in batches, so memory is bounded.

    Each of `ceilings` gives a bound, with π held within that multiple of the usual water value around its value at
    the expected belief. Where the policy misjudges a rare penalty, foresight would otherwise earn that error on
    all its water.
    """
    lakes = len(policy.task.system.reservoirs)
    most = max(min(_NODES_AT_ONCE // policy.task.stages, _FIGURES_AT_ONCE // (points * lakes)), 2)
    sizes = map(len, np.array_split(range(paths), -(-paths // most)))
    batches = [_batch(policy, size, points, ceilings, generator, tick) for size in sizes]
    value, bound, weight = map(np.hstack, zip(*batches, strict=True))
    return Sample(reweighed(value, weight), reweighed(bound, weight))


def _batch(
    policy: ContinuousPolicy,
    paths: int,
    points: int,
    ceilings: Sequence[float],
    generator: np.random.Generator,
    tick: Callable[[], None],
) -> tuple[Array, Array, Array]:
    """As in `Sample`, and each path's weight."""
    system = policy.task.system
    information = policy.information
    course, weight = draw_paths(information, paths, generator)
    tree = course.tree
    played = replay(course, policy)
    luck = np.zeros(paths)
    water = np.array([played.outcome(stage)[1] for stage in range(tree.stages - 1)])
    surprise = np.empty((len(ceilings), *water.shape))
    spiky_prices = spiky_spreads(information)[:, : len(information.process.prices.log)]
    for stage, left in enumerate([tree.initial, *water]):
        before = tree.stage(max(stage - 1, 0))
        cases = cases_along(course, stage, points, generator)
        cases = across_the_spill(information, stage, course.belief[before], left, cases)
        value, slope = policy.arrive(stage, cases.belief, left)
        luck += system.discounts[stage] * (value[:, 1] - cases.mean(value))
        if stage:
            middling = np.tile(policy.surfaces[stage - 1].levels[:, 0] * policy.water_unit, (paths, 1))
            usual = np.abs(policy.water_values(stage - 1, course.look[before], course.belief[before], middling))
            usual += 0.25 * usual.mean(axis=1, keepdims=True) + 0.05 * policy.price_unit
            room = usual[:, None] + (_spike(policy, stage, cases.belief) if spiky_prices[stage].any() else 0)
            for row, ceiling in enumerate(ceilings):
                held = np.clip(slope - slope[:, :1], -ceiling * room, ceiling * room)
                surprise[row, stage - 1] = system.discount * (held[:, 1] - cases.mean(held))
        tick()
    bounds = []
    for penalty in surprise:
        penalised = dataclasses.replace(tree, holding=-penalty.reshape(tree.price.shape))
        certified = certify_plan(system, penalised, plan_on(system, penalised))
        best = system.discounts @ certified.by_node.reshape(tree.stages, paths)
        bounds.append(best + system.discounts[:-1] @ (penalty * water).sum(axis=2) - luck)
    return played.path_returns() - luck, np.array(bounds), weight


def _spike(policy: ContinuousPolicy, stage: int, beliefs: Array) -> Array:
    """How far a spiky price may rightly move the water values of each case from those of the first."""
    price = policy.information.settled_price.at(stage, beliefs)
    return np.abs(price - price[:, :1]).max(axis=2, keepdims=True) * policy.task.system.energy_below


def upper_limit(samples: Array, limits_compared: int = 1) -> float:
    """A one-sided confidence limit on the mean: Student's, raised by a Cornish-Fisher term for skew to the right."""
    mean, stderr = estimate(samples)
    quantile = float(stdtrit(len(samples) - 1, 1 - (1 - CONFIDENCE) / limits_compared))
    skew = float((((samples - mean) / samples.std()) ** 3).mean()) if stderr else 0.0
    return mean + stderr * (quantile + max(skew, 0) * (2 * quantile**2 + 1) / (6 * len(samples) ** 0.5))
