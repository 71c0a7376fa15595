"""The points that a device has, or has had."""

from historian.config.model import Config, DeviceConfig
from historian.device.reading import PointGroup
from historian.model.errors import UsageError
from historian.model.names import suggest
from historian.model.samples import Column, Layout
from historian.store import Reader


def declared_layout(device: DeviceConfig) -> Layout:
    """All points of a device, as far as they are known without asking it."""
    adapter = device.make_adapter()
    return PointGroup(device, adapter, adapter.points, device.interval_seconds).layout


def known_columns(reader: Reader, config: Config, device: str) -> dict[str, Column]:
    """A device's points by name: as last stored, or else as its adapter declares them."""
    columns = declared_layout(config.devices[device]).columns if device in config.devices else ()
    return {column.name: column for column in columns} | reader.columns(device).get(device, {})


def find_counter(reader: Reader, config: Config, device: str, point: str) -> Column:
    """The counter that `point`, or its delta, names. Raises UsageError."""
    columns = known_columns(reader, config, device)
    if not columns:
        devices = sorted({*config.devices, *reader.columns()})
        raise UsageError(f'There is no device "{device}" with history; {suggest(device, devices)}')
    counters = {name: column for name, column in columns.items() if column.counting}
    if counter := counters.get(point.removesuffix("_delta")):
        return counter
    if point in columns:
        raise UsageError(
            f"{point} is not a counter, so it has no consumption; `historian query --every` "
            f"sums it up. The counters of {device}: {', '.join(counters) or 'none'}."
        )
    raise UsageError(f'{device} has no counter "{point}"; {suggest(point, counters)}')
