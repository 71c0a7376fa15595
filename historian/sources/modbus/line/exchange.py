"""One request on the wire, and the wait for its reply.

A reply counts only if its unit, function, length, checksum and transaction id all fit. The caller
sees to it that it cannot be the late reply to another request.
"""

from collections.abc import Callable

from historian.modbus.describe import describe_reply
from historian.modbus.errors import Garbled, ModbusError, Timeout, WrongLength
from historian.modbus.framing import Frame, Framer
from historian.modbus.pdu import HARMLESS_FUNCTIONS, Request
from historian.sources.modbus.line.connection import Connection
from historian.sources.modbus.line.pending import PendingReplies
from historian.sources.modbus.line.station import Station

QUIET_SECONDS = 0.05
"""Longer than the pauses that a USB converter puts inside a frame."""
_LINGER_SECONDS = 0.02
_MAX_SEEN_BYTES = 1024


class Exchange:
    _reply = b""
    _replied_at = 0.0
    _seen = b""
    _echoed = False
    _stray: Frame | None = None
    _misfit = b""
    _contradicted = False

    def __init__(
        self,
        line: Connection,
        framer: Framer,
        debts: PendingReplies,
        station: Station,
        request: Request,
        repeatable: bool,
    ) -> None:
        self._line, self._framer, self._debts = line, framer, debts
        self._station, self._request, self._repeatable = station, request, repeatable

    def run(self, wait_seconds: float, check_interrupt: Callable[[], None] | None) -> bytes:
        """Send the request and return the reply's PDU, which may be an exception."""
        line, station, request = self._line, self._station, self._request
        sent = self._framer.encode(station.address, request)
        sent_at = line.now()
        line.write(sent)
        written_at, first = line.active_at, None
        if station.framing == "tcp" and station.trace is None and not line.echoes:
            # Nearly every reply comes whole, and its transaction id settles all that follows.
            first = line.read(wait_seconds if wait_seconds < QUIET_SECONDS else QUIET_SECONDS)
            reply = self._framer.sole_reply(first)
            in_time = line.active_at - sent_at < station.timeout_seconds
            if in_time and request.fits(reply) and reply != request.pdu:  # Else maybe an echo.
                line.note_frame(station.address, reply)
                station.note_reply(sent_at, line.active_at)
                if self._debts.open:
                    self._debts.renew(station, request, written_at + station.timeout_seconds)
                return reply
        station.trace_output(sent_at, sent, request.pdu)
        self._sent_at, self._deadline = sent_at, written_at + wait_seconds
        timed_out_at = written_at + station.timeout_seconds
        try:
            self._listen(first, check_interrupt)
        finally:
            heard = self._reply or self._misfit or self._framer.is_damaged_reply(self._seen)
            if heard and not self._contradicted:
                self._debts.renew(station, request, timed_out_at)
            elif station.framing != "tcp":
                self._debts.add(station, request, timed_out_at)
        if self._contradicted:
            station.tally.checksum_errors += 1
            raise Garbled("two different replies came to one request", self._seen)
        if not self._reply:
            if station.framing == "tcp" and station.expected and not heard:
                self._debts.add(station, request, timed_out_at)
            raise self._explain(wait_seconds)
        # Counted from before the write, which is where a paused process often stands.
        due_at = sent_at + len(sent) * line.character_seconds + station.timeout_seconds
        if self._replied_at > due_at + max(station.timeout_seconds, line.longest_frame_seconds):
            raise Timeout("the collector was held up, so the reply's age is unknown")
        if request.pdu[0] in HARMLESS_FUNCTIONS:
            line.echoes = self._echoed
        station.note_reply(sent_at, self._replied_at)
        return self._reply

    def may_be_copy(self) -> bool:
        """Whether the reply that `run` gave may be an earlier one, sent again."""
        repeats = self._debts.repeats
        return repeats.is_suspect(self._station, self._request.pdu, self._reply, self._sent_at)

    def _listen(self, first: bytes | None, check_interrupt: Callable[[], None] | None) -> None:
        """`first` is what has been read already, if anything was tried."""
        line, framer = self._line, self._framer
        now = self._hear(self._read() if first is None else first)
        while now < self._deadline:
            if check_interrupt:
                check_interrupt()
            now = self._hear(self._read())
        if self._reply:
            return
        # On a slow line a long frame outlasts the timeout. One that has begun is heard out.
        give_up_at = now + line.longest_frame_seconds
        while framer.buffer and now < min(give_up_at, line.active_at + QUIET_SECONDS):
            now = self._hear(line.read(QUIET_SECONDS))
        for frame in framer.flush():
            self._judge(frame, now)

    def _read(self) -> bytes:
        return self._line.read(min(self._deadline - self._line.now(), QUIET_SECONDS))

    def _hear(self, data: bytes) -> float:
        frames = self._framer.feed(data) if data else self._framer.flush()
        now = self._line.now()
        self._seen = (self._seen + data)[:_MAX_SEEN_BYTES]
        self._station.trace_input(now, data, frames, self._request.pdu)
        for frame in frames:
            self._judge(frame, now)
        return now

    def _judge(self, frame: Frame, now: float) -> None:
        station, request = self._station, self._request
        unit, reply, stale = frame
        ours = unit == station.address and not stale
        if ours and reply == request.pdu and self._is_echo():
            self._echoed = True
            return
        self._line.note_frame(unit, reply)
        if stale:
            if unit == station.address:
                self._stray = frame
                station.note_late_reply()
                self._debts.pay(frame, now)
        elif ours and (request.fits(reply) or request.refused_by(reply)):
            if not self._reply:
                self._accept(reply, now)
            elif reply != self._reply:
                self._choose(frame, now)
        elif not self._debts.pay(frame, now):
            self._stray = frame
            if ours and reply[0] == request.pdu[0] and not self._answers_other_request(reply, now):
                self._misfit = reply

    def _choose(self, second: Frame, now: float) -> None:
        """Of two replies that fit, one must be a copy or an earlier try's. Else neither counts."""
        if self._answers_other_request(second.pdu, now):
            return
        if self._answers_other_request(self._reply, now):
            self._accept(second.pdu, now)
        elif not self._debts.pay(second, now):
            self._contradicted = True

    def _answers_other_request(self, reply: bytes, now: float) -> bool:
        return self._debts.repeats.answers_other_request(
            self._station, self._request.pdu, reply, now
        )

    def _is_echo(self) -> bool:
        """The reply to functions 5 and 6 is the request itself; reads show if the line echoes."""
        request = self._request
        if request.pdu[0] in HARMLESS_FUNCTIONS or not request.fits(request.pdu):
            return True
        return self._line.echoes and not self._echoed

    def _accept(self, reply: bytes, now: float) -> None:
        station, debts = self._station, self._debts
        self._reply, self._replied_at = reply, now
        # A probe meets the same refusal thousands of times, and stores nothing.
        if (
            station.expected
            and station.framing != "tcp"
            and (
                debts.are_unknown(station, now)
                or (not self._repeatable and debts.repeats.is_recent(station, reply, now))
            )
        ):
            # If this is not the true reply, that one is about to come.
            usual_seconds = station.slowest_reply_seconds or station.timeout_seconds / 8
            now = self._sent_at + 2 * usual_seconds + _LINGER_SECONDS
        self._deadline = min(self._deadline, now)

    def _explain(self, wait_seconds: float) -> ModbusError:
        station = self._station
        if self._misfit:
            shown = describe_reply(self._misfit)
            return WrongLength(f"the reply ({shown}) does not fit the request", self._misfit)
        if station.expected:
            self._line.note_no_frame(self._sent_at, station.timeout_seconds)
        if self._framer.noise_bytes or self._framer.buffer:
            station.tally.checksum_errors += 1
            return Garbled(f"{len(self._seen)} bytes came, but no valid reply", self._seen)
        station.note_silence(self._line.now(), wait_seconds)
        if self._stray and self._stray.stale:
            return Timeout("no reply, but one with an earlier transaction id", self._seen)
        if self._stray:
            return Timeout(f"no reply, but a frame from unit {self._stray.unit}", self._seen)
        return Timeout("no reply, only the request's own echo" if self._echoed else "no reply")
