"""The keys of a task file. docs/task-file.md explains them."""

import datetime
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, Field, field_validator

from hydrogym.support import limits
from hydrogym.support.validation import Amount, Count, Name, Number, Strict

FORMAT_VERSION = 1


class BlockSpec(Strict):
    volume: Amount = Field(description="the water in this block, which lies on top of those before it")
    value: Amount = Field(description="the money that each unit of this block is worth at the end")


class ReservoirSpec(Strict):
    name: Name
    capacity: Amount = Field(description="the most water that the reservoir holds")
    initial: Amount = Field(description="the water in store at the first time")
    spill_cost: Amount = Field(0, description="the cost of a unit of water lost over the top")
    shortfall_cost: Amount | None = Field(None, description="the cost of a unit of water needed to stay at zero")
    stored_energy: Number = Field(1, description="the energy that a unit of water left at the end stands for")
    max_level: Any = None
    min_level: Any = None
    min_level_cost: Amount | None = Field(None, description="the cost of a unit below min_level at one time")
    end_value: list[BlockSpec] = Field([], max_length=limits.END_BLOCKS)
    level_curve: list[tuple[Number, Number]] = Field([], description="pairs of a height in metres and the water there")


class WaterwaySpec(Strict):
    name: Name
    source: Name = Field(alias="from", description="the reservoir that the water leaves")
    target: Name | None = Field(None, alias="to")
    max_flow: Amount | None = Field(None, description="the most water that passes in one period")
    energy: Number = Field(1, description="the energy that a unit of water yields, negative for a pump")
    availability: Any = None
    price_factor: Any = None
    travel_time: Amount = Field(0, description="the periods that the water takes to reach the next lake")
    past_flows: list[Amount] = Field(
        [], max_length=limits.STAGES, description="a list of its flows before the first time, the latest first"
    )
    area: Name | None = None
    head_factor: list[tuple[Number, Number]] | None = Field(
        None, min_length=1, max_length=limits.HEAD_POINTS, description="pairs of a level and the factor on energy there"
    )


class SharedLimitSpec(Strict):
    name: Name | None = None
    waterways: list[Name] = Field(min_length=1)
    max_flow: Amount = Field(description="the most water that these waterways pass together in one period")
    availability: Any = None


class MinimumFlowSpec(Strict):
    name: Name | None = None
    waterways: list[Name] = Field(min_length=1, description="a list of the waterways whose flows count")
    min_flow: Any = Field(description="the least water that they should pass together in one period")
    cost: Amount = Field(description="the cost of each unit by which they pass less")


class RampSpec(Strict):
    name: Name | None = None
    waterways: list[Name] = Field(min_length=1, description="a list of the waterways whose flows count")
    max_rise: Any = None
    max_fall: Any = None
    cost: Amount = Field(description="the cost of each unit by which their flow changes more than that")


class DemandSpec(Strict):
    signal: Name = Field(description="the visible signal that gives the demand")


class SupplySpec(Strict):
    name: Name | None = None
    max: Any = Field(description="the most energy that it gives in one period")
    min: Any = 0
    cost: Any = 0
    price_factor: Any = 0


class BuyerSpec(Strict):
    name: Name | None = None
    max: Any = Field(description="the most energy that it takes in one period")
    value: Any = 0
    price_factor: Any = 0


class AreaSpec(Strict):
    name: Name
    demand: Any = 0
    supplies: list[SupplySpec] = Field([], max_length=limits.OFFERS)
    buyers: list[BuyerSpec] = Field([], max_length=limits.OFFERS)
    deficit_cost: Amount | None = Field(None, description="the cost of each unit of energy that is lacking")
    surplus_cost: Amount = Field(0, description="the cost of each unit of energy that is too much")


class LineSpec(Strict):
    source: Name = Field(alias="from", description="the area that the energy leaves")
    target: Name = Field(alias="to", description="the area that the energy reaches")
    max: Any = Field(description="the most energy that it carries in one period")
    cost: Any = 0


class InformationSpec(Strict):
    price_delay: Count = Field(0, le=limits.STAGES, description="the number of periods by which prices are late")
    inflow_delay: Count = Field(0, le=limits.STAGES, description="the number of periods by which inflows are late")
    sees: list[Name] = []


class StateSpec(Strict):
    price: Any
    inflow: Any = 0
    signals: dict[Name, Any] = {}


class ScenarioSpec(StateSpec):
    probability: Amount = Field(description="the chance of this scenario")


class ChainStateSpec(StateSpec):
    inflow_lags: list[Any] = Field([], description="a list with the coefficients of lag 1, 2 and so on")


class MarkovSpec(Strict):
    stages: Count = Field(ge=2, le=limits.STAGES, description="the number of times, one more than of decisions")
    start: Any
    transition: Any
    states: list[ChainStateSpec] = Field(min_length=1, max_length=limits.STATES)
    past_inflows: list[Any] = Field([], description="a list of the inflows before time 1, the latest first")


class SeriesSpec(Strict):
    form: Literal["linear", "log"] = "linear"
    mean: Any = 0
    scale: Any = 1
    loading: Any = None
    shift: Number = Field(0, description="what is taken from exp(u) under 'form: log'")


class StartSpec(Strict):
    mean: Any = Field(description="a list with the first mean of each factor")
    covariance: Any = Field(description="the factors' first covariance matrix")


class FactorsSpec(Strict):
    stages: Count = Field(ge=2, le=limits.STAGES, description="the number of times, one more than of decisions")
    start: StartSpec
    transition: Any = Field(description="the matrix that takes the factors to the next time")
    noise: Any = Field(description="the covariance matrix of what is then added to them")
    price: Any = Field(description="a mapping of form, mean, scale, loading and shift")
    inflow: Any = {}
    signals: dict[Name, Any] = {}


class ProcessSpec(Strict):
    homes: ClassVar[dict[str, str]] = {
        "inflow_lags": "in each state of a 'markov' chain",
        "past_inflows": "in a 'markov' chain, beside its 'states'",
    }

    scenarios: list[ScenarioSpec] | None = Field(None, min_length=1)
    markov: MarkovSpec | None = None
    factors: FactorsSpec | None = None
    file: str | None = None


class SeasonsSpec(Strict):
    """A fitted series on any date, as in `hydrogym.data.fitting.seasons`."""

    shift: Number | None = None
    lowest: Number | None = None
    harmonics: Count = Field(le=12)
    weekly: bool = False
    mean: list[Number]
    spread: list[Number]
    least_spread: Amount
    correction: Number
    loading: list[Number] = Field(description="the standardised figure of each state, or its weight on each factor")


class OriginSpec(Strict):
    files: list[str] = []
    column: str | None = None
    years: str | None = Field(None, pattern=r"^\d{4}([-,]\d{4})*$", description="the years fitted, like 2013-2017,2019")
    seasons: SeasonsSpec | None = None
    seen: list[Number | None] = Field(
        [], description="the figures up to the first time that a forward curve allows for"
    )


class RiverOriginSpec(OriginSpec):
    file: str | None = None
    where: dict[str, str] = {}
    unit: str | None = None
    water_per_hour: Amount = Field(description="the water that a figure of 1 in the history brings in an hour")


class ReadingSpec(Strict):
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: list[str] = []
    where: dict[str, str | list[str]] = {}
    max_gap: Count | None = None
    price_unit: Literal["MWh", "kWh", "cent/kWh"] | None = None
    stamps: Literal["start", "end"] | None = None
    time_column: str | None = None


class HistorySpec(Strict):
    step: Literal["hour", "day", "week", "month"]
    start: datetime.date = Field(
        ge=datetime.date(2, 1, 1), le=datetime.date(9900, 1, 1), description="the first period's date"
    )
    since: datetime.datetime | None = Field(None, description="the first time, where that is not the day's start")
    prices: OriginSpec = Field(default_factory=lambda: OriginSpec.model_validate({}))
    inflows: dict[Name, RiverOriginSpec] = {}
    reading: ReadingSpec = Field(default_factory=lambda: ReadingSpec.model_validate({}))
    forward: list[str] = Field([], description="the files of the forward curve that the prices were moved to")
    own_hours: bool = Field(False, description="whether limits on flows follow the length of each month")
    blocks: dict[Name, Count] = Field({}, description="the waterways that were split, and into how many blocks")
    inflow_unseen: bool = Field(False, description="whether inflow_first is there only to let a pond pass its river")
    plant: dict[str, Any] | None = Field(None, description="the plant, whose rules a backtest takes for other years")


def _invertible(share: float) -> float:
    """Solvers divide by it."""
    if share < 1 / limits.MAGNITUDE:
        raise ValueError(f"is below the limit of {1 / limits.MAGNITUDE:g}")
    return share


class RiskSpec(Strict):
    weight: Annotated[Number, Field(ge=0, le=1)] = Field(
        description="the weight of the worst outcomes, from 0 to 1. The plain mean gets the rest"
    )
    tail: Annotated[Number, Field(gt=0, le=1), AfterValidator(_invertible)] = Field(
        description="the share of outcomes that count as the worst, above 0 and at most 1, such as 0.1 for a tenth"
    )
    over: Literal["total", "period"] = "total"


class TaskSpec(Strict):
    version: Count = FORMAT_VERSION
    name: Name | None = None
    description: str = ""
    units: dict[Name, Name] = {}
    rules: Literal["physical", "paper"] = "physical"
    timing: Literal["decide_first", "inflow_first"] = "decide_first"
    settlement: Literal["next", "spot"] = "next"
    terminal_weight: Number = Field(1, description="the share of its price that water left at the end is worth")
    discount: Annotated[Number, Field(gt=0, le=1), AfterValidator(_invertible)] = Field(
        1, description="what money counts for each period by which it comes later"
    )
    cycle: Count | None = Field(None, ge=1, le=limits.STAGES, description="the length of lists over time that repeat")
    reservoirs: list[ReservoirSpec] = Field(min_length=1, max_length=limits.RESERVOIRS)
    waterways: list[WaterwaySpec] = Field(min_length=1, max_length=limits.WATERWAYS)
    shared_limits: list[SharedLimitSpec] = Field([], max_length=limits.WATERWAYS)
    minimum_flows: list[MinimumFlowSpec] = Field([], max_length=limits.WATERWAYS)
    ramps: list[RampSpec] = Field([], max_length=limits.WATERWAYS)
    areas: list[AreaSpec] = Field([], max_length=limits.AREAS)
    lines: list[LineSpec] = Field([], max_length=limits.LINES)
    information: InformationSpec = Field(default_factory=lambda: InformationSpec.model_validate({}))
    risk: RiskSpec | None = None
    history: HistorySpec | None = None
    process: Any = Field(description="the prices and inflows, given as scenarios, markov, factors or file")

    @field_validator("units", mode="before")
    @classmethod
    def _one_unit_is_the_waters(cls, units: Any) -> Any:
        return {"water": units} if isinstance(units, str) else units
