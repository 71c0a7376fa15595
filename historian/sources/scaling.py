"""Converts raw numbers to values. The scale and the offset add no rounding error of their own."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from math import isfinite, lcm
from typing import Any

from historian.sdk import Point


def exact(number: float | Fraction) -> Fraction:
    """Return the decimal number that the user typed, so that 0.1 is exactly one tenth."""
    return Fraction(str(number))


@lru_cache(typed=True)  # Thousands of points share a few scales.
def linear(scale: float | Fraction, offset: float | Fraction) -> Callable[[float], float]:
    """Return the function `raw * scale + offset`.

    For an integer, the result is rounded only once, so 534 * 0.1 is 53.4.
    """
    scale, offset = exact(scale), exact(offset)
    divisor = lcm(scale.denominator, offset.denominator)
    factor, addend = int(scale * divisor), int(offset * divisor)
    return lambda raw: (raw * factor + addend) / divisor


class Scaler:
    """Converts one point's raw value to a count and a scaled value."""

    def __init__(self, point: Point) -> None:
        self._convert = point.convert
        self._invalid = _invalid_raws(point)
        self._linear = linear(point.scale, point.offset)
        self.is_plain = not (point.convert or point.invalid or point.offset) and point.scale == 1

    def __call__(self, raw: Any) -> tuple[float, float] | str:
        """Return the count and the value, or the reason code if there is no value."""
        if raw is None or raw in self._invalid:
            return "no_data"
        count = self._convert(raw) if self._convert else raw
        if count is None:
            return "no_data"
        value = self._linear(count)
        return (count, value) if isfinite(value) else "not_finite"


def _invalid_raws(point: Point) -> tuple[Any, ...]:
    """Return the raw values that mean "no data".

    Each code counts as a number and as a bit pattern. For an int16, 0x8000 is also -32768.
    """
    raws: set[Any] = set(point.invalid)
    if raws and point.register and not point.register.is_coil and point.register.bit is None:
        register = replace(point.register, order="ABCD")
        for code in point.invalid:
            with suppress(ValueError):
                raws.add(register.decode(register.encode(code)))
            if isinstance(code, int) and 0 <= code < 1 << register.bits:
                raws.add(register.decode(code.to_bytes(register.bits // 8)))
    return tuple(raws)
