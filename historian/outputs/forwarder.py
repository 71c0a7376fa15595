"""Sends the store's records to one output, in a separate thread.

The cursor moves only after the output has returned, and is saved after that. A crash therefore
repeats records and never skips one. Unsent records wait in the store, not in memory.
"""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from math import inf
from pathlib import Path

from historian.model.batch import State
from historian.model.clock import SYSTEM_CLOCK, Clock
from historian.model.errors import Failure
from historian.model.events import Event, Row
from historian.model.messages import FoundRows
from historian.model.quantities import format_duration
from historian.model.states import CURSOR, REJECTED
from historian.model.status import OutputStatus
from historian.outputs.comparing import ReadsBack, compare, last_alarm_rows
from historian.outputs.delivery import MAX_BATCH_VALUES, close, deliver, describe, is_outage
from historian.outputs.health import Health
from historian.outputs.read_ahead import ReadAhead
from historian.sdk.output import Output, Unavailable
from historian.store import Backlog, Cursor, Reader

log = logging.getLogger(__name__)

GATHER_SECONDS = 2.0
"""Samples wait this long and are sent together: a request costs more than a hundred polls."""
FIRST_BACKOFF_SECONDS = 0.25
MAX_BACKOFF_SECONDS = 15.0
MAX_RETRY_AFTER_SECONDS = 600.0
STALL_SECONDS = 15.0
MIN_BATCH_VALUES = 1000
_COMPARE_AGAIN_SECONDS = 86400.0


class Forwarder:
    """One output's thread. No method waits for the output, except `join` up to its timeout."""

    def __init__(
        self,
        name: str,
        make_output: Callable[[], Output],
        folder: Path,
        submit: Callable[[Event | Row | State | FoundRows], None],
        clock: Clock = SYSTEM_CLOCK,
    ) -> None:
        self.name = name
        self._make_output = make_output
        self._folder = folder
        self._submit = submit
        self._clock = clock
        self._health = Health(name, submit, clock)
        self._output: Output | None = None
        self._reader: ReadAhead | None = None
        self._cursor: Cursor = None
        self._batch_values = MAX_BATCH_VALUES
        self._backlog = Backlog(0, None)
        self._caught_up_at = self._compare_at = -inf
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

    def status(self) -> OutputStatus:
        """Read the backlog from the store, so that it is current even while `send` hangs."""
        # If the store cannot be read, keep the last numbers. The thread reports the fault.
        with suppress(Failure), Reader(self._folder) as reader:
            cursor = self._cursor if self._reader else self._saved_cursor(reader)
            self._backlog = reader.backlog(cursor)
        samples, oldest_ms = self._backlog
        age_seconds = 0.0 if oldest_ms is None else (self._clock.now_ms() - oldest_ms) / 1000
        # Imported samples are old, but have waited no longer than the output has been behind.
        age_seconds = min(age_seconds, self._clock.monotonic() - self._caught_up_at)
        error = self._health.error or self._stall()
        rejected, blocked_by = self._health.rejected, self._health.blocked_by
        return OutputStatus(self.name, samples, max(0.0, age_seconds), error, *rejected, blocked_by)

    def _stall(self) -> str:
        since = self._sending_since
        if since is None or (seconds := self._clock.monotonic() - since) < STALL_SECONDS:
            return ""
        return f"no answer for {format_duration(seconds)}; check the destination and the network"

    def _run(self) -> None:
        while True:
            self._urgent.clear()
            self._woken.clear()
            last = self._stopping.is_set()
            backoff_seconds = self._attempt()
            if last:
                break
            if backoff_seconds:
                self._stopping.wait(backoff_seconds)
            else:
                self._urgent.wait(GATHER_SECONDS)
                self._woken.wait()
        if self._reader:
            self._reader.close()
        if self._output:
            close(self._output)

    def _attempt(self) -> float:
        """Send the backlog. Return the seconds to wait before a retry, or 0 after a success."""
        try:
            while self._forward_batch():
                pass
        except BaseException as error:  # A plugin's `sys.exit` must not end the thread either.
            # On a slow connection, a smaller batch may finish before the timeout.
            self._batch_values = max(MIN_BATCH_VALUES, self._batch_values // 4)
            self._health.failed(describe(error, self._output), is_outage=is_outage(error))
            doublings = min(self._health.failures - 1, 10)
            backoff_seconds = min(FIRST_BACKOFF_SECONDS * 2.0**doublings, MAX_BACKOFF_SECONDS)
            asked_seconds = error.retry_after_seconds if isinstance(error, Unavailable) else 0.0
            return max(backoff_seconds, min(asked_seconds or 0.0, MAX_RETRY_AFTER_SECONDS))
        self._caught_up_at = self._clock.monotonic()
        if self._caught_up_at >= self._compare_at and not self._stopping.is_set():
            self._compare_at = inf
            if isinstance(self._output, ReadsBack):
                comparing = partial(self._compare, self._cursor)
                threading.Thread(target=comparing, name=f"compare {self.name}", daemon=True).start()
        return 0.0

    def _compare(self, cursor: Cursor) -> None:
        """Check, once after each start, whether the destination has rows that the store lacks.

        This uses a separate thread and connection, so that slow queries do not delay delivery.
        """
        output: Output | None = None
        try:
            with Reader(self._folder) as reader:
                output = self._make_output()
                if not isinstance(output, ReadsBack):
                    return
                rows: list[Row] = compare(output, reader, cursor)
            alarms = last_alarm_rows(output, self._clock.now_ms())
            if (rows or alarms) and not self._stopping.is_set():
                self._submit(FoundRows(rows, alarms))
        except Exception as error:
            self._compare_at = self._clock.monotonic() + _COMPARE_AGAIN_SECONDS
            cause = describe(error, self._output)
            log.warning("The totals in %s cannot be compared with the store: %s", self.name, cause)
        finally:
            if output:
                close(output)

    def _forward_batch(self) -> bool:
        """Send the next batch. Return whether to send the following one at once."""
        reader = self._reader or self._resume()
        if self._output is None:
            self._output = self._make_output()
        batch, cursor = reader.pending(self._cursor, self._batch_values)
        values = sum(len(poll.values) for poll in batch.polls)
        full = values + len(batch) > self._batch_values / 2
        if values > 0.9 * self._batch_values:
            reader.prepare(cursor, self._batch_values, self._output)
        if batch:
            self._sending_since = self._clock.monotonic()
            try:
                rejection = deliver(self._output, batch)
            finally:
                self._sending_since = None
            self._health.count(rejection, batch)
            self._batch_values = min(MAX_BATCH_VALUES, self._batch_values * 2)
        self._health.succeeded()
        # Saving a cursor is a commit, and a commit wakes us: save only a cursor that moved.
        if cursor != self._cursor:
            self._cursor = cursor
            self._submit(CURSOR.message(cursor, self.name))
        return full or (bool(batch) and self._stopping.is_set())

    def _resume(self) -> ReadAhead:
        """Open the store and continue where the last run ended."""
        reader = Reader(self._folder)
        self._cursor = self._saved_cursor(reader)
        self._health.resume(REJECTED.read(reader, self.name))
        self._reader = ReadAhead(reader)
        return self._reader

    def _saved_cursor(self, reader: Reader) -> Cursor:
        return CURSOR.read(reader, self.name)
