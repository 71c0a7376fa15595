"""FISCHER DE90, after its Modbus RTU manual ST4-A. Addresses here are as on the wire."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from pydantic import Field

from historian.sdk import (
    Adapter,
    Alarm,
    Device,
    ModbusError,
    Options,
    Order,
    Point,
    Raw,
    Reading,
    ReadLimits,
    Refusal,
    Register,
    Setting,
    TableName,
    WrongLength,
    tidy_unit,
    to_base_unit,
)

from . import settings as configuration
from .byte_order import evident_byte_order, float_order

_CHANNELS = (1, 2, 3)
_KINDS = {
    "pressure": ("Pa", "differential pressure"),
    "flow": ("m³/h", "volume flow"),
    "value": ("", "value, in the unit of its characteristic"),
}
# For each mode: the kind of point, and the setting that holds its unit.
_SENSOR_MODES = {
    0: ("pressure", "unit"),
    1: ("value", "flow_rate_unit"),
    2: ("value", "table_unit"),
    3: ("flow", "volume_flow_unit"),
    4: ("value", "function_unit"),
}
_DERIVED_MODES = {1: ("pressure", "unit"), 2: ("value", "")}
_UNIT_CODES = {"pressure": configuration.PRESSURE_UNITS, "flow": configuration.FLOW_UNITS}


class De90Options(Options):
    byte_order: Literal["auto", "big", "little"] = "auto"
    """Of floats, as in the instrument's menu. "auto" judges it from the range settings."""
    function: Literal[3, 4] = 3
    """The function that reads the measured values."""
    channels: tuple[Literal[1, 2, 3], ...] = Field(default=(1, 2, 3), min_length=1)
    """The channels to read. One that is inactive or plainly absent is left out anyway."""


class _InvalidValue(ModbusError):
    reason = "illegal_value"


def _measured(channel: int, kind: str, table: TableName, order: Order) -> Point:
    unit, description = _KINDS[kind]
    register = Register(4 * channel - 4, "float32", table=table, order=order)
    return Point(
        f"ch{channel}_{kind}", register, unit=unit, description=f"Channel {channel} {description}"
    )


def _states(channel: int, table: TableName) -> tuple[Point, Point]:
    return (
        Point(
            f"ch{channel}_band",
            Register(4 * channel - 2, "int16", table=table),
            description=f"Channel {channel} colour: 0 green, ±1 yellow, ±2 red",
        ),
        Point(
            f"ch{channel}_error",
            Register(4 * channel - 1, "int16", table=table),
            description=f"Channel {channel} error flag",
        ),
    )


def _every_point(channels: Sequence[int], table: TableName) -> tuple[Point, ...]:
    points: list[Point] = []
    for channel in channels:
        kinds = ("pressure", "value") if channel == 3 else _KINDS
        points += [_measured(channel, kind, table, "ABCD") for kind in kinds]
        points += _states(channel, table)
    return tuple(points)


def _measured_names(points: Sequence[Point]) -> tuple[str, ...]:
    return tuple(point.name for point in points if point.name.split("_")[1] in _KINDS)


def _alarms(points: Sequence[Point]) -> tuple[Alarm, ...]:
    return tuple(
        Alarm(
            f"ch{channel}_fault",
            f"The instrument reports an error on channel {channel}.",
            point=f"ch{channel}_error",
            spoils=(*_measured_names(own), f"ch{channel}_band"),
        )
        for channel in _CHANNELS
        if (own := [point for point in points if point.name.startswith(f"ch{channel}_")])
    )


def _is_present(channel: int, raws: Mapping[str, Any]) -> bool:
    """The manual is silent on an absent channel: take refused settings, or an empty range."""
    if channel == 3:
        return bool(raws.get("ch3_mode"))
    span = raws.get(f"ch{channel}_range_start"), raws.get(f"ch{channel}_range_end")
    return channel == 1 or (f"ch{channel}_mode" in raws and span != (0, 0))


class De90(Adapter):
    """FISCHER DE90 differential pressure transmitter"""

    sdk_version = 1
    options_model = De90Options
    simulator = ".simulator:De90Simulator"

    points = _every_point(_CHANNELS, "holding")
    settings = configuration.declare(_CHANNELS, "ABCD", _measured_names(points))
    alarms = _alarms(points)
    read_limits = ReadLimits(
        max_hole=30,
        blocks=(
            range(12),
            range(1000, 1179),
            range(2000, 2179),
            range(3000, 3052),
            range(7000, 7017),
        ),
    )

    def __init__(self, options: De90Options) -> None:
        super().__init__(options)
        self._channels = sorted(set(options.channels))
        self._table: TableName = "input" if options.function == 4 else "holding"
        self._unscaled: list[str] = []
        self._declare(_every_point(self._channels, self._table), "ABCD")

    @classmethod
    def identify(cls, device: Device) -> Mapping[str, Any] | None:
        """Other makers' instruments may give the same server id, so the settings must fit too."""
        try:
            if device.exchange(b"\x11") != b"\x11\x02\x01\xff":
                return None
            known_mode = device.read(Register(1000)) in _SENSOR_MODES
            return {} if known_mode and evident_byte_order(device) else None
        except (Refusal, WrongLength):
            return None

    def configure(self, device: Device, raws: Mapping[str, Any]) -> None:
        order = float_order(device, self.options.byte_order)
        points: list[Point] = []
        self._unscaled = []
        for channel in self._channels:
            if _is_present(channel, raws):
                points += [self._scaled(channel, raws, order), *_states(channel, self._table)]
        self._declare(points, order)

    def poll(self, device: Device) -> Reading:
        reading = device.read_points()
        reading.mark(self._unscaled, "bad", "unknown_unit")
        return reading

    def write_setting(self, device: Device, setting: Setting, raw: Raw) -> None:
        """An invalid value is acknowledged and dropped; only register 9999 tells (manual, 4.5)."""
        super().write_setting(device, setting, raw)
        if parameter := device.read(configuration.INVALID_PARAMETER):
            raise _InvalidValue(
                f"the instrument kept the old value: it finds parameter {parameter} invalid. "
                "Check the value against the type plate's range and the neighbouring settings"
            )

    def _declare(self, points: Sequence[Point], order: Order) -> None:
        self.points = tuple(points)
        self.alarms = _alarms(points)
        scaled = _measured_names(_every_point(self._channels, self._table))
        self.settings = configuration.declare(self._channels, order, scaled)

    def _scaled(self, channel: int, raws: Mapping[str, Any], order: Order) -> Point:
        """The channel's measured value, as its mode and unit have it."""
        modes = _DERIVED_MODES if channel == 3 else _SENSOR_MODES
        kind, unit_setting = modes.get(raws.get(f"ch{channel}_mode", -1), ("value", "unknown"))
        point = _measured(channel, kind, self._table, order)
        unit = raws.get(f"ch{channel}_{unit_setting}") if unit_setting else ""
        if isinstance(unit, str):
            return replace(point, unit=tidy_unit("".join(filter(str.isprintable, unit))))
        if unit is not None and unit in _UNIT_CODES[kind]:
            return replace(point, scale=to_base_unit(_UNIT_CODES[kind][unit])[1])
        self._unscaled.append(point.name)
        return point
