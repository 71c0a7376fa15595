"""Declares the FLOW 38's points and alarms. Addresses are as on the wire."""

from dataclasses import replace

from historian.sdk import Alarm, Point, Register

_VOLUMES = ("volume_sum", "volume_forward", "volume_reverse", "volume_user")


def _volume(name: str, address: int, description: str) -> Point:
    return Point(
        name, Register(address, "uint32"), unit="m³", description=description, counter=True
    )


POINTS = (
    Point("flow", Register(10, "int32"), unit="m³/h", description="Flow; reverse is negative"),
    # The manual does not say whether reverse flow is added to the sum or subtracted from it.
    replace(_volume("volume_sum", 2, "Volume Σ, of both directions"), counter="net"),
    _volume("volume_forward", 4, "Forward volume"),
    _volume("volume_reverse", 6, "Reverse volume"),
    _volume("volume_user", 8, "Volume since the user last reset it"),
    Point(
        "error_code",
        Register(12),
        description="Error flags",
        flags={0: "volume_overflow", 1: "memory_error", 2: "empty_tube", 3: "pulse_overflow"},
    ),
)
ALARMS = (
    Alarm(
        "volume_overflow",
        "The meter saw an implausible step in its volume.",
        point="error_code",
        mask=0x01,
        spoils=_VOLUMES,
        quality="uncertain",
    ),
    Alarm(
        "memory_error",
        "The memory (FRAM) that keeps the volumes has failed.",
        severity="critical",
        point="error_code",
        mask=0x02,
        spoils=_VOLUMES,
        quality="uncertain",
    ),
    Alarm(
        "empty_tube",
        "The measuring tube is empty.",
        point="error_code",
        mask=0x04,
        spoils=("flow",),
    ),
    Alarm(
        "pulse_overflow",
        "The pulse output cannot keep up with the flow.",
        point="error_code",
        mask=0x08,
        about=("flow",),
    ),
    Alarm(
        "unknown_error",
        "The meter reports an error that its manual does not list.",
        point="error_code",
        mask=0xFFF0,
        spoils=("flow", *_VOLUMES),
        quality="uncertain",
    ),
)
