"""The optimum of a task under physical rules and without delays, from its dict and the manual alone.

It shares no code with `hydrogym.lp`: it lists all paths, and has a plain variable for every trade.
"""

import itertools
from collections import Counter

import numpy as np
from scipy import optimize, sparse

import hydrogym


def paths_of(process, inflow_first):
    """Each path's probability, prices, inflows and signals."""
    if isinstance(process, hydrogym.Scenarios):
        for row in np.flatnonzero(process.probability):
            signals = {name: values[row] for name, values in process.signals.items()}
            yield process.probability[row], process.price[row], process.inflow[row], signals
        return
    time = np.arange(process.price.shape[1])
    for states in map(np.array, itertools.product(range(len(process.start)), repeat=len(time))):
        steps = process.transition[time[:-1] % len(process.transition), states[:-1], states[1:]]
        if chance := process.start[states[0]] * steps.prod():
            inflow = inflows_of(process, states[:-1] if inflow_first else states[1:])
            signals = {name: values[states, time] for name, values in process.signals.items()}
            yield chance, process.price[states, time], inflow, signals


def inflows_of(chain, states):
    """Of the periods, each of which belongs to one of `states`."""
    if chain.inflow_lags is None:
        return chain.inflow[states, np.arange(len(states))]
    inflows = list(chain.past_inflows[::-1])
    for t, state in enumerate(states):
        earlier = [matrix @ inflows[-lag] for lag, matrix in enumerate(chain.inflow_lags[state, t], start=1)]
        inflows.append(np.round(chain.inflow[state, t] + sum(earlier), 12) + 0.0)
    return np.array(inflows[-len(states) :])


def at(entry, key, t, default=0.0):
    value = entry.get(key)
    return default if value is None else value[t] if np.ndim(value) else value


class Model:
    def __init__(self):
        self.numbers, self.gains, self.bounds, self.rows = {}, [], [], {}
        self.earned = Counter()  # what the path in hand has gained from each variable

    def gain(self, variable, amount):
        self.gains[variable] += amount
        self.earned[variable] += amount

    def variable(self, key, gain=0.0, low=0.0, high=None):
        """Paths that give the same key share it."""
        if key not in self.numbers:
            self.numbers[key] = len(self.gains)
            self.gains.append(0.0)
            self.bounds.append((low, high))
        self.gain(self.numbers[key], gain)
        return self.numbers[key]

    def require(self, terms, low=-np.inf, high=np.inf):
        self.rows[tuple(terms), low, high] = None

    def maximum(self):
        entries = [(factor, row, j) for row, (terms, _, _) in enumerate(self.rows) for j, factor in terms]
        values, rows, columns = zip(*entries, strict=True)
        matrix = sparse.csr_array((values, (rows, columns)), shape=(len(self.rows), len(self.gains)), dtype=float)
        _, row_low, row_high = zip(*self.rows, strict=True)
        low, high = np.array([(low, np.inf if high is None else high) for low, high in self.bounds]).T
        found = optimize.milp(-np.array(self.gains), constraints=(matrix, row_low, row_high), bounds=(low, high))
        assert found.success, found.message
        return -found.fun


def independent_optimum(spec):
    task, model, first = hydrogym.load(spec), Model(), spec.get("timing") == "inflow_first"
    dams, discount, last = spec["reservoirs"], spec.get("discount", 1), task.stages - 1
    episodes = []
    for chance, price, inflow, signals in paths_of(task.process, first):
        model.earned = Counter()
        price = np.broadcast_to(price, (task.stages, len(dams)))
        known = [
            (
                price[: t + 1].tobytes(),
                inflow[: t + first].tobytes(),
                *(signals[s][: t + 1].tobytes() for s in task.sees),
            )
            for t in range(task.stages)
        ]
        levels = [model.variable(("first", i), 0, dam["initial"], dam["initial"]) for i, dam in enumerate(dams)]
        flows_by_time = []
        for t in range(last):
            weight, paid = chance * discount**t, price[t + (spec.get("settlement") != "spot")]
            flows = _flows(model, spec, task, known[t], t, weight, paid)
            flows_by_time.append(flows)
            _ramps(model, spec, known[t], t, weight, flows_by_time)
            _market(model, spec, known[t], t, weight, flows, price[t, 0], signals)
            after = known[t] if first else known[t + 1]
            levels = [
                _level(model, spec, task, after, t, weight, flows_by_time, i, levels[i], inflow[t, i])
                for i in range(len(dams))
            ]
        for i, dam in enumerate(dams):
            worth = spec.get("terminal_weight", 1) * dam.get("stored_energy", 1) * price[last, i]
            under_way = [_arrivals(model, spec, dam, flows_by_time, t) for t in range(last, last + _longest(spec))]
            for variable, share in [(levels[i], 1), *itertools.chain(*under_way)]:
                model.gain(variable, share * chance * discount**last * max(worth, -dam.get("spill_cost", 0)))
            blocks = [
                (
                    model.variable(
                        ("block", levels[i], n), chance * discount**last * block["value"], 0, block["volume"]
                    ),
                    1,
                )
                for n, block in enumerate(dam.get("end_value", []))
            ]
            model.require([*blocks, (levels[i], -1)], high=0)
        episodes.append((chance, known, [(j, gain / chance) for j, gain in model.earned.items() if gain]))
    if "risk" in spec:
        model.gains = [0.0] * len(model.gains)
        for variable, factor in _measure(model, spec["risk"], episodes, 0):
            model.gains[variable] += factor
    return model.maximum()


def _measure(model, risk, episodes, t):
    """Of the whole returns of episodes that look the same before time t, as terms of the LP."""
    sets, once = {}, risk.get("over", "total") == "total"
    for number, episode in enumerate(episodes):
        sets.setdefault(number if once else episode[1][t], []).append(episode)
    threshold = model.variable(len(model.gains), low=-np.inf)
    terms, total = [(threshold, risk["weight"])], sum(chance for chance, _, _ in episodes)
    for members in sets.values():
        is_last = once or t == len(members[0][1]) - 1
        outcome = members[0][2] if is_last else _measure(model, risk, members, t + 1)
        worth, below = model.variable(len(model.gains), low=-np.inf), model.variable(len(model.gains))
        model.require([*outcome, (worth, -1)], 0, 0)
        model.require([(worth, 1), (below, 1), (threshold, -1)], low=0)
        share = sum(chance for chance, _, _ in members) / total
        terms += [(worth, (1 - risk["weight"]) * share), (below, -risk["weight"] * share / risk["tail"])]
    return terms


def _flows(model, spec, task, known, t, weight, paid):
    flows = {}
    for way, max_flow in zip(spec["waterways"], task.system.max_flow, strict=True):
        earns = way.get("energy", 1) * at(way, "price_factor", t, 1) * paid[task.system.reservoirs.index(way["from"])]
        most = max_flow * at(way, "availability", t, 1)
        flows[way["name"]] = model.variable((known, way["name"]), 0 if "area" in way else weight * earns, 0, most)
    for limit in spec.get("shared_limits", []):
        most = limit["max_flow"] * at(limit, "availability", t, 1)
        model.require([(flows[name], 1) for name in limit["waterways"]], high=most)
    for n, rule in enumerate(spec.get("minimum_flows", [])):
        missed = model.variable((known, "missed", n), -weight * rule["cost"])
        model.require([(missed, 1), *((flows[name], 1) for name in rule["waterways"])], low=at(rule, "min_flow", t))
    return flows


def _longest(spec):
    return int(max(way.get("travel_time", 0) for way in spec["waterways"])) + 1


def _flow_at(model, way, flows_by_time, t):
    """A variable, which is fixed before the first period and after the last."""
    if 0 <= t < len(flows_by_time):
        return flows_by_time[t][way["name"]]
    past = way.get("past_flows", [])
    amount = past[-1 - t] if -len(past) <= t < 0 else 0
    return model.variable(("fixed", way["name"], t), 0, amount, amount)


def _ramps(model, spec, known, t, weight, flows_by_time):
    for n, ramp in enumerate(spec.get("ramps", [])):
        ways = [way for way in spec["waterways"] if way["name"] in ramp["waterways"]]
        if t == 0 and not any(way.get("past_flows") for way in ways):
            continue
        for key, sign in (("max_rise", 1), ("max_fall", -1)):
            change = [(_flow_at(model, way, flows_by_time, t), sign) for way in ways]
            change += [(_flow_at(model, way, flows_by_time, t - 1), -sign) for way in ways]
            excess = model.variable((known, key, n), -weight * ramp["cost"])
            model.require([*change, (excess, -1)], high=at(ramp, key, t, np.inf))


def _arrivals(model, spec, dam, flows_by_time, t, pumps=True):
    terms = []
    for way in spec["waterways"]:
        if way.get("to") == dam["name"] and (pumps or way.get("energy", 1) >= 0):
            whole, part = divmod(way.get("travel_time", 0), 1)
            terms.append((_flow_at(model, way, flows_by_time, t - int(whole)), 1 - part))
            terms.append((_flow_at(model, way, flows_by_time, t - int(whole) - 1), part))
    return terms


def _level(model, spec, task, known, t, weight, flows_by_time, i, before, inflow):
    dam, ways, flows = spec["reservoirs"][i], spec["waterways"], flows_by_time[t]
    level = model.variable((known, "level", i), 0, 0, at(dam, "max_level", t + 1, dam["capacity"]))
    spill = model.variable((known, "spill", i), -weight * dam.get("spill_cost", 0))
    bought = model.variable((known, "shortfall", i), -weight * task.system.shortfall_cost[i], 0, max(-inflow, 0))
    out = [(flows[way["name"]], -1) for way in ways if way["from"] == dam["name"]]
    into = _arrivals(model, spec, dam, flows_by_time, t)
    model.require([(before, 1), *out, *into, (bought, 1), (spill, -1), (level, -1)], -inflow, -inflow)
    if spec.get("timing") == "inflow_first":
        downhill = _arrivals(model, spec, dam, flows_by_time, t, pumps=False)
        model.require([(before, 1), *out, *downhill, (bought, 1)], low=-inflow)
    else:
        model.require([(before, 1), *out], low=0)
    missed = model.variable((known, "below", i), -weight * dam.get("min_level_cost", 0))
    model.require([(level, 1), (missed, 1)], low=at(dam, "min_level", t + 1))
    return level


def _market(model, spec, known, t, weight, flows, price, signals):
    lines = [
        (line, model.variable((known, "line", n), -weight * at(line, "cost", t), 0, at(line, "max", t)))
        for n, line in enumerate(spec.get("lines", []))
    ]
    for area in spec.get("areas", []):
        name = area["name"]
        terms = [(flows[way["name"]], way.get("energy", 1)) for way in spec["waterways"] if way.get("area") == name]
        terms += [(flow, (line["to"] == name) - (line["from"] == name)) for line, flow in lines]
        for n, supply in enumerate(area.get("supplies", [])):
            cost, limits = (
                at(supply, "cost", t) + at(supply, "price_factor", t) * price,
                (at(supply, "min", t), at(supply, "max", t)),
            )
            terms.append((model.variable((known, name, "supply", n), -weight * cost, *limits), 1))
        for n, buyer in enumerate(area.get("buyers", [])):
            value = at(buyer, "value", t) + at(buyer, "price_factor", t) * price
            terms.append((model.variable((known, name, "buyer", n), weight * value, 0, at(buyer, "max", t)), -1))
        if "deficit_cost" in area:
            terms.append((model.variable((known, name, "deficit"), -weight * area["deficit_cost"]), 1))
        terms.append((model.variable((known, name, "surplus"), -weight * area.get("surplus_cost", 0)), -1))
        demand = signals[area["demand"]["signal"]][t] if isinstance(area.get("demand"), dict) else at(area, "demand", t)
        model.require(terms, demand, demand)
