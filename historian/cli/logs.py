"""Writes the log to standard error. Repeats are counted, so a long fault cannot fill the disk."""

import logging
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

from historian.model.text import printable

_FIRST_QUIET_SECONDS = 60.0
_LONGEST_QUIET_SECONDS = 3600.0
_MOST_REMEMBERED = 1000


@dataclass
class _Seen:
    record: logging.LogRecord
    written_at: float
    quiet_seconds: float = _FIRST_QUIET_SECONDS
    repeats: int = 0


class CountingHandler(logging.Handler):
    """Writes a message once, then only how often it was repeated, at growing intervals.

    A count that is due is written with the next message of any kind, or when the handler closes.
    """

    def __init__(self, monotonic: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._monotonic = monotonic
        self._seen: dict[tuple[int, str], _Seen] = {}
        self.setFormatter(
            logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%S%z")
        )

    def emit(self, record: logging.LogRecord) -> None:
        try:
            self._write_or_count(record, self._monotonic())
        except Exception:
            self.handleError(record)

    def close(self) -> None:
        for seen in self._seen.values():
            self._write_count(seen)
        super().close()

    def _write_or_count(self, record: logging.LogRecord, now: float) -> None:
        self._write_due_counts(now)
        message = record.getMessage()
        if seen := self._seen.get((record.levelno, message)):
            seen.repeats += 1
            return
        if len(self._seen) >= _MOST_REMEMBERED:
            self._write_count(self._seen.pop(next(iter(self._seen))))
        # Keep a copy, because the record refers to its traceback and all local variables.
        bare = logging.makeLogRecord({"levelname": record.levelname, "msg": message})
        self._seen[record.levelno, message] = _Seen(bare, now)
        self._write(record)

    def _write_due_counts(self, now: float) -> None:
        for key, seen in list(self._seen.items()):
            if now - seen.written_at < seen.quiet_seconds:
                continue
            if not seen.repeats:
                del self._seen[key]
            self._write_count(seen)
            seen.written_at = now
            seen.quiet_seconds = min(seen.quiet_seconds * 4, _LONGEST_QUIET_SECONDS)

    def _write_count(self, seen: _Seen) -> None:
        if seen.repeats:
            times = "once more" if seen.repeats == 1 else f"{seen.repeats} more times"
            fields = {"levelname": seen.record.levelname, "msg": f"{seen.record.msg} ({times})"}
            self._write(logging.makeLogRecord(fields))
            seen.repeats = 0

    def _write(self, record: logging.LogRecord) -> None:
        # Later lines are indented, so that text from outside cannot look like a log entry.
        text = printable(self.format(record), keep="\n").replace("\n", "\n  ")
        print(text, file=sys.stderr, flush=True)


def start_logging(level: int = logging.INFO) -> None:
    """Log this program's messages from `level` up, and those of libraries from warnings up."""
    logging.basicConfig(handlers=[CountingHandler()], level=max(level, logging.WARNING), force=True)
    for name in ("historian", "historian_adapters"):
        logging.getLogger(name).setLevel(level)
