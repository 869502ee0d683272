"""Tasks on factors whose optima have closed forms, and how often the confidence limit falls below them."""

from typing import Any, NamedTuple

import numpy as np
from scipy.stats import norm

import oracle
from hydrogym.information.sampling.tilting import is_too_heavy
from oracle.continuous.bound import FEWEST_PATHS, sample_bound, upper_limit


class Known(NamedTuple):
    spec: dict[str, Any]
    optimum: float


def _lake(factors: dict[str, Any], capacity: float, initial: float, max_flow: float, **rest: Any) -> dict[str, Any]:
    return {
        "reservoirs": [{"name": "lake", "capacity": capacity, "initial": initial}],
        "waterways": [{"name": "turbine", "from": "lake", "max_flow": max_flow}],
        "process": {"factors": factors},
        **rest,
    }


def sales(spread: float, chances: int = 2, max_flow: float = 4) -> Known:
    """One unit, and independent log-normal prices with a mean of 1. Waiting is worth E max(price, what comes after)."""
    worth = 1.0
    for _ in range(chances - 1):
        z = np.log(worth) / spread
        worth = norm.cdf(spread / 2 - z) + worth * norm.cdf(spread / 2 + z)
    price = {"form": "log", "mean": -(spread**2) / 2, "loading": [spread]}
    factors = {"stages": chances + 1, "start": {"mean": [0], "covariance": [[1]]}, "transition": [[0]], "noise": [[1]]}
    return Known(_lake(factors | {"price": price}, 10, 1, max_flow, settlement="spot", terminal_weight=0), float(worth))


def driftless(price_spread: float, inflow_spread: float) -> Known:
    """The price is a martingale from 1, and the lake is ample. Holding is optimal, and earns all the water there is."""
    factors = {
        "stages": 6,
        "start": {"mean": [0, 0], "covariance": [[0, 0], [0, 0]]},
        "transition": [[1, 0], [0, 0]],
        "noise": [[1, 0], [0, 1]],
        "price": {
            "form": "log",
            "mean": (-(price_spread**2) / 2 * np.arange(6)).tolist(),
            "loading": [price_spread, 0],
        },
        "inflow": {"form": "log", "mean": -(inflow_spread**2) / 2, "loading": [0, inflow_spread]},
    }
    return Known(_lake(factors, 1e6, 5, 1), 10.0)


TASKS = {
    "two sales, spread 0.3": sales(0.3),
    "two sales, spread 1": sales(1),
    "two sales, spread 2": sales(2),
    "two sales, spread 3": sales(3),
    "two sales, spread 2, at the turbine's limit": sales(2, max_flow=1),
    "five sales, spread 2": sales(2, 5),
    "a martingale price, 0.3 a step": driftless(0.3, 0.5),
    "a martingale price, 1 a step": driftless(1, 0.5),
    "inflows of spread 1.5": driftless(0.3, 1.5),
}


def measure(known: Known, seeds: int) -> tuple[np.ndarray, int]:
    """Each seed's limit over the optimum, and how many have the note. All are on the fewest paths."""
    policy: Any = oracle.solve(known.spec, resolution=2).policy
    limits, noted = [], 0
    for seed in range(seeds):
        (bounds,) = sample_bound(policy, FEWEST_PATHS, 32, [1], np.random.default_rng(seed), lambda: None).bound
        limits.append(upper_limit(bounds) / known.optimum)
        noted += is_too_heavy(policy.information, bounds)
    return np.array(limits), noted
