"""The character format and the timing of a serial line."""

import re


def parse_format(text: object) -> str:
    """Return a character format such as `8N1`, or raise a ValueError."""
    typed = re.sub(r"[ ,-]", "", str(text).upper())
    if not re.fullmatch("[78][NEO][12]", typed):
        raise ValueError('write data bits (7, 8), parity (N, E, O) and stop bits (1, 2): "8N1"')
    return typed


def seconds_per_character(baud: int, format: str) -> float:
    """Return the time for one character: a start bit, the data bits, parity and the stop bits."""
    data_bits, parity, stop_bits = tuple(format)
    return (1 + int(data_bits) + (parity != "N") + int(stop_bits)) / baud


def silence_seconds(character: float) -> float:
    """Return the silent interval between frames: 3.5 characters, and at least 1.75 ms.

    See Modbus over Serial Line V1.02, section 2.5.1.1.
    """
    return max(3.5 * character, 0.00175) if character else 0.0
