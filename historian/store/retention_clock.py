"""A clock for ageing data, which no step of the host's clock can move."""

import json
import sqlite3

from historian.model.clock import Clock
from historian.model.times import DAY_MS
from historian.store.database import FOREVER, scalar, to_json

_LEAP_MS = 60_000
_LONGEST_STOP_MS = DAY_MS
"""A longer stop cannot be told from a wrong clock, so it ages nothing."""


class RetentionClock:
    """The wall clock less every leap that it has made since the store began."""

    def __init__(self, db: sqlite3.Connection, clock: Clock) -> None:
        self._db = db
        self._clock = clock
        self._wall_ms, self._monotonic = clock.now_ms(), clock.monotonic()
        saved = scalar(db, "SELECT value FROM meta WHERE key = 'clock'")
        self._saved = json.loads(saved) if saved else [self._wall_ms, 0, 0]
        self._offset_ms: int = self._saved[1]
        self._leap_seq: int = self._saved[2]
        """Polls up to this one may carry a time from before the last leap."""
        self._unsaved = not saved
        stop_ms = self._wall_ms - self._saved[0]
        if not -_LEAP_MS <= stop_ms <= _LONGEST_STOP_MS:
            self._leap(stop_ms)

    def now_ms(self) -> int:
        """The steady time."""
        wall_ms, monotonic = self._clock.now_ms(), self._clock.monotonic()
        step_ms = wall_ms - self._wall_ms - round((monotonic - self._monotonic) * 1000)
        if abs(step_ms) > _LEAP_MS:
            self._leap(step_ms)
        self._wall_ms, self._monotonic = wall_ms, monotonic
        return wall_ms - self._offset_ms

    def of_polls(self, first_seq: int, last_ms: int) -> int:
        """The steady time of polls. Those that a leap puts in doubt count as new."""
        now_ms = self.now_ms()
        return now_ms if first_seq <= self._leap_seq else min(now_ms, last_ms - self._offset_ms)

    def save(self, last_seq: int | None = None) -> None:
        """Record the clock if it has moved on. `last_seq` ends the polls just written."""
        self.now_ms()
        if last_seq is not None and self._leap_seq == FOREVER:
            self._leap_seq = last_seq
        state = [self._wall_ms, self._offset_ms, self._leap_seq]
        if self._unsaved or state[1:] != self._saved[1:] or state[0] - self._saved[0] > _LEAP_MS:
            self._db.execute("REPLACE INTO meta VALUES ('clock', ?)", (to_json(state),))
            self._saved, self._unsaved = state, False

    def _leap(self, step_ms: int) -> None:
        self._offset_ms += step_ms
        self._leap_seq = FOREVER
