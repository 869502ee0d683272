"""Hourly prices in each container, and what it takes to read them."""

import json
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from hydrogym.data import read_series

WRITERS: dict[str, Callable[[pd.DataFrame, Path], object]] = {
    "CSV": lambda table, path: table.to_csv(path, index=False),
    "HTML": lambda table, path: path.write_text(
        "<table><tr><th>time</th><th>price</th></tr>"
        + "".join(f"<tr><td>{time}</td><td>{price}</td></tr>" for time, price in table.to_numpy())
        + "</table>",
        encoding="utf-8",
    ),
    "JSON": lambda table, path: path.write_text(
        json.dumps({"records": table.astype({"time": str}).to_dict("records")}), encoding="utf-8"
    ),
    "Parquet": lambda table, path: table.to_parquet(path),
}


def measure(container: str, rows: int) -> tuple[float, int]:
    """The least of three times, and the peak of Python's allocations."""
    prices = np.random.default_rng(0).uniform(10, 90, rows).round(2)
    with tempfile.TemporaryDirectory() as folder:
        path, seconds = Path(folder) / "prices", []
        WRITERS[container](pd.DataFrame({"time": pd.date_range("1990", periods=rows, freq="h"), "price": prices}), path)
        for _ in range(3):
            began = time.perf_counter()
            read_series(path)
            seconds.append(time.perf_counter() - began)
        tracemalloc.start()
        read_series(path)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return min(seconds), peak
