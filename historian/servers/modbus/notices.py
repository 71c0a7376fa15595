"""Writes the server's warnings to the log, so that no client can fill the log."""

import logging
import threading
from collections.abc import Callable, Hashable

log = logging.getLogger(__name__)

PERIOD_SECONDS = 600.0
MAX_LINES = 20
"""The most lines in one period."""


class Notices:
    """Admits each subject once in a period. Any thread may use it."""

    def __init__(self, monotonic: Callable[[], float]) -> None:
        self._monotonic, self._lock = monotonic, threading.Lock()
        self._subjects: set[Hashable] = set()
        self._period_ends = 0.0

    def is_new(self, subject: Hashable) -> bool:
        """Return whether a line about `subject` may be written now, and count that line."""
        with self._lock:
            if (now := self._monotonic()) >= self._period_ends:
                self._subjects, self._period_ends = set(), now + PERIOD_SECONDS
            if subject in self._subjects or len(self._subjects) >= MAX_LINES:
                return False
            self._subjects.add(subject)
            return True

    def warn(self, subject: Hashable, message: str) -> None:
        if self.is_new(subject):
            log.warning("[modbus_server] %s", message)
