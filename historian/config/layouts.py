"""Builds the layout in which a device's points are stored, from their declarations and options."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from historian.config.model import DeviceConfig, PointConfig
from historian.model.formulas import parse_formula
from historian.model.samples import Column, Counting, Layout
from historian.sdk import Point, Register
from historian.sdk.device_type import DeviceType
from historian.sdk.source import Source, calculations_of, entered_points_of, is_receiving

RECEIVED_HOLD_SECONDS = 900.0
_LEAST_HOLD_SECONDS = 30.0
_LONG_HOLD_SECONDS = 400 * 86400.0
"""How long an entered value is valid if its point has no `holds`."""


def layout_of(
    config: DeviceConfig, adapter: DeviceType, points: Sequence[Point], every_seconds: float
) -> Layout:
    """Return the layout of `points`, which are read together at this interval."""
    hold_seconds = hold_seconds_for(every_seconds)
    columns = []
    for point in points:
        name = point.name
        column = Column(name, point.unit, point.description, hold_seconds, _counting(point, config))
        if is_receiving(adapter):
            column = _received(column, point)
        elif isinstance(adapter, Source) and adapter.is_manual:
            seconds = point.hold_seconds or _LONG_HOLD_SECONDS
            column = replace(column, hold_seconds=seconds, origin="entered")
        elif name in calculations_of(adapter) and point.counter:
            column = replace(column, counting=Counting(net=True, derived=True))
        columns.append(column)
    return Layout(config.name, adapter.measurement or config.adapter_name, tuple(columns))


def hold_seconds_for(every_seconds: float) -> float:
    """Return for how long a sample is valid if its point is read at this interval."""
    return max(3 * every_seconds, _LEAST_HOLD_SECONDS)


def holds_of(device: DeviceConfig) -> Mapping[str, float | None]:
    """Return each point that a person enters, with the seconds of its `holds` or None."""
    kind = device.adapter
    is_manual = issubclass(kind, Source) and kind.is_manual
    return entered_points_of(device.make_adapter()) if is_manual else {}


def _received(column: Column, point: Point) -> Column:
    """Return the column of a point that a `Source` records. Its counts are exact decimals."""
    source = ("address", point.address), ("type", "decimal")
    counting = column.counting and replace(column.counting, source=source)
    seconds = point.hold_seconds or RECEIVED_HOLD_SECONDS
    return replace(column, hold_seconds=seconds, counting=counting, origin="received")


def _counting(point: Point, config: DeviceConfig) -> Counting | None:
    if not point.counter:
        return None
    options = config.points.get(point.name, PointConfig())
    rollover = options.rollover or point.rollover
    if rollover is None and point.register is not None and point.register.is_integer:
        rollover = point.register.modulus
    return Counting(
        float(point.scale),
        rollover,
        point.counter == "net",
        options.max_rate,
        point.companion,
        options.resets,
        float(point.offset),
        tuple((config.location | _where(point)).items()),
        bool(point.exponent or point.parts),
    )


def _where(point: Point) -> dict[str, str]:
    """Describe where and how a counter is read. If this changes, it starts from a new baseline."""
    if not (registers := point.registers):
        return {}
    types = ", ".join(map(_type_of_part, point.parts) if point.parts else map(_type_of, registers))
    return {
        "register": ", ".join(f"{each.table} {each.address}" for each in registers),
        "type": f"{parse_formula(point.formula).text} of {types}" if point.parts else types,
        "order": ", ".join(each.order for each in registers),
    }


def _type_of_part(part: Point) -> str:
    """Describe a part's type, and the scaling and lookup table that decide its number."""
    words = [*map(_type_of, part.registers)]
    if isinstance(part.convert, Mapping):
        words.append(f"with lookup {dict(sorted(part.convert.items()))}")
    if (part.scale, part.offset) != (1, 0):
        words.append(f"* {float(part.scale)} + {float(part.offset)}")
    return " ".join(words)


def _type_of(register: Register) -> str:
    if register.bit is None:
        return register.type
    return f"{register.type} bits {register.bit}-{register.bit + register.bit_count - 1}"
