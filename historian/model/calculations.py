"""Defines a calculated point, and works out its value and quality from its inputs.

Live values and values of the past are both calculated here, so they follow the same rules.
"""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Literal, NamedTuple

from historian.model.floats import as_float32, shortest_float32
from historian.model.formulas import Formula, NoValue, parse_formula
from historian.model.samples import NOT_APPLICABLE, Mark

PointName = tuple[str, str]
"""A device and a point."""


class Input(NamedTuple):
    """A sample that is within its hold time. The value of a bad sample is NaN."""

    value: float
    unit: str
    mark: Mark | None = None


FindInput = Callable[[PointName], Input | None]
"""Returns a point's valid sample, or None if it has none or if the last one is too old."""


class Result(NamedTuple):
    """A good result has no mark, and a bad one has no value."""

    value: Decimal | None
    mark: Mark | None = None


class DerivedReading(NamedTuple):
    """The present value of a `total`, an `integrate` or a `count`."""

    value: float
    """The sum of its ledger, without adjustments."""
    grown: float
    """The same sum without corrections of the past. Its changes are the point's deltas."""


@dataclass(frozen=True)
class Calculation:
    """A checked definition of a calculated point."""

    device: str
    point: str
    kind: Literal["formula", "total", "integrate", "count"]
    text: str
    """The formula that was given for the key `kind`."""
    when: str = ""
    average_seconds: float = 0.0
    per_seconds: float = 0.0
    members: tuple[str, ...] = ()
    """For a total: the names in `text` that are counters. The formula is linear in them."""
    input_units: tuple[tuple[str, str], ...] = ()
    """Pairs of a name and its declared unit. A unit that an instrument chooses is left out."""
    unit: str = ""
    description: str = ""
    measurement: str = "calculated"
    interval_seconds: float = 10.0
    valid: tuple[float, float] | None = None

    @cached_property
    def formula(self) -> Formula:
        return parse_formula(self.text)

    @cached_property
    def inputs(self) -> dict[str, PointName]:
        """The point for each name in `text` and `when`. A name without a device is on this one."""
        names = [*self.formula.names, *(parse_formula(self.when).names if self.when else ())]
        parts = {name: name.rpartition(".") for name in names}
        return {name: (device or self.device, point) for name, (device, _, point) in parts.items()}

    @cached_property
    def sampled_inputs(self) -> list[PointName]:
        """The inputs that stand for their value. These are all except the members of a total."""
        return list({each: None for name, each in self.inputs.items() if name not in self.members})

    @cached_property
    def _units(self) -> dict[str, str]:
        return dict(self.input_units)

    def has_unit(self, name: str, unit: str) -> bool:
        """Return whether an input in this unit is what the formula was written for."""
        return self._units.get(name, unit) == unit

    def evaluate(self, find: FindInput, member: str = "") -> Result:
        """Return the result, with the worst quality of the inputs that were used.

        For a total, return the factor by which the consumption of `member` is multiplied.
        """
        mark = None

        def value_of(name: str) -> float:
            nonlocal mark
            if name in self.members:
                return name == member
            point = self.inputs[name]
            if (found := find(point)) is None:
                raise NoValue(input_reason("stale_input", point))
            value = found.value
            if found.mark == NOT_APPLICABLE:
                raise NoValue(NOT_APPLICABLE.reason)
            if value != value:
                raise NoValue(input_reason("bad_input", point))
            if not self.has_unit(name, found.unit):
                raise NoValue(input_reason("unit_changed", point))
            if found.mark and not mark:
                mark = Mark("uncertain", input_reason("uncertain_input", point))
            is_float32 = value % 1 and as_float32(value) == value
            return shortest_float32(value) if is_float32 else value

        try:
            if self.when and not parse_formula(self.when).evaluate(value_of):
                return Result(None, NOT_APPLICABLE)
            return Result(self.formula.evaluate(value_of), mark)
        except NoValue as error:
            return Result(None, Mark("bad", error.reason))


def input_reason(code: str, point: PointName) -> str:
    """Return a reason that names an input, such as `stale_input:lab.calorific_value`."""
    return f"{code}:{point[0]}.{point[1]}"
