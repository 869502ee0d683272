"""The prices that a day-ahead market has published, for advice by the hour or day."""

import dataclasses

import numpy as np
import pandas as pd

from hydrogym.data.evidence.evidence import Evidence
from hydrogym.model.factors import FactorModel
from hydrogym.model.process import MarkovChain
from hydrogym.reading.resampling import covered_means, row_ends, row_hours
from hydrogym.support.arrays import Array
from hydrogym.support.text import Routine
from hydrogym.task.task import Task

_PUBLICATION_HOUR = 13  # from which tomorrow's prices are out
_SLIGHT = 1e-9  # of the model's price, which stays in a published one so that states can still be told apart


def published_prices(evidence: Evidence, today: pd.Timestamp, notes: list[str]) -> pd.Series:
    """The mean of each period from today on that the file has, as far as the market can have published them."""
    step = evidence.step
    means = pd.Series(index=pd.DatetimeIndex([]), dtype=float)
    if row_hours(evidence.prices.index) > 1:  # a day-ahead market has a price for each hour, or for less
        return means
    until = today.normalize() + pd.Timedelta(days=1 + (today.hour >= _PUBLICATION_HOUR))
    rows = evidence.prices_until(until).dropna()
    end = step.start_of(row_ends(rows.index).max())
    if end > today:
        means = covered_means(rows, step, today)[0]
        notes.append(Routine(f"until {end:%Y-%m-%d %H:%M}, the prices are the published ones"))
    else:
        notes.append(
            f"{rows.name}: has none from {today:%Y-%m-%d %H:%M} on, so the schedule is for expected prices. To use "
            "published ones, give the present day and hour with --date"
        )
    return means[means.index < end]


def with_published_prices(rest: Task, published: Array) -> Task:
    """`published: (periods,)` is NaN where the model's prices stay."""
    (periods,) = np.nonzero(np.isfinite(published))
    if not len(periods):
        return rest
    stages = periods + (not rest.system.spot)
    process = rest.process
    if isinstance(process, FactorModel):
        gain, add = process.prices.gain.copy(), process.prices.add.copy()
        gain[stages] *= _SLIGHT
        add[stages] = _SLIGHT * add[stages] + published[periods, None]
        process = dataclasses.replace(process, prices=process.prices._replace(gain=gain, add=add))
    else:
        assert isinstance(process, MarkovChain)
        price = process.price.copy()
        price[:, stages] = _SLIGHT * price[:, stages] + published[periods, None]
        process = dataclasses.replace(process, price=price)
    return dataclasses.replace(rest, process=process)
