"""Looks up the present and former points of a device, and checks the names that a user typed."""

from collections.abc import Collection
from dataclasses import replace

from historian.config.layouts import layout_of
from historian.config.model import Config, DeviceConfig
from historian.model.errors import UsageError
from historian.model.names import key_fault, suggest
from historian.model.periods import USUAL_MS
from historian.model.samples import Column, Layout
from historian.store import Reader


def declared_layout(device: DeviceConfig) -> Layout:
    """Return the points of a device that are known without a request to the instrument."""
    adapter = device.make_adapter()
    return layout_of(device, adapter, adapter.points, device.interval_seconds)


def known_columns(reader: Reader, config: Config, device: str) -> dict[str, Column]:
    """Return a device's points by name: as last stored, or else as its adapter declares them."""
    columns = declared_layout(config.devices[device]).columns if device in config.devices else ()
    return {column.name: column for column in columns} | reader.columns(device).get(device, {})


def configured_columns(reader: Reader, device: DeviceConfig) -> dict[str, Column]:
    """Return a device's points as configured. Units and scales that it reports are as stored."""
    columns = reader.columns(device.name).get(device.name, {})
    scaled = {name for setting in device.make_adapter().settings for name in setting.scales}
    for declared in declared_layout(device).columns:
        stored = columns.get(declared.name, declared) if declared.name in scaled else declared
        counting = declared.counting
        if counting and stored.counting:
            counting = replace(counting, scale=stored.counting.scale)
        columns[declared.name] = replace(stored, counting=counting)
    return columns


def unit_at(reader: Reader, device: str, counter: Column, time_ms: int) -> str:
    """Return a counter's last unit in the month before a time, or else its next unit."""
    month_ms = USUAL_MS["month"]
    if before := reader.spans(device, counter.name, time_ms - month_ms, time_ms + 1):
        return before[-1].unit
    start_ms, end_ms = reader.ledger_extent(device, counter.name) or (0, 0)
    for low in range(max(time_ms, start_ms), end_ms, month_ms):
        if after := reader.spans(device, counter.name, low, low + month_ms):
            return after[0].unit
    return counter.unit


def _is_invalid(device: str) -> bool:
    """Return whether no device can have this name. The empty name selects the collector."""
    return bool(device and key_fault(device))


def check_names(reader: Reader, config: Config, device: str, points: Collection[str]) -> None:
    """Raise a UsageError for an unknown device, or a point that is not stored or declared."""
    stored = reader.columns()
    devices = {*stored, *config.devices, *config.disabled, *config.broken_devices}
    if device not in devices and (_is_invalid(device) or not any(reader.events(device, limit=1))):
        owners = [name for name, columns in stored.items() if device in columns]
        if owners:
            raise UsageError(f'"{device}" is a point of {owners[0]}; name the device first')
        raise UsageError(f'There is no device "{device}"; {suggest(device, sorted(devices))}')
    for point in points:
        if device in stored and point not in stored[device]:
            known = known_columns(reader, config, device)
            if point not in known:
                raise UsageError(f'{device} has stored no point "{point}"; {suggest(point, known)}')


def find_counters(reader: Reader, config: Config, device: str) -> dict[str, Column]:
    """Return a device's counters by name. Raise a UsageError if there is no such device."""
    columns = {} if _is_invalid(device) else known_columns(reader, config, device)
    if not columns:
        devices = sorted({*config.devices, *reader.columns()})
        raise UsageError(f'There is no device "{device}" with history; {suggest(device, devices)}')
    return {name: column for name, column in columns.items() if column.counting}


def find_counter(reader: Reader, config: Config, device: str, point: str) -> Column:
    """Return the counter that is named `point`, with or without `_delta`, or raise a UsageError."""
    counters = find_counters(reader, config, device)
    if counter := counters.get(point.removesuffix("_delta")):
        return counter
    if point in known_columns(reader, config, device):
        raise UsageError(
            f"{point} is not a counter, so it has no consumption; `historian query --every` "
            f"aggregates it. The counters of {device}: {', '.join(counters) or 'none'}."
        )
    raise UsageError(f'{device} has no counter "{point}"; {suggest(point, counters)}')
