"""What is left of a task from some time on, as a task of its own whose first time is today."""

import dataclasses

import numpy as np

from hydrogym.information.chain import ChainInformation
from hydrogym.information.factors import FactorInformation
from hydrogym.model.factors import FactorModel, Readout
from hydrogym.model.process import MarkovChain, extreme_figures
from hydrogym.support.arrays import Array
from hydrogym.task.task import Task


def remainder(task: Task, volume: Array, seen: Array) -> tuple[Task, Array]:
    """`seen: (stages so far, series)` has the real figures, as in `Information.shown_groups`, and NaN for no report.

    Today's real price and inflow replace the model's. Also returns the figures that the model takes today's for:
    those of the nearest state, or on factors the real ones, with their expectation where there is none.
    """
    information, stage = task.information, len(seen) - 1
    process: MarkovChain | FactorModel
    if isinstance(information, ChainInformation):
        process, taken = _chain_from_today(information, seen)
    else:
        assert isinstance(information, FactorInformation)
        process, taken = _factors_from_today(information, seen)
    most_water = volume.sum() + np.abs(extreme_figures(process)[1]).max(axis=0).sum()
    system = dataclasses.replace(task.system.onward(stage), initial=volume, most_water=float(most_water))
    return dataclasses.replace(task, system=system, process=process, history=None), taken


def _chain_from_today(chain: ChainInformation, seen: Array) -> tuple[MarkovChain, Array]:
    process, stage = chain.process, len(seen) - 1
    look, belief = (each[-1] for each in chain.filtered(seen[:, None]))
    taken = chain.shown[chain.members[look[0], 0], stage]
    today, (prices, inflows, _) = np.where(np.isnan(seen[-1]), taken, seen[-1]), chain.shown_groups()
    price, inflow = process.price[:, stage:].copy(), process.inflow[:, stage:].copy()
    price[:, 0] = today[prices]
    if chain.system.inflow_first:  # otherwise it is part of the level already
        inflow[:, 0] = today[inflows]
    transition = process.transition if len(process.transition) == 1 else process.transition[stage:]
    signals = {name: values[:, stage:] for name, values in process.signals.items()}
    return MarkovChain(chain.spread(look, belief)[0], transition, price, inflow, signals), taken


def _factors_from_today(factors: FactorInformation, seen: Array) -> tuple[FactorModel, Array]:
    process, stage = factors.process, len(seen) - 1
    mean, covariance = factors.posterior(seen)
    today = np.where(np.isnan(seen[-1]), factors.seen.at(stage, mean, covariance), seen[-1])
    prices, inflows, _ = factors.shown_groups()

    def onward(readout: Readout, first: Array | float, gain: float = 1) -> Readout:
        """Its first value is certain, and so tells nothing more."""
        later = Readout(readout.log, *(table[stage:].copy() for table in readout[1:]))
        later.weights[0], later.offset[0], later.gain[0], later.add[0] = 0, 0, gain, gain * (first - readout.log)
        return later

    rest = dataclasses.replace(
        process,
        start_mean=mean,
        start_covariance=covariance,
        transition=process.transition[stage:],
        noise=process.noise[stage:],
        prices=onward(process.prices, today[prices]),
        inflows=onward(process.inflows, today[inflows], gain=process.inflow_first),
        signal_values=onward(process.signal_values, process.signal_values.at(stage, mean, covariance)),
    )
    return rest, today
