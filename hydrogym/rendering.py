"""Render what the manager knows. Nothing hidden is shown."""

from typing import Any

import numpy as np

from hydrogym.simulator import Simulator
from hydrogym.text import printable

RENDER_MODES = ["ansi", "rgb_array"]
_BAR = 20


def render(simulator: Simulator, copy: int, mode: str | None) -> Any:
    if mode is None:
        return None
    run, task = simulator.run, simulator.task
    system, stage = task.system, int(run.stage[copy])
    volume, flow = simulator.guaranteed_volume[copy], run.flow[:, copy] * (stage > 0)
    looks = task.information.look[np.arange(stage + 1), run.path[: stage + 1, copy]]
    prices = task.information.view["price"][looks, 0]
    if mode == "rgb_array":
        from hydrogym.picture import draw_frame  # matplotlib is slow to load

        return draw_frame(task, volume, flow, prices)
    price = prices[-1]
    reported = "not yet reported" if np.isnan(price).any() else ", ".join(f"{value:.4g}" for value in price)
    title = f"time {stage + 1} of {task.stages}, price {reported}"
    rows = [
        *zip(map(printable, system.reservoirs), volume, system.capacity, strict=True),
        *zip(map(printable, system.waterways), flow, system.max_flow, strict=True),
    ]
    width = max(len(name) for name, _, _ in rows)
    lines = [f"{printable(task.name)}: {title}"]
    for name, amount, most in rows:
        filled = round(_BAR * min(max(amount / (most or 1), 0), 1))
        lines.append(f"{name:<{width}} [{'#' * filled:.<{_BAR}}] {amount:.4g} of {most:.4g}")
    return "\n".join(lines) + "\n"
