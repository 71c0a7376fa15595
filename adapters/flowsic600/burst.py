"""Decodes bursts, the data blocks that the meter sends without a request (manual, 3.2).

The frame around a block is undocumented, so both a function 03 reply and a function 16 request are
accepted. Each type of block consists of the previous type and more fields at the end.
"""

import struct
from typing import Any

TIMEOUT_SECONDS = 25.0
"""This allows for the longest cycle, which is 10 s, and for one lost burst."""


def _of_paths(*kinds: str) -> tuple[str, ...]:
    return tuple(f"path{path}_{kind}" for path in range(1, 5) for kind in kinds)


_SOUND_SPEEDS = _of_paths("sound_speed")
POINTS = (
    "flow_actual", "sound_speed", "volume_forward", "volume_reverse", "volume_forward_error",
    "volume_reverse_error", "system_status", *_of_paths("status"), *_of_paths("gas_velocity"),
    *_SOUND_SPEEDS, *_of_paths("snr_ab", "snr_ba"), *_of_paths("agc_ab", "agc_ba"),
)  # fmt: skip
_LAYOUTS = {26: ">2f4IH", 66: ">2f4I5H8f", 114: ">2f4I5H16f8H"}
# The manual gives type 2 as 68 bytes, which is two more than its fields. The padding may be at the
# end, or before the floats to align them.
_PADDED_LAYOUTS = (">2f4I5H8f2x", ">2f4I5H2x8f")


def decode(frame: bytes) -> dict[str, Any] | None:
    """Return the raw values in a PDU by point, or None if the PDU is not a burst."""
    head = {b"\x03": 2, b"\x10": 6}.get(frame[:1], 0)
    block = frame[head:]
    if not (head and block and frame[head - 1] == len(block)):
        return None
    if len(block) == 68:
        return _decode_padded(block)
    return _unpack(_LAYOUTS[len(block)], block) if len(block) in _LAYOUTS else None


def _decode_padded(block: bytes) -> dict[str, Any]:
    """Decode with the layout in which more paths agree with the mean speed of sound."""
    worse, better = sorted((_unpack(layout, block) for layout in _PADDED_LAYOUTS), key=_agreeing)
    if _agreeing(better) == _agreeing(worse):
        return better | dict.fromkeys(_of_paths("gas_velocity", "sound_speed"))
    return better


def _agreeing(raws: dict[str, Any]) -> int:
    mean = raws["sound_speed"]
    return sum(abs(raws[name] - mean) < 0.1 * mean for name in _SOUND_SPEEDS)


def _unpack(layout: str, block: bytes) -> dict[str, Any]:
    return dict(zip(POINTS, struct.unpack(layout, block), strict=False))
