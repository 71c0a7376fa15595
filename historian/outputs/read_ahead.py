"""Reads the next batch of a backlog while the previous batch is being sent."""

import threading
from abc import ABC, abstractmethod
from contextlib import suppress

from historian.model.batch import Batch
from historian.store import Cursor, Reader


class EncodesAhead(ABC):
    """An output that can encode a batch before it is asked to send it."""

    @abstractmethod
    def encoded(self, batch: Batch) -> Batch:
        """Return the same records, prepared for `send`. This may run while `send` is running."""


class ReadAhead:
    """A reader for one thread. If reading ahead fails, `pending` reads the batch again."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._thread: threading.Thread | None = None
        self._ready: dict[str, tuple[Batch, Cursor]] = {}

    def pending(self, cursor: Cursor, max_values: int) -> tuple[Batch, Cursor]:
        """Return the prepared batch if it matches, or else read one with `Reader.pending`."""
        self._wait()
        ready, self._ready = self._ready.get(repr((cursor, max_values))), {}
        return ready or self._reader.pending(cursor, max_values)

    def prepare(self, cursor: Cursor, max_values: int, output: object) -> None:
        """Start to read, in the background, the batch that will probably be requested next."""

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
