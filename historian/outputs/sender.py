"""The thread of one output, with its cursor and its status. A subclass decides what is sent."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from math import inf
from pathlib import Path

from historian.model.clock import SYSTEM_CLOCK, Clock
from historian.model.errors import Failure
from historian.model.messages import Message, Submit
from historian.model.quantities import format_duration
from historian.model.states import CURSOR, REJECTED
from historian.model.status import OutputStatus
from historian.outputs.delivery import describe
from historian.outputs.health import Health
from historian.sdk.output import Output, Unavailable
from historian.sdk.plugin import has_version_2
from historian.store import Backlog, Cursor, Reader

FIRST_BACKOFF_SECONDS = 0.25
MAX_BACKOFF_SECONDS = 15.0
MAX_RETRY_AFTER_SECONDS = 600.0
STALL_SECONDS = 15.0


def retry_seconds(
    error: BaseException, failures: int, longest_seconds: float | None = None
) -> float:
    """Return the time to wait after this many failures in a row."""
    doubled_seconds = FIRST_BACKOFF_SECONDS * 2.0 ** min(failures - 1, 20)
    backoff_seconds = min(doubled_seconds, longest_seconds or MAX_BACKOFF_SECONDS)
    asked_seconds = error.retry_after_seconds if isinstance(error, Unavailable) else 0.0
    return max(backoff_seconds, min(asked_seconds or 0.0, MAX_RETRY_AFTER_SECONDS))


class Sender(ABC):
    """No method waits for the output, except `join` up to its timeout.

    `first_cursor` is used if the store has no cursor for this output.
    """

    _output: Output | None = None

    def __init__(
        self,
        name: str,
        make_output: Callable[[], Output],
        folder: Path,
        submit: Submit,
        clock: Clock = SYSTEM_CLOCK,
        first_cursor: Cursor = None,
    ) -> None:
        self.name = name
        self._make_output = make_output
        self._folder = folder
        self._submit_to_store = submit
        self._is_abandoned = False
        self._clock = clock
        self._health = Health(name, self._submit, clock)
        self._cursor = first_cursor
        self._has_resumed = False
        self._backlog = Backlog(0, None)
        self._caught_up_at = -inf
        self._sending_since: float | None = None
        self._woken = threading.Event()
        self._urgent = threading.Event()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"output {name}", daemon=True)

    def start(self) -> None:
        """Start the thread. It first sends the records that are already waiting in the store."""
        self._thread.start()

    def wake(self, *, urgent: bool = False) -> None:
        """Signal that the store may have new records. If `urgent`, send them without delay."""
        if urgent:
            self._urgent.set()
        self._woken.set()

    def stop(self) -> None:
        """Tell the thread to make one last attempt to send everything, and then to end."""
        self._stopping.set()
        self.wake(urgent=True)

    def join(self, timeout_seconds: float) -> bool:
        """Wait for the thread, and return whether it has ended. Unsent records stay stored."""
        if self._thread.is_alive():
            self._thread.join(max(0.0, timeout_seconds))
        return not self._thread.is_alive()

    def abandon(self) -> None:
        """Keep a thread that hangs from saving anything more, because another may replace it."""
        self._is_abandoned = True

    def status(self) -> OutputStatus:
        """Read the backlog from the store, so that it is current even while `send` hangs."""
        # If the store cannot be read, keep the last numbers. The thread reports the fault.
        with suppress(Failure), Reader(self._folder) as reader:
            cursor = self._cursor if self._has_resumed else self._saved_cursor(reader)
            self._backlog = reader.backlog(cursor)
        samples, oldest_ms = self._backlog
        age_seconds = 0.0 if oldest_ms is None else (self._clock.now_ms() - oldest_ms) / 1000
        # Imported samples are old, but have waited no longer than the output has been behind.
        age_seconds = min(age_seconds, self._clock.monotonic() - self._caught_up_at)
        error = self._health.error or self._stall() or self._fault()
        rejected, blocked_by = self._health.rejected, self._health.blocked_by
        return OutputStatus(self.name, samples, max(0.0, age_seconds), error, *rejected, blocked_by)

    def _submit(self, record: Message) -> None:
        if not self._is_abandoned:
            self._submit_to_store(record)

    def _stall(self, limit_seconds: float = STALL_SECONDS) -> str:
        since = self._sending_since
        if since is None or (seconds := self._clock.monotonic() - since) < limit_seconds:
            return ""
        return f"no answer for {format_duration(seconds)}; check the destination and the network"

    def _fault(self) -> str:
        output = self._output
        try:
            fault = output.fault() if output and has_version_2(output) else ""
        except Exception as error:
            return describe(error, output)
        return describe(Unavailable(fault), output) if fault else ""

    @abstractmethod
    def _run(self) -> None:
        """Send until `_stopping` is set, and then make one last attempt."""

    @contextmanager
    def _sending(self) -> Iterator[None]:
        self._sending_since = self._clock.monotonic()
        try:
            yield
        finally:
            self._sending_since = None

    def _load_progress(self, reader: Reader) -> None:
        """Continue where the last run ended."""
        self._cursor = self._saved_cursor(reader)
        self._health.resume(REJECTED.read(reader, self.name))
        self._has_resumed = True

    def _saved_cursor(self, reader: Reader) -> Cursor:
        return CURSOR.read(reader, self.name) or self._cursor

    def _move_cursor(self, cursor: Cursor) -> None:
        # Saving a cursor is a commit, and a commit wakes us: save only a cursor that moved.
        if cursor != self._cursor:
            self._cursor = cursor
            self._submit(CURSOR.message(cursor, self.name))
