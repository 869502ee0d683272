"""What is left of a task from some time on, as a task of its own whose first time is today."""

import dataclasses
from typing import NamedTuple

import numpy as np

from hydrogym.information.base import Inferred
from hydrogym.information.chain import ChainInformation
from hydrogym.information.factors import FactorInformation
from hydrogym.information.lagged import LaggedInformation
from hydrogym.model.factors import FactorModel, Readout
from hydrogym.model.process import MarkovChain, extreme_figures
from hydrogym.support.arrays import Array
from hydrogym.task.sections.market import with_market_in_reach
from hydrogym.task.task import Task


class Coming(NamedTuple):
    """The belief about the next stage, where a part of the period is known already. Its fields are as in `Inferred`."""

    belief: Array
    spread: Array


def remainder(task: Task, volume: Array, today: Array, inferred: Inferred, coming: Coming | None = None) -> Task:
    """`inferred` is of one path, up to today. The figures `today: (series,)` replace the model's."""
    information = task.information
    stage = len(inferred.belief) - 1
    belief = inferred.belief[-1, 0]
    spread = inferred.spread[-1, 0]
    process: MarkovChain | FactorModel
    if isinstance(information, ChainInformation):
        process = _chain_from_today(information, stage, today, belief, coming)
        if isinstance(information, LaggedInformation):
            assert inferred.remembered is not None
            process = _with_lags_from_today(process, information, stage, inferred.remembered[-1, 0])
    else:
        assert isinstance(information, FactorInformation)
        process = _factors_from_today(information, stage, today, belief, spread)
        if coming:
            process = _factors_leading_to(process, coming)
    system = dataclasses.replace(task.system.onward(stage), initial=volume)
    system = system.with_most_water(extreme_figures(process)[1])
    return dataclasses.replace(task, system=with_market_in_reach(system, process), process=process, history=None)


def _chain_from_today(
    chain: ChainInformation, stage: int, today: Array, belief: Array, coming: Coming | None
) -> MarkovChain:
    """Today is one more state, which nothing leads back to. It moves on as the states that it is a mix of."""
    process = chain.process
    prices, inflows, visible = chain.shown_groups()

    def with_today(table: Array) -> Array:
        return np.concatenate([table[:, stage:], table[[belief.argmax()], stage:]])

    price, inflow = with_today(process.price), with_today(process.inflow)
    price[-1, 0] = today[prices]
    if chain.system.inflow_first:  # otherwise it is part of the level already
        inflow[-1, 0] = today[inflows]
    matrices = process.transition if len(process.transition) == 1 else process.transition[stage:]
    transition = np.pad(matrices, ((0, 0), (0, 1), (0, 1)))
    transition[:, -1, :-1] = coming.belief if coming else belief @ matrices[0]
    signals = {name: with_today(values) for name, values in process.signals.items()}
    for name, figure in zip(chain.sees, today[visible], strict=True):
        signals[name][-1, 0] = figure
    return MarkovChain(np.eye(len(price))[-1], transition, price, inflow, signals)


def _with_lags_from_today(rest: MarkovChain, chain: LaggedInformation, stage: int, remembered: Array) -> MarkovChain:
    """Today's state has no lags. Under inflow_first its own inflow is the latest that is `remembered`."""
    coefficients = chain.process.inflow_lags
    assert coefficients is not None
    lags = chain.lags
    by_age = np.zeros((coefficients.shape[2] + 1, lags.rivers))
    by_age[lags.age, lags.river] = remembered
    return dataclasses.replace(
        rest,
        inflow_lags=np.concatenate([coefficients[:, stage:], 0 * coefficients[:1, stage:]]),
        past_inflows=by_age[1:] if chain.system.inflow_first else by_age[:-1],
    )


def _factors_from_today(
    factors: FactorInformation, stage: int, today: Array, mean: Array, covariance: Array
) -> FactorModel:
    process = factors.process
    prices, inflows, _ = factors.shown_groups()

    def onward(readout: Readout, first: Array | float, gain: float = 1) -> Readout:
        """Its first value is certain, and so tells nothing more."""
        later = Readout(readout.log, *(table[stage:].copy() for table in readout[1:]))
        later.weights[0] = 0
        later.offset[0] = 0
        later.gain[0] = gain
        later.add[0] = gain * (first - readout.log)
        return later

    return dataclasses.replace(
        process,
        start_mean=mean,
        start_covariance=covariance,
        transition=process.transition[stage:],
        noise=process.noise[stage:],
        prices=onward(process.prices, today[prices]),
        inflows=onward(process.inflows, today[inflows], gain=process.inflow_first),
        signal_values=onward(process.signal_values, process.signal_values.at(stage, mean, covariance)),
    )


def _factors_leading_to(rest: FactorModel, coming: Coming) -> FactorModel:
    """Today's figures are fixed, so the factors may start as they are expected to be next, and stay so for a period."""
    transition, noise = rest.transition.copy(), rest.noise.copy()
    transition[0] = np.eye(len(coming.belief))
    noise[0] = 0
    return dataclasses.replace(
        rest, start_mean=coming.belief, start_covariance=coming.spread, transition=transition, noise=noise
    )
