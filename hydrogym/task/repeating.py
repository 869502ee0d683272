"""A task that goes through its periods several times, as year follows year."""

import dataclasses

import numpy as np

from hydrogym.model.factors import FactorModel, Readout
from hydrogym.model.process import MarkovChain, extreme_figures
from hydrogym.support.arrays import Array
from hydrogym.task.sections.market import with_market_in_reach
from hydrogym.task.task import Task


def repeated(task: Task, times: int) -> Task:
    """On a chain or on factors. Each time goes on from the state in which the one before ended."""
    system = task.system
    last = task.stages - 1
    periods = np.arange(times * last) % last
    # Where two times meet, a figure is either that of the period that starts there, or of the one that ends.
    starts = np.append(periods, last)
    ends = np.append(0, periods + 1)
    of_prices = starts if system.spot else ends
    of_signals = starts if system.market else of_prices

    process = task.process
    if isinstance(process, FactorModel):
        process = dataclasses.replace(
            process,
            transition=process.transition[periods],
            noise=process.noise[periods],
            prices=_at(process.prices, of_prices),
            inflows=_at(process.inflows, starts if system.inflow_first else ends),
            signal_values=_at(process.signal_values, of_signals),
        )
    else:
        assert isinstance(process, MarkovChain)
        process = dataclasses.replace(
            process,
            transition=process.transition if len(process.transition) == 1 else process.transition[periods],
            price=process.price[:, of_prices],
            inflow=process.inflow[:, periods],
            signals={name: values[:, of_signals] for name, values in process.signals.items()},
            inflow_lags=None if process.inflow_lags is None else process.inflow_lags[:, periods],
        )

    rules = system.operating
    by_period = ("availability", "price_factor", "min_flow", "shared_availability")
    rules = dataclasses.replace(
        rules,
        max_level=rules.max_level[ends],
        min_level=rules.min_level[ends],
        **{name: getattr(rules, name)[periods] for name in by_period},
    )
    system = dataclasses.replace(
        system,
        operating=rules,
        market=system.market and system.market.in_periods(periods),
        ramps=system.ramps and dataclasses.replace(system.ramps, max_change=system.ramps.max_change[periods]),
    )
    system = system.with_most_water(extreme_figures(process)[1])
    return dataclasses.replace(task, system=with_market_in_reach(system, process), process=process, history=None)


def _at(readout: Readout, stages: Array) -> Readout:
    return Readout(readout.log, *(table[stages] for table in readout[1:]))
