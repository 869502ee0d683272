"""Validation with pydantic, with errors that name the file, the line, the place and the cause."""

import reprlib
import typing
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, TypeVar

import numpy as np
import pydantic

from hydrogym.support import limits
from hydrogym.support.errors import HydrogymError, suggestion
from hydrogym.support.yaml_input import Place


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value.item() if isinstance(value, np.generic) else value


def _not_negative(count: int) -> int:
    if count < 0:
        raise ValueError("should be greater than or equal to 0")
    return count


Number = Annotated[
    float,
    pydantic.Field(allow_inf_nan=False, ge=-limits.MAGNITUDE, le=limits.MAGNITUDE),
    pydantic.BeforeValidator(_not_boolean),
]
Amount = Annotated[Number, pydantic.Field(ge=0)]
# A limit here would take the place of the higher one that a field may have.
Count = Annotated[int, pydantic.BeforeValidator(_not_boolean), pydantic.AfterValidator(_not_negative)]
Name = Annotated[str, pydantic.Field(min_length=1, max_length=200)]


class Strict(pydantic.BaseModel):
    """A section of a file, in which an unknown key is an error and an empty key takes its default."""

    model_config = pydantic.ConfigDict(extra="forbid", coerce_numbers_to_str=True, defer_build=True)
    homes: ClassVar[dict[str, str]] = {}  # for keys that are often put in the wrong place within it, the right one

    @pydantic.model_validator(mode="before")
    @classmethod
    def _drop_empty_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        known = {spec.alias or name for name, spec in cls.model_fields.items()}
        return {key: value for key, value in data.items() if value is not None or key not in known}


Section = TypeVar("Section", bound=Strict)


@dataclass(frozen=True)
class Source:
    """Where some data came from, for messages, and how it is read."""

    name: str
    lines: dict[Place, int] = field(default_factory=dict)
    cycle: int | None = None  # the length of those of its lists over time that repeat

    def at(self, place: Place) -> str:
        line = next((self.lines[place[:n]] for n in range(len(place), 0, -1) if place[:n] in self.lines), None)
        path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
        return self.name + (f", line {line}" if line else "") + (f": {path}" if path else "")

    def error(self, place: Place, cause: str) -> HydrogymError:
        return HydrogymError(f"{self.at(place)}: {cause}")

    def validate(self, model: type[Section], data: Any, under: Place = ()) -> Section:
        try:
            return model.model_validate(data)
        except pydantic.ValidationError as failure:
            # A misspelt key also shows up as a missing one, and the misspelling is the cause.
            first = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
            raise self.error((*under, *first["loc"]), _cause(model, first)) from None


def _cause(model: type[Strict], error: Any) -> str:
    *outer, key = error["loc"] or ("",)
    if error["type"] == "extra_forbidden" and key in model.homes:
        return f"the key {key!r} belongs {model.homes[key]}"
    if error["type"] == "extra_forbidden":
        return f"unknown key {key!r}; {suggestion(str(key), _fields(model, outer))}"
    if error["type"] == "missing":
        spec = _fields(model, outer).get(key)
        return "is missing" + (f". It is {spec.description}" if spec and spec.description else "")
    cause = "should be a mapping of keys to values" if error["type"] == "model_type" else error["msg"]
    cause = cause.removeprefix("Value error, ").removeprefix("Input ")
    spec = _fields(model, outer).get(key)
    meaning = f". It is {spec.description}" if spec and spec.description else ""
    return f"{cause}, but is {reprlib.repr(error['input'])}{meaning}"


def _fields(model: type[Strict], place: list[Any]) -> dict[str, Any]:
    fields = {spec.alias or name: spec for name, spec in model.model_fields.items()}
    for position, key in enumerate(place):
        if key in fields:
            inner = _section_in(fields[key].annotation)
            return _fields(inner, place[position + 1 :]) if inner else {}
    return fields


def _section_in(annotation: Any) -> type[Strict] | None:
    if isinstance(annotation, type) and issubclass(annotation, Strict):
        return annotation
    return next(filter(None, map(_section_in, typing.get_args(annotation))), None)
