"""Lists the serial ports of this machine. No port is opened, because that can reset a device."""

from typing import NamedTuple

from historian import host


class PortInfo(NamedTuple):
    port: str
    """The name to use in the configuration. If possible, it stays the same after replugging."""
    device: str
    description: str
    problem: str


def serial_ports() -> list[PortInfo]:
    """Return the serial ports, with USB converters first."""
    from serial.tools.list_ports import comports

    stable = host.stable_port_names()
    return [
        PortInfo(
            stable.get(each.device, each.device),
            each.device,
            "" if each.description == "n/a" else each.description,
            host.port_access_remedy(each.device),
        )
        for each in sorted(sorted(comports()), key=lambda each: each.vid is None)
    ]
