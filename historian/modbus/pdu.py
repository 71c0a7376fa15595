"""Builds request PDUs, each with the forms that a valid reply can have.

See the Modbus Application Protocol V1.1b3, section 6.
"""

import struct
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

READ_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
WRITE_COIL, WRITE_REGISTER, READ_STATUS, WRITE_REGISTERS, REPORT_SERVER_ID = 5, 6, 7, 16, 17
HARMLESS_FUNCTIONS = frozenset({*READ_FUNCTIONS.values(), READ_STATUS, REPORT_SERVER_ID})
EXCEPTION_FLAG = 0x80
MAX_DATA_BYTES = 250

_HEAD = struct.Struct(">BHH")


class Shape(NamedTuple):
    """The first bytes of a valid reply PDU, and its length if the request determines it."""

    prefix: bytes
    length: int | None


@dataclass(frozen=True, slots=True)
class Request:
    """A PDU to send, with the shapes that its reply may have."""

    pdu: bytes
    shapes: tuple[Shape, ...]

    @property
    def function(self) -> int:
        return self.pdu[0]

    def fits(self, reply: bytes) -> bool:
        """Return whether `reply` can be the normal reply to this request."""
        for prefix, length in self.shapes:
            if reply.startswith(prefix) and (length is None or length == len(reply)):
                return True
        return False

    def refused_by(self, reply: bytes) -> bool:
        """Return whether `reply` can be an exception reply to this request."""
        return len(reply) == 2 and reply[0] == self.pdu[0] | EXCEPTION_FLAG


def read(function: int, start: int, count: int, data_bytes: int) -> Request:
    """Build a read (functions 1 to 4). `data_bytes` is needed since a register may have 32 bits."""
    shape = Shape(bytes((function, data_bytes)), 2 + data_bytes)
    return Request(_HEAD.pack(function, start, count), (shape,))


def write_coil(address: int, on: bool) -> Request:
    """Build a write of one coil (function 5)."""
    return _echoed(_HEAD.pack(WRITE_COIL, address, 0xFF00 if on else 0))


def write_register(address: int, data: bytes) -> Request:
    """Build a write of one register (function 6), with two data bytes, or four for 32 bits."""
    return _echoed(struct.pack(">BH", WRITE_REGISTER, address) + data)


def write_registers(start: int, count: int, data: bytes) -> Request:
    """Build a write of several registers (function 16)."""
    head = _HEAD.pack(WRITE_REGISTERS, start, count)
    return Request(head + bytes((len(data),)) + data, (Shape(head, len(head)),))


def custom(pdu: bytes, reply_lengths: Iterable[int] = ()) -> Request:
    """Build any other request, such as function 17. Without lengths, any reply length is valid."""
    shapes = tuple(Shape(pdu[:1], length) for length in reply_lengths)
    return Request(pdu, shapes or (Shape(pdu[:1], None),))


def _echoed(pdu: bytes) -> Request:
    return Request(pdu, (Shape(pdu, len(pdu)),))
