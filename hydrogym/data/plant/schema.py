"""The keys of a plant file. docs/plant-file.md explains them."""

import datetime
from typing import Any, Literal

from pydantic import Field

from hydrogym.support import limits
from hydrogym.support.validation import Amount, Count, Name, Number, Strict
from hydrogym.task.schema import ReadingSpec, RiskSpec


class RiverSpec(Strict):
    column: str | None = None
    file: str | None = None
    where: dict[str, str] = {}
    unit: str | None = None
    yearly_mean: str | None = None
    scale: Amount = 1


class PlantBlock(Strict):
    volume: str = Field(description="the water in this block, such as 30 Mm³ or 25 %")
    value: str = Field(description="what its water is worth at the end, such as 40 EUR/MWh")


class PlantReservoir(Strict):
    name: Name
    capacity: str = Field(description="the most that it holds, such as 250 Mm³ or 300 GWh")
    initial: str = "50 %"
    inflow: RiverSpec | None = None
    spill_cost: Amount | None = None
    shortfall_cost: Amount | None = None
    max_level: Any = None
    min_level: Any = None
    min_level_cost: str | None = None
    end_value: list[PlantBlock] = []
    level_curve: list[tuple[str, str]] = Field([], description="pairs such as [512.5 m, 0 Mm³]")


class PlantWaterway(Strict):
    name: Name
    source: Name = Field(alias="from")
    target: Name | None = Field(None, alias="to")
    max_flow: str | None = None
    power: str | None = None
    energy: str | None = None
    availability: Any = None
    price_factor: Any = None
    tailwater: str | None = None
    travel_time: str | None = Field(None, description="the time that the water takes to the next lake, such as 1.5 h")
    past_flows: Any = None


class PlantLimit(Strict):
    waterways: list[Name]
    max_flow: str


class PlantMinimumFlow(Strict):
    name: Name | None = None
    waterways: list[Name] = Field(min_length=1, description="a list of the waterways whose flows count")
    min_flow: Any = Field(description="the least flow, such as 8 m³/s from 05-01 to 09-30")
    cost: str = Field(description="the cost of water that is missing, such as 0.5 EUR/m³")


class PlantRamp(Strict):
    name: Name | None = None
    waterways: list[Name] = Field(min_length=1, description="a list of the waterways whose flows count")
    max_rise: Any = None
    max_fall: Any = None
    cost: str = Field(description="the cost of water by which a period's flow changes too much, such as 0.5 EUR/m³")


class FilesSpec(ReadingSpec):
    files: str | list[str] = Field(description="a path or a pattern, or a list of them")
    column: str | None = None
    unit: str | None = None
    spread: Amount | None = None


class DataSpec(Strict):
    prices: Any = None
    inflows: Any = None
    levels: Any = None
    forward: Any = None
    inflow_forecast: Any = None


class ModelSpec(Strict):
    step: Literal["hour", "day", "week", "month"] = "week"
    horizon: Count | None = Field(None, ge=1, le=limits.STAGES - 1)
    start: str | datetime.date | None = None
    years: str | list[Count] | None = None
    model: Literal["chain", "factors"] = "chain"
    price_levels: Count = Field(7, ge=1, le=50)
    inflow_levels: Count = Field(5, ge=1, le=50)
    regimes: Count = Field(2, ge=1, le=8)
    blocks: Count = Field(1, ge=1, le=24)
    price_column: str | None = None
    inflow_column: str | None = None
    forward_column: str | None = None


class PlantSpec(Strict):
    version: Literal[1] = 1
    name: Name | None = None
    description: str | None = None
    currency: Name | None = None
    timing: Literal["decide_first", "inflow_first"] | None = None
    settlement: Literal["next", "spot"] = "next"
    terminal_weight: Number = 1
    risk: RiskSpec | None = None
    reservoirs: list[PlantReservoir] = Field(min_length=1, max_length=limits.RESERVOIRS)
    waterways: list[PlantWaterway] = Field(min_length=1, max_length=limits.WATERWAYS)
    shared_limits: list[PlantLimit] = []
    minimum_flows: list[PlantMinimumFlow] = []
    ramps: list[PlantRamp] = []
    data: DataSpec = Field(default_factory=lambda: DataSpec.model_validate({}))
    model: ModelSpec = Field(default_factory=lambda: ModelSpec.model_validate({}))
