"""A plant, and a long history of weeks from a known model."""

import numpy as np
import pandas as pd

PLANT = {
    "reservoirs": [{"name": "lake", "capacity": "500 Mm3", "inflow": {"unit": "m³/s"}}],
    "waterways": [{"name": "turbine", "from": "lake", "max_flow": "100 m3/s", "power": "180 MW"}],
}


def known_model(weeks):
    """Log price and log inflow follow hydrogym.data.dynamics, with the parameters written here."""
    rng, times = np.random.default_rng(3), pd.date_range("1900-01-01", periods=weeks, freq="W-MON")
    p, q, regime = np.zeros(weeks), np.zeros(weeks), 0
    for t in range(1, weeks):
        regime = regime if rng.random() < (0.9, 0.95)[regime] else 1 - regime
        q[t] = 0.6 * q[t - 1] + 0.8 * rng.normal()
        p[t] = (-0.1, 0.05)[regime] + 0.5 * p[t - 1] - 0.04 * q[t] + 0.05 * rng.normal()
    angle = 2 * np.pi * (times.day_of_year.to_numpy() + 2.5) / 365.25
    return (
        pd.Series(40 * np.exp(0.2 * np.cos(angle) + p), times),
        pd.Series(50 * np.exp(0.5 * q - 0.7 * np.cos(angle)), times),
        p.std(),
    )


PRICE, INFLOW, SPREAD = known_model(6000)
