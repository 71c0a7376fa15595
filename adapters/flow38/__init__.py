"""COMAC CAL FLOW 38, after its Modbus RTU specification v8.x. Addresses are as on the wire."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

from pydantic import ValidationInfo, field_validator

from historian.sdk import (
    Adapter,
    Alarm,
    Device,
    Options,
    Point,
    Refusal,
    Register,
    Setting,
    to_base_unit,
)

_VOLUMES = ("volume_sum", "volume_forward", "volume_reverse", "volume_user")


def _step(resolution: str, base_unit: str) -> Fraction:
    """What one count is worth in `base_unit`, from a resolution such as `0.01 L`."""
    found = re.fullmatch(r"\s*(10{0,3}|0[.,]0{0,5}1)\s*([^\d\s.,].*)", resolution)
    unit, factor = to_base_unit(found[2]) if found else ("", Fraction(0))
    if not found or unit != base_unit:
        shown = base_unit.replace("³", "3")
        raise ValueError(
            f"write the step of the display's last digit with its unit: "
            f'"0.1 {shown}" if it shows 53.4 {shown}'
        )
    return Fraction(found[1].replace(",", ".")) * factor


class Flow38Options(Options):
    volume_resolution: str
    """The last digit of the volume on the display: "0.1 m3" for 53.4 m3, "0.01 L" for 689.89 L."""
    flow_resolution: str
    """The last digit of the flow on the display: "0.1 m3/h" for 5.6 m3/h."""

    @field_validator("volume_resolution", "flow_resolution")
    @classmethod
    def _understood(cls, resolution: str, info: ValidationInfo) -> str:
        _step(resolution, "m³" if info.field_name == "volume_resolution" else "m³/h")
        return resolution


def _volume(name: str, address: int, description: str) -> Point:
    return Point(
        name, Register(address, "uint32"), unit="m³", description=description, counter=True
    )


class Flow38(Adapter):
    """COMAC CAL FLOW 38 electromagnetic flowmeter"""

    sdk_version = 1
    options_model = Flow38Options
    simulator = ".simulator:Flow38Simulator"

    points: Sequence[Point] = (
        Point("flow", Register(10, "int32"), unit="m³/h", description="Flow; reverse is negative"),
        # The manual does not say whether reverse flow adds to the sum or takes from it.
        replace(_volume("volume_sum", 2, "Volume Σ, of both directions"), counter="net"),
        _volume("volume_forward", 4, "Forward volume"),
        _volume("volume_reverse", 6, "Reverse volume"),
        _volume("volume_user", 8, "Volume since the user last reset it"),
        Point("error_code", Register(12), description="Error flags"),
    )
    settings = (
        Setting(
            "serial_number", Register(0, "uint32"), description="Fabrication number", identity=True
        ),
    )
    alarms = (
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

    def __init__(self, options: Flow38Options) -> None:
        super().__init__(options)
        steps = {
            "m³": _step(options.volume_resolution, "m³"),
            "m³/h": _step(options.flow_resolution, "m³/h"),
        }
        self.points = tuple(replace(each, scale=steps.get(each.unit, 1)) for each in self.points)

    @classmethod
    def identify(cls, device: Device) -> Mapping[str, Any] | None:
        """It has no type code. The evidence is the odd addresses refused, and totals that add up.

        The resolutions cannot be read, so they are left for the user to fill in.
        """
        try:
            volumes = device.read(Register(2, "bytes", length=8))
            error_code = device.read(Register(12))
        except Refusal:
            return None
        total, forward, reverse = (int.from_bytes(volumes[at : at + 4]) for at in (0, 4, 8))
        # Each total is rounded by itself.
        adds_up = min(abs(forward + reverse - total), abs(forward - reverse - total)) <= 1
        if adds_up and error_code <= 0xFF and all(_refuses(device, at) for at in range(1, 12, 2)):
            return {}
        return None


def _refuses(device: Device, address: int) -> bool:
    try:
        device.read(Register(address))
    except Refusal as refusal:
        return refusal.code == 2
    return False
