"""What waits in memory for the recorder and the disk, up to a limit.

Past it, new polls are dropped before the pipeline sees them, so that counters bridge the hole.
Events get more room, since they explain it; states and conditions are never dropped.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from math import inf

from historian.model.batch import State
from historian.model.clock import Clock
from historian.model.messages import Condition, Message, Observation

MAX_WAITING_VALUES = 1_000_000
_VALUES_PER_RECORD = 12
"""What a record costs in memory beside its values."""
_ROOM_FOR_OTHERS = 1.2

Item = Message | Callable[[], None]


@dataclass
class Dropped:
    since_ms: int
    samples: int = 0
    records: int = 0


class Inbox:
    """Any thread puts; one takes, and says when what it took is on disk."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._items: list[Item] = []
        self._waiting_values = self._taken_values = 0
        self._oldest_at = self._oldest_taken_at = inf
        self._last_wait_seconds = self._longest_wait_seconds = 0.0
        self._dropped: Dropped | None = None
        self._closed = False

    def put(self, item: Item) -> bool:
        """False if the inbox is closed."""
        if isinstance(item, Observation):
            size, limit = _VALUES_PER_RECORD + len(item.values), MAX_WAITING_VALUES
        else:
            size, limit = _VALUES_PER_RECORD, int(MAX_WAITING_VALUES * _ROOM_FOR_OTHERS)
        with self._lock:
            if self._closed:
                return False
            if (
                self._waiting_values < limit
                or isinstance(item, State | Condition)
                or callable(item)
            ):
                if not self._items:
                    self._oldest_at = self._clock.monotonic()
                self._items.append(item)
                self._waiting_values += size
            else:
                self._drop(item)
        return True

    def take(self) -> list[Item]:
        with self._lock:
            items, self._items, self._taken_values = self._items, [], self._waiting_values
            if items:
                self._oldest_taken_at = min(self._oldest_taken_at, self._oldest_at)
        return items

    def stored(self, *, wrote: bool) -> Dropped | None:
        """Free the room of all that was taken. Returns what was dropped, once that has ended."""
        with self._lock:
            self._waiting_values -= self._taken_values
            if wrote and self._oldest_taken_at < inf:
                self._last_wait_seconds = self._note_wait(self._oldest_taken_at)
            self._taken_values, self._oldest_taken_at = 0, inf
            if self._waiting_values >= MAX_WAITING_VALUES:
                return None
            dropped, self._dropped = self._dropped, None
        return dropped

    def longest_wait_seconds(self) -> float:
        """The longest way to the disk since this was last asked, counting those not yet ended.

        The last write before that counts too, since a time without writes shows nothing.
        """
        with self._lock:
            self._note_wait(min(self._oldest_taken_at, self._oldest_at if self._items else inf))
            seconds, self._longest_wait_seconds = (
                self._longest_wait_seconds,
                self._last_wait_seconds,
            )
        return seconds

    def close(self) -> None:
        with self._lock:
            self._closed = True

    def _note_wait(self, since: float) -> float:
        waited_seconds = self._clock.monotonic() - since
        self._longest_wait_seconds = max(self._longest_wait_seconds, waited_seconds)
        return waited_seconds

    def _drop(self, message: Message) -> None:
        self._dropped = self._dropped or Dropped(self._clock.now_ms())
        if isinstance(message, Observation):
            self._dropped.samples += sum(1 for _ in message.samples())
        else:
            self._dropped.records += 1
