"""Kernels that run a batch of episodes: draw the future, take a step, and show what the manager sees.

A whole path is drawn when an episode starts, from a counter-based generator with a key for each copy. So
the future never depends on the actions, and a copy behaves the same alone as in any batch. The belief follows

    belief'(s') ∝ Σ_s belief(s) transition(s, s')    over the states s' that look like the true one.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.model.physics import (
    Physics,
    charge_flows,
    charge_head,
    charge_levels,
    find_violations,
    keep_levels,
    make_feasible,
    move_water,
    settle,
)
from hydrogym.support.arrays import Array

# The layers of Episodes.water. KNOWN is the guaranteed level when inflow reports are late, and with head the last one.
VOLUME, KNOWN, INFLOW, PRICE, SPILL, SHORTFALL = range(6)
GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class World(NamedTuple):
    """A process as tables. A *cell* is `stage * rows + row`, where a row is a state or a scenario."""

    series: Array  # (3, reservoirs, cells): the price, the inflow that has just come in, the worth of final water
    look: Array  # (cells,)
    members: Array  # (members, looks): each look's states, padded with a state that has no chance
    transition: Array  # (T - 1 or 1, states + 1, states + 1); empty for scenarios
    start: Array  # (states + 1,)
    features: Array  # (entries, members, looks): the scaled observation; the volumes' entries are unused
    seen: int  # the entries before this one are the same for all members
    spot: bool
    late: bool


class Episodes(NamedTuple):
    """The state of each copy. The batch is the last axis, except in `observation`."""

    stage: Array  # (batch,)
    path: Array  # (T, batch): rows
    water: Array  # (6, reservoirs, batch)
    flow: Array  # (waterways, batch): holds the action when a step begins
    belief: Array  # (2, members, batch): the belief, and room to update it
    place: Array  # (5, batch): the cell and look before a step, the same after it, and the step's period
    scratch: Array  # (2, batch)
    reward: Array  # (batch,)
    ended: Array  # (2, batch): terminated, and violated
    observation: Array  # (batch, entries)


def mix(key: np.uint64) -> np.uint64:
    """The output function of SplitMix64 (Steele, Lea and Flood)."""
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return key ^ (key >> np.uint64(31))


def draw_paths(keys: Array, copies: Array, keep: Array, alias: Array, path: Array) -> None:
    """Draw a path for each of `copies` by the alias method. Row 0 of the tables is for the first stage."""
    rows = keep.shape[1]
    for stage in range(len(path)):
        if stage and len(keep) == 1:  # a scenario is drawn once
            for b in copies:
                path[stage, b] = path[0, b]
            continue
        first = 1 + (stage - 1) % max((len(keep) - 1) // rows, 1) * rows
        for b in copies:
            keys[b] += GOLDEN
            position = np.int64(mix(keys[b]) >> np.uint64(11)) * 2.0**-53 * rows
            column = np.uint64(position)
            table = np.uint64(first + path[stage - 1, b] if stage else 0)
            path[stage, b] = alias[table, column, np.uint64(position - column < keep[table, column])]


def restart(physics: Physics, world: World, run: Episodes, copies: Array, initial: Array) -> None:
    """Put `copies` at the start of their paths."""
    for b in copies:
        run.stage[b] = 0
        run.place[2, b], run.place[3, b] = run.path[0, b], world.look[run.path[0, b]]
        run.ended[0, b] = run.ended[1, b] = False
    for i in range(len(initial)):
        for b in copies:
            run.water[VOLUME, i, b] = run.water[KNOWN, i, b] = initial[i]
    if len(world.members) > 1:
        for b in copies:
            total = 0.0
            for member in range(len(world.members)):
                total += world.start[world.members[member, run.place[3, b]]]
            for member in range(len(world.members)):
                run.belief[0, member, b] = world.start[world.members[member, run.place[3, b]]] / total
    observe(physics, world, run)


def step(physics: Physics, world: World, run: Episodes) -> int:
    """Take one step in every copy, and count those that end. If an action is not finite, do nothing and give -1."""
    if not take_action(physics, run.flow):
        return -1
    place, last = run.place, len(run.path) - 1
    rows = len(world.look) // len(run.path)
    for b in range(len(run.stage)):
        stage = np.uint64(min(run.stage[b] + 1, last))
        cell = np.uint64(stage * np.uint64(rows) + run.path[stage, b])
        run.stage[b], place[4, b] = stage, stage - np.uint64(1)
        place[0, b], place[1, b], place[2, b], place[3, b] = place[2, b], place[3, b], cell, world.look[cell]
    return play_period(physics, world, run)


def take_action(physics: Physics, flow: Array) -> bool:
    """Turn actions into flows, in place. False if one is not finite."""
    finite = True
    for k in range(len(flow)):
        half = physics.waterways[k, 0] / 2
        for b in range(flow.shape[1]):
            finite &= abs(flow[k, b]) < np.inf
            flow[k, b] = (min(max(flow[k, b], -1.0), 1.0) + 1.0) * half
    return finite


def play_period(physics: Physics, world: World, run: Episodes) -> int:
    """Play the period between the cells in `run.place`, and count the copies that end."""
    flow, water, place, last, batch = run.flow, run.water, run.place, len(run.path) - 1, len(run.stage)
    paid, came = 0 if world.spot else 2, 0 if physics.inflow_first else 2
    for i in range(water.shape[1]):
        for b in range(batch):
            water[PRICE, i, b] = world.series[0, i, place[paid, b]]
            water[INFLOW, i, b] = world.series[1, i, place[came, b]]

    make_feasible(physics, place[4], flow, water[KNOWN if world.late else VOLUME], water[INFLOW], run.scratch)
    keep_levels(physics.head, water[VOLUME], water[KNOWN])
    move_water(physics, place[4], water[VOLUME], flow, water[INFLOW], water[SPILL], water[SHORTFALL])
    settle(physics, place[4], flow, water[PRICE], water[SPILL], water[SHORTFALL], run.reward)
    charge_head(physics.head, physics, place[4], water[KNOWN], water[VOLUME], flow, water[PRICE], run.reward)
    charge_flows(physics.schedule, place[4], flow, run.reward)
    charge_levels(physics.schedule, physics, place[4], water[VOLUME], run.reward)
    find_violations(physics, water[VOLUME], run.ended[1])
    ended = 0
    for b in range(batch):
        if run.stage[b] == last:
            run.ended[1, b] = False
            for i in range(water.shape[1]):
                run.reward[b] += world.series[2, i, place[2, b]] * water[VOLUME, i, b]
        run.ended[0, b] = run.ended[1, b] or run.stage[b] == last
        ended += run.ended[0, b]
    if len(world.members) > 1:
        _filter(world, run)
    observe(physics, world, run)
    return ended


def _filter(world: World, run: Episodes) -> None:
    belief, total, place, transition = run.belief, run.scratch[0], run.place, world.transition
    members, batch = belief.shape[1:]
    varies = np.uint64(len(transition) > 1)
    for b in range(batch):
        total[b] = 1e-300
    for new in range(members):
        for b in range(batch):
            belief[1, new, b] = 0.0
        for old in range(members):
            for b in range(batch):
                matrix = np.uint64(run.stage[b] - 1) * varies
                chance = transition[matrix, world.members[old, place[1, b]], world.members[new, place[3, b]]]
                belief[1, new, b] += belief[0, old, b] * chance
        for b in range(batch):
            total[b] += belief[1, new, b]
    for new in range(members):
        for b in range(batch):
            belief[0, new, b] = belief[1, new, b] / total[b]


def observe(physics: Physics, world: World, run: Episodes) -> None:
    features, observation, look, mixed = world.features, run.observation, run.place[3], run.scratch[0]
    batch, entries = observation.shape
    volume = run.water[KNOWN if world.late else VOLUME]
    for entry in range(entries):
        if 1 <= entry <= len(volume):
            scale = 2 / (physics.reservoirs[entry - 1, 0] if physics.reservoirs[entry - 1, 0] > 0 else 1.0)
            for b in range(batch):
                observation[b, entry] = min(max(volume[entry - 1, b] * scale - 1, -1.0), 1.0)
        elif entry < world.seen or len(world.members) == 1:
            for b in range(batch):
                observation[b, entry] = features[entry, 0, look[b]]
        else:
            for b in range(batch):
                mixed[b] = run.belief[0, 0, b] * features[entry, 0, look[b]]
            for member in range(1, len(world.members) - 1):
                for b in range(batch):
                    mixed[b] += run.belief[0, member, b] * features[entry, member, look[b]]
            member = len(world.members) - 1
            for b in range(batch):
                observation[b, entry] = mixed[b] + run.belief[0, member, b] * features[entry, member, look[b]]
