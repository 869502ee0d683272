"""How well a model forecasts years that it has not seen.

It is fitted again to the first two thirds of the history, and forecasts the rest. Its error is set against that of
forecasting by the seasons alone, on the standardised series. The same is done on its own runs, where it is right.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from hydrogym.data.fitting.chains.model import Model
from hydrogym.data.fitting.factors import FittedFactors
from hydrogym.support.arrays import Array
from hydrogym.support.text import counted

Fitting = Callable[[pd.Series, pd.DataFrame], Model | FittedFactors]

_AHEAD = {"hour": 24, "day": 7, "week": 4, "month": 1}
_FEWEST_YEARS = 3
_PIECE = 120  # periods. The years are cut into pieces, which are forecast side by side
_MOST_PIECES = 20


def forecast_errors(
    model: Model | FittedFactors, fitting: Fitting, price: pd.Series, inflows: pd.DataFrame, copies: int
) -> tuple[str, dict[str | None, pd.Series]]:
    """The statistic's name, and for each series its figure on history and on so many runs. A short history has none."""
    step = model.clock.step
    ahead = _AHEAD[step.name]
    name = f"error {counted(ahead, step.name)} ahead in unseen years, % of the seasons' alone"
    shared = price.dropna().index
    for river in inflows:
        shared = shared.intersection(inflows[river].dropna().index)
    if len(shared) < _FEWEST_YEARS * step.in_a_year:
        return name, {}
    first_unseen = shared[2 * len(shared) // 3]
    earlier = fitting(price[price.index < first_unseen], inflows[pd.DatetimeIndex(inflows.index) < first_unseen])

    times = step.between(first_unseen, shared[-1])
    columns = []
    for series, seasons in earlier.seasons.items():
        anomalies = seasons.standardised(price if series is None else inflows[series]).reindex(times)
        columns.append(anomalies.shift(0 if series is None else model.clock.inflow_lag))
    length = min(len(times), _PIECE)
    starts = np.linspace(0, len(times) - length, min(-(-len(times) // length), _MOST_PIECES)).astype(int)
    real = np.column_stack(columns)[np.arange(length)[:, None] + starts]
    runs = earlier.anomalies_along(earlier.run(length, copies * len(starts)))
    paths = np.hstack([real, runs])

    def summed(errors: Array) -> Array:
        """(1 + copies, series)."""
        return np.nansum(errors**2, axis=0).reshape(1 + copies, len(starts), -1).sum(axis=1)

    outcomes = paths[ahead:]
    of_seasons = summed(outcomes)
    of_model = summed(outcomes - earlier.forecasts(paths, ahead)[:-ahead])
    shares = 100 * np.sqrt(of_model / np.where(of_seasons > 1e-3, of_seasons, np.nan))
    return name, {series: pd.Series(share) for series, share in zip(earlier.seasons, shares.T, strict=True)}
