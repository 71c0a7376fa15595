"""Describes for `historian check` which registers a mirrored device will serve."""

from collections import defaultdict
from collections.abc import Iterator

from historian.cli.terminal import wrap
from historian.config.mirrored import served_cells
from historian.config.model import ModbusDeviceConfig
from historian.modbus.mirror import Addressing
from historian.modbus.pdu import READ_FUNCTIONS
from historian.model.quantities import format_duration
from historian.sdk import Adapter


def mirror_map(device: ModbusDeviceConfig, width: int) -> Iterator[str]:
    """Yield a heading, and a paragraph for each kind of read."""
    adapter = device.make_adapter()
    served: dict[tuple[float, Addressing], list[int]] = defaultdict(list)
    for (addressing, address), seconds in sorted(served_cells(device, adapter).items()):
        served[seconds, addressing].append(address)
    is_fixed = type(adapter).configure is Adapter.configure and type(adapter).poll is Adapter.poll
    caution = "" if is_fixed else ", as far as is known before it is read"
    heading = f"Unit {device.address} mirrors {device.name}, with these addresses on the wire"
    yield wrap(f"{heading}{caution}:", width)
    for (seconds, addressing), addresses in sorted(served.items()):
        how_often = f"every {format_duration(seconds)}" if seconds else "continuously"
        listed = ", ".join(_ranges(addressing, addresses))
        function = READ_FUNCTIONS[addressing.table]
        line = f"Function {function}, read {how_often}{_rule(addressing)}: {listed}"
        yield wrap(line, width, "  ", "    ")


def _rule(addressing: Addressing) -> str:
    if addressing.alone_bits:
        return f", each alone with quantity {addressing.alone_bits // addressing.count_bits}"
    if addressing.step_bits == 8:
        return ", 8 bits at each address"
    return ", 32 bits at each address" if addressing.step_bits == 32 else ""


def _ranges(addressing: Addressing, addresses: list[int]) -> Iterator[str]:
    stride = 1 if addressing.alone_bits else addressing.addresses(0, 0).step
    every = set(addresses)
    for first in (address for address in addresses if address - stride not in every):
        last = first
        while last + stride in every:
            last += stride
        yield f"{first}-{last}" if last > first else str(first)
