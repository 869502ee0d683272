"""Take the seasons out of a series, and put them back.

    transform(value) = mean(time) + spread(time) z

The transform is a shifted logarithm, or nothing for prices that come near zero or below it. The mean is a
sum of yearly harmonics and, for prices by the hour or day, a weekly pattern. What is left, z, has variance 1.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hydrogym.reading.steps import Step
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError
from hydrogym.task.schema import SeasonsSpec

PRICE_HARMONICS, INFLOW_HARMONICS, SPREAD_HARMONICS = 2, 4, 2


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
        return (_transformed(series, self.shift) - mean) / spread

    def values(self, z: Array, times: pd.DatetimeIndex) -> Array:
        """(len(z), len(times)): the value that each z stands for at each time."""
        mean, spread = self.moments(times)
        transformed = mean + spread * z[:, None]
        return np.maximum(transformed if self.shift is None else np.exp(transformed) - self.shift, self.lowest)


def price_seasons(price: pd.Series, step: Step) -> Seasons:
    shift = 0.0 if price.min() > 0.02 * abs(price.median()) else None
    return _fit(price.dropna(), step, shift, -np.inf, PRICE_HARMONICS, 0, step.name in ("hour", "day"))


def inflow_seasons(inflow: pd.Series, step: Step) -> Seasons:
    lowest = min(0.0, float(inflow.min()))
    size = float(inflow.mean()) - lowest or 1.0
    # A logarithm would make a dry spell an extreme event, so a river that can dry up is lifted a little.
    shift = 0.0 if inflow.min() > 0.002 * size else 0.1 * size - lowest
    return _fit(inflow.dropna(), step, shift, lowest, INFLOW_HARMONICS, SPREAD_HARMONICS, False)


def covers_a_year(times: pd.DatetimeIndex) -> bool:
    return times.month.nunique() >= 11


def mean_over_the_year(series: pd.Series, step: Step) -> float:
    """Over the hours, where a season that the series has more often than others counts no more than they."""
    days = pd.DatetimeIndex(np.repeat(series.index, np.ceil(step.lengths(series.index) / 24).astype(int)))
    period = pd.factorize(days)[0]
    days += pd.to_timedelta(np.arange(len(days)) - np.searchsorted(period, period), unit="D")
    is_leap_day = (days.month == 2) & (days.day == 29)
    season = (31 * days.month + days.day).to_numpy() - is_leap_day
    times_covered = np.bincount(season, ~is_leap_day)
    return float(np.average(series.to_numpy()[period], weights=1 / np.maximum(times_covered[season], 1)))


def _fit(
    series: pd.Series, step: Step, shift: float | None, lowest: float, harmonics: int, of_spread: int, weekly: bool
) -> Seasons:
    times, values = series.index, _transformed(series, shift).to_numpy()
    harmonics = min(harmonics, len(series) // 12) if covers_a_year(times) else 0
    weekly = weekly and len(series) * step.hours >= 3 * 168
    calendar = _calendar(times, step, harmonics, weekly)
    mean = np.linalg.lstsq(calendar, values)[0]
    residual = values - calendar @ mean
    calendar = _calendar(times, step, min(of_spread, harmonics // 2), False)
    spread = np.linalg.lstsq(calendar, np.abs(residual))[0]
    least = max(0.2 * np.abs(residual).mean(), 1e-9 * (np.abs(values).max() or 1))
    size = max((residual / np.maximum(calendar @ spread, least)).std(), 1.0)
    return Seasons(step, shift, lowest, harmonics, weekly, mean, spread * size, least * size)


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
