"""Limits the processor time of a server's thread, which shares one interpreter with the polling."""

import time
from collections.abc import Callable

SHARE = 0.2
"""The part of one core that the thread may use."""
BURST_SECONDS = 0.02
"""The unused time that is saved, so that an ordinary client never waits."""


class Pace:
    """Make it on the thread that it limits."""

    def __init__(
        self,
        monotonic: Callable[[], float] = time.monotonic,
        thread_seconds: Callable[[], float] = time.thread_time,
    ) -> None:
        self._balance: Callable[[], float] = lambda: SHARE * monotonic() - thread_seconds()
        self._last_balance, self._credit_seconds = self._balance(), BURST_SECONDS

    def pause_seconds(self) -> float:
        """Return for how long the thread must sleep before it does more work."""
        before, self._last_balance = self._last_balance, self._balance()
        credit = self._credit_seconds + self._last_balance - before
        self._credit_seconds = min(credit, BURST_SECONDS)
        return max(-credit / SHARE, 0.0)
