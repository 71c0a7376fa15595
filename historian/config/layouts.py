"""Builds the layout in which a device's points are stored, from their declarations and options."""

from collections.abc import Sequence

from historian.config.model import DeviceConfig, PointConfig
from historian.model.samples import Column, Counting, Layout
from historian.sdk import Point
from historian.sdk.device_type import DeviceType

_LEAST_HOLD_SECONDS = 30.0


def layout_of(
    config: DeviceConfig, adapter: DeviceType, points: Sequence[Point], every_seconds: float
) -> Layout:
    """Return the layout of `points`, which are read together at this interval."""
    hold_seconds = max(3 * every_seconds, _LEAST_HOLD_SECONDS)
    columns = tuple(
        Column(point.name, point.unit, point.description, hold_seconds, _counting(point, config))
        for point in points
    )
    return Layout(config.name, adapter.measurement or config.adapter_name, columns)


def _counting(point: Point, config: DeviceConfig) -> Counting | None:
    if not point.counter:
        return None
    options = config.points.get(point.name, PointConfig())
    rollover = options.rollover or point.rollover
    if rollover is None and point.register is not None and point.register.is_integer:
        rollover = 1 << point.register.bits
    source = config.location
    if register := point.register:
        where = f"{register.table} {register.address}"
        source |= {"register": where, "type": register.type, "order": register.order}
    return Counting(
        float(point.scale),
        rollover,
        point.counter == "net",
        options.max_rate,
        point.companion,
        options.resets,
        float(point.offset),
        tuple(source.items()),
    )
