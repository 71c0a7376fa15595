"""Limits the processor time of the web server, which shares one interpreter with the polling.

Each thread of the server calls `pace` between short pieces of work, and sleeps there if necessary.
`benchmarks/viewers.py` shows the effect of each of these rules:

- All threads together get `SHARE` of one core. Unused time is saved up to `BURST_SECONDS`, so that
  an ordinary viewer does not wait.
- Only one request runs at a time, so that a bus competes with only one thread.
- A long request lets others run while it sleeps, so that history does not delay live values.
"""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

from werkzeug.exceptions import ServiceUnavailable, UnprocessableEntity

from historian.sdk.plant import Throttle

T = TypeVar("T")

SHARE = 0.15
BURST_SECONDS = 0.5
HISTORY_REQUESTS = 3
ACTION_REQUESTS = 4
HISTORY_SECONDS = 30.0
RESERVE_SECONDS = 0.15
"""The part of the unused CPU budget that only live values may use."""
_SLICE_SECONDS = 0.001
_MIN_SLEEP_SECONDS = 0.0002
_ITEMS_PER_CHECK = 16


class Budget:
    def __init__(
        self,
        monotonic: Callable[[], float] = time.monotonic,
        thread_seconds: Callable[[], float] = time.thread_time,
        sleep: Callable[[float], object] | None = None,
    ) -> None:
        self._closed = threading.Event()
        self._monotonic, self._thread_seconds = monotonic, thread_seconds
        self._sleep = sleep or self._closed.wait
        self._credit_seconds, self._credited_at = BURST_SECONDS, monotonic()
        self._lock = threading.Lock()
        self._turn = threading.Lock()
        self._thread = threading.local()
        self._history = threading.Semaphore(HISTORY_REQUESTS)
        self._actions = threading.Semaphore(ACTION_REQUESTS)

    def close(self) -> None:
        """Wake all sleeping threads, and make their requests fail with status 503."""
        self._closed.set()

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Run one request exclusively, except in `pace` and `waiting`."""
        with self._turn:
            self._thread.has_turn = True
            try:
                yield
            finally:
                self._thread.has_turn = False
        self.pace()

    def pace(self, reserve_seconds: float = 0.0, *, own_only: bool = False) -> None:
        """Count this thread's processor time, and sleep until the budget covers it.

        With `own_only`, do not also wait for the time that other threads have used.
        """
        used = self._thread_seconds()
        spent = used - getattr(self._thread, "counted", 0.0)
        if spent < _SLICE_SECONDS:
            return
        self._thread.counted = used
        with self._lock:
            now = self._monotonic()
            earned = (now - self._credited_at) * SHARE
            credit = min(self._credit_seconds + earned, BURST_SECONDS) - spent
            self._credit_seconds, self._credited_at = credit, now
        if own_only:
            credit = max(credit, -spent)
        with self.waiting():
            self._sleep(max((reserve_seconds - credit) / SHARE, _MIN_SLEEP_SECONDS))

    def covers(self, seconds: float) -> bool:
        """Return whether a read of history can use this much processor time without a wait."""
        with self._lock:
            earned = (self._monotonic() - self._credited_at) * SHARE
            return min(self._credit_seconds + earned, BURST_SECONDS) - seconds >= RESERVE_SECONDS

    @contextmanager
    def waiting(self) -> Iterator[None]:
        """Let other requests run while this thread waits for something."""
        has_turn, self._thread.has_turn = getattr(self._thread, "has_turn", False), False
        if has_turn:
            self._turn.release()
        try:
            yield
        finally:
            if has_turn:
                self._turn.acquire()
            self._thread.has_turn = has_turn

    def paced(self, items: Iterable[T], until: float | None = None) -> Iterator[T]:
        """Yield the items, and call `pace` between them. A read of history fails after `until`."""
        for count, item in enumerate(items):
            if not count % _ITEMS_PER_CHECK:
                self.pace(0.0 if until is None else RESERVE_SECONDS)
                if self._closed.is_set():
                    raise ServiceUnavailable("The collector is stopping.")
                if until is not None and self._monotonic() > until:
                    raise UnprocessableEntity(
                        "This request needs too much of the collector's time. Choose a shorter "
                        "range, or use `historian query` or `historian report`."
                    )
            yield item

    @contextmanager
    def history_slot(self) -> Iterator[Throttle]:
        """Let one request read the history, unless too many already do. Yield its throttle."""
        if not self._history.acquire(blocking=False):
            raise ServiceUnavailable("The collector is busy with other viewers.", retry_after=2)
        try:
            yield partial(self.paced, until=self._monotonic() + HISTORY_SECONDS)
        finally:
            self._history.release()

    @contextmanager
    def action_slot(self) -> Iterator[None]:
        """Let one action wait for the disk while other requests run, unless too many already do."""
        if not self._actions.acquire(blocking=False):
            raise ServiceUnavailable(
                "Other actions are waiting for the disk. Nothing was changed. Try again.",
                retry_after=2,
            )
        try:
            with self.waiting():
                yield
        finally:
            self._actions.release()
