"""Advice in words: what each plant should do and why, and what to expect."""

import datetime

import numpy as np

import oracle
from hydrogym.data.periods import Periods
from hydrogym.data.plant.units import TaskUnits
from hydrogym.support.arrays import Array
from hydrogym_cli.formats import percent, rough

_ROUNDING = 5e-3  # of a waterway's most
_CLEARLY = 0.02  # of a price, from which it is taken to differ from the break-even price


def dates_of(advice: oracle.Advice) -> list[str]:
    """Of each of the task's times, or none without a calendar."""
    return Periods.of(advice.task).labels() if advice.task.history else []


def situation(advice: oracle.Advice) -> str:
    prices, unit = set(advice.price.values()), advice.task.units.get("price", "")
    price = f", at a latest price of {rough(prices.pop())} {unit}".rstrip() if len(prices) == 1 else ""
    if not (dates := dates_of(advice)):
        return f"Time {advice.time} of {advice.task.stages - 1}{price}."
    end = dates[advice.time]
    if len(end) == len("YYYY-MM-DD"):
        end = str(datetime.date.fromisoformat(end) - datetime.timedelta(days=1))
    return f"For {advice.date}{f' to {end}' * (end != advice.date)}{price}."


def reasons(advice: oracle.Advice) -> dict[str, str]:
    """For each turbine and pump, with all its blocks, and for each gate that should open."""
    found = {}
    for name, ways in TaskUnits(advice.task).whole_waterways.items():
        waterway = _Waterway(advice, name, ways)
        if waterway.is_priced or waterway.is_running.any():
            found[name] = " ".join(filter(None, (waterway.action(), waterway.weighing(), waterway.hindrance())))
    return found


class _Waterway:
    """Arrays are by block, with the dearest hours first."""

    def __init__(self, advice: oracle.Advice, name: str, ways: list[int]) -> None:
        self.advice = advice
        self.name = name
        self.ways = ways
        self.system = system = advice.task.system
        self.stage = advice.time - 1
        self.blocks = [system.waterways[k] for k in ways]
        self.all_flows = np.array(list(advice.flows.values()))
        self.flow = self.all_flows[ways]
        self.most = system.open_flow[self.stage, ways]
        self.energy = float(system.energy[ways[0]])
        self.is_priced = all(block in advice.break_even_prices for block in self.blocks)
        usual = min(self.most.max(), advice._future.course.information.usual_water)  # a limit may mean none
        self.is_running = self.flow > _ROUNDING * usual * (1 if self.energy else 0.01)
        self.is_full = self.flow >= (1 - _ROUNDING) * self.most

    def action(self) -> str:
        if not self.most.any():
            return f"{self.name} is out of service."
        if not self.is_running.any():
            return f"Keep {self.name} shut."
        if not self.energy:
            return f"Let {self._amounts(1)[-1]} through {self.name}."
        verb = f"Run {self.name}" if self.energy > 0 else f"Pump with {self.name}"
        share = self.flow.sum() / self.most.sum()
        is_cut = self.system.operating.availability[self.stage, self.ways[0]] < 0.999 * self._share_of_the_longest()
        full = "all that is available" if is_cut else "full power"
        if self.is_full.all():
            return f"{verb} at {full} ({', '.join(self._amounts(1))})."
        if len(self.ways) == 1:
            return f"{verb} at {share:.0%} of {full} ({', '.join(self._amounts(1))})."
        at_full = f"{verb} at {full} ({', '.join(self._amounts(1 / share))})"
        best = "dearest" if self.energy > 0 else "cheapest"
        if (self.is_running & ~self.is_full).sum() <= 1:
            return f"{at_full} in the {best} {share:.0%} of the hours."
        others = f"{self.flow[~self.is_full].sum() / self.most[~self.is_full].sum():.0%}"
        if self.is_full.any():
            return (
                f"{at_full} in the {best} {self.is_full.mean():.0%} of the hours, and at {others} of it in the others."
            )
        return f"{verb} at {others} of {full} on average ({', '.join(self._amounts(1))})."

    def _share_of_the_longest(self) -> float:
        """A short period has less water for that reason alone."""
        units = TaskUnits(self.advice.task, self.stage)
        return units.hours / units.step.longest if self.advice.task.history and units.hours and units.step else 1.0

    def _amounts(self, factor: float) -> list[str]:
        """The power if it is known, and then the flow."""
        units = TaskUnits(self.advice.task, self.stage)
        water = factor * float(self.flow.sum())
        power = units.power(water, abs(self.energy) * float(self.advice._future.head_factors[0, self.ways].mean()))
        rate = units.rate(water)
        flow = f"{rough(rate)} m³/s" if rate else f"{rough(water)} {self.advice.task.units.get('water', 'of water')}"
        return [f"{rough(power)} MW", flow] if power else [flow]

    def _prices(self) -> tuple[Array, Array]:
        """The expected ones, and those at which it breaks even."""
        tables = (self.advice.expected_prices, self.advice.break_even_prices)
        expected, break_even = (np.array([table[block] for block in self.blocks]) for table in tables)
        return expected, break_even

    def weighing(self) -> str:
        if not self.is_priced or not self.most.any():
            return ""
        expected, break_even = self._prices()
        unit = f" {self.advice.task.units.get('price', '')}".rstrip()
        is_published = bool(self.advice.schedule) and self.advice.schedule[0].is_published
        price = f"The {'published' if is_published else 'expected'} price is {rough(expected[0])}{unit}"
        if len(self.ways) > 1:
            price += f" in the dearest hours and {rough(expected[-1])} in the cheapest"
        if self.energy < 0:
            return f"{price}, and the lifted water gains {rough(break_even[0])} in worth."
        return f"{price}, against a water value of {rough(break_even[0])}{self._basis()}."

    def _basis(self) -> str:
        """Where a unit of water earns otherwise than the lake's own water value a MWh supposes."""
        head = self.advice._future.head_factors[0, self.ways[0]]
        price_factor = self.system.operating.price_factor[self.stage, self.ways].mean()
        factors = {"today's head": head, "its price factor": price_factor}
        counted = [name for name, factor in factors.items() if abs(factor - 1) > _CLEARLY]
        return f", with {' and '.join(counted)}" if counted else ""

    def hindrance(self) -> str:
        """Why the flow is not what those prices alone would give."""
        if not self.is_priced:
            return "That is for a minimum flow." if self._has_a_minimum() else ""
        expected, break_even = self._prices()
        gain = (expected - break_even) * np.sign(self.energy)
        clearly = _CLEARLY * np.maximum(np.abs(expected), np.abs(break_even))
        if ((gain > clearly) & ~self.is_full).any():
            causes = ["a shared limit"] * self._is_at_a_shared_limit() + ["a ramp"] * self._has_a_ramp()
            causes = causes or ["the water at hand", *self._rules_on_the_water()]
            return f"It would run more, but for {' or '.join(causes)}."
        if self._is_emptied() and ((gain > 0) & ~self.is_full).any():
            return "It would run more, but for the water at hand."
        if ((gain < -clearly) & self.is_running).any():
            causes = ["a minimum flow"] * self._has_a_minimum() + ["a ramp"] * self._has_a_ramp()
            return f"It would run less, but for {' or '.join(causes) or 'a limit on a level'}."
        if self.energy > 0 and abs(break_even[0]) < 1e-3 * abs(expected[0]):
            return "Water that it left would gain nothing, as in a lake that spills."
        return ""

    def _is_emptied(self) -> bool:
        """Whether its lake releases all the water at hand."""
        lake = self.system.source[self.ways[0]]
        name = self.system.reservoirs[lake]
        released = self.all_flows[self.system.source == lake].sum()
        left = self.advice.expected_levels[name] if self.system.inflow_first else self.advice.levels[name] - released
        return bool(left <= _ROUNDING * released)

    def _rules_on_the_water(self) -> list[str]:
        """That can hold back the water of its lake."""
        rules = self.system.operating
        lake = self.system.source[self.ways[0]]
        has_a_flow = rules.covers[:, self.system.source == lake].any()
        return ["a minimum level"] * bool(rules.min_level[1:, lake].any()) + ["a minimum flow"] * bool(has_a_flow)

    def _is_at_a_shared_limit(self) -> bool:
        is_reached = self.system.shared @ self.all_flows >= (1 - _ROUNDING) * self.system.open_shared_flow[self.stage]
        return bool(self.system.shared[is_reached][:, self.ways].any())

    def _has_a_minimum(self) -> bool:
        rules = self.system.operating
        least = rules.min_flow[self.stage]
        binds = (least > 0) & (rules.covers @ self.all_flows <= (1 + _ROUNDING) * least)
        return bool(rules.covers[binds][:, self.ways].any())

    def _has_a_ramp(self) -> bool:
        return bool(self.system.ramps and self.system.ramps.covers[:, self.ways].any())


def _money(advice: oracle.Advice, value: float, stderr: float = 0) -> str:
    return f"{rough(value, stderr)} {advice.task.units.get('money', '')}".rstrip()


def cash(advice: oracle.Advice) -> str:
    found = advice.cash
    if found is None:
        return ""
    span = f"Until {found.until[:10]}" if found.until else f"In the next {found.periods} periods"
    mean = f"{span}, expect cash of {_money(advice, found.mean, found.stderr)}, apart from the water left."
    if rough(found.low) == rough(found.high) == rough(found.worst_tenth):
        return mean
    return (
        f"{mean} Eight times in ten it is from {rough(found.low)} to {rough(found.high)}, and the worst tenth has a "
        f"mean of {rough(found.worst_tenth, found.worst_tenth_stderr)}."
    )


def worth(advice: oracle.Advice) -> str:
    figure = _money(advice, abs(advice.value), advice.stderr)
    end = f"until {dates[-1]}" if (dates := dates_of(advice)) else "to the end"
    return f"From now {end}, with the water left then, expect {'a cost of ' * (advice.value < 0)}{figure}."


def gap(advice: oracle.Advice) -> str:
    solved = advice._solved
    if advice.gap is None or solved is None:
        return ""
    stderr = advice.stderr / abs(solved.upper_bound or 1)
    kind = f", with {solved.upper_bound_confidence:.1%} confidence" if solved.upper_bound_confidence else ""
    share = percent(max(advice.gap, 0), stderr if stderr > 5e-6 else 0, decimals=3)
    return f"The gap is {share}: under the model, no plan can do better by more than that{kind}."
