"""Four processes of different forms for the lake of `nordic-year`, to test fitted models against.

Each is made for any run of weeks, so one call gives a year to score on, and another the decades of a history.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import hydrogym
from hydrogym.data.fitting.chains.dynamics import Dynamics, grid, onto_grid, stationary, transition_matrix
from hydrogym.support.arrays import Array
from hydrogym.task.writing import plain_task

PLANT = {
    "reservoirs": [{"name": "lake", "capacity": 250, "initial": 200}],
    "waterways": [{"name": "turbine", "from": "lake", "max_flow": 50.4}],
}
_WEEKS = 52
_PRICE_LEVELS, _INFLOW_LEVELS = 9, 3
_SPIKE = 3.0  # times the price
_SPIKE_CHAIN = np.array([[0.95, 0.05], [0.6, 0.4]])
_INFLOW_LAGS = (0.45, 0.3)


def _seasons(starts: pd.DatetimeIndex) -> tuple[Array, Array]:
    """For periods with these starts: the week of the year of each, and the stage of a built-in year for each time."""
    week = np.minimum(((starts + pd.Timedelta(days=3)).day_of_year.to_numpy() - 1) // 7, _WEEKS - 1)
    return week, np.append(0, week + 1)


def hidden_factors(starts: pd.DatetimeIndex) -> Any:
    """Those of `nordic-continuous`: a slow and a fast part of the price, of which only the sum is seen."""
    week, stage = _seasons(starts)
    factors = plain_task(hydrogym.load("nordic-continuous"))["process"]["factors"]

    def along(series: dict[str, Any], rows: Array) -> dict[str, Any]:
        by_time = [key for key, value in series.items() if np.ndim(value) and len(value) >= _WEEKS]
        return series | {key: np.array(series[key])[rows].tolist() for key in by_time}

    seasonal = {key: along(factors[key]["lake"], rows) for key, rows in {"price": stage, "inflow": week}.items()}
    return {"factors": factors | seasonal | {"stages": len(stage)}}


def regimes(starts: pd.DatetimeIndex) -> hydrogym.MarkovChain:
    """Those of `nordic-year`: a calm and a volatile market."""
    week, stage = _seasons(starts)
    chain = hydrogym.load("nordic-year").process
    assert isinstance(chain, hydrogym.MarkovChain)
    return dataclasses.replace(chain, price=chain.price[:, stage], inflow=chain.inflow[:, week], signals={})


def _plain_chain(starts: pd.DatetimeIndex, inflow_persistence: float) -> hydrogym.MarkovChain:
    """A winter peak in the price and a summer flood, each with one autoregression."""
    week, stage = _seasons(starts)
    one = np.ones(1)
    dynamics = Dynamics(inflow_persistence, 0.9, -0.1, 0 * one, 0.4 * one, one[:, None])
    wetness = grid(_INFLOW_LEVELS)
    wetness_moves = onto_grid(inflow_persistence * wetness, np.sqrt(1 - inflow_persistence**2), wetness)
    transition = transition_matrix(dynamics, _PRICE_LEVELS, wetness_moves)
    price_level, inflow_level = np.indices((_PRICE_LEVELS, _INFLOW_LEVELS)).reshape(2, -1, 1)
    price = 30 * np.exp(0.15 * np.cos(2 * np.pi * stage / _WEEKS) + 0.25 * grid(_PRICE_LEVELS)[price_level])
    inflow = 15 * np.exp(-0.7 * np.cos(2 * np.pi * week / _WEEKS) + 0.6 * grid(_INFLOW_LEVELS)[inflow_level])
    start = stationary(transition).reshape(_PRICE_LEVELS, -1).sum(axis=1)[price_level] * (inflow_level == 1)
    return hydrogym.MarkovChain(start.ravel(), transition, price, inflow)


def lagged_inflows(starts: pd.DatetimeIndex) -> hydrogym.MarkovChain:
    """Three quarters of an inflow follow from the two before it."""
    chain = _plain_chain(starts, inflow_persistence=0.0)
    lags = np.broadcast_to(_INFLOW_LAGS, (*chain.inflow.shape, len(_INFLOW_LAGS)))
    own_share = 1 - sum(_INFLOW_LAGS)
    return dataclasses.replace(chain, inflow=own_share * chain.inflow, inflow_lags=lags, past_inflows=np.full(2, 10.0))


def spiky_prices(starts: pd.DatetimeIndex) -> hydrogym.MarkovChain:
    """One week in thirteen has three times the price, and a spike seldom lasts."""
    chain = _plain_chain(starts, inflow_persistence=0.6)
    return hydrogym.MarkovChain(
        start=np.kron(stationary(_SPIKE_CHAIN), chain.start),
        transition=np.kron(_SPIKE_CHAIN, chain.transition),
        price=np.vstack([chain.price, _SPIKE * chain.price]),
        inflow=np.vstack([chain.inflow, chain.inflow]),
    )


Truth = Callable[[pd.DatetimeIndex], Any]
TRUTHS: tuple[Truth, ...] = (hidden_factors, regimes, lagged_inflows, spiky_prices)


def task_of(truth: Truth, starts: pd.DatetimeIndex) -> hydrogym.Task:
    return hydrogym.load(PLANT | {"name": truth.__name__, "process": truth(starts)})
