"""A counter's readings, and arithmetic on their raw counts that adds no rounding error."""

from math import ceil, log10
from typing import NamedTuple

from historian.model.floats import as_float32, shortest_float32
from historian.model.samples import Counting
from historian.model.spans import decimal

_FLOAT32_DIGIT = 2.0**-23
_FLOAT64_DIGIT = 1e-14
_FINEST_RESOLUTION = 1e-6


class Reading(NamedTuple):
    """A counter at one time. The count is an `int` unless the instrument sends a float."""

    count: float  # type: ignore[assignment]
    value: float
    time_ms: int
    steady_ms: int
    """The time on a clock of the counter's own, which never goes back."""
    is_first: bool = False
    """Whether it follows a start or a step of the clock, so that the time before it is unsure."""


def difference(new: float, old: float) -> float:
    """`new - old`, without the noise of binary fractions."""
    if type(new) is int and type(old) is int:
        return new - old
    return float(decimal(new) - decimal(old))


def least_step(reading: Reading, counting: Counting) -> float:
    """The smallest step, in counts, that the reading's type is sure to show."""
    if type(reading.count) is int:
        return 1
    return abs(reading.count) * (_FLOAT64_DIGIT if counting.type == "float64" else _FLOAT32_DIGIT)


def resolution(reading: Reading, counting: Counting) -> float:
    """What shares of a step are rounded to: one count, or the last digit of a float."""
    least = least_step(reading, counting) * abs(counting.scale)
    if type(reading.count) is int:
        return least
    return min(float(f"1e{ceil(log10(max(least / 10, _FINEST_RESOLUTION)))}"), 1.0)


def without_noise(count: float, counting: Counting, wide: bool) -> tuple[float, float, bool]:
    """A floating-point count and its value, in the fewest digits that mean the same.

    `wide` says whether any count so far has had more digits than a float32 holds.
    """
    wide = wide or as_float32(count) != count
    short = float(f"{count:.15g}") if wide or count == int(count) else shortest_float32(count)
    return short, float(decimal(short) * decimal(counting.scale) + decimal(counting.offset)), wide


def count_of(value: float, counting: Counting) -> float:
    """The count behind a value that was stored or imported."""
    exact = (decimal(value) - decimal(counting.offset)) / decimal(counting.scale)
    count, tolerance = float(exact), abs(float(exact)) * 1e-14
    if counting.type.startswith("float"):
        narrow = as_float32(count)
        return narrow if abs(narrow - count) <= tolerance else count
    return round(exact) if abs(round(exact) - count) <= tolerance else count
