"""Sends requests on one port, with the write guard, the silent intervals and retries.

Only reads are ever repeated. A request is delayed while a late reply could be mistaken for its
answer. The master finishes one request before it takes the next, and it calls nothing but its port.
The worker decides what else is done while a station must wait.
"""

from historian.modbus.errors import Garbled, NoAnswer, PortError, Timeout, from_exception
from historian.modbus.framing import FRAMERS, Frame, Framer
from historian.modbus.pdu import EXCEPTION_FLAG, HARMLESS_FUNCTIONS, Request
from historian.model.clock import SYSTEM_CLOCK, Clock
from historian.sources.modbus.line.connection import PortConnection
from historian.sources.modbus.line.exchange import EXCHANGES, QUIET_SECONDS, Exchange, Reply
from historian.sources.modbus.line.pending import PendingReplies
from historian.sources.modbus.line.ports import Port
from historian.sources.modbus.line.station import Station

_MAX_LISTEN_DELAY_SECONDS = 1.0
_IDLE_SECONDS = 20.0
"""Routers and gateways may drop a connection that is idle for longer, without any notice."""
_REPLY_MAY_FOLLOW = frozenset({0x05, 0x0B})
"""The exception codes that the real reply may follow: "acknowledge" and a gateway's timeout."""


class Interrupted(BaseException):
    """Raised once, from a read or a pause, after `Master.interrupt`.

    Clean-up code can therefore still use the bus.
    """


class Master:
    """The Modbus master of one port. Only `interrupt` may be called from another thread."""

    def __init__(
        self,
        port: Port,
        retries: int = 1,
        clock: Clock = SYSTEM_CLOCK,
        pending: PendingReplies | None = None,
    ) -> None:
        self.line = PortConnection(port, clock)
        self.stations: list[Station] = []
        self.busy_seconds = 0.0
        self._retries = retries
        self._now = clock.monotonic
        self._framers = {framing: framer() for framing, framer in FRAMERS.items()}
        self._framer: Framer = self._framers["rtu"]
        self.pending = PendingReplies() if pending is None else pending
        self._interrupted = False
        self._listened_at = clock.monotonic()

    def transact(self, station: Station, request: Request, *, retry: bool = True) -> Reply:
        """Return the reply to a request. Raise a `ModbusError` if no valid reply arrives."""
        station.guard.check(request.pdu)
        while self.pending.open and self.must_wait(station, request):
            self.idle(QUIET_SECONDS)
        repeatable = retry and request.pdu[0] in HARMLESS_FUNCTIONS
        retries = self._retries if repeatable and not station.failures else 0
        # A server may close an idle connection, which shows only when it is next used.
        may_reconnect = repeatable and self.line.is_open
        may_be_down, begun_at = station.failures > 0, self._now()
        while True:
            try:
                return self._attempt(
                    station, request, repeatable, may_be_down and repeatable, begun_at
                )
            except NoAnswer as error:
                if may_reconnect and isinstance(error, PortError):
                    may_reconnect = False
                elif (retries := retries - 1) < 0:
                    if not (
                        may_reconnect and self._may_be_stale_connection(station, error, begun_at)
                    ):
                        raise
                    may_reconnect = False
                    self._disconnect(station)
                may_be_down = may_be_down or isinstance(error, Timeout)

    def must_wait(self, station: Station, request: Request) -> bool:
        """Return whether a pending reply could be mistaken for the answer to this request.

        Raises at once if the request is a write that is not allowed.
        """
        station.guard.check(request.pdu)
        return bool(self.pending.pending_until(self._now(), station.address, request.function))

    def listen(self, station: Station, seconds: float) -> list[bytes]:
        """Return the PDUs that the station sends without a request. Wait `seconds` at most.

        Nothing is transmitted.
        """
        self.check_interrupt()
        if not self.line.is_open:
            self.line.open(station.timeout_seconds)
            self._listened_at = self._now()
        framer = self._framers[station.framing]
        data = self.line.read(seconds)
        before, self._listened_at = self._listened_at, self._now()
        if data and self._listened_at - before > seconds + _MAX_LISTEN_DELAY_SECONDS:
            self.line.close()  # The age of the data that has collected in the port is unknown.
            data = framer.buffer = b""
        frames = framer.feed(data) if data else framer.flush()
        station.trace_input(self._now(), data, frames)
        return [frame.pdu for frame in frames if frame.unit == station.address]

    def pause(self, seconds: float) -> None:
        """Wait for `seconds`, and receive late replies during that time."""
        until = self._now() + seconds
        while (left := until - self._now()) > 0:
            self.idle(min(left, QUIET_SECONDS))

    def idle(self, seconds: float) -> None:
        """Wait until data arrives, but for `seconds` at most."""
        self.check_interrupt()
        self._read_late_replies(seconds)

    def ready_at(self, station: Station, now: float) -> float:
        """Return when to check a station again. It may be in back-off or have a pending reply."""
        if self.pending.open:
            self._read_late_replies(0.0)
            if pending_until := self.pending.pending_until(now, station.address):
                return max(station.retry_at, min(pending_until, now + QUIET_SECONDS))
        return station.retry_at

    def others_waiting(self, station: Station) -> bool:
        """Return whether another station on this bus is up, and so needs time on the bus."""
        return any(other is not station and not other.failures for other in self.stations)

    def interrupt(self, wanted: bool = True) -> None:
        self._interrupted = wanted

    def check_interrupt(self) -> None:
        if self._interrupted:
            self._interrupted = False
            raise Interrupted

    def _may_be_stale_connection(self, station: Station, error: NoAnswer, begun_at: float) -> bool:
        """Return whether a station that was up has timed out after the connection was idle."""
        used_at = max(each.replied_at for each in (station, *self.stations))
        was_up = station.counts.replies > 0 and not station.failures
        was_idle = begun_at - used_at > _IDLE_SECONDS
        return was_up and was_idle and isinstance(error, Timeout)

    def _disconnect(self, station: Station) -> None:
        """Close the line. The next request opens it again."""
        self.line.close()
        EXCHANGES[station.framing].note_closed(self.pending)

    def _attempt(
        self,
        station: Station,
        request: Request,
        repeatable: bool,
        may_be_down: bool,
        begun_at: float,
    ) -> Reply:
        exchange, reply = self._exchange(station, request, repeatable, may_be_down)
        if repeatable and exchange.may_be_copy():
            exchange, reply = self._confirm(station, request, reply)
        exchange.note_accepted(begun_at)
        if reply.pdu[0] & EXCEPTION_FLAG:
            code = reply.pdu[1]
            station.counts.exceptions += 1
            if code in _REPLY_MAY_FOLLOW and code not in station.exception_reasons:
                self.pending.add(station, request, reply.replied_at + station.timeout_seconds)
            raise from_exception(code, station.exception_reasons)
        return reply

    def _confirm(self, station: Station, request: Request, first: Reply) -> tuple[Exchange, Reply]:
        """Repeat a request whose reply may be a duplicate of an earlier reply.

        If the two replies differ, the first was a duplicate, and one reply is still pending.
        """
        self.pending.add(station, request, first.replied_at + station.timeout_seconds)
        exchange, second = self._exchange(station, request, True, False)
        may_be_copy = exchange.may_be_copy()
        if second.pdu == first.pdu:
            self.pending.cancel(station, request)
        elif may_be_copy:
            self.pending.add(station, request, second.replied_at + station.timeout_seconds)
            raise Garbled("the device repeats its earlier replies", second.pdu)
        return exchange, second

    def _exchange(
        self, station: Station, request: Request, repeatable: bool, may_be_down: bool
    ) -> tuple[Exchange, Reply]:
        line, framing = self.line, station.framing
        reading = request.pdu[0] in HARMLESS_FUNCTIONS
        if self._interrupted and reading:
            self.check_interrupt()
        if not line.is_open:
            line.open(station.timeout_seconds)
        begun_at = self._now()
        try:
            if line.silence_seconds or station.gap_seconds or not reading:
                self._wait_for_silence(station)
            shorten_wait = may_be_down and self.others_waiting(station)
            wait_seconds = station.short_wait(begun_at) if shorten_wait else station.timeout_seconds
            self._framer = framer = self._framers[framing]
            exchange = EXCHANGES[framing](line, framer, self.pending, station, request, repeatable)
            return exchange, exchange.run(wait_seconds, self.check_interrupt if reading else None)
        except NoAnswer:
            if not line.is_open:
                self._disconnect(station)
            raise
        finally:
            self.busy_seconds += self._now() - begun_at

    def _wait_for_silence(self, station: Station) -> None:
        """Wait for the silent interval before a request.

        If a device sends without stopping, the wait ends after the interval plus one timeout.
        """
        line = self.line
        silence_seconds = max(line.silence_seconds, station.gap_seconds)
        give_up_at = self._now() + silence_seconds + station.timeout_seconds
        while self._now() < give_up_at:
            data = line.read(line.active_at + silence_seconds - self._now())
            if data:
                self._match_late_replies(self._framer.feed(data))
            elif self._now() >= line.active_at + silence_seconds:
                return

    def _read_late_replies(self, seconds: float) -> None:
        """Receive late replies between two requests."""
        data = self.line.read_idle(seconds)
        self._match_late_replies(self._framer.feed(data) if data else self._framer.flush())

    def _match_late_replies(self, frames: list[Frame]) -> None:
        for frame in frames:
            self.line.note_frame(frame.unit, frame.pdu)
            self.pending.match(frame, self._now())
