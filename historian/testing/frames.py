"""Implements the instrument's side of RTU, ASCII and TCP framing.

It shares no code with the master's framers, so that tests cannot miss a mistake that both make.
"""

import re
from typing import NamedTuple

_ASCII = re.compile(rb":((?:[0-9A-F]{2}){3,})\r\n")
_LONGEST_FRAME = 513


class RequestFrame(NamedTuple):
    """A received request with a valid checksum."""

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
    """Return the frame that carries `pdu`."""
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

    def feed(self, data: bytes) -> list[RequestFrame]:
        """Return the requests that `data` completes."""
        # An incomplete frame is discarded when a complete one follows it.
        fresh = self._buffer and not self._parse(self._buffer + data) and self._parse(data)
        self._buffer = data if fresh else self._buffer + data
        requests = []
        while request := self._parse(self._buffer):
            requests.append(request)
            self._buffer = self._buffer[request.size :]
        self._buffer = self._buffer[-_LONGEST_FRAME:]
        return requests


def _tcp_request(data: bytes) -> RequestFrame | None:
    size = 6 + int.from_bytes(data[2:6])
    return (
        RequestFrame("tcp", data[6], data[7:size], size, data[:2])
        if 8 <= size <= len(data)
        else None
    )


def _serial_request(data: bytes) -> RequestFrame | None:
    if text := _ASCII.match(data):
        body = bytes.fromhex(text[1].decode())
        return None if sum(body) % 256 else RequestFrame("ascii", body[0], body[1:-1], text.end())
    if len(data) < 4:
        return None
    for size in _rtu_sizes(data):
        if size <= len(data) and _crc(data[: size - 2]) == data[size - 2 : size]:
            return RequestFrame("rtu", data[0], data[1 : size - 2], size)
    return None


def _rtu_sizes(data: bytes) -> tuple[int, ...]:
    function = data[1]
    if function == 6:
        return 10, 8  # Four value bytes for a 32-bit register.
    if function in (15, 16):  # The byte count may be present or not.
        return 9 + int.from_bytes(data[6:7]), 8 + 2 * int.from_bytes(data[4:6])
    if 1 <= function <= 5:
        return (8,)
    return () if data.startswith(b":") and function >= ord("0") else (len(data),)
