"""Parses and compares the ports of buses.

A message never repeats a port, because the user may have typed a password into it.
"""

import os
import re
from pathlib import Path

from historian.model.addresses import HOST_AND_PORT

_DEFAULT_PORTS = {"tcp": 502, "socket": None, "rfc2217": None}
_WINDOWS_PORT = re.compile(r"(\\\\\.\\)?COM[0-9]+", re.IGNORECASE)
_FORMS = (
    'write a serial port such as "/dev/ttyUSB0", "tcp://HOST:502" for Modbus TCP, or '
    '"socket://HOST:PORT" or "rfc2217://HOST:PORT" for a serial server'
)


def parse_port(text: object) -> str:
    """Return a serial port as it was typed, or a URL with its port number.

    Raises a ValueError that says what to write instead.
    """
    if not isinstance(text, str) or not text.strip() or not text.isprintable():
        raise ValueError(_FORMS)
    typed = text.strip()
    if "://" not in typed:
        if re.fullmatch(r"[0-9.]+|[\w.-]+:[0-9]+|(?i:tcp|socket|rfc2217):.*", typed):
            raise ValueError(_FORMS)
        return typed
    scheme, _, rest = typed.lower().partition("://")
    place, mark, query = rest.partition("?")
    found = HOST_AND_PORT.fullmatch(place.removesuffix("/"))
    if scheme not in _DEFAULT_PORTS or not found or (mark and scheme != "rfc2217"):
        raise ValueError(_FORMS)
    number = int(found["port"] or _DEFAULT_PORTS[scheme] or 0)
    if not 0 < number < 65536:
        raise ValueError(f'needs a port number from 1 to 65535, as in "{scheme}://HOST:4001"')
    return f"{scheme}://{found['host']}:{number}{mark}{query}"


def anchor_port(port: str, folder: Path) -> str:
    """Return the port, with a relative path resolved against `folder`.

    Symbolic links are not resolved, because their target may change.
    """
    return port if "://" in port or _WINDOWS_PORT.fullmatch(port) else str(folder / port)


def port_identity(port: str) -> str:
    """Return a text that is equal for any two names of the same port."""
    if "://" in port or _WINDOWS_PORT.fullmatch(port):
        return port.lower().partition("?")[0].replace("//localhost:", "//127.0.0.1:")
    return os.path.realpath(port)
