"""Tells the readings of a meter from use per interval, so that neither is booked as the other.

Readings rise, apart from false readings, wraps and resets. Use falls about as often as it rises.
"""

from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from math import inf

from historian.model.samples import Counting

_SMALL_RISE = 0.1
"""A meter that has been in service for a time rises by less than this share in one step."""
_SMALL_FALL = 0.001
_SMALL_NET_FALL = 0.1


class Steps:
    """Counts how a counter's values change. `zeros` is the share of the values that are 0."""

    def __init__(self, values: Iterable[float], zeros: float, counting: Counting) -> None:
        self._steps = self._rises = self._small_rises = self._falls = self._large_falls = 0
        self._slight_falls = 0
        self._may_fall = counting.net or counting.resets
        small_fall = _SMALL_NET_FALL if counting.net else _SMALL_FALL
        wrap = (counting.rollover or inf) * abs(counting.scale) / 2
        first = 0.0
        # A few zeros are false readings or resets. Many zeros are intervals without use.
        for old, new in pairwise(value for value in values if value or zeros >= 0.5):
            first = first or old
            self._steps += bool(old or new)
            self._rises += new > old
            self._small_rises += 0 < new - old < _SMALL_RISE * first
            self._falls += new < old
            self._slight_falls += old / 2 < new < old
            self._large_falls += small_fall * abs(old) < old - new < wrap

    def look_like_use(self, *, is_own_format: bool) -> bool:
        """Return whether the values often fall. The historian's own format needs more evidence."""
        falls = self._large_falls
        if is_own_format and (self._may_fall or self._steps < 3):
            return False
        if (falls >= 2 and falls * 4 >= self._steps) or (falls >= 10 and falls * 2 >= self._rises):
            return True
        # In a short file, one fall is enough, unless it looks like a change of meter.
        is_unsteady = falls * 6 > self._steps and (self._slight_falls > 0 or not self._small_rises)
        return is_unsteady and not (is_own_format or self._may_fall)

    def look_like_readings(self, *, has_intervals: bool) -> bool:
        """Return whether the values nearly always rise. A file of intervals needs more evidence."""
        is_slow = self._small_rises * 2 > self._rises > has_intervals
        if self._falls * 10 > self._rises:
            # A false reading or a change of meter takes away most of the value.
            return is_slow and self._falls * 3 <= self._small_rises and not self._slight_falls
        return is_slow or self._rises >= (50 if has_intervals else 5)


def without_spikes(values: Iterator[float]) -> Iterator[float]:
    """Leave out each value that is far from two neighbours that rise as a meter does."""
    last = None
    for value, following in pairwise(chain(values, [inf])):
        is_steady = last is not None and 0 < following - last < _SMALL_RISE * last
        if not (is_steady and not following / 2 < value < following * 2):
            yield (last := value)
