"""Provides ports in memory. Their simulated clock advances only during a wait."""

from collections import deque

from historian.testing.frames import Receiver
from historian.testing.wire import Wire

_MIN_WAIT_SECONDS = 1e-6


class ScriptedPort:
    """A script for a `Bench`: pairs of an expected request and its reply, in order.

    A frame is given as bytes, as hex digits, or as an ASCII frame that starts with its colon. A
    reply of None means that the device does not answer. The bench fails on any other request. The
    `with` block fails at its end if a pair was not used.
    """

    def __init__(self, *pairs: tuple[bytes | str, bytes | str | None]) -> None:
        self._pairs = deque((_frame(request), _frame(reply or b"")) for request, reply in pairs)

    def __enter__(self) -> "ScriptedPort":
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        if self._pairs and error_type is None:
            raise AssertionError(f"this request was never sent: {_format_frame(self._pairs[0][0])}")

    def reply_to(self, frame: bytes) -> bytes:
        """Return the next reply. Fail if `frame` is not the next request of the script."""
        if not self._pairs or frame != self._pairs[0][0]:
            expected = _format_frame(self._pairs[0][0]) if self._pairs else "nothing"
            raise ScriptMismatch(f"sent {_format_frame(frame)}, but the script expects {expected}")
        return self._pairs.popleft()[1]


class ScriptMismatch(BaseException):
    """A request differs from the script.

    This is not an `Exception`, because the session would catch that as a fault of the adapter.
    """


def _frame(frame: bytes | str) -> bytes:
    if isinstance(frame, bytes):
        return frame
    return frame.encode() if frame.startswith(":") else bytes.fromhex(frame)


def _format_frame(frame: bytes) -> str:
    return repr(frame.decode("latin-1")) if frame.endswith(b"\r\n") else frame.hex(" ").upper()


class MemoryPort:
    """Implements `historian.sources.modbus.line.ports.Port`. `seconds` is the monotonic clock."""

    def __init__(self, wire: Wire, script: ScriptedPort | None, character_seconds: float) -> None:
        self.character_seconds = character_seconds
        self.seconds = 0.0
        self._wire, self._script = wire, script
        self._receiver = Receiver()

    def open(self, timeout_seconds: float) -> None:
        pass

    def close(self) -> None:
        pass

    def write(self, data: bytes) -> None:
        for frame in self._receiver.feed(data):
            self._wire.receive(frame, self.seconds)
        if self._script:
            end = self.seconds + len(data) * self.character_seconds
            self._wire.send([self._script.reply_to(data)], end)

    def read(self, timeout_seconds: float) -> bytes:
        deadline = self.seconds + max(timeout_seconds, _MIN_WAIT_SECONDS)
        while True:
            data = b"".join(part for part, _ in self._wire.due(self.seconds))
            if data or self.seconds >= deadline:
                return data
            due_at = max(self._wire.next_due(), self.seconds + _MIN_WAIT_SECONDS)
            self.seconds = min(due_at, deadline)

    def sleep(self, seconds: float) -> None:
        """Advance the clock. Data that arrives during this time is lost, as on a closed port."""
        self.seconds += seconds
        self._wire.due(self.seconds)
