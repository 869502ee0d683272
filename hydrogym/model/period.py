"""What a period does to the state and to money. The environments and every evaluation run these kernels.

    flows   x is cut to the available share of max_flow, then to each shared limit, then to the water at hand
    level   V' = V + R + arrivals - releases, less any spill above the highest level, plus any shortfall
    carry   the other entries of the state move on by their linear rule, as in `hydrogym.model.state.layout`
    money   energy x head factor x price_factor x flow x price, less the costs of spill, shortfall and missed rules

The money is that of the period's own time, in which the water left at the end counts `discount` times its worth. A
market is cleared afterwards, by `hydrogym.lp.clearing`.

`period: (batch,)` is the stage at which each copy's period starts. The batch is the last axis of every array, so
that the inner loops fill vector registers.
"""

from hydrogym.model.physics import (
    CAPACITY,
    ENERGY,
    MAX_FLOW,
    ROUNDING,
    SHORTFALL_COST,
    SLACK,
    SOURCE,
    SPILL_COST,
    Carry,
    Physics,
    RampRules,
    Schedule,
)
from hydrogym.support.arrays import Array, Sparse, row_times

# The layers of `play_period`'s `water: (layers, entries, batch)`. From INFLOW on, only the lakes' rows are used.
STATE, BEFORE, INFLOW, PRICE, SPILL, SHORTFALL, PERIOD_LAYERS = range(7)


def _most_flow(schedule: Schedule | None, k: int, period: int, max_flow: float) -> float:
    return max_flow if schedule is None else schedule.flows[k, 0, period]


def _most_shared(schedule: Schedule | None, limit: int, period: int, max_flow: float) -> float:
    return max_flow if schedule is None else schedule.shared[limit, period]


def _paid_energy(schedule: Schedule | None, k: int, period: int, energy: float) -> float:
    return energy if schedule is None else schedule.flows[k, 1, period]


def _highest_level(schedule: Schedule | None, i: int, period: int, capacity: float) -> float:
    return capacity if schedule is None else schedule.levels[i, 0, period]


def _beyond(miss: float, rounding: float) -> float:
    return miss if miss > rounding else 0.0


def make_feasible(physics: Physics, period: Array, flow: Array, state: Array, inflow: Array, scratch: Array) -> None:
    """Cut `flow: (waterways, batch)` in place. Flows that compete for a limit shrink by one factor.

    `state` has the guaranteed levels. `inflow` counts only under inflow_first, when it is known.
    """
    waterways, batch = flow.shape
    allowed = scratch[0]
    for k in range(waterways):
        most = physics.waterways[k, MAX_FLOW]
        for b in range(batch):
            flow[k, b] = min(max(flow[k, b], 0.0), _most_flow(physics.schedule, k, period[b], most))
    for limit in range(len(physics.shared)):
        most = physics.shared[limit, waterways]
        for b in range(batch):
            allowed[b] = _most_shared(physics.schedule, limit, period[b], most)
        _share(flow, physics.shared[limit], allowed, scratch[1])
    for i in physics.order:
        for b in range(batch):
            allowed[b] = state[i, b] + inflow[i, b] if physics.inflow_first else state[i, b]
        if physics.inflow_first:
            _add_deliveries(physics.carry, i, state, allowed)
        _share(flow, physics.draw[i], allowed, scratch[1])


def _share(flow: Array, takes: Array, allowed: Array, wanted: Array) -> None:
    """Shrink the flows that take 1 of `allowed`, after adding to it what those with a negative entry bring."""
    waterways, batch = flow.shape
    for b in range(batch):
        wanted[b] = 0.0
    for k in range(waterways):
        if takes[k] != 0:
            total = wanted if takes[k] > 0 else allowed
            weight = abs(takes[k])
            for b in range(batch):
                total[b] += weight * flow[k, b]
    for k in range(waterways):
        if takes[k] > 0:
            for b in range(batch):
                most = max(allowed[b], 0.0)
                flow[k, b] = most * (flow[k, b] / wanted[b]) if wanted[b] > most else flow[k, b]


def play_period(physics: Physics, period: Array, water: Array, flow: Array, money: Array, violated: Array) -> None:
    """Take the layer STATE of `water` through one period of feasible flows, and fill `money` and `violated: (batch,)`.

    It reads the layers INFLOW and PRICE, and writes SPILL and SHORTFALL.
    """
    state = water[STATE]
    before = water[BEFORE]
    _remember(physics.head, state, before)
    _remember(physics.carry, state, before)
    move_water(physics, period, state, flow, water[INFLOW], water[SPILL], water[SHORTFALL])
    _carry_on(physics.carry, len(physics.reservoirs), before, flow, state)
    _settle(physics, period, flow, water[PRICE], water[SPILL], water[SHORTFALL], money)
    _charge_head(physics.head, physics, period, before, state, flow, water[PRICE], money)
    charge_flows(physics, period, before, flow, money)
    _charge_levels(physics.schedule, physics, period, state, money)
    _find_violations(physics, state, violated)


def _remember(needed_by: Array | Carry | None, state: Array, before: Array) -> None:
    if needed_by is None:
        return
    for i in range(len(state)):
        for b in range(state.shape[1]):
            before[i, b] = state[i, b]


def move_water(
    physics: Physics, period: Array, state: Array, flow: Array, inflow: Array, spill: Array, shortfall: Array
) -> None:
    """Take the levels in `state: (entries, batch)` through one period, in place."""
    waterways, batch = flow.shape
    for i in range(len(physics.reservoirs)):
        level = state[i]
        for b in range(batch):
            level[b] += inflow[i, b]
        _add_deliveries(physics.carry, i, state, level)
        # Under inflow_first a deficit is made good when the inflow comes, which is before pumped water arrives.
        for k in range(waterways):
            change = -physics.draw[i, k] if physics.inflow_first else physics.balance[i, k]
            if change != 0:
                for b in range(batch):
                    level[b] += change * flow[k, b]
        if physics.paper:
            continue
        rounding = physics.reservoirs[i, SLACK]
        for b in range(batch):
            shortfall[i, b] = _beyond(min(-level[b], -inflow[i, b]), rounding)
            level[b] = max(level[b], 0.0)
        for k in range(waterways):
            is_pumped_in = physics.balance[i, k] + physics.draw[i, k] > 0
            if physics.inflow_first and is_pumped_in:
                for b in range(batch):
                    level[b] += flow[k, b]
        capacity = physics.reservoirs[i, CAPACITY]
        for b in range(batch):
            highest = _highest_level(physics.schedule, i, period[b], capacity)
            spill[i, b] = _beyond(level[b] - highest, rounding)
            level[b] = min(level[b], highest)


def _add_deliveries(carry: Carry | None, lake: int, state: Array, total: Array) -> None:
    if carry is None:
        return
    _add_sum(carry.keeps, lake, state, total)


def _carry_on(carry: Carry | None, lakes: int, before: Array, flow: Array, state: Array) -> None:
    if carry is None:
        return
    for entry in range(lakes, len(state)):
        for b in range(state.shape[1]):
            state[entry, b] = 0.0
        _add_sum(carry.keeps, entry, before, state[entry])
        _add_sum(carry.adds, entry, flow, state[entry])


def _add_sum(weights: Sparse, row: int, table: Array, total: Array) -> None:
    """Add the rows of `table`, each times its entry in one row of `weights`."""
    for term in range(weights.start[row], weights.start[row + 1]):
        weight = weights.value[term]
        source = table[weights.column[term]]
        for b in range(len(total)):
            total[b] += weight * source[b]


def _settle(
    physics: Physics, period: Array, flow: Array, price: Array, spill: Array, shortfall: Array, money: Array
) -> None:
    """Put the period's earnings at `price: (reservoirs, batch)` into `money: (batch,)`."""
    waterways, batch = flow.shape
    for b in range(batch):
        money[b] = 0.0
    for k in range(waterways):
        energy = physics.waterways[k, ENERGY]
        source = int(physics.waterways[k, SOURCE])
        for b in range(batch):
            money[b] += _paid_energy(physics.schedule, k, period[b], energy) * flow[k, b] * price[source, b]
    for i in range(len(physics.reservoirs)):
        spill_cost = physics.reservoirs[i, SPILL_COST]
        shortfall_cost = physics.reservoirs[i, SHORTFALL_COST]
        for b in range(batch):
            money[b] -= spill_cost * spill[i, b] + shortfall_cost * shortfall[i, b]


def _charge_head(
    head: Array | None,
    physics: Physics,
    period: Array,
    before: Array,
    after: Array,
    flow: Array,
    price: Array,
    money: Array,
) -> None:
    """Take from `money` what the head loses. `before` and `after` are the states at the period's two ends."""
    if head is None:
        return
    for k in range(len(flow)):
        energy = physics.waterways[k, ENERGY]
        i = int(physics.waterways[k, SOURCE])
        if energy <= 0:
            continue
        for b in range(len(money)):
            left = after[i, b] if physics.inflow_first else _left_by(physics, i, before, flow, b)
            level = (before[i, b] + min(max(left, 0.0), physics.reservoirs[i, CAPACITY])) / 2
            factor = head[k, 0, 1]
            for piece in range(head.shape[1]):
                factor += head[k, piece, 3] * min(max(level - head[k, piece, 0], 0.0), head[k, piece, 2])
            money[b] -= (1 - factor) * _paid_energy(physics.schedule, k, period[b], energy) * flow[k, b] * price[i, b]


def _left_by(physics: Physics, lake: int, before: Array, flow: Array, b: int) -> float:
    """The water that a decision leaves under decide_first."""
    left = before[lake, b] + _delivered(physics.carry, lake, before[:, b])
    for k in range(len(flow)):
        left += physics.balance[lake, k] * flow[k, b]
    return left


def _delivered(carry: Carry | None, lake: int, state: Array) -> float:
    return 0.0 if carry is None else row_times(carry.keeps, lake, state)


def charge_flows(physics: Physics, period: Array, before: Array, flow: Array, money: Array) -> None:
    """Take from `money` what the rules on flows cost, in a period that starts in the state `before`."""
    _charge_minimum_flows(physics.schedule, period, flow, money)
    _charge_ramps(physics.ramps, period, before, flow, money)


def _charge_ramps(ramps: RampRules | None, period: Array, before: Array, flow: Array, money: Array) -> None:
    if ramps is None:
        return
    for ramp in range(len(ramps.cost)):
        for b in range(len(money)):
            total = 0.0
            for k in range(len(flow)):
                total += ramps.covers[ramp, k] * flow[k, b]
            rise = total - before[ramps.last_flow[ramp], b]
            excess = max(rise - ramps.limits[ramp, 0, period[b]], -rise - ramps.limits[ramp, 1, period[b]])
            money[b] -= ramps.cost[ramp] * _beyond(excess, ramps.rounding[ramp])


def _charge_minimum_flows(schedule: Schedule | None, period: Array, flow: Array, money: Array) -> None:
    if schedule is None:
        return
    waterways, batch = flow.shape
    for m in range(len(schedule.covers)):
        for b in range(batch):
            least = missed = schedule.min_flow[m, period[b]]
            for k in range(waterways):
                missed -= schedule.covers[m, k] * flow[k, b]
            money[b] -= schedule.covers[m, waterways] * _beyond(missed, ROUNDING * least)


def _charge_levels(schedule: Schedule | None, physics: Physics, period: Array, state: Array, money: Array) -> None:
    """Take the cost of levels below their minimum from `money`, and after the last period add the end values."""
    if schedule is None:
        return
    blocks = schedule.blocks.shape[1] - 1
    last_period = schedule.levels.shape[2] - 1
    for i in range(len(physics.reservoirs)):
        cost = schedule.blocks[i, blocks, 1]
        rounding = physics.reservoirs[i, SLACK]
        for b in range(len(money)):
            left = state[i, b]
            money[b] -= cost * _beyond(schedule.levels[i, 1, period[b]] - left, rounding)
            if period[b] == last_period:
                for block in range(blocks):
                    filled = min(left, schedule.blocks[i, block, 0])
                    money[b] += schedule.blocks[i, block, 1] * filled
                    left -= filled


def _find_violations(physics: Physics, state: Array, violated: Array) -> None:
    """Mark the levels that paper rules forbid before the last time."""
    for b in range(len(violated)):
        violated[b] = False
    if not physics.paper:
        return
    for i in range(len(physics.reservoirs)):
        capacity = physics.reservoirs[i, CAPACITY]
        slack = physics.reservoirs[i, SLACK]
        for b in range(len(violated)):
            violated[b] |= (state[i, b] < -slack) | (state[i, b] > capacity + slack)
