"""How much of the true oracle's gain over `even` the oracle of a fitted model keeps."""

import dataclasses
import itertools
import statistics
import warnings

import numpy as np
import pandas as pd
from truths import PLANT, TRUTHS, Truth, hidden_factors, task_of

import agents
import hydrogym
import oracle
from hydrogym.data import fit

SEEDS = range(5)  # the reported ones. Choose settings on others
YEARS = (7, 30)
_EPISODES = 2000
_FIRST_MONDAY = "1990-01-01"
_WEEKS_A_YEAR = 365.25 / 7
# The fit gives only the process. Its plant must count water as the truth's does, one for one.
_PLANT_FILE = {
    "reservoirs": [{"name": "lake", "capacity": "250 Mm3", "initial": "200 Mm3", "inflow": {"unit": "Mm3/week"}}],
    "waterways": [{"name": "turbine", "from": "lake", "max_flow": "83.33 m3/s", "power": "300 MW"}],
}


def _weeks(count: int) -> pd.DatetimeIndex:
    return pd.date_range(_FIRST_MONDAY, periods=count, freq="7D")


def fitted_model(truth: Truth, years: int, seed: int, model: str) -> hydrogym.Task:
    """The fit to one history of so many years."""
    starts = _weeks(round(years * _WEEKS_A_YEAR))
    path = task_of(truth, starts).information.draw(1, np.random.default_rng([seed, years]))
    assert path.paid_price is not None
    prices, inflows = (pd.Series(figures[:, 0], starts) for figures in (path.paid_price, path.tree.inflow[1:]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hydrogym.HydrogymWarning)
        process = fit(prices, inflows, _PLANT_FILE, model=model).task.process
    return dataclasses.replace(hydrogym.load(PLANT | {"process": process}), name=f"a fit to {years} years")


def measure() -> None:
    for truth in TRUTHS:
        task = task_of(truth, _weeks(52))
        options = {"solution": oracle.solve(task), "episodes": _EPISODES}
        even, best = (agents.evaluate(task, agent, **options).value for agent in ("even", "oracle"))
        # A fit of the truth's own form shows what is lost to the history's length alone.
        models = ("chain", "factors") if truth is hidden_factors else ("chain",)
        for model, years in itertools.product(models, YEARS):
            fits = (fitted_model(truth, years, seed, model) for seed in SEEDS)
            results = [agents.evaluate(task, "oracle", believes=fitted, **options) for fitted in fits]
            kept = [(result.value - even) / (best - even) for result in results]
            stderr = max(result.stderr for result in results) / (best - even)
            print(
                f"{task.name}, {years} years, {model}: keeps a median of {statistics.median(kept):.1%}, "
                f"from {min(kept):.1%} to {max(kept):.1%}, each with a standard error of at most {stderr:.1%}",
                flush=True,
            )
