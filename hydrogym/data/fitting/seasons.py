"""Take the seasons out of a series, and put them back.

    transform(value) = mean(time) + spread(time) z

The transform is a shifted logarithm. The shift grows gradually as a series' low figures near zero, and a rare figure
far below those is fitted as if it were less extreme, so no single period changes the form. The mean is a sum of yearly
harmonics and, for prices by the hour or day, a weekly pattern. What is left, z, has variance 1.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hydrogym.reading.steps import Step
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError
from hydrogym.task.schema import SeasonsSpec

PRICE_HARMONICS, INFLOW_HARMONICS, SPREAD_HARMONICS = 2, 4, 2
_LOW_SHARE = 0.02  # of the periods lie below what counts as a series' low figure
_OUTLYING = 0.35  # of the way from the median to that figure, by which a logarithm may pass it
_LOW_PRICE = 0.25  # of the median, below which a low price takes a shift
_STRAIGHTENING = 16  # times the least shift that would do, for prices that are as often negative as not
_NEAR_ZERO = 0.02  # of the median, below which a low price rules out a plain logarithm
_LOW_FLOW = 0.05  # of its mean, below which a river's low figure takes a shift
_DRY = 0.1  # likewise, by which a river that dries up is lifted


@dataclass(frozen=True, eq=False)
class Seasons:
    step: Step
    shift: float | None  # the transform is log(value + shift), or nothing for None
    lowest: float
    harmonics: int
    weekly: bool
    mean: Array  # coefficients of `_calendar`
    spread: Array  # likewise, without the weekly pattern
    least_spread: float
    floor: float = -np.inf  # lower figures are fitted as this one

    def record(self, correction: float, loading: Array) -> dict[str, Any]:
        """As a task file keeps them."""

        def short(values: Array) -> list[float]:
            return [float(f"{value:.9g}") for value in values]

        limits = {"shift": self.shift, "lowest": self.lowest if np.isfinite(self.lowest) else None}
        return {key: float(value) for key, value in limits.items() if value is not None} | {
            "harmonics": self.harmonics,
            "weekly": self.weekly,
            "mean": short(self.mean),
            "spread": short(self.spread),
            "least_spread": float(self.least_spread),
            "correction": float(correction),
            "loading": short(loading),
        }

    @classmethod
    def restored(cls, spec: SeasonsSpec, step: Step) -> "Seasons":
        lowest, mean, spread = -np.inf if spec.lowest is None else spec.lowest, spec.mean, spec.spread
        terms = _calendar(pd.DatetimeIndex([]), step, spec.harmonics, spec.weekly).shape[1]
        if len(mean) != terms or not len(spread) % 2:
            raise HydrogymError("history: its `seasons` have the wrong number of terms. Remove them, or fit again")
        return cls(
            step, spec.shift, lowest, spec.harmonics, spec.weekly, np.array(mean), np.array(spread), spec.least_spread
        )

    def moments(self, times: pd.DatetimeIndex) -> tuple[Array, Array]:
        spread = _calendar(times, self.step, len(self.spread) // 2, False) @ self.spread
        return _calendar(times, self.step, self.harmonics, self.weekly) @ self.mean, np.maximum(
            spread, self.least_spread
        )

    def standardised(self, series: pd.Series) -> pd.Series:
        mean, spread = self.moments(series.index)
        return (_transformed(series.clip(lower=self.floor), self.shift) - mean) / spread

    def values(self, z: Array, times: pd.DatetimeIndex) -> Array:
        """(len(z), len(times)): the value that each z stands for at each time."""
        mean, spread = self.moments(times)
        transformed = mean + spread * z[:, None]
        return np.maximum(transformed if self.shift is None else np.exp(transformed) - self.shift, self.lowest)

    def with_the_mean_of(self, history: pd.Series, z: Array, chances: Array) -> "Seasons":
        """Scaled so that these values of z, with their chances, give the history's mean on its dates."""
        assert self.shift is not None
        wanted = history.mean() + self.shift
        found = (chances @ self.values(z, history.index)).mean() + self.shift
        if min(wanted, found) <= 0:
            return self
        return dataclasses.replace(self, mean=self.mean + np.log(wanted / found) * (np.arange(len(self.mean)) == 0))


def price_seasons(price: pd.Series, step: Step, may_shift: bool = True) -> Seasons:
    """Unless it `may_shift`, prices that are often near zero are fitted as they are, without a logarithm."""
    price = price.dropna()
    low = _low_figure(price)
    median = float(price.median())
    shift = _price_shift(price, low, median) if may_shift else None
    if not may_shift and low > _NEAR_ZERO * abs(median):
        shift = 0.0
    return _fit(price, step, shift, -np.inf, PRICE_HARMONICS, 0, step.name in ("hour", "day"))


def _price_shift(price: pd.Series, low: float, median: float) -> float:
    """0 for prices well above zero. It grows as they near it, until the logarithm is all but a straight line."""
    # The second figure counts where most periods have the lowest price, such as 0.
    least_median = max((median - low) / (1 - _LOW_PRICE), float((price - median).abs().mean()) / 4)
    if not least_median:
        return 0.0 if median > 0 else 1 - median
    shortfall = max(least_median - median, 0.0)
    return shortfall * (1 + _STRAIGHTENING * min(shortfall / least_median, 1))


def inflow_seasons(inflow: pd.Series, step: Step, may_shift: bool = True) -> Seasons:
    """Unless it `may_shift`, a river that dries up is held at a floor in place of being lifted."""
    inflow = inflow.dropna()
    low = _low_figure(inflow)
    size = float(inflow.mean()) - min(low, 0.0)
    size = size if size > 0 else 1.0
    # A logarithm would make a dry spell an extreme event, so a river that can dry up is lifted a little.
    lift = _DRY * size * float(np.clip(1 - low / (_LOW_FLOW * size), 0, 1))
    if may_shift:
        lowest = min(float(inflow.min()), 0.0)
        return _fit(inflow, step, lift - min(low, 0.0), lowest, INFLOW_HARMONICS, SPREAD_HARMONICS, False)
    held = lift * inflow.mean() / size if inflow.mean() > 0 else 1e-12
    seasons = _fit(inflow.clip(lower=held), step, 0.0, 0.0, INFLOW_HARMONICS, SPREAD_HARMONICS, False)
    return dataclasses.replace(seasons, floor=max(seasons.floor, held))


def _low_figure(series: pd.Series) -> float:
    """One that no single period sets: at least two lie below it."""
    return float(series.quantile(min(max(_LOW_SHARE, 2 / max(len(series) - 1, 1)), 0.5)))


def covers_a_year(times: pd.DatetimeIndex) -> bool:
    return times.month.nunique() >= 11


def mean_over_the_year(series: pd.Series, step: Step) -> float:
    """Over the hours, where a season that the series has more often than others counts no more than they."""
    days = pd.DatetimeIndex(np.repeat(series.index, np.ceil(step.lengths(series.index) / 24).astype(int)))
    period = pd.factorize(days)[0]
    days += (np.arange(len(days)) - np.searchsorted(period, period)).astype("m8[D]")
    is_leap_day = (days.month == 2) & (days.day == 29)
    season = (31 * days.month + days.day).to_numpy() - is_leap_day
    times_covered = np.bincount(season, ~is_leap_day)
    return float(np.average(series.to_numpy()[period], weights=1 / np.maximum(times_covered[season], 1)))


def _fit(
    series: pd.Series, step: Step, shift: float | None, lowest: float, harmonics: int, of_spread: int, weekly: bool
) -> Seasons:
    floor = -np.inf
    if shift is not None:
        low = _low_figure(series) + shift
        floor = low * (low / (series.median() + shift)) ** _OUTLYING - shift
    times = series.index
    values = _transformed(series.clip(lower=floor), shift).to_numpy()
    harmonics = min(harmonics, len(series) // 12) if covers_a_year(times) else 0
    weekly = weekly and len(series) * step.hours >= 3 * 168
    calendar = _calendar(times, step, harmonics, weekly)
    mean = np.linalg.lstsq(calendar, values)[0]
    residual = values - calendar @ mean
    calendar = _calendar(times, step, min(of_spread, harmonics // 2), False)
    spread = np.linalg.lstsq(calendar, np.abs(residual))[0]
    least = max(0.2 * np.abs(residual).mean(), 1e-9 * (np.abs(values).max() or 1))
    size = max((residual / np.maximum(calendar @ spread, least)).std(), 1.0)
    return Seasons(step, shift, lowest, harmonics, weekly, mean, spread * size, least * size, floor)


def _transformed(series: pd.Series, shift: float | None) -> pd.Series:
    return series if shift is None else np.log((series + shift).clip(lower=1e-12))


def _calendar(times: pd.DatetimeIndex, step: Step, harmonics: int, weekly: bool) -> Array:
    day = (times.day_of_year - 1 + times.hour / 24 + step.hours / 48).to_numpy()
    angle = 2 * np.pi / 365.25 * day[:, None] * np.arange(1, harmonics + 1)
    columns = [np.ones((len(times), 1)), np.cos(angle), np.sin(angle)]
    if weekly and step.name == "hour":  # a shape for working days, one for Saturday and one for Sunday
        columns.append(np.eye(72)[np.maximum(times.day_of_week - 4, 0) * 24 + times.hour][:, 1:])
    elif weekly:
        columns.append(np.eye(7)[times.day_of_week][:, 1:])
    return np.hstack(columns)
