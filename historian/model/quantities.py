"""Parses and formats durations and sizes, such as `10s` and `4GB`."""

import re
from decimal import Decimal

_SECONDS: dict[str, Decimal | int] = {
    "ms": Decimal("0.001"),
    "s": 1,
    "m": 60,
    "min": 60,
    "h": 3600,
    "d": 86400,
    "w": 604800,
}
_BYTES: dict[str, Decimal | int] = {
    "b": 1,
    **{f"{prefix}b": 1000**power for power, prefix in enumerate("kmgt", 1)},
    **{f"{prefix}ib": 1024**power for power, prefix in enumerate("kmgt", 1)},
}
_TERM = re.compile(r"\s*(\d{1,15}(?:\.\d{1,9})?)\s*([a-z]+)\s*")
MAX_SECONDS = 36500 * 86400


def parse_duration(text: object) -> float:
    """Return the seconds in `"250ms"` or `"1h30m"`. A ValueError says what to write instead."""
    if re.search(r"\d\s?M(?![A-Za-z])", str(text)):
        raise ValueError(f'{text!r} could mean minutes or months; write it like "5m" or "150d"')
    seconds = _total(text, _SECONDS, "duration", "s", '"250ms", "10s", "5m", "1h" or "400d"')
    if seconds > MAX_SECONDS:
        raise ValueError(f"{text!r} is longer than the limit of 100 years")
    return float(seconds)


def parse_size(text: object) -> int:
    """Return the bytes in `"500MB"` or `"4GiB"`. A ValueError says what to write instead."""
    return int(_total(text, _BYTES, "size", "MB", '"500MB" or "4GB"'))


def _total(
    text: object, units: dict[str, Decimal | int], kind: str, usual: str, like: str
) -> Decimal:
    typed = str(text).strip().lower()
    if re.fullmatch(r"\d+(\.\d+)?", typed):
        raise ValueError(f'a {kind} needs its unit: write "{typed}{usual}", not {text}')
    if re.search(r"\d,\d", typed):
        raise ValueError(f'write a decimal point, not a comma: "{typed.replace(",", ".")}"')
    terms = _TERM.findall(typed) if len(typed) < 80 and not _TERM.sub("", typed) else []
    if not terms or any(unit not in units for _, unit in terms):
        raise ValueError(f"{text!r} is not a {kind}; write it like {like}")
    return sum((Decimal(number) * units[unit] for number, unit in terms), Decimal(0))


def format_duration(seconds: float) -> str:
    """Return a short, rounded form: `250ms`, `42s`, `5m`, `3.5h`, `12d`."""
    for unit, from_seconds in (("d", 172800), ("h", 7200), ("m", 120), ("s", 1)):
        if abs(seconds) >= from_seconds:
            return f"{round(seconds / float(_SECONDS[unit]), 1):g}{unit}"
    return f"{seconds * 1000:.0f}ms" if seconds else "0s"


def format_size(size_bytes: float) -> str:
    """Return a short, rounded form: `12 kB`, `3.4 GB`."""
    for unit in ("TB", "GB", "MB", "kB"):
        if size_bytes >= _BYTES[unit.lower()]:
            return f"{round(size_bytes / float(_BYTES[unit.lower()]), 1):g} {unit}"
    return f"{size_bytes:.0f} B"


def format_amount(value: float, unit: str = "") -> str:
    return f"{value:.15g} {unit}".strip()


def format_count(number: int, noun: str) -> str:
    """Return a number with its noun, such as "1 device" or "1,200 devices"."""
    return f"{number:,} {noun}{'s' * (number != 1)}"
