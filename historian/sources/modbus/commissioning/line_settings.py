"""Turns the options of `scan` and `probe` into the line settings to try, most likely first."""

import re
from collections.abc import Sequence
from itertools import product
from typing import cast

from historian.config.addresses import port_identity
from historian.config.model import BusConfig, Config
from historian.modbus.framing import Framing
from historian.model.errors import UsageError
from historian.sources.modbus.commissioning.link import Access, LineSetting

_BAUDS = (9600, 19200, 38400, 115200, 4800, 2400, 57600, 1200)
_FORMATS = ("8N1", "8E1", "8O1", "8N2", "7E1")
_FRAMINGS = ("rtu", "ascii")
_PARITIES = {"N": "8N1", "NONE": "8N1", "E": "8E1", "EVEN": "8E1", "O": "8O1", "ODD": "8O1"}


def parse_numbers(flag: str, text: str, allowed: range, example: str) -> list[int]:
    """Return the numbers in a list such as `1-20,247`, without duplicates."""
    numbers: list[int] = []
    for part in text.split(","):
        found = re.fullmatch(r" *([0-9]{1,8}) *(?:[-–] *([0-9]{1,3}) *)?", part)
        span = range(int(found[1]), int(found[2] or found[1]) + 1) if found else range(0)
        if not span or span[0] not in allowed or span[-1] not in allowed:
            raise UsageError(
                f"{flag} takes numbers from {allowed[0]} to {allowed[-1]}, as in {example}."
            )
        numbers += span
    return list(dict.fromkeys(numbers))


def _words(text: str | None) -> list[str]:
    return [word.strip() for word in text.split(",")] if text is not None else []


def line_settings(
    access: Access, baud: str | None, parity: str | None, framing: str | None
) -> list[LineSetting]:
    """Return all line settings that the options allow, most likely first.

    If a device server or the collector has already set the baud rate and the format, these are not
    varied.
    """
    bauds = parse_numbers("--baud", baud, range(50, 12_000_001), "9600") if baud else []
    formats = [_PARITIES.get(word.upper(), word.upper()) for word in _words(parity)]
    framings = [word.lower() for word in _words(framing)]
    if not all(re.fullmatch("[78][NEO][12]", each) for each in formats):
        raise UsageError("--parity takes none, even, odd, or a full format such as 8N2 or 7E1.")
    if not set(framings) <= set(_FRAMINGS):
        raise UsageError(
            "--framing takes rtu or ascii. For Modbus TCP, give the port as tcp://HOST."
        )
    if access.port.startswith("tcp://"):
        return [LineSetting(_BAUDS[0], _FORMATS[0], "tcp")]
    if in_use := access.collector_setting:
        bauds, formats = bauds or [in_use["baud"]], formats or [in_use["format"]]
    elif access.port.startswith("socket://"):
        bauds, formats = bauds[:1] or [_BAUDS[0]], formats[:1] or [_FORMATS[0]]
    choices = (bauds or _BAUDS, formats or _FORMATS, framings or _FRAMINGS)
    settings = [
        LineSetting(each[0], each[1], cast(Framing, each[2]))
        for each in product(*choices)
        if each[1][0] == "8" or each[2] == "ascii"
    ]
    if not settings:
        raise UsageError("RTU needs 8 data bits. Change --parity or --framing.")
    return sorted(settings, key=lambda setting: _rank(setting, choices))


def one_setting(
    access: Access,
    config: Config | None,
    address: int,
    baud: str | None,
    parity: str | None,
    framing: str | None,
) -> LineSetting:
    """Return one line setting: from the options, else the configuration, else the most likely."""
    if bus := bus_on(access.port, config):
        if not access.collector_setting:
            baud, parity = baud or str(bus.baud), parity or bus.format
        devices = config.modbus_devices.values() if config else ()
        on_bus = [each for each in devices if each.bus == bus.name and each.framing != "tcp"]
        on_bus.sort(key=lambda device: device.address != address)
        framing = framing or next((device.framing for device in on_bus), None)
    return line_settings(access, baud, parity, framing)[0]


def bus_on(port: str, config: Config | None) -> BusConfig | None:
    buses = config.buses.values() if config else ()
    return next((bus for bus in buses if port_identity(bus.port) == port_identity(port)), None)


def _rank(setting: LineSetting, choices: Sequence[Sequence[object]]) -> int:
    baud, format, framing = (each.index(own) for own, each in zip(setting, choices, strict=True))
    return baud + format + 3 * framing
