"""A range of local time that repeats every day, such as 02:00-04:00 or 22:00-06:00.

A time belongs to it if the site's clock shows a time in the range. So a local time that occurs
twice belongs to it twice, and one that is skipped is missing on that day.
"""

import re
from bisect import bisect_left
from collections.abc import Iterator
from datetime import tzinfo
from itertools import count
from typing import NamedTuple

from historian.model.times import DAY_MS, utc_offset_ms

_TIME = r"\s*([01]?\d|2[0-4]):([0-5]\d)\s*"
_RANGE = re.compile(rf"{_TIME}[-\u2013]{_TIME}", re.ASCII)


class DailyRange(NamedTuple):
    offset_ms: int
    """The local time at which it starts, counted from midnight."""
    length_ms: int
    zone: tzinfo

    @classmethod
    def parse(cls, text: str, zone: tzinfo) -> "DailyRange":
        """Return the range that `text` means, or raise a ValueError that says what to write."""
        found = _RANGE.fullmatch(text)
        times_ms = [(int(found[n]) * 60 + int(found[n + 1])) * 60_000 for n in (1, 3) if found]
        if not times_ms or times_ms[0] >= DAY_MS or times_ms[1] > DAY_MS:
            raise ValueError(
                f"{text!r} is not a range of local time; write it like 02:00-04:00 or 22:00-06:00"
            )
        start_ms, end_ms = times_ms
        if start_ms == end_ms:
            raise ValueError(f"{text!r} starts and ends at the same time; give two different times")
        return cls(start_ms, (end_ms - start_ms) % DAY_MS or DAY_MS, zone)

    def ranges(self, start_ms: int, end_ms: int) -> Iterator[tuple[int, int]]:
        """Yield the parts of a range of time that belong to the daily range, in time order.

        A part may end exactly where the next one starts.
        """
        for low, high, zone_offset_ms in self._with_one_offset(start_ms, end_ms):
            since_start_ms = (low + zone_offset_ms - self.offset_ms) % DAY_MS
            for begin_ms in range(low - since_start_ms, high, DAY_MS):
                if begin_ms + self.length_ms > low:
                    yield max(begin_ms, low), min(begin_ms + self.length_ms, high)

    def _with_one_offset(self, start_ms: int, end_ms: int) -> Iterator[tuple[int, int, int]]:
        """Divide a range at each UTC midnight and clock change. Yield each part and its offset."""
        for midnight_ms in count((start_ms // DAY_MS + 1) * DAY_MS, DAY_MS):
            high = min(midnight_ms, end_ms)
            if start_ms >= high:
                return
            before, after = utc_offset_ms(start_ms, self.zone), utc_offset_ms(high - 1, self.zone)
            if before != after:
                change_ms = self._clock_change_ms(start_ms, high, after)
                yield start_ms, change_ms, before
                start_ms = change_ms
            yield start_ms, high, after
            start_ms = high

    def _clock_change_ms(self, start_ms: int, end_ms: int, new_offset_ms: int) -> int:
        return start_ms + bisect_left(
            range(start_ms, end_ms),
            True,
            key=lambda at: utc_offset_ms(at, self.zone) == new_offset_ms,
        )
