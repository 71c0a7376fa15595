"""Defines the configuration keys of a calculated point, and checks the grammar of its formulas."""

from typing import Annotated, Literal, Self

from pydantic import Field, PlainValidator, ValidationInfo, field_validator, model_validator

from historian.model.formulas import parse_formula
from historian.model.quantities import format_duration
from historian.sdk import Duration, Options

MAX_AVERAGE_SECONDS = 31 * 86400

_Kind = Literal["formula", "total", "integrate", "count"]
_KINDS: tuple[_Kind, ...] = ("formula", "total", "integrate", "count")


def _formula(text: object) -> str:
    if not isinstance(text, str) or not text.strip():
        raise ValueError('write a formula in quotes, such as "inlet.flow - outlet.flow"')
    parse_formula(text)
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

    @field_validator("when", "average", "per")
    @classmethod
    def _check_use(cls, value: str | float, info: ValidationInfo) -> str | float:
        """Refuse a key that has no effect on this kind of point."""
        key, kinds = info.field_name, [kind for kind in _KINDS if info.data.get(kind)]
        needed = "integrate" if key == "per" else "formula"
        if kinds and needed not in kinds:
            remedy = "remove it"
            if key == "when" and kinds[0] == "count":
                remedy = 'write count = "CONDITION and OTHER_CONDITION"'
            elif key == "when":
                remedy = f'write {kinds[0]} = "A if CONDITION else 0"'
            raise ValueError(f"is only for {needed}, not for {kinds[0]}; {remedy}")
        if key == "average" and float(value) > MAX_AVERAGE_SECONDS:
            raise ValueError(f"is over the limit of {format_duration(MAX_AVERAGE_SECONDS)}")
        return value

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        kinds = [kind for kind in _KINDS if getattr(self, kind)]
        if not kinds:
            raise ValueError("needs one of the keys formula, total, integrate and count")
        if len(kinds) > 1:
            raise ValueError(f"has {' and '.join(kinds)}; give each of them a point of its own")
        if self.integrate and self.per is None:
            raise ValueError(
                'integrate needs per: write per = "1h" for a rate per hour or for run hours, '
                'or per = "1s" for a rate per second'
            )
        return self


class CalculatedOptions(Options):
    points: dict[str, CalculatedPointOptions] = Field(min_length=1)
    """A table [devices.NAME.points.POINT] for each point, with formula, total, integrate or count.
    """
