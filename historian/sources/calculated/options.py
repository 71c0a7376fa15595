"""Defines the configuration keys of a calculated point. `config/` checks its formulas."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from historian.sdk import Duration, Options

_Kind = Literal["formula", "total", "integrate", "count"]
_KINDS: tuple[_Kind, ...] = ("formula", "total", "integrate", "count")


def _formula(text: object) -> str:
    if not isinstance(text, str) or not text.strip():
        raise ValueError('write a formula in quotes, such as "inlet.flow - outlet.flow"')
    return text


_Formula = Annotated[str, PlainValidator(_formula)]


class CalculatedPointOptions(Options):
    formula: _Formula = ""
    """A value, such as "inlet.flow - outlet.flow". A point is named DEVICE.POINT."""
    total: _Formula = ""
    """A counter from other counters, such as "inlet.volume - outlet.volume"."""
    integrate: _Formula = ""
    """A counter that sums a rate or a condition over time. It needs per."""
    count: _Formula = ""
    """A counter of the times that a condition becomes true, such as "plc.mode == 1"."""
    when: _Formula = ""
    """For formula: while this condition is false, there is no value and no fault."""
    average: Duration | None = Field(default=None, gt=0)
    """For formula: the length of a moving, time-weighted mean, such as "1h"."""
    per: Duration | None = Field(default=None, gt=0)
    """For integrate: the time in the rate's unit, such as "1h" for m³/h or for run hours."""
    unit: str = Field(default="", max_length=40)
    """The unit of the result. No unit is converted."""
    description: str = Field(default="", max_length=500)
    """A description of what the point means."""

    @property
    def kind(self) -> _Kind:
        return next(kind for kind in _KINDS if getattr(self, kind))

    @model_validator(mode="before")
    @classmethod
    def _refuse_counter(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and "counter" in keys:
            raise ValueError("remove counter; total, integrate and count always make a counter")
        return keys

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        kinds = [kind for kind in _KINDS if getattr(self, kind)]
        if not kinds:
            raise ValueError("needs one of the keys formula, total, integrate and count")
        if len(kinds) > 1:
            raise ValueError(f"has {' and '.join(kinds)}; give each of them a point of its own")
        return self


class CalculatedOptions(Options):
    points: dict[str, CalculatedPointOptions] = Field(min_length=1)
    """A table [devices.NAME.points.POINT] for each point, with formula, total, integrate or count.
    """
