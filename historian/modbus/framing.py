"""RTU, ASCII and TCP framers.

Frames are found by content and never by timing, because USB converters and networks deliver a
frame in bursts. The buffer is read from the left. What may still become a frame is waited for,
so a frame that lies inside another's data is not mistaken for one. Noise that only looks like a
beginning is passed over by `flush`, which the port's owner calls once the line is quiet.
"""

import re
import struct
from abc import ABC, abstractmethod
from enum import Enum
from typing import Literal, NamedTuple

from historian.modbus.pdu import EXCEPTION_FLAG, WRITE_REGISTERS, Request

Framing = Literal["rtu", "ascii", "tcp"]


class Frame(NamedTuple):
    """A frame whose checksum holds. A stale one carries an earlier TCP transaction id."""

    unit: int
    pdu: bytes
    stale: bool = False


class _NoFrame(Enum):
    NOISE = "cannot begin a frame"
    MAYBE = "may begin a frame"
    AWAITED = "begins like the awaited reply"


_Found = tuple[Frame, int] | _NoFrame
"""A frame and the offset at which it ends, or why there is none."""


class Framer(ABC):
    """Encodes one request at a time and finds the frames in what comes back."""

    def __init__(self) -> None:
        self.buffer = b""
        """What may still become a frame."""
        self.noise_bytes = 0
        """Bytes since the last request that belonged to no frame."""
        self._sent = b""
        self._awaited: list[tuple[bytes, int]] = []
        """How each frame that would fit the request starts, and its length."""

    def encode(self, unit: int, request: Request) -> bytes:
        """The bytes to send. Whatever was received before is forgotten."""
        self.buffer, self.noise_bytes = b"", 0
        self._sent = self._encode(unit, request)
        return self._sent

    def feed(self, data: bytes) -> list[Frame]:
        """The frames that `data` completes, an echo of the request included."""
        self.buffer += data
        frames = []
        offset = 0
        while offset < len(self.buffer):
            found = self._frame_at(offset)
            if isinstance(found, tuple):
                frame, offset = found
                frames.append(frame)
            elif found is _NoFrame.NOISE:
                offset += 1
                self.noise_bytes += 1
            else:
                break
        self.buffer = self.buffer[offset:]
        return frames

    def sole_reply(self, data: bytes) -> bytes:
        """The PDU, if `data`, the first to come, is one whole frame that names this request.

        Otherwise empty, and `data` is for `feed`.
        """
        return b""

    def flush(self) -> list[Frame]:
        """The frames that stand behind a beginning that came to nothing."""
        for offset in range(len(self.buffer)):
            found = self._frame_at(offset)
            if found is _NoFrame.AWAITED:
                break
            if isinstance(found, tuple):
                self.noise_bytes += offset
                self.buffer = self.buffer[offset:]
                return self.feed(b"") + self.flush()
        return []

    def is_damaged_reply(self, seen: bytes) -> bool:
        """Whether `seen`, all that came since the request, is plainly its reply with bits wrong.

        With another beginning, it may be another unit's frame.
        """
        seen = seen.removeprefix(self._sent)
        return bool(self.noise_bytes or self.buffer) and any(
            len(seen) == length and seen.startswith(start) for start, length in self._awaited
        )

    @abstractmethod
    def _encode(self, unit: int, request: Request) -> bytes: ...

    @abstractmethod
    def _frame_at(self, offset: int) -> _Found: ...


def _crc_of_byte(crc: int) -> int:
    for _ in range(8):
        crc = (crc >> 1) ^ 0xA001 if crc & 1 else crc >> 1
    return crc


_CRC_TABLE = tuple(map(_crc_of_byte, range(256)))


def crc16(data: bytes) -> int:
    """The RTU checksum, sent low byte first. Over a whole valid frame it is zero."""
    crc = 0xFFFF
    for byte in data:
        crc = (crc >> 8) ^ _CRC_TABLE[(crc ^ byte) & 0xFF]
    return crc


class RtuFramer(Framer):
    """Unit, PDU, CRC. A frame's length follows from its function code."""

    _COUNTED = frozenset({1, 2, 3, 4, 17})
    _FIXED = {5: 5, 6: 5, 7: 2, 15: 5, 16: 5}  # noqa: RUF012

    def _encode(self, unit: int, request: Request) -> bytes:
        body = bytes((unit,)) + request.pdu
        self._awaited = [(body[:1] + prefix, size + 3) for prefix, size in request.shapes if size]
        return body + crc16(body).to_bytes(2, "little")

    def _frame_at(self, offset: int) -> _Found:
        rest = self.buffer[offset : offset + 264]
        if self._sent and rest.startswith(self._sent):
            return Frame(rest[0], self._sent[1:-2]), offset + len(self._sent)
        # Some requests begin with a valid reply to themselves, so part of an echo must wait.
        if len(rest) < 5 or self._sent.startswith(rest):
            return _NoFrame.MAYBE
        awaited = [length - 3 for start, length in self._awaited if rest.startswith(start)]
        outcome = _NoFrame.NOISE
        for size in awaited or self._usual_lengths(rest):
            end = size + 3
            if len(rest) < end:
                outcome = _NoFrame.AWAITED if awaited else _NoFrame.MAYBE
            elif crc16(rest[:end]) == 0:
                return Frame(rest[0], rest[1 : end - 2]), offset + end
        return outcome

    def _usual_lengths(self, rest: bytes) -> tuple[int, ...]:
        function = rest[1]
        if function & EXCEPTION_FLAG:
            return (2,)
        if function in self._COUNTED:
            return (2 + rest[2],)
        if function == WRITE_REGISTERS and len(rest) > 6:
            return (5, 6 + rest[6])  # A device that talks unasked may send the request form.
        return (self._FIXED[function],) if function in self._FIXED else ()


class AsciiFramer(Framer):
    """A colon, then unit, PDU and LRC in hexadecimal, then CR LF."""

    _WHOLE = re.compile(rb":((?:[0-9A-Fa-f]{2}){3,255})\r\n")
    _BEGUN = re.compile(rb":[0-9A-Fa-f]{0,510}\r?")

    def _encode(self, unit: int, request: Request) -> bytes:
        body = bytes((unit,)) + request.pdu
        self._awaited = [
            (b":" + (body[:1] + prefix).hex().upper().encode(), 2 * size + 7)
            for prefix, size in request.shapes
            if size
        ]
        return b":%s%02X\r\n" % (body.hex().upper().encode(), -sum(body) & 0xFF)

    def _frame_at(self, offset: int) -> _Found:
        if whole := self._WHOLE.match(self.buffer, offset):
            body = bytes.fromhex(whole[1].decode())
            if sum(body) & 0xFF == 0:
                return Frame(body[0], body[1:-1]), whole.end()
        return _NoFrame.MAYBE if self._BEGUN.fullmatch(self.buffer, offset) else _NoFrame.NOISE


class TcpFramer(Framer):
    """The MBAP header, then the PDU. There is no checksum, so the header is judged strictly."""

    _HEADER = struct.Struct(">HHHB")
    _REMEMBERED_TRANSACTIONS = 256
    _REMEMBERED_DEBTS = 16

    def __init__(self) -> None:
        super().__init__()
        self.transaction = 0
        self._unanswered: dict[bytes, None] = {}
        """How the replies that are still owed begin, oldest first."""

    def _encode(self, unit: int, request: Request) -> bytes:
        self.transaction = transaction = (self.transaction + 1) & 0xFFFF
        header = self._HEADER.pack(transaction, 0, len(request.pdu) + 1, unit)
        unanswered = self._unanswered
        while len(unanswered) >= self._REMEMBERED_DEBTS:
            del unanswered[next(iter(unanswered))]
        unanswered[header[:5]] = None
        return header + request.pdu

    def sole_reply(self, data: bytes) -> bytes:
        sent, unanswered = self._sent, self._unanswered
        head, length = sent[:5], len(data) - 6
        if not (2 <= length <= 254 and data[:5] == head and data[5] == length):
            return b""
        if data[6] != sent[6] or (len(unanswered) > 1 and self._holds_an_owed_start(data)):
            return b""
        del unanswered[head]
        return data[7:]

    def _holds_an_owed_start(self, data: bytes) -> bool:
        return any(data.find(owed, 1) >= 0 for owed in self._unanswered)

    def _frame_at(self, offset: int) -> _Found:
        found = self._parse(offset)
        if isinstance(found, tuple):
            head = self.buffer[offset : offset + 5]
            self._unanswered.pop(head, None)
            if self._cut(offset, found[1]):
                self._unanswered[head] = None  # The rest of it may yet come.
                return _NoFrame.NOISE
            if self._may_hold_a_tail(found[1]):
                return _NoFrame.NOISE
        return found

    def _may_hold_a_tail(self, end: int) -> bool:
        """Whether bytes are left over while an earlier reply, or the rest of one, is owed.

        It may have come in the middle of this frame, and pushed the frame's own end out.
        """
        if not self._unanswered or self._parse(end) is not _NoFrame.NOISE:
            return False
        ages = ((self.transaction - int.from_bytes(owed[:2])) & 0xFFFF for owed in self._unanswered)
        return any(0 < age <= self._REMEMBERED_DEBTS for age in ages)

    def _parse(self, offset: int) -> _Found:
        buffer = self.buffer
        if len(buffer) - offset < 7:
            return _NoFrame.MAYBE
        transaction, protocol, length, unit = self._HEADER.unpack_from(buffer, offset)
        age = (self.transaction - transaction) & 0xFFFF
        if protocol or not 2 <= length <= 254 or age > self._REMEMBERED_TRANSACTIONS:
            return _NoFrame.NOISE
        end = offset + 6 + length
        if len(buffer) < end:
            return _NoFrame.MAYBE if age else _NoFrame.AWAITED
        return Frame(unit, buffer[offset + 7 : end], age > 0), end

    def _cut(self, offset: int, end: int) -> bool:
        """Whether the frame was cut short, and filled up with the start of the next one."""
        for owed in self._unanswered:
            start = self.buffer.find(owed, offset + 1, end + 4)
            if start >= 0 and _begins_reply(self.buffer[start : start + 9]):
                return True
        if end == len(self.buffer) or isinstance(self._parse(end), tuple):
            return False
        inner = (self._parse(start) for start in range(offset + 1, end))
        return any(isinstance(found, tuple) and found[1] > end for found in inner)


def _begins_reply(head: bytes) -> bool:
    """Whether a header's length agrees with the PDU's first bytes, as mere data hardly does."""
    if len(head) < 9:
        return False
    length, _, function, count = head[5:]
    return length == 3 if function & EXCEPTION_FLAG else 1 <= function <= 4 and length == count + 3


FRAMERS: dict[Framing, type[Framer]] = {"rtu": RtuFramer, "ascii": AsciiFramer, "tcp": TcpFramer}
