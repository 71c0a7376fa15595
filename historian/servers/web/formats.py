"""Formats numbers, times and names for the pages."""

from datetime import tzinfo
from math import floor, log10

from historian.model.quantities import format_duration
from historian.model.times import to_datetime

_DIGITS = 5
_THIN_SPACE = "\u202f"


def number(value: float, decimals: int | None = None, keep: int | None = None) -> str:
    """Format a number with `decimals` decimals, or else with five significant digits.

    With `keep`, final zeros are removed after that many decimals. Thousands are separated by a
    space, which cannot be mistaken for a decimal mark.
    """
    size = abs(value)
    if size >= 1e15 or 0 < size < 1e-6:
        return f"{value:.{_DIGITS}g}".replace("-", "−")
    if decimals is None:
        decimals = max(_DIGITS - 1 - floor(log10(size)) if size else 0, keep or 0)
    whole, _, fraction = f"{value:z,.{decimals}f}".partition(".")
    if keep is not None:
        fraction = fraction[:keep] + fraction[keep:].rstrip("0")
    whole = whole.replace(",", _THIN_SPACE if size >= 10_000 else "").replace("-", "−")
    return f"{whole}.{fraction}" if fraction else whole


def trimmed(value: float, decimals: int | None = None) -> str:
    return number(value, decimals, keep=0)


def span(seconds: float) -> str:
    """Format a duration that is rounded to whole seconds."""
    return format_duration(max(round(seconds), 0))


def moment(time_ms: int, zone: tzinfo, pattern: str = "%Y-%m-%d %H:%M:%S") -> str:
    """Format a time with a `strftime` pattern, in which `{day}` is the day without a leading 0."""
    local = to_datetime(time_ms, zone)
    return local.strftime(pattern.format(day=local.day))


def words(name: str) -> str:
    """Turn a name such as `flow_actual` into `Flow actual`."""
    return name.replace("_", " ").capitalize()


def hexadecimal(word: int) -> str:
    """Format a status word with 16, 32 or 64 bits. It is negative if its highest bit is set."""
    needed = (~word).bit_length() + 1 if word < 0 else word.bit_length()
    bits = next((each for each in (16, 32) if each >= needed), 64)
    return f"0x{word % (1 << bits):0{bits // 4}X}"
