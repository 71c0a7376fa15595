"""The instrument's side of RTU, ASCII and TCP.

Nothing here is shared with the master's framers, so that one mistake cannot hide on both sides.
"""

import re
from typing import NamedTuple

_ASCII = re.compile(rb":((?:[0-9A-F]{2}){3,})\r\n")
_LONGEST_FRAME = 513


class Heard(NamedTuple):
    """A request whose checksum holds."""

    framing: str
    unit: int
    pdu: bytes
    size: int
    transaction: bytes = b""


def _crc(data: bytes) -> bytes:
    crc = 0xFFFF
    for byte in data:
        byte ^= crc & 0xFF
        crc = crc >> 8 ^ byte << 6 ^ byte << 7 ^ (0xC001 if byte.bit_count() & 1 else 0)
    return crc.to_bytes(2, "little")


def wrap(framing: str, unit: int, pdu: bytes, transaction: bytes = b"") -> bytes:
    """The frame that carries `pdu`."""
    body = bytes((unit,)) + pdu
    if framing == "tcp":
        return transaction + len(body).to_bytes(4) + body
    if framing == "ascii":
        return b":" + (body + bytes((-sum(body) % 256,))).hex().upper().encode() + b"\r\n"
    return body + _crc(body)


class Receiver:
    """Finds the requests in a stream: Modbus TCP, or RTU and ASCII mixed."""

    def __init__(self, *, tcp: bool = False) -> None:
        self._parse = _tcp_request if tcp else _serial_request
        self._buffer = b""

    def feed(self, data: bytes) -> list[Heard]:
        """The requests that `data` completes."""
        # An unfinished frame is given up when a whole one follows it.
        fresh = self._buffer and not self._parse(self._buffer + data) and self._parse(data)
        self._buffer = data if fresh else self._buffer + data
        requests = []
        while heard := self._parse(self._buffer):
            requests.append(heard)
            self._buffer = self._buffer[heard.size :]
        self._buffer = self._buffer[-_LONGEST_FRAME:]
        return requests


def _tcp_request(data: bytes) -> Heard | None:
    size = 6 + int.from_bytes(data[2:6])
    return Heard("tcp", data[6], data[7:size], size, data[:2]) if 8 <= size <= len(data) else None


def _serial_request(data: bytes) -> Heard | None:
    if text := _ASCII.match(data):
        body = bytes.fromhex(text[1].decode())
        return None if sum(body) % 256 else Heard("ascii", body[0], body[1:-1], text.end())
    if len(data) < 4:
        return None
    for size in _rtu_sizes(data):
        if size <= len(data) and _crc(data[: size - 2]) == data[size - 2 : size]:
            return Heard("rtu", data[0], data[1 : size - 2], size)
    return None


def _rtu_sizes(data: bytes) -> tuple[int, ...]:
    function = data[1]
    if function == 6:
        return 10, 8  # Four value bytes for a 32-bit register.
    if function in (15, 16):  # With a byte count, or without.
        return 9 + int.from_bytes(data[6:7]), 8 + 2 * int.from_bytes(data[4:6])
    if 1 <= function <= 5:
        return (8,)
    return () if data.startswith(b":") and function >= ord("0") else (len(data),)
