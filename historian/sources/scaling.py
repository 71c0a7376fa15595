"""Raw numbers to values and back, without adding a rounding error of our own."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from math import isfinite, lcm
from typing import Any

from historian.sdk import Point


def exact(number: float | Fraction) -> Fraction:
    """The decimal number that was typed: 0.1 is one tenth."""
    return Fraction(str(number))


@lru_cache(typed=True)  # Thousands of points share a few scales.
def linear(scale: float | Fraction, offset: float | Fraction) -> Callable[[float], float]:
    """raw * scale + offset. For an integer it is rounded once, so 534 * 0.1 is 53.4."""
    scale, offset = exact(scale), exact(offset)
    divisor = lcm(scale.denominator, offset.denominator)
    factor, addend = int(scale * divisor), int(offset * divisor)
    return lambda raw: (raw * factor + addend) / divisor


class Scaler:
    """One point's way from a raw value to a count and a value."""

    def __init__(self, point: Point) -> None:
        self._convert = point.convert
        self._invalid = _invalid_raws(point)
        self._linear = linear(point.scale, point.offset)
        self.is_plain = not (point.convert or point.invalid or point.offset) and point.scale == 1

    def __call__(self, raw: Any) -> tuple[float, float] | str:
        """The count and the value, or the reason why there are none."""
        if raw is None or raw in self._invalid:
            return "no_data"
        count = self._convert(raw) if self._convert else raw
        if count is None:
            return "no_data"
        value = self._linear(count)
        return (count, value) if isfinite(value) else "not_finite"


def _invalid_raws(point: Point) -> tuple[Any, ...]:
    """Each code as a number and as a bit pattern: for an int16, 0x8000 is also -32768."""
    raws: set[Any] = set(point.invalid)
    if raws and point.register and not point.register.is_coil and point.register.bit is None:
        register = replace(point.register, order="ABCD")
        for code in point.invalid:
            with suppress(ValueError):
                raws.add(register.decode(register.encode(code)))
            if isinstance(code, int) and 0 <= code < 1 << register.bits:
                raws.add(register.decode(code.to_bytes(register.bits // 8)))
    return tuple(raws)
