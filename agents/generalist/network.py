"""The network. Every lake has the same weights, and hears the lakes above and below it in each layer.

It gives each lake a water value, and how fast that falls. The value is that of the lake below plus the step's energy
times a price, as for `pathwise`. The same code runs on NumPy arrays and on torch tensors, so playing needs no torch.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from agents.generalist.features import FEATURES, GAUGES, Inputs
from agents.generalist.graph import RELATIONS, Graph
from hydrogym.support.arrays import Array

Weights = Mapping[str, Any]
OUTPUTS = 4
_LOG_RANGE = 5.0  # of the falls


class Operations(NamedTuple):
    """Those that differ between NumPy and torch."""

    xp: Any
    array: Callable[[Array], Any]
    silu: Callable[[Any], Any]
    times: Callable[[Any, Any], Any]  # a sparse matrix, and an array
    allocate: Callable[[Any, Any, float], Any]  # the amounts of `Allocator.solved`


def _silu(figures: Array) -> Array:
    half = figures / 2
    return half + half * np.tanh(half)


NUMPY = Operations(
    xp=np,
    array=np.asarray,
    silu=_silu,
    times=lambda matrix, figures: matrix @ figures,
    allocate=lambda allocator, problem, barrier: allocator.solved(problem, barrier)[0],
)


class Values(NamedTuple):
    water: Any  # (lakes,), like the next two: of a unit, if the level stays as it is
    storage_fall: Any  # of that, for each unit by which the level rises
    turbine_fall: Any  # of the price that a turbine gains, from shut to fully open


def shapes_of(width: int, layers: int) -> dict[str, tuple[int, ...]]:
    message = width // RELATIONS
    shapes = {"features": (FEATURES, width), "gauges": (GAUGES, width), "first_bias": (width,)}
    for layer in range(layers):
        shapes |= {
            f"speak{layer}": (width, message),
            f"hear{layer}": (width + RELATIONS * message, width),
            f"bias{layer}": (width,),
            f"add{layer}": (width, width),
        }
    return shapes | {"last": (width, OUTPUTS), "shortcut": (FEATURES, OUTPUTS), "last_bias": (OUTPUTS,)}


def prepared(weights: Weights, inputs: Inputs) -> Inputs:
    """With the features as the first layer and the outputs take them, which can be done for all times at once."""
    return inputs._replace(
        features=(
            inputs.features @ weights["features"] + weights["first_bias"],
            inputs.features @ weights["shortcut"] + weights["last_bias"],
        )
    )


def values_of(operations: Operations, weights: Weights, graph: Graph, inputs: Inputs, level: Any) -> Values:
    """For `prepared` inputs of one time, and `level: (lakes,)`."""
    xp, array, silu, times, _ = operations
    first, shortcut = inputs.features
    stock = times(graph.catchment, level)
    gauges = xp.tanh(inputs.offset + inputs.by_level * level[:, None] + inputs.by_stock * stock[:, None])
    hidden = silu(first + gauges @ weights["gauges"])
    for layer in range(sum(name.startswith("speak") for name in weights)):
        heard = times(graph.relations, hidden @ weights[f"speak{layer}"]).reshape(len(level), -1)
        mixed = xp.concatenate([hidden, heard], axis=1) @ weights[f"hear{layer}"] + weights[f"bias{layer}"]
        hidden = hidden + silu(mixed) @ weights[f"add{layer}"]
    outputs = hidden @ weights["last"] + shortcut
    handed_up, own, storage_fall, turbine_fall = outputs.T

    step_spread = inputs.price_spread * array(graph.step)
    of_steps = inputs.price_to_come * array(graph.energy) + step_spread * handed_up
    reach = array(np.minimum(graph.capacity, 4 * graph.mean_flow))
    return Values(
        water=times(graph.way_down, of_steps) + inputs.price_spread * own / 2,
        storage_fall=inputs.price_spread / 2 / reach * _factor(xp, storage_fall),
        turbine_fall=inputs.price_spread / 2 * _factor(xp, turbine_fall),
    )


def _factor(xp: Any, output: Any) -> Any:
    return xp.exp(_LOG_RANGE * xp.tanh(output / _LOG_RANGE))
