"""Tells the readings of a meter from use per interval, so that neither is booked as the other.

Readings rise, apart from false readings, wraps and resets. Use falls about as often as it rises.
"""

from collections.abc import Iterable
from itertools import pairwise
from math import inf

from historian.model.samples import Counting

_SMALL_RISE = 0.03
"""A meter that has been in service for a time rises by less than this share in one step."""
_SMALL_FALL = 0.01
_SMALL_NET_FALL = 0.1


class Steps:
    """Counts how a counter's values change. `zeros` is the share of the values that are 0."""

    def __init__(self, values: Iterable[float], zeros: float, counting: Counting) -> None:
        self._steps = self._rises = self._small_rises = self._falls = self._large_falls = 0
        small_fall = _SMALL_NET_FALL if counting.net else _SMALL_FALL
        wrap = (counting.rollover or inf) * abs(counting.scale) / 2
        self._first = None
        # A few zeros are false readings or resets. Many zeros are intervals without use.
        for old, new in pairwise(value for value in values if value or zeros >= 0.5):
            self._first = self._first or old
            self._steps += bool(old or new)
            self._rises += new > old
            self._small_rises += 0 < new - old < _SMALL_RISE * self._first
            self._falls += new < old
            self._large_falls += small_fall * abs(old) < old - new < wrap

    def look_like_use(self) -> bool:
        falls = self._large_falls
        is_often = falls >= 2 and falls * 4 >= self._steps > 2
        return is_often or (falls >= 10 and falls * 2 >= self._rises)

    def look_like_readings(self, *, has_intervals: bool) -> bool:
        """Return whether the values nearly always rise. A file of intervals needs more evidence."""
        if self._falls * 10 > self._rises:
            return False
        is_slow = self._small_rises * 2 > self._rises > has_intervals
        return is_slow or self._rises >= (50 if has_intervals else 5)
