"""Limits how often something happens, and allows a burst."""

from collections.abc import Hashable
from math import inf


class TokenBuckets:
    """A token bucket for each key. It holds `burst` tokens, and gains one in `refill_seconds`."""

    def __init__(self, burst: int, refill_seconds: float) -> None:
        self._burst, self._refill_seconds = burst, refill_seconds
        self._full_at: dict[Hashable, float] = {}

    def take(self, key: Hashable, now: float) -> bool:
        """Take a token, and return whether there was one."""
        full_at = max(self._full_at.get(key, -inf), now)
        if full_at - now > (self._burst - 0.999) * self._refill_seconds:
            return False
        self._full_at[key] = full_at + self._refill_seconds
        return True
