"""Finds the requests in the bytes that a server receives, and frames the replies, without I/O."""

import struct
from collections.abc import Iterator

from historian.modbus.framing import Frame, crc16
from historian.modbus.pdu import EXCEPTION_FLAG

MAX_PDU_BYTES = 253
MAX_RTU_BYTES = MAX_PDU_BYTES + 3

_HEADER = struct.Struct(">HHHB")
_FIXED_FUNCTIONS = range(1, 7)
_COUNTED_FUNCTIONS = (15, 16)
_OTHER_FUNCTIONS = set(range(1, EXCEPTION_FLAG)) - {*_FIXED_FUNCTIONS, *_COUNTED_FUNCTIONS}


class NotModbus(Exception):
    """The bytes cannot begin a frame. TCP has no way to find the next frame after them."""


class TcpRequests:
    """The requests of one connection."""

    def __init__(self) -> None:
        self.buffer = b""
        """Add the received bytes to it."""
        self._transaction = self._unit = 0

    def take(self) -> Frame | None:
        """Remove and return the first request if it is complete, or raise `NotModbus`."""
        if len(self.buffer) < _HEADER.size:
            return None
        self._transaction, protocol, length, self._unit = _HEADER.unpack_from(self.buffer)
        if protocol or not 1 <= length - 1 <= MAX_PDU_BYTES:
            raise NotModbus
        if len(self.buffer) < (end := _HEADER.size + length - 1):
            return None
        pdu, self.buffer = self.buffer[_HEADER.size : end], self.buffer[end:]
        return Frame(self._unit, pdu)

    def reply(self, pdu: bytes) -> bytes:
        """Return the frame that answers the request that was just taken."""
        return _HEADER.pack(self._transaction, 0, len(pdu) + 1, self._unit) + pdu


class RtuRequests:
    """The requests on a serial line, which also carries other servers' replies, echoes and noise.

    A master is silent while it waits for a reply. So the only request that may be answered is one
    with which the received bytes end. It is found by its content, because a USB converter can both
    split and join frames. Nothing that came before it can hide it.
    """

    def __init__(self) -> None:
        self._recent = self._echo = b""
        self._since_silences: list[int] = []
        """The number of bytes that were received since each recent silence."""

    def take(self, burst: bytes) -> Frame | None:
        """Add the bytes that came between two silences, and return the request that they end."""
        recent = self._recent + burst
        if self._echo and self._echo in recent:
            recent, self._echo = recent.partition(self._echo)[2], b""
        self._recent = recent = recent[-MAX_RTU_BYTES - 1 :]
        sizes = (size + len(burst) for size in (*self._since_silences, 0))
        self._since_silences = [size for size in sizes if size <= len(recent)]
        if self._echo.startswith(recent):
            return None
        for frame in self._candidates():
            if crc16(frame) == 0:
                self._recent, self._echo, self._since_silences = b"", b"", []
                return Frame(frame[0], frame[1:-2])
        return None

    def reply(self, unit: int, pdu: bytes) -> bytes:
        """Return the frame of a reply, and ignore it if the converter echoes it."""
        body = bytes((unit,)) + pdu
        self._echo = body + crc16(body).to_bytes(2, "little")
        return self._echo

    def _candidates(self) -> Iterator[bytes]:
        recent = self._recent
        for start in range(len(recent) - 7):
            # A driver that releases the line can cause one more byte.
            size = _request_size(recent[start : start + 7])
            if size and len(recent) - start - size in (0, 1):
                yield recent[start : start + size]
        # The length of any other request is not known, so it must begin after a silence.
        for size in self._since_silences:
            frame = recent[-size:]
            if 4 <= size <= MAX_RTU_BYTES and frame[1] in _OTHER_FUNCTIONS:
                yield frame


def _request_size(head: bytes) -> int | None:
    """Return the length of the RTU request that begins with these seven bytes, if it is known."""
    if head[1] in _FIXED_FUNCTIONS:
        return 8
    return 9 + head[6] if head[1] in _COUNTED_FUNCTIONS else None
