"""A port that opens itself, keeps the silences, and is reopened when it fails or goes mute."""

from math import inf

from historian.config.timing import silence_seconds
from historian.modbus.errors import PortError
from historian.model.clock import Clock
from historian.sources.modbus.line.ports import Port

_LONGEST_FRAME_CHARACTERS = 513
_REOPEN_SECONDS = 0.25
_MUTE_AFTER_TIMEOUTS = 3
_MAX_MUTE_AFTER_TIMEOUTS = 12


class Connection:
    def __init__(self, port: Port, clock: Clock) -> None:
        self._port = port
        self.now = clock.monotonic
        self._sleep = clock.sleep
        self.character_seconds = port.character_seconds
        self.silence_seconds = silence_seconds(port.character_seconds)
        self.longest_frame_seconds = _LONGEST_FRAME_CHARACTERS * port.character_seconds
        self.is_open = False
        self.error: PortError | None = None
        """Why it is closed."""
        self.active_at = 0.0
        """When the last byte, in either direction, left the wire."""
        self.echoes = False
        """Whether what is sent comes back, as on some two-wire converters."""
        self.heard: dict[int, bytes] = {}
        """The latest PDU from each unit, awaited or not. A scan finds slow devices here."""
        self._retired = False
        self._reopen_at = 0.0
        self._unanswered = 0
        self._unanswered_since = 0.0
        self._mute_after = _MUTE_AFTER_TIMEOUTS

    def open(self, timeout_seconds: float) -> None:
        if self.error is not None and self.now() < self._reopen_at:
            raise type(self.error)(str(self.error))
        try:
            self._port.open(max(timeout_seconds, 1.0))
        except PortError as error:
            self.error, self._reopen_at = error, self.now() + _REOPEN_SECONDS
            raise
        if self._retired:  # Meanwhile: looking up a host's name can take minutes.
            self._port.close()
            raise PortError("the port has been given up")
        self.is_open, self.error, self._unanswered = True, None, 0
        self.active_at = self.now()

    def close(self) -> None:
        self._port.close()
        self.is_open = False

    def retire(self) -> None:
        """Close for good, so that a hung thread that wakes finds no way to the wire."""
        self._retired, self._reopen_at = True, inf
        self._lose(PortError("the port has been given up"))

    def write(self, data: bytes) -> None:
        try:
            self._port.write(data)
        except PortError as error:
            self._lose(error)
            raise
        self.active_at = self.now() + len(data) * self.character_seconds

    def read(self, timeout_seconds: float) -> bytes:
        try:
            data = self._port.read(timeout_seconds if timeout_seconds > 0 else 0.0)
        except PortError as error:
            self._lose(error)
            raise
        if data:
            self.active_at = self.now()
        return data

    def overhear(self, timeout_seconds: float) -> bytes:
        """Like `read`, for between requests: a closed line is a silent one."""
        if not self.is_open:
            self._sleep(timeout_seconds)
            return b""
        try:
            return self.read(timeout_seconds)
        except PortError:
            return b""

    def note_frame(self, unit: int, pdu: bytes) -> None:
        self.heard[unit] = pdu
        self._unanswered, self._mute_after = 0, _MUTE_AFTER_TIMEOUTS

    def note_no_frame(self, sent_at: float, timeout_seconds: float) -> None:
        """Close a line on which nobody is heard: a half-open socket or a hung converter.

        Each reopening that does not help doubles the wait, since some servers are deaf at first.
        """
        if not self._unanswered:
            self._unanswered_since = sent_at
        self._unanswered += 1
        timeouts = (self.now() - self._unanswered_since) / timeout_seconds
        if min(self._unanswered, timeouts) >= self._mute_after:
            self._mute_after = min(2 * self._mute_after, _MAX_MUTE_AFTER_TIMEOUTS)
            self.close()

    def _lose(self, error: PortError) -> None:
        self.close()
        self.error = error
