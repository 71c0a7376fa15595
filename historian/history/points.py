"""The points that a device has, or has had."""

from dataclasses import replace

from historian.config.model import Config, DeviceConfig
from historian.history.periods import USUAL_MS
from historian.model.errors import UsageError
from historian.model.names import suggest
from historian.model.samples import Column, Layout
from historian.sources.reading import PointGroup
from historian.store import Reader


def declared_layout(device: DeviceConfig) -> Layout:
    """All points of a device, as far as they are known without asking it."""
    adapter = device.make_adapter()
    return PointGroup(device, adapter, adapter.points, device.interval_seconds).layout


def known_columns(reader: Reader, config: Config, device: str) -> dict[str, Column]:
    """A device's points by name: as last stored, or else as its adapter declares them."""
    columns = declared_layout(config.devices[device]).columns if device in config.devices else ()
    return {column.name: column for column in columns} | reader.columns(device).get(device, {})


def configured_columns(reader: Reader, device: DeviceConfig) -> dict[str, Column]:
    """A device's points as configured now. What only the instrument can say is as last stored."""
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
    """The unit that a counter had last before a time, within a month; or else had next."""
    month_ms = USUAL_MS["month"]
    if before := reader.spans(device, counter.name, time_ms - month_ms, time_ms + 1):
        return before[-1].unit
    start_ms, end_ms = reader.ledger_extent(device, counter.name) or (0, 0)
    for low in range(max(time_ms, start_ms), end_ms, month_ms):
        if after := reader.spans(device, counter.name, low, low + month_ms):
            return after[0].unit
    return counter.unit


def find_counters(reader: Reader, config: Config, device: str) -> dict[str, Column]:
    """A device's counters by name. Raises UsageError if there is no such device."""
    columns = known_columns(reader, config, device)
    if not columns:
        devices = sorted({*config.devices, *reader.columns()})
        raise UsageError(f'There is no device "{device}" with history; {suggest(device, devices)}')
    return {name: column for name, column in columns.items() if column.counting}


def find_counter(reader: Reader, config: Config, device: str, point: str) -> Column:
    """The counter that `point`, or its delta, names. Raises UsageError."""
    counters = find_counters(reader, config, device)
    if counter := counters.get(point.removesuffix("_delta")):
        return counter
    if point in known_columns(reader, config, device):
        raise UsageError(
            f"{point} is not a counter, so it has no consumption; `historian query --every` "
            f"sums it up. The counters of {device}: {', '.join(counters) or 'none'}."
        )
    raise UsageError(f'{device} has no counter "{point}"; {suggest(point, counters)}')
