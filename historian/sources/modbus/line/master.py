"""Requests on one port: the guard, the silences, retries, and waiting out late replies.

Only reads are ever repeated. The master finishes one request before it takes the next, and it
calls nothing but its port. The worker decides what else is done while a station must wait.
"""

from historian.modbus.errors import Garbled, NoAnswer, PortError, Timeout, from_exception
from historian.modbus.framing import FRAMERS, Frame, Framer
from historian.modbus.pdu import EXCEPTION_FLAG, HARMLESS_FUNCTIONS, Request
from historian.model.clock import SYSTEM_CLOCK, Clock
from historian.sources.modbus.line.connection import Connection
from historian.sources.modbus.line.exchange import EXCHANGES, QUIET_SECONDS, Exchange, Reply
from historian.sources.modbus.line.pending import PendingReplies
from historian.sources.modbus.line.ports import Port
from historian.sources.modbus.line.station import Station

_HELD_UP_SECONDS = 1.0
_IDLE_SECONDS = 20.0
"""Routers and gateways may forget a connection that is unused for longer, and say nothing."""
_REPLY_MAY_FOLLOW = frozenset({0x05, 0x0B})
"""The exceptions "acknowledge", and a gateway's own timeout."""


class Interrupted(BaseException):
    """Raised once, from a read or a pause, after `Master.interrupt`. Clean-up may use the bus."""


class Master:
    """Talks to the stations on one port. Used by one thread, but for `interrupt`."""

    def __init__(
        self,
        port: Port,
        retries: int = 1,
        clock: Clock = SYSTEM_CLOCK,
        pending: PendingReplies | None = None,
    ) -> None:
        self.line = Connection(port, clock)
        self.stations: list[Station] = []
        self.busy_seconds = 0.0
        self._retries = retries
        self._now = clock.monotonic
        self._framers = {framing: framer() for framing, framer in FRAMERS.items()}
        self._framer: Framer = self._framers["rtu"]
        self._pending = PendingReplies() if pending is None else pending
        self._interrupted = False
        self._listened_at = clock.monotonic()

    def transact(self, station: Station, request: Request, *, retry: bool = True) -> Reply:
        """Return the reply to a request. Raises a `ModbusError` if no reply fits."""
        while self.must_wait(station, request):
            self.idle(QUIET_SECONDS)
        repeatable = retry and request.pdu[0] in HARMLESS_FUNCTIONS
        retries = self._retries if repeatable and not station.failures else 0
        # A server may close an idle connection, which shows only when it is next used.
        may_reconnect = repeatable and self.line.is_open
        doubtful, begun_at = station.failures > 0, self._now()
        while True:
            try:
                return self._attempt(
                    station, request, repeatable, doubtful and repeatable, begun_at
                )
            except NoAnswer as error:
                if may_reconnect and isinstance(error, PortError):
                    may_reconnect = False
                elif (retries := retries - 1) < 0:
                    if not (may_reconnect and self._may_be_forgotten(station, error, begun_at)):
                        raise
                    may_reconnect = False
                    self._hang_up(station)
                doubtful = doubtful or isinstance(error, Timeout)

    def must_wait(self, station: Station, request: Request) -> bool:
        """Return whether a pending reply could be mistaken for the answer to this request.

        Raises at once if the request is a write that is not allowed.
        """
        station.guard.check(request.pdu)
        pending, function = self._pending, request.pdu[0]
        return bool(pending.open and pending.settled_at(self._now(), station.address, function))

    def listen(self, station: Station, seconds: float) -> list[bytes]:
        """The PDUs that the station sends unasked within `seconds`. Nothing is transmitted."""
        self.check_interrupt()
        if not self.line.is_open:
            self.line.open(station.timeout_seconds)
            self._listened_at = self._now()
        framer = self._framers[station.framing]
        data = self.line.read(seconds)
        before, self._listened_at = self._listened_at, self._now()
        if data and self._listened_at - before > seconds + _HELD_UP_SECONDS:
            self.line.close()  # Nothing tells the age of what has piled up in the port.
            data = framer.buffer = b""
        frames = framer.feed(data) if data else framer.flush()
        station.trace_input(self._now(), data, frames)
        return [frame.pdu for frame in frames if frame.unit == station.address]

    def pause(self, seconds: float) -> None:
        """Let time pass, and take in late replies meanwhile."""
        until = self._now() + seconds
        while (left := until - self._now()) > 0:
            self.idle(min(left, QUIET_SECONDS))

    def idle(self, seconds: float) -> None:
        """Wait until data comes, or for `seconds` at most."""
        self.check_interrupt()
        self._overhear(seconds)

    def ready_at(self, station: Station, now: float) -> float:
        """When to look again at a station that is backed off or still owes a reply."""
        if self._pending.open:
            self._overhear(0.0)
            if settled_at := self._pending.settled_at(now, station.address):
                return max(station.retry_at, min(settled_at, now + QUIET_SECONDS))
        return station.retry_at

    def others_waiting(self, station: Station) -> bool:
        return any(other is not station and not other.failures for other in self.stations)

    def interrupt(self, wanted: bool = True) -> None:
        self._interrupted = wanted

    def check_interrupt(self) -> None:
        if self._interrupted:
            self._interrupted = False
            raise Interrupted

    def _may_be_forgotten(self, station: Station, error: NoAnswer, begun_at: float) -> bool:
        """Whether a station that was up has fallen silent on a line that stood idle."""
        used_at = max(each.replied_at for each in (station, *self.stations))
        was_up = station.tally.replies > 0 and not station.failures
        was_idle = begun_at - used_at > _IDLE_SECONDS
        return was_up and was_idle and isinstance(error, Timeout)

    def _hang_up(self, station: Station) -> None:
        """Close the line. The next request opens it again."""
        self.line.close()
        EXCHANGES[station.framing].note_closed(self._pending)

    def _attempt(
        self, station: Station, request: Request, repeatable: bool, doubtful: bool, begun_at: float
    ) -> Reply:
        exchange, reply = self._exchange(station, request, repeatable, doubtful)
        if repeatable and exchange.may_be_copy():
            exchange, reply = self._confirm(station, request, reply)
        exchange.note_accepted(begun_at)
        if reply.pdu[0] & EXCEPTION_FLAG:
            code = reply.pdu[1]
            station.tally.exceptions += 1
            if code in _REPLY_MAY_FOLLOW and code not in station.exception_reasons:
                self._pending.add(station, request, reply.replied_at + station.timeout_seconds)
            raise from_exception(code, station.exception_reasons)
        return reply

    def _confirm(self, station: Station, request: Request, first: Reply) -> tuple[Exchange, Reply]:
        """Ask again. If the two replies differ, the first was a copy and one is still pending."""
        self._pending.add(station, request, first.replied_at + station.timeout_seconds)
        exchange, second = self._exchange(station, request, True, False)
        may_be_copy = exchange.may_be_copy()
        if second.pdu == first.pdu:
            self._pending.cancel(station, request)
        elif may_be_copy:
            self._pending.add(station, request, second.replied_at + station.timeout_seconds)
            raise Garbled("it repeats its earlier replies", second.pdu)
        return exchange, second

    def _exchange(
        self, station: Station, request: Request, repeatable: bool, doubtful: bool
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
                self._keep_silence(station)
            hurry = doubtful and self.others_waiting(station)
            wait_seconds = station.short_wait(begun_at) if hurry else station.timeout_seconds
            self._framer = framer = self._framers[framing]
            exchange = EXCHANGES[framing](line, framer, self._pending, station, request, repeatable)
            return exchange, exchange.run(wait_seconds, self.check_interrupt if reading else None)
        except NoAnswer:
            if not line.is_open:
                self._hang_up(station)
            raise
        finally:
            self.busy_seconds += self._now() - begun_at

    def _keep_silence(self, station: Station) -> None:
        """Wait until the line has been quiet for long enough, but not for a babbler to end."""
        line = self.line
        silence_seconds = max(line.silence_seconds, station.gap_seconds)
        give_up_at = self._now() + silence_seconds + station.timeout_seconds
        while self._now() < give_up_at:
            data = line.read(line.active_at + silence_seconds - self._now())
            if data:
                self._settle(self._framer.feed(data))
            elif self._now() >= line.active_at + silence_seconds:
                return

    def _overhear(self, seconds: float) -> None:
        """Take in late replies between requests."""
        data = self.line.overhear(seconds)
        self._settle(self._framer.feed(data) if data else self._framer.flush())

    def _settle(self, frames: list[Frame]) -> None:
        for frame in frames:
            self.line.note_frame(frame.unit, frame.pdu)
            self._pending.match(frame, self._now())
