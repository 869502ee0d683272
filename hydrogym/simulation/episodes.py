"""Kernels that run a batch of episodes: draw the future, take a step, and show what the manager sees.

A whole path is drawn when an episode starts, from a counter-based generator with a key for each copy. So
the future never depends on the actions, and a copy behaves the same alone as in any batch.

Several tables are packed as the rows of one array, because each array costs time in a call. Indices are unsigned, which
spares the compiled code a check for negative ones.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.model.period import INFLOW, PERIOD_LAYERS, PRICE, STATE, make_feasible, play_period
from hydrogym.model.physics import CAPACITY, MAX_FLOW, Carry, Physics
from hydrogym.simulation.remembering import LagTables, remember, show_memory
from hydrogym.support.arrays import Array

KNOWN = PERIOD_LAYERS  # one more layer of `Episodes.water`: the guaranteed levels, when inflow reports are late
LAYERS = KNOWN + 1
PRICES, INFLOWS, FINAL_WORTH = range(3)  # of `World.series`
CELL_BEFORE, LOOK_BEFORE, CELL, LOOK, PERIOD = range(5)  # of `Episodes.place`: before the last step, and after it
TERMINATED, VIOLATED = range(2)  # of `Episodes.ended`
BELIEVED, UPDATED = range(2)  # of `Episodes.belief`
GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class World(NamedTuple):
    """A process as tables. A *cell* is `stage * rows + row`, where a row is a state or a scenario."""

    series: Array  # (3, reservoirs, cells). The inflow is the one that has just come in
    look: Array  # (cells,)
    members: Array  # (members, looks): each look's states, padded with a state that has no chance
    transition: Array  # (T - 1 or 1, states + 1, states + 1); empty for scenarios
    start: Array  # (states + 1,)
    features: Array  # (entries, members, looks): the scaled observation; the state's entries are unused
    seen: int  # the entries before this one are the same for all members
    spot: bool
    late: bool
    lags: LagTables | None = None


class Episodes(NamedTuple):
    """Where each copy stands. The batch is the last axis, except in `observation`."""

    stage: Array  # (batch,)
    path: Array  # (T, batch): rows
    water: Array  # (LAYERS, entries of the state, batch), as in `hydrogym.model.period`
    flow: Array  # (waterways, batch): holds the action when a step begins
    belief: Array  # (2, members and then any remembered inflows, batch)
    place: Array  # (5, batch)
    scratch: Array  # (2, batch)
    reward: Array  # (batch,)
    ended: Array  # (2, batch)
    observation: Array  # (batch, entries)


def mix(key: np.uint64) -> np.uint64:
    """The output function of SplitMix64 (Steele, Lea and Flood)."""
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return key ^ (key >> np.uint64(31))


def draw_paths(keys: Array, copies: Array, keep: Array, alias: Array, path: Array) -> None:
    """Draw a path for each of `copies` by the alias method.

    The tables have a row for the first stage. A chain's have one more for each state of each transition matrix.
    """
    for b in copies:
        path[0, b] = _draw(keys, b, keep, alias, np.uint64(0))
    states = keep.shape[1]
    matrices = (len(keep) - 1) // states
    for stage in range(1, len(path)):
        if matrices == 0:  # a scenario is drawn once
            for b in copies:
                path[stage, b] = path[0, b]
            continue
        first_row = 1 + (stage - 1) % matrices * states
        for b in copies:
            path[stage, b] = _draw(keys, b, keep, alias, np.uint64(first_row + path[stage - 1, b]))


def _draw(keys: Array, b: int, keep: Array, alias: Array, row: np.uint64) -> int:
    """One uniform number picks a column by its whole part, and that column or its alias by its fraction."""
    keys[b] += GOLDEN
    uniform = np.int64(mix(keys[b]) >> np.uint64(11)) * 2.0**-53
    position = uniform * keep.shape[1]
    column = np.uint64(position)
    is_kept = position - column < keep[row, column]
    return alias[row, column, np.uint64(is_kept)]


def restart(physics: Physics, world: World, run: Episodes, copies: Array, initial: Array) -> None:
    """Put `copies` at the start of their paths, in the state `initial`."""
    for b in copies:
        run.place[CELL, b] = run.path[0, b]
        run.place[LOOK, b] = world.look[run.path[0, b]]
    begin(run, copies, initial)
    members = len(world.members)
    if members > 1:
        for b in copies:
            look = run.place[LOOK, b]
            total = 0.0
            for member in range(members):
                total += world.start[world.members[member, look]]
            for member in range(members):
                run.belief[BELIEVED, member, b] = world.start[world.members[member, look]] / total
    _begin_memory(world.lags, world, run, copies)
    observe(physics, world, run)


def _begin_memory(lags: LagTables | None, world: World, run: Episodes, copies: Array) -> None:
    if lags is None:
        return
    members = len(world.members)
    for entry in range(lags.first.shape[1]):
        for b in copies:
            run.belief[BELIEVED, members + entry, b] = lags.first[run.path[0, b], entry]


def begin(run: Episodes, copies: Array, initial: Array) -> None:
    for b in copies:
        run.stage[b] = 0
        run.ended[TERMINATED, b] = False
        run.ended[VIOLATED, b] = False
    for i in range(len(initial)):
        for b in copies:
            run.water[STATE, i, b] = initial[i]
            run.water[KNOWN, i, b] = initial[i]


def step(physics: Physics, world: World, run: Episodes) -> int:
    """Take one step in every copy, and count those that end. If an action is not finite, do nothing and give -1."""
    if not take_action(physics, run.flow):
        return -1
    place = run.place
    last = len(run.path) - 1
    rows = np.uint64(len(world.look) // len(run.path))
    for b in range(len(run.stage)):
        stage = np.uint64(min(run.stage[b] + 1, last))
        cell = np.uint64(stage * rows + run.path[stage, b])
        run.stage[b] = stage
        place[PERIOD, b] = stage - np.uint64(1)
        place[CELL_BEFORE, b] = place[CELL, b]
        place[LOOK_BEFORE, b] = place[LOOK, b]
        place[CELL, b] = cell
        place[LOOK, b] = world.look[cell]
    return finish_step(physics, world, run)


def take_action(physics: Physics, flow: Array) -> bool:
    """Turn actions into flows, in place. False if one is not finite."""
    is_finite = True
    for k in range(len(flow)):
        half = physics.waterways[k, MAX_FLOW] / 2
        for b in range(flow.shape[1]):
            is_finite &= abs(flow[k, b]) < np.inf
            flow[k, b] = (_within_one(flow[k, b]) + 1.0) * half
    return is_finite


def _within_one(figure: float) -> float:
    return min(max(figure, -1.0), 1.0)


def finish_step(physics: Physics, world: World, run: Episodes) -> int:
    """Play the period between the cells in `run.place`, show where it leads, and count the copies that end."""
    water = run.water
    place = run.place
    paid_cell = CELL_BEFORE if world.spot else CELL
    inflow_cell = CELL_BEFORE if physics.inflow_first else CELL
    for i in range(len(physics.reservoirs)):
        for b in range(len(run.stage)):
            water[PRICE, i, b] = world.series[PRICES, i, place[paid_cell, b]]
            water[INFLOW, i, b] = world.series[INFLOWS, i, place[inflow_cell, b]]
    _follow_lags(world.lags, physics, world, run)

    make_feasible(physics, place[PERIOD], run.flow, water[_known_layer(world)], water[INFLOW], run.scratch)
    play_period(physics, place[PERIOD], water, run.flow, run.reward, run.ended[VIOLATED])
    ended = _end_episodes(physics, world, run)
    if len(world.members) > 1:
        _filter(world, run)
    observe(physics, world, run)
    return ended


def _follow_lags(lags: LagTables | None, physics: Physics, world: World, run: Episodes) -> None:
    """Move the memory on, and take the period's inflows from it."""
    if lags is None:
        return
    members = len(world.members)
    before = run.belief[BELIEVED, members:]
    after = run.belief[UPDATED, members:]
    remember(lags, run.place[CELL], before, after)
    period_memory = before if physics.inflow_first else after
    for i in range(len(physics.reservoirs)):
        for b in range(len(run.stage)):
            run.water[INFLOW, i, b] = period_memory[i, b]
    for entry in range(len(before)):
        for b in range(len(run.stage)):
            before[entry, b] = after[entry, b]


def _known_layer(world: World) -> int:
    return KNOWN if world.late else STATE


def _end_episodes(physics: Physics, world: World, run: Episodes) -> int:
    """At the last time the water that is left is paid for, and no level is forbidden."""
    last = len(run.path) - 1
    ended = 0
    for b in range(len(run.stage)):
        is_last = run.stage[b] == last
        if is_last:
            run.ended[VIOLATED, b] = False
            for i in range(len(physics.reservoirs)):
                run.reward[b] += world.series[FINAL_WORTH, i, run.place[CELL, b]] * run.water[STATE, i, b]
            _pay_for_carried_water(physics.carry, world, run, b)
        has_ended = is_last or run.ended[VIOLATED, b]
        run.ended[TERMINATED, b] = has_ended
        ended += int(has_ended)
    return ended


def _pay_for_carried_water(carry: Carry | None, world: World, run: Episodes, b: int) -> None:
    if carry is None:
        return
    for entry in range(world.series.shape[1], len(carry.ends_in)):
        lake = carry.ends_in[entry]
        if lake >= 0:
            run.reward[b] += world.series[FINAL_WORTH, lake, run.place[CELL, b]] * run.water[STATE, entry, b]


def _filter(world: World, run: Episodes) -> None:
    """belief'(s') ∝ Σ_s belief(s) transition(s, s'), over the states s' that look like the true one."""
    belief = run.belief
    place = run.place
    members = len(world.members)
    batch = len(run.stage)
    matrices_a_period = np.uint64(1 if len(world.transition) > 1 else 0)
    total = run.scratch[0]
    for b in range(batch):
        total[b] = 1e-300
    for new in range(members):
        for b in range(batch):
            belief[UPDATED, new, b] = 0.0
        for old in range(members):
            for b in range(batch):
                matrix = np.uint64(place[PERIOD, b]) * matrices_a_period
                old_state = world.members[old, place[LOOK_BEFORE, b]]
                new_state = world.members[new, place[LOOK, b]]
                belief[UPDATED, new, b] += belief[BELIEVED, old, b] * world.transition[matrix, old_state, new_state]
        for b in range(batch):
            total[b] += belief[UPDATED, new, b]
    for new in range(members):
        for b in range(batch):
            belief[BELIEVED, new, b] = belief[UPDATED, new, b] / total[b]


def observe(physics: Physics, world: World, run: Episodes) -> None:
    """The levels follow the time, and the rest of the state comes last. All other entries are the look's features."""
    state = run.water[_known_layer(world)]
    lakes = len(physics.reservoirs)
    first_carried = run.observation.shape[1] - (len(state) - lakes)
    look = run.place[LOOK]
    for entry in range(first_carried):
        if 1 <= entry <= lakes:
            _show_fill(state[entry - 1], physics.reservoirs[entry - 1, CAPACITY], run.observation, entry)
        elif entry < world.seen or len(world.members) == 1:
            for b in range(len(look)):
                run.observation[b, entry] = world.features[entry, 0, look[b]]
        else:
            _show_expectation(world, run, entry)
    _show_carried(physics.carry, state, lakes, run.observation, first_carried)
    _show_lags(world.lags, world, run)


def _show_lags(lags: LagTables | None, world: World, run: Episodes) -> None:
    if lags is None:
        return
    show_memory(lags, run.stage, run.place[LOOK], run.belief[BELIEVED], run.scratch[0], run.observation)


def _show_fill(amount: Array, highest: float, observation: Array, entry: int) -> None:
    """From -1 for nothing to 1 for `highest`."""
    scale = 2 / (highest if highest > 0 else 1.0)
    for b in range(len(amount)):
        observation[b, entry] = _within_one(amount[b] * scale - 1)


def _show_carried(carry: Carry | None, state: Array, lakes: int, observation: Array, first_entry: int) -> None:
    if carry is None:
        return
    for i in range(lakes, len(state)):
        _show_fill(state[i], carry.high[i], observation, first_entry + i - lakes)


def _show_expectation(world: World, run: Episodes, entry: int) -> None:
    """The members' features, weighted by the belief. The first and the last term each save a pass over the batch."""
    features = world.features[entry]
    belief = run.belief[BELIEVED]
    look = run.place[LOOK]
    total = run.scratch[0]
    last = len(world.members) - 1
    for b in range(len(look)):
        total[b] = belief[0, b] * features[0, look[b]]
    for member in range(1, last):
        for b in range(len(look)):
            total[b] += belief[member, b] * features[member, look[b]]
    for b in range(len(look)):
        run.observation[b, entry] = total[b] + belief[last, b] * features[last, look[b]]
