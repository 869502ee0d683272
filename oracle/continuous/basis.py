"""Choose the variables and terms of a stage's surface, by how much each can matter."""

import heapq

import numpy as np

from hydrogym.information.factors import FactorInformation
from hydrogym.model.factors import Readout
from hydrogym.model.system import System
from hydrogym.support.arrays import Array

MOST_DIRECTIONS = 10
_MOST_DEGREE = {True: 4, False: 6}  # of terms that are levelled off for an exponent, and of the others
_BELIEF_WEIGHT, _LEVEL_WEIGHT, _SCARCITY_WEIGHT = 0.45, 0.3, 0.4


def belief_directions(information: FactorInformation) -> list[tuple[Array, Array]]:
    """For each decision: `Surface.directions`, and the weight of each as a variable.

    They are the principal directions of what the belief says about later prices and inflows. A price counts by its
    relative change. An inflow counts by its sum over the coming periods, against the water that its lake handles.
    """
    process = information.process
    system = information.system
    means = process.moments[0]
    factors = len(process.start_mean)
    covariances = [information.updates[0].surprise @ information.updates[0].surprise.T]
    for matrix, update in zip(process.transition, information.updates[1:], strict=True):
        covariances.append(matrix @ covariances[-1] @ matrix.T + update.surprise @ update.surprise.T)
    price = _sensitivity(process.prices, process.price) / (np.abs(process.price).mean() or 1)
    inflow = _sensitivity(process.inflows, process.arriving)
    typical = np.abs(process.inflow).mean(axis=(0, 1))
    inflow = (
        inflow / np.maximum(np.minimum(system.capacity, information.stages * typical) + 4 * typical, 1e-300)[:, None]
    )
    inflow *= 0.5 * np.sqrt(typical / (typical.sum() or 1))[:, None]

    found = []
    on_prices = np.zeros((factors, factors))
    to_come = np.zeros(inflow.shape[1:])
    for t in reversed(range(information.stages - 1)):
        matrix = process.transition[t]
        next_price = price[t + 1]
        share = max(1 / (information.stages - 1 - t), 0.1)
        on_prices = matrix.T @ (share * next_price.T @ next_price / len(next_price) + (1 - share) * on_prices) @ matrix
        to_come = (inflow[t + 1] + 0.95 * to_come) @ matrix
        sizes = np.sqrt(np.maximum(covariances[t].diagonal(), 1e-300))
        values, vectors = np.linalg.eigh(covariances[t] / np.outer(sizes, sizes))
        values, vectors = values[values > 1e-9], vectors[:, values > 1e-9]
        root = sizes[:, None] * vectors * np.sqrt(values)
        whiten = (vectors / np.sqrt(values)).T / sizes
        effects, turn = np.linalg.eigh(root.T @ (on_prices + to_come.T @ to_come) @ root)
        effects = np.sqrt(np.maximum(effects[::-1], 0))[:MOST_DIRECTIONS]
        rows = (turn.T @ whiten)[::-1][:MOST_DIRECTIONS]
        weights = _BELIEF_WEIGHT * np.sqrt(effects / (effects.max(initial=0) or 1)) * (effects > 1e-7)
        spare = min(factors, MOST_DIRECTIONS) - len(weights)
        found.append(
            (np.pad(np.column_stack([rows, -rows @ means[t]]), ((0, spare), (0, 0))), np.pad(weights, (0, spare)))
        )
    return found[::-1]


def _sensitivity(readout: Readout, strata: Array) -> Array:
    """(T, columns, factors): the mean change of each series with the factors."""
    return readout.weights * np.where(readout.log, strata.mean(axis=0) - readout.add, readout.gain)[:, :, None]


def level_weights(system: System, room: Array) -> Array:
    """(reservoirs + 1, levels and scarcities): the weight of each in each lake's water value, and in the remainder."""
    share = np.sqrt(room / (room.sum() or 1))
    neighbours = np.abs(system.balance) @ np.abs(system.balance).T > 0
    weights = np.zeros((len(room), len(room)))
    for part in system.parts():
        weights[np.ix_(part.reservoirs, part.reservoirs)] = _LEVEL_WEIGHT * share[part.reservoirs]
    weights = np.where(neighbours, np.maximum(weights, 0.4 * _LEVEL_WEIGHT) * (room > 0), weights)
    np.fill_diagonal(weights, 0)
    scarcity = np.diag(np.append(weights.any(axis=1), weights.any()) * _SCARCITY_WEIGHT)
    return np.hstack([np.vstack([weights, _LEVEL_WEIGHT * share]), scarcity])


def choose_terms(directions: Array, levels: Array, count: int, level_off: bool) -> tuple[Array, Array]:
    """The products of variables with the largest product of weights: a row of `Surface.terms`, and their weights."""
    terms = np.zeros((count, 2), dtype=np.uint32)
    sizes = np.zeros(count)
    most = _MOST_DEGREE[level_off]
    weights = np.concatenate([directions * level_off, levels, directions * (not level_off)])
    plain = [
        (-weight, 0, len(weights) - len(directions) + d, most)
        for d, weight in enumerate(directions * level_off)
        if weight
    ]
    waiting = sorted([(-1.0, 0, 0, 0), *plain])
    useful = np.flatnonzero(weights).tolist()
    for number in range(count):
        if not waiting:
            break
        size, parent, variable, degree = heapq.heappop(waiting)
        terms[number] = (parent, variable)
        sizes[number] = -size
        for other in useful if degree < most else ():
            if other >= variable:  # so that each product is made once
                heapq.heappush(waiting, (size * weights[other], number, other, degree + 1))
    return terms, sizes
