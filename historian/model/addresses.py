"""Parses and formats network addresses as users type them, without any DNS lookup.

A message never repeats an address, because the user may have typed a password into it.
"""

import ipaddress
import re

HOST_AND_PORT = re.compile(r"(?P<host>\[[0-9A-Fa-f:.]+\]|[\w.-]{1,253})(:(?P<port>[0-9]{1,5}))?")


def parse_listen(text: object) -> tuple[str, int | None]:
    """Return the host and the port in `HOST:PORT`, `HOST` or `PORT`, or raise a ValueError."""
    typed = str(text).strip() if type(text) in (str, int) else ""
    found = HOST_AND_PORT.fullmatch(f"127.0.0.1:{typed}" if typed.isdigit() else typed)
    if not found or int(found["port"] or 0) > 65535:
        raise ValueError('write "HOST:PORT": host 127.0.0.1 is this machine, 0.0.0.0 any network')
    return found["host"].strip("[]"), int(found["port"]) if found["port"] else None


def host_and_port(host: str, port: int) -> str:
    """Return the host and the port as they are written in a URL."""
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_loopback(host: str) -> bool:
    """Return whether only this machine can reach `host`."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
