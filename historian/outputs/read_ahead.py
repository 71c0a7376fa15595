"""Reads a backlog's next batch while the destination is busy with the one before."""

import threading
from abc import ABC, abstractmethod
from contextlib import suppress

from historian.model.batch import Batch
from historian.store import Cursor, Reader


class EncodesAhead(ABC):
    """An output whose encoding can also be done ahead."""

    @abstractmethod
    def encoded(self, batch: Batch) -> Batch:
        """The same records, in a form that `send` has less to do with. It may run during `send`."""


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

    def prepare(self, cursor: Cursor, max_values: int, output: object) -> None:
        """Begin on what `pending` is likely to be asked next."""

        def read() -> None:
            with suppress(Exception):
                batch, after = self._reader.pending(cursor, max_values)
                if isinstance(output, EncodesAhead):
                    batch = output.encoded(batch)
                self._ready[repr((cursor, max_values))] = batch, after

        self._thread = threading.Thread(target=read, name="read ahead", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._wait()
        self._reader.close()

    def _wait(self) -> None:
        if self._thread:
            self._thread.join()
