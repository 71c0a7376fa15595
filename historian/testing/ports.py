"""Ports that live in memory, on a clock that moves only when somebody waits."""

from collections import deque

from historian.testing.frames import Receiver
from historian.testing.wire import Wire

_LEAST_WAIT_SECONDS = 1e-6


class ScriptedPort:
    """Literal frames for a `Bench`: pairs of the request expected and its reply, in order.

    A frame is bytes, hex digits, or an ASCII frame from its colon on. A reply of None is silence.
    The bench fails on any other request; leaving the `with` block fails if a pair is left.
    """

    def __init__(self, *pairs: tuple[bytes | str, bytes | str | None]) -> None:
        self._pairs = deque((_frame(request), _frame(reply or b"")) for request, reply in pairs)

    def __enter__(self) -> "ScriptedPort":
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        if self._pairs and error_type is None:
            raise AssertionError(f"this request was never sent: {_shown(self._pairs[0][0])}")

    def reply_to(self, frame: bytes) -> bytes:
        """The reply to the next request of the script, which `frame` must be."""
        if not self._pairs or frame != self._pairs[0][0]:
            expected = _shown(self._pairs[0][0]) if self._pairs else "nothing"
            raise OffScript(f"sent {_shown(frame)}, but the script expects {expected}")
        return self._pairs.popleft()[1]


class OffScript(BaseException):
    """Not an Exception, which the session would contain as a fault of the adapter's."""


def _frame(frame: bytes | str) -> bytes:
    if isinstance(frame, bytes):
        return frame
    return frame.encode() if frame.startswith(":") else bytes.fromhex(frame)


def _shown(frame: bytes) -> str:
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
        for heard in self._receiver.feed(data):
            self._wire.hear(heard, self.seconds)
        if self._script:
            end = self.seconds + len(data) * self.character_seconds
            self._wire.send([self._script.reply_to(data)], end)

    def read(self, timeout_seconds: float) -> bytes:
        deadline = self.seconds + max(timeout_seconds, _LEAST_WAIT_SECONDS)
        while True:
            data = b"".join(part for part, _ in self._wire.due(self.seconds))
            if data or self.seconds >= deadline:
                return data
            due_at = max(self._wire.next_due(), self.seconds + _LEAST_WAIT_SECONDS)
            self.seconds = min(due_at, deadline)

    def sleep(self, seconds: float) -> None:
        """What is sent meanwhile is lost, as if the port were closed."""
        self.seconds += seconds
        self._wire.due(self.seconds)
