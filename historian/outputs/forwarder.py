"""Sends the store's records to one output, in a separate thread.

The cursor moves only after the output has returned, and is saved after that. A crash therefore
repeats records and never skips one. Unsent records wait in the store, not in memory.
"""

import logging
import threading
from functools import partial
from math import inf

from historian.model.events import Row
from historian.model.messages import FoundRows
from historian.outputs.comparing import ReadsBack, compare, last_alarm_rows
from historian.outputs.delivery import MAX_BATCH_VALUES, close, deliver, describe, is_outage
from historian.outputs.read_ahead import ReadAhead
from historian.outputs.sender import Sender, retry_seconds
from historian.sdk.output import Output, Plant
from historian.store import Cursor, Reader

log = logging.getLogger(__name__)

GATHER_SECONDS = 2.0
"""Samples wait this long and are sent together: a request costs more than a hundred polls."""
MIN_BATCH_VALUES = 1000
_COMPARE_AGAIN_SECONDS = 86400.0


class Forwarder(Sender):
    _reader: ReadAhead | None = None
    _output: Output | None = None
    _batch_values = MIN_BATCH_VALUES
    _compare_at = -inf
    plant: Plant | None = None
    """What the output is handed. It is None once the output's `start` has returned."""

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
            return retry_seconds(error, self._health.failures)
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
        if self.plant and self._output.sdk_version >= 2:
            with self._sending():
                self._output.start(self.plant)
        self.plant = None
        batch, cursor = reader.pending(self._cursor, self._batch_values)
        values = sum(len(poll.values) for poll in batch.polls)
        full = values + len(batch) > self._batch_values / 2
        if values > 0.9 * self._batch_values:
            reader.prepare(cursor, self._batch_values, self._output)
        if batch:
            with self._sending():
                rejection = deliver(self._output, batch)
            self._health.count(rejection, batch)
            self._batch_values = min(MAX_BATCH_VALUES, self._batch_values * 2)
        self._health.succeeded()
        self._move_cursor(cursor)
        return full or (bool(batch) and self._stopping.is_set())

    def _resume(self) -> ReadAhead:
        reader = Reader(self._folder)
        self._load_progress(reader)
        self._batch_values = MAX_BATCH_VALUES
        self._reader = ReadAhead(reader)
        return self._reader
