"""Reads a backlog's next batch while the destination is busy with the one before."""

import threading
from contextlib import suppress

from historian.model.batch import Batch
from historian.store import Cursor, Reader


class ReadAhead:
    """Used by one thread. Whatever goes wrong ahead is met again when that batch is asked for."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._thread: threading.Thread | None = None
        self._ready: dict[str, tuple[Batch, Cursor]] = {}

    def pending(self, cursor: Cursor, max_values: int) -> tuple[Batch, Cursor]:
        """Like `Reader.pending`."""
        self._wait()
        ready, self._ready = self._ready.get(repr((cursor, max_values))), {}
        return ready or self._reader.pending(cursor, max_values)

    def prepare(self, cursor: Cursor, max_values: int) -> None:
        """Begin on what `pending` is likely to be asked next."""

        def read() -> None:
            with suppress(Exception):
                self._ready[repr((cursor, max_values))] = self._reader.pending(cursor, max_values)

        self._thread = threading.Thread(target=read, name="read ahead", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._wait()
        self._reader.close()

    def _wait(self) -> None:
        if self._thread:
            self._thread.join()
