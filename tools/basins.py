"""Generated river trees, with a plant and a gate at each lake. All figures are invented."""

from typing import Any

import numpy as np

_WEEKS = 52


def basin(lakes: int, seed: int = 0) -> dict[str, Any]:
    """Lake 1 is at the sea, and each other lake drains into one with a lower number."""
    random, week = np.random.default_rng([lakes, seed]), np.arange(_WEEKS + 1)
    below = [None, *(int(random.integers(i)) for i in range(1, lakes))]
    local, energy = random.uniform(3, 15, lakes), random.uniform(0.2, 1, lakes).round(2)
    through, stored = local.copy(), energy.copy()
    for i in reversed(range(1, lakes)):
        through[below[i]] += through[i]
    for i in range(1, lakes):
        stored[i] += stored[below[i]]
    capacity = local * random.uniform(3, 25, lakes) + through * random.uniform(0.5, 2, lakes)
    names = [f"lake-{i + 1}" for i in range(lakes)]
    reservoirs, waterways = [], []
    for i, name in enumerate(names):
        figures = {"capacity": capacity[i], "initial": capacity[i] / 2, "stored_energy": stored[i]}
        reservoirs.append({"name": name} | {key: round(float(value), 2) for key, value in figures.items()})
        ends = {"from": name} | ({"to": names[below[i]]} if i else {})
        plant = round(float(through[i] * random.uniform(1.4, 2.2)), 1)
        waterways.append({"name": f"plant-{i + 1}", **ends, "max_flow": plant, "energy": float(energy[i])})
        waterways.append({"name": f"gate-{i + 1}", **ends, "max_flow": round(float(5 * through[i]), 1), "energy": 0})

    flood = 1 + 0.75 * np.cos(2 * np.pi * (week[:-1] - random.uniform(20, 30, (lakes, 1))) / _WEEKS)
    season = 45 * (1 + 0.2 * np.cos(2 * np.pi * (week - 2) / _WEEKS))
    prices = [(season * level).round(2).tolist() for level in (0.65, 1, 1.45)]
    inflows = [
        dict(zip(names, (local[:, None] * flood * wet).round(2).tolist(), strict=True)) for wet in (0.5, 0.95, 1.65)
    ]
    price_moves = np.array([[0.85, 0.15, 0], [0.08, 0.84, 0.08], [0, 0.15, 0.85]])
    inflow_moves = np.array([[0.65, 0.3, 0.05], [0.2, 0.6, 0.2], [0.05, 0.3, 0.65]])
    markov = {
        "stages": _WEEKS + 1,
        "start": [0, 0, 0, 0, 1, 0, 0, 0, 0],
        "transition": np.kron(price_moves, inflow_moves).round(6).tolist(),
        "states": [{"price": price, "inflow": inflow} for price in prices for inflow in inflows],
    }
    return {
        "units": {"water": "Mm³", "money": "kEUR", "price": "EUR/MWh", "period": "week"},
        "timing": "inflow_first",
        "settlement": "spot",
        "reservoirs": reservoirs,
        "waterways": waterways,
        "process": {"markov": markov},
    }
