"""Small tasks on factors."""

import numpy as np
from random_tasks import add_market, random_spec


def random_factor_spec(seed, reservoirs=None):
    """Covariances may be singular, matrices may change with time, and both forms occur."""
    spec = random_spec(seed, rules="physical", delays=False, reservoirs=reservoirs, kind="scenarios")
    rng, stages = np.random.default_rng(seed), spec["process"].price.shape[1]
    count, names = int(rng.integers(1, 5)), [dam["name"] for dam in spec["reservoirs"]]

    def covariance():
        spread = rng.normal(size=(count, rng.integers(0, count + 1))) / np.sqrt(count)
        return spread @ spread.T

    def series(size, length, lowest):
        mean, loading = size * rng.uniform(0.7, 1.3, length), rng.normal(size=count) * (rng.random(count) < 0.7)
        if rng.random() < 0.4:
            return {"mean": mean, "scale": size * rng.uniform(0, 0.1 if lowest else 0.4, length), "loading": loading}
        return {"form": "log", "mean": np.log(mean), "scale": 0.3, "loading": loading, "shift": 0 if lowest else 3}

    def matrices(draw):
        return draw() if rng.random() < 0.5 else np.array([draw() for _ in range(stages - 1)])

    factors = {
        "stages": stages,
        "start": {"mean": rng.normal(size=count) / 3, "covariance": covariance()},
        "transition": matrices(lambda: rng.normal(size=(count, count)) / (1 + count)),
        "noise": matrices(covariance),
        "price": series(12, stages, False) if rng.random() < 0.7 else {n: series(12, stages, False) for n in names},
        "inflow": {name: series(2, stages - 1, True) for name in names if rng.random() < 0.8},
        "signals": {name: series(1, stages, False) for name in ("snow", "wind")},
    }
    return spec | {"process": {"factors": factors}}


def market_factor_spec(seed):
    spec = random_factor_spec(seed)
    factors = spec["process"]["factors"]
    factors["price"] = factors["price"].get("r0", factors["price"])
    return add_market(spec, factors["stages"], np.random.default_rng(seed)) | {"discount": 0.8}


def lake_on(factors, *, capacity=10, initial=5, max_flow=4, **options):
    """One lake. Unless `factors` says otherwise, they start at zero and are drawn afresh at each time."""
    count = len(factors["price"]["loading"])
    zero = np.zeros((count, count))
    usual = {"start": {"mean": zero[0], "covariance": zero}, "transition": zero, "noise": np.eye(count)}
    return {
        "reservoirs": [{"name": "lake", "capacity": capacity, "initial": initial}],
        "waterways": [{"name": "turbine", "from": "lake", "max_flow": max_flow}],
        "process": {"factors": usual | factors},
        **options,
    }
