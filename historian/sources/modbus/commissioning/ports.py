"""The serial ports of this machine."""

from typing import NamedTuple

from historian import host


class SerialPort(NamedTuple):
    port: str
    """The name to configure: where there is one, a link that survives replugging."""
    device: str
    description: str
    problem: str


def serial_ports() -> list[SerialPort]:
    """Converters first. None is opened, since that can reset what is attached to it."""
    from serial.tools.list_ports import comports

    stable = host.stable_port_names()
    return [
        SerialPort(
            stable.get(each.device, each.device),
            each.device,
            "" if each.description == "n/a" else each.description,
            host.port_access_remedy(each.device),
        )
        for each in sorted(sorted(comports()), key=lambda each: each.vid is None)
    ]
