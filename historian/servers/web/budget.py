"""Keeps viewers from slowing the polling, with which they share one interpreter.

Every thread of the server calls `pace` between short pieces of work. Together they get `SHARE` of
one core, and may save up `BURST_SECONDS` so that an ordinary viewer never waits. Requests take
turns, so that a bus never competes with more than one.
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
HISTORY_SECONDS = 30.0
_RESERVE_SECONDS = 0.15
"""The part of the savings that reading history leaves to the live values."""
_SLICE_SECONDS = 0.001
_BREATH_SECONDS = 0.0002
_ITEMS_PER_LOOK = 16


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
        self._own = threading.local()
        self._history = threading.Semaphore(HISTORY_REQUESTS)

    def close(self) -> None:
        """Wake all who wait, and end the reading of history."""
        self._closed.set()

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Serve one request. Others get their turn whenever it pays for its work."""
        with self._turn:
            self._own.has_turn = True
            try:
                yield
            finally:
                self._own.has_turn = False
        self.pace()

    def pace(self, reserve_seconds: float = 0.0) -> None:
        """Pay for this thread's work so far, and let any waiting bus have the interpreter."""
        used = self._thread_seconds()
        spent = used - getattr(self._own, "paid", 0.0)
        if spent < _SLICE_SECONDS:
            return
        self._own.paid = used
        with self._lock:
            now = self._monotonic()
            earned = (now - self._credited_at) * SHARE
            credit = min(self._credit_seconds + earned, BURST_SECONDS) - spent
            self._credit_seconds, self._credited_at = credit, now
        if has_turn := getattr(self._own, "has_turn", False):
            self._turn.release()
        self._sleep(max((reserve_seconds - credit) / SHARE, _BREATH_SECONDS))
        if has_turn:
            self._turn.acquire()

    def paced(self, items: Iterable[T], until: float | None = None) -> Iterator[T]:
        """`items`, paid for as they are used. Only history has a time `until` it is given up."""
        for count, item in enumerate(items):
            if not count % _ITEMS_PER_LOOK:
                self.pace(0.0 if until is None else _RESERVE_SECONDS)
                if self._closed.is_set():
                    raise ServiceUnavailable("The collector is stopping.")
                if until is not None and self._monotonic() > until:
                    raise UnprocessableEntity(
                        "This takes more work than the collector can spare. Choose a shorter "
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
