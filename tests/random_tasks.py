"""Small random tasks that between them use every option, and short ways to play and check them."""

import dataclasses
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import hydrogym
import oracle

CASES = Path(__file__).parent / "cases"
STORED = Path(__file__).parent / "stored"


def random_spec(
    seed, *, kind=None, reservoirs=None, delays=True, rules=None, water=1.0, money=1.0, rare=False, operating=None
):
    """Figures are small whole numbers, so that ties, empty dams and look-alike scenarios are common."""
    rng = np.random.default_rng(seed)
    count, stages = reservoirs or int(rng.integers(1, 4)), int(rng.integers(2, 6))
    rules = rules or ("paper" if rng.random() < 0.3 else "physical")
    first = rules == "physical" and rng.random() < 0.4
    late_inflow = int(rng.integers(1, 3)) if delays and not first and rng.random() < 0.3 else 0
    late_price = int(rng.integers(1, 3)) if delays and rng.random() < 0.3 else 0
    names = [f"r{i}" for i in range(count)]
    dams = []
    for name in names:
        capacity = int(rng.choice([9, 14, 20] if rules == "paper" else [0, 3, 6, 10]))
        dams.append(
            {
                "name": name,
                "capacity": capacity * water,
                "initial": int(rng.integers(0, capacity // (1 + (rules == "paper")) + 1)) * water,
                "spill_cost": float(rng.choice([0, 0, 3])) * money,
                "stored_energy": float(rng.choice([1, 1, 0.4])),
            }
        )
    ways = []
    for k in range(count + int(rng.integers(0, 3))):
        source, energy = k % count, float(rng.choice([1, 1, 0.6, 0, -1.2]))
        targets = [None, *(names[:source] if energy < 0 else names[source + 1 :])]
        if not first and rng.random() < 0.1:
            targets = [None, *(name for name in names if name != names[source])]
        way = {"name": f"w{k}", "from": names[source], "to": targets[rng.integers(len(targets))], "energy": energy}
        ways.append(way | {"max_flow": int(rng.choice([0, 2, 3, 4, 5])) * water})
    limits = []
    if len(ways) > 1 and rng.random() < 0.3:
        limits.append({"waterways": [way["name"] for way in ways[-2:]], "max_flow": int(rng.integers(0, 6)) * water})
        if rng.random() < 0.5:
            del ways[-1]["max_flow"]

    kind = kind or rng.choice(["scenarios", "markov"])
    rows = int(rng.integers(1, 9) if kind == "scenarios" else rng.integers(1, 5))
    # Negative inflow with late reports leaves the LP looser than the simulator, and has a test of its own.
    inflows = [0, 2, 4] if late_inflow or rng.random() < 0.6 else [-1, 0, 3]
    price = rng.choice([-4, 10, 10, 25] if rng.random() < 0.5 else [10, 16], (rows, stages, rng.choice([1, count])))
    inflow = rng.choice(inflows, (rows, stages - 1, count))
    for row in range(1, rows):
        shared, like = rng.integers(0, stages + 1), rng.integers(row)
        price[row, :shared], inflow[row, :shared] = price[like, :shared], inflow[like, :shared]
    signals = {name: rng.integers(0, 2, (rows, stages)) for name in ("snow", "wind")}

    def chances(*shape):
        weights = rng.random(shape) * (rng.random(shape) < 0.8)
        weights *= np.where(rare & (rng.random(shape) < 0.3), 1e-9, 1)
        weights[..., rng.integers(shape[-1])] += 0.1
        return weights / weights.sum(axis=-1, keepdims=True)

    if kind == "scenarios":
        process = hydrogym.Scenarios(chances(rows), price * money, inflow * water, signals)
    else:
        transition = chances(rng.choice([1, stages - 1]), rows, rows)
        process = hydrogym.MarkovChain(chances(rows), transition, price * money, inflow * water, signals)
    spec = {
        "rules": rules,
        "timing": "inflow_first" if first else "decide_first",
        "settlement": str(rng.choice(["next", "spot"])),
        "terminal_weight": float(rng.choice([0, 0.7, 1])),
        "reservoirs": dams,
        "waterways": ways,
        "shared_limits": limits,
        "information": {
            "price_delay": late_price,
            "inflow_delay": late_inflow,
            "sees": ["snow"] if rng.random() < 0.3 else [],
        },
        "process": process,
    }
    if rules == "physical" and (rng.random() < 0.6 if operating is None else operating):
        add_operating_rules(spec, stages, rng, water, money)
    return spec


def add_operating_rules(spec, stages, rng, water, money):
    def over_time(choices, length):
        return rng.choice(choices, length) if rng.random() < 0.7 else float(rng.choice(choices))

    def sometimes():
        return rng.random() < 0.5

    for dam in spec["reservoirs"]:
        highest = dam["capacity"]
        if sometimes():
            highest = dam["max_level"] = highest * over_time([0, 0.5, 1, 1], stages)
        if sometimes():
            dam["min_level"] = highest * over_time([0, 0.5, 1], stages)
            dam["min_level_cost"] = rng.choice([0, 2, 10, 60]) * money
        if sometimes():
            values = sorted(rng.choice([0, 4, 10, 30], rng.integers(1, 4)), reverse=True)
            dam["end_value"] = [{"volume": rng.integers(0, 5) * water, "value": value * money} for value in values]
    ways = spec["waterways"]
    for way in ways:
        if sometimes():
            way["availability"] = over_time([0, 0.5, 1], stages - 1)
        if sometimes():
            way["price_factor"] = over_time([-0.5, 0, 0.8, 1, 1.5], stages - 1)
    spec["minimum_flows"] = []
    for _ in range(rng.integers(0, 4)):
        covered = [ways[k] for k in rng.permutation(len(ways))[: rng.integers(1, 4)]]
        least = sum(way.get("max_flow", 0) for way in covered) * over_time([0, 0.25, 0.5, 1], stages - 1)
        cost = rng.choice([0, 3, 10, 60]) * money
        spec["minimum_flows"].append({"waterways": [way["name"] for way in covered], "min_flow": least, "cost": cost})
    for limit in spec["shared_limits"]:
        if sometimes():
            limit["availability"] = over_time([0, 0.5, 1], stages - 1)


def discounted_spec(seed, **options):
    return random_spec(seed, **options) | {"discount": float(np.random.default_rng(seed).choice([0.5, 0.9]))}


def head_spec(seed, **options):
    """The curves are steep, need not be concave, and may reach beyond the lake."""
    spec, rng = random_spec(seed, rules="physical", **options), np.random.default_rng(seed).spawn(1)[0]
    spec["information"]["inflow_delay"], spec["discount"] = 0, float(rng.choice([1, 1, 0.8]))
    spec["waterways"][0]["energy"] = abs(spec["waterways"][0]["energy"]) or 1
    for k, way in enumerate(spec["waterways"]):
        if way["energy"] > 0 and (k == 0 or rng.random() < 0.7):
            levels = np.sort(rng.choice([-1, 0, 1.5, 3, 5, 8, 12], rng.integers(1, 5), replace=False))
            way["head_factor"] = np.column_stack([levels, np.sort(rng.uniform(0.3, 1.2, len(levels)))]).tolist()
    return spec


def state_spec(seed, draw=random_spec, **options):
    """A task from `draw` whose state has more than levels. Past flows may be above `max_flow`."""
    rng = np.random.default_rng(seed).spawn(2)[1]
    options = {"delays": False, "reservoirs": int(rng.choice([1, 2, 2, 3, 3]))} | options
    spec = draw(seed, **options) if draw is head_spec else draw(seed, rules="physical", **options)
    return add_state(spec, spec["process"].price.shape[1], rng, options.get("water", 1.0), options.get("money", 1.0))


def lagged_spec(seed, draw=random_spec, dries=False, **options):
    """A chain from `draw` with one or two lags. States share coefficients in part, so that some still look alike."""
    rng = np.random.default_rng(seed).spawn(3)[2]
    options |= {"kind": "markov", "delays": False} | ({"rules": "physical"} if draw is random_spec else {})
    spec = draw(seed, **options | ({"rules": "physical"} if draw is discounted_spec else {}))
    chain = spec["process"]
    states, periods, rivers = chain.inflow.shape
    lags = int(rng.integers(1, 3))
    follows = rng.random((lags, rivers, rivers)) < 0.3 + 0.4 * np.eye(rivers)
    follows[-1, 0, -1] = True
    kinds = rng.uniform(-0.3 * dries, 0.4, (2, periods, lags, rivers, rivers)) * follows / rivers**0.5
    past = rng.uniform(1, 5, (lags, rivers)) * (rng.random((lags, rivers)) < 0.7)
    inflow = chain.inflow + 0.125 * np.sign(chain.inflow + 0.5) if dries else np.abs(chain.inflow) + 0.125
    coefficients = kinds[rng.integers(0, 2, states)]
    return spec | {"process": dataclasses.replace(chain, inflow=inflow, inflow_lags=coefficients, past_inflows=past)}


def add_state(spec, stages, rng, water=1.0, money=1.0):
    ways, names = spec["waterways"], [dam["name"] for dam in spec["reservoirs"]]
    if len(names) > 1 and ways[0].get("energy", 1) >= 0:
        ways[0]["to"] = names[1]
    for way in ways:
        if way.get("to") and way.get("energy", 1) >= 0 and rng.random() < 0.8:
            way["travel_time"] = float(rng.choice([0.25, 0.5, 1, 1.25, 2, 2.75, 6]))
        if rng.random() < 0.5:
            way["past_flows"] = (rng.integers(0, 6, rng.integers(1, 4)) * water).tolist()
    spec["ramps"] = []
    for _ in range(rng.integers(0 if any("travel_time" in way for way in ways) else 1, 3)):
        covered = [ways[k]["name"] for k in rng.permutation(len(ways))[: rng.integers(1, 4)]]
        ramp = {"waterways": covered, "cost": rng.choice([0, 3, 10, 60]) * money}
        for key in rng.permutation(["max_rise", "max_fall"])[: rng.integers(1, 3)].tolist():
            ramp[key] = water * rng.choice([0, 0.5, 1, 2, 50], stages - 1 if rng.random() < 0.5 else None)
        spec["ramps"].append(ramp)
    return spec


def market_spec(seed, *, energy=1.0, **options):
    spec = random_spec(seed, **options | {"rules": "physical"})
    process, water, money = spec["process"], options.get("water", 1.0), options.get("money", 1.0)
    signals = process.signals | {"snow": 5 * water * energy * process.signals["snow"]}
    spec["process"] = dataclasses.replace(process, price=process.price[:, :, :1], signals=signals)
    for way in spec["waterways"]:
        way["energy"] *= energy
    return add_market(spec, process.price.shape[1], np.random.default_rng(seed).spawn(1)[0], water * energy, money)


def add_market(spec, stages, rng, energy=1.0, money=1.0):
    def over_time(choices, unit):
        return unit * (rng.choice(choices, stages - 1) if rng.random() < 0.3 else float(rng.choice(choices)))

    def offer(key):
        factor = {"price_factor": over_time([-0.5, 0.7, 1], 1)} if rng.random() < 0.3 else {}
        return {"max": over_time([0, 1, 2, 6], energy), key: over_time([-5, 0, 8, 12, 20, 70], money)} | factor

    spec |= {"settlement": "spot", "discount": float(rng.choice([1, 0.9, 0.6]))}
    spec["information"] |= {"price_delay": 0, "sees": ["snow"]}
    names, spec["areas"] = [f"a{n}" for n in range(rng.integers(1, 4))], []
    for way in spec["waterways"]:
        if rng.random() < 0.8:
            way["area"] = str(rng.choice(names))
            way.pop("price_factor", None)
    for name in names:
        supplies, buyers = ([offer(key) for _ in range(rng.integers(0, 4))] for key in ("cost", "value"))
        for supply in supplies:
            supply["min"] = supply["max"] * over_time([0, 0, 0.5, 1], 1)
        area = {"name": name, "supplies": supplies, "buyers": buyers, "surplus_cost": rng.choice([0, 0, 2]) * money}
        pumps = any(way.get("area") == name and way["energy"] < 0 for way in spec["waterways"])
        if pumps or rng.random() < 0.7:
            area["demand"] = {"signal": "snow"} if rng.random() < 0.3 else over_time([0, 2, 5, 9], energy)
            area["deficit_cost"] = rng.choice([0, 12, 50, 50, 200]) * money
        spec["areas"].append(area)
    pairs = [(one, other) for one in names for other in names if one != other and rng.random() < 0.6]
    spec["lines"] = [
        {"from": one, "to": other, "max": over_time([0, 1, 4], energy), "cost": over_time([0, 0, 1], money)}
        for one, other in pairs
    ]
    return spec


def feasible_task(seed, **options):
    """The first feasible task in a sequence that the seed fixes, and its solution by HiGHS."""
    for attempt in range(100):
        task = hydrogym.load(random_spec([seed, attempt], **options))
        try:
            return task, oracle.solve(task, "highs")
        except oracle.InfeasibleError:
            continue
    raise AssertionError("no feasible task")


def one_dam(price, inflow=0, *, capacity=10, initial=5, max_flow=4, dam=None, **options):
    """A task with one scenario, for answers worked out by hand."""
    return {
        "reservoirs": [{"name": "lake", "capacity": capacity, "initial": initial, **(dam or {})}],
        "waterways": [{"name": "turbine", "from": "lake", "max_flow": max_flow}],
        "process": {"scenarios": [{"probability": 1, "price": price, "inflow": inflow}]},
        **options,
    }


def make(task, **options):
    return gymnasium.make("hydrogym/Hydro-v0", task=task, **options)


def named(env, observation):
    env = env.unwrapped
    return dict(zip(env.observation_names, observation * env.observation_scale + env.observation_centre, strict=True))


def close(value, tolerance=1e-7):
    return pytest.approx(value, rel=tolerance, abs=tolerance)
