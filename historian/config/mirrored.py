"""Works out from an adapter's declarations which registers a mirrored device serves."""

from collections import defaultdict
from collections.abc import Iterator

from historian.config.identification import signatures
from historian.config.model import ModbusDeviceConfig
from historian.config.profiles import Profile
from historian.config.timing import job_intervals
from historian.modbus.mirror import Addressing, cells_in
from historian.modbus.planner import Wanted, plan
from historian.model.errors import UsageError
from historian.model.names import is_password_name
from historian.sdk import Adapter, Register
from historian.sdk.device_type import DeviceType
from historian.sdk.points import wanted_registers


def locked_registers(adapter: Adapter) -> Iterator[Register]:
    """Yield the registers that are never served: passwords, locked ones, and indexes of tables.

    An adapter may also lock a total, so that it cannot be cleared. That is a point, and is served.
    """
    measured = set()
    for point in adapter.points:
        measured |= {(each.table, each.address) for each in point.registers}
        if is_password_name(point.name):
            yield from point.registers
    yield from (each.register for each in adapter.settings if is_password_name(each.name))
    yield from (each for each in adapter.never_write if (each.table, each.address) not in measured)
    yield from (register for table in adapter.tables for register in table.index)


def model_codes(adapter: DeviceType, profile: Profile | None) -> tuple[Register, ...]:
    """Return the registers that identify the model, and that a poll reads within other data.

    Some meters send their model code only if that register is read alone.
    """
    if not (profile and isinstance(adapter, Adapter)):
        return ()
    try:
        codes = [each.setting.register for each in signatures(profile)]
    except UsageError:  # A mistake in `identify` does not stop a device.
        return ()
    blocks, _ = plan(list(map(wanted_registers, adapter.points)), adapter.read_limits)
    return tuple(
        code
        for code in codes
        if all(point.register != code for point in adapter.points)
        for addressing, addresses in map(cells_in, blocks)
        if addressing.table == code.table and code.address in addresses
    )


def served_cells(
    config: ModbusDeviceConfig, adapter: Adapter
) -> dict[tuple[Addressing, int], float]:
    """Return each cell that is read and not locked, with the shortest interval of its reads."""
    reads: dict[tuple[str, float | None], list[Wanted]] = defaultdict(list)
    recorded = job_intervals(adapter)
    for point in adapter.points:
        if point.name not in recorded:
            reads["poll", point.interval_seconds].append(wanted_registers(point))
    for setting in adapter.settings:
        for seconds in {None, setting.interval_seconds}:
            reads["audit", seconds].append(setting.register)
    usual = {"poll": config.interval_seconds, "audit": config.settings_interval_seconds}
    cells: dict[tuple[Addressing, int], float] = {}
    locked = list(locked_registers(adapter))
    for (kind, own), registers in reads.items():
        every = usual[kind] if own is None else own
        for addressing, addresses in map(cells_in, plan(registers, adapter.read_limits)[0]):
            for address in set(addresses).difference(*map(addressing.touched_by, locked)):
                cells[addressing, address] = min(every, cells.get((addressing, address), every))
    return cells
