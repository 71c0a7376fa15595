"""The moving, time-weighted mean of a calculated point. Its memory is bounded."""

from collections import deque
from math import isfinite, nan

from historian.model.samples import Mark

_PARTS = 200
"""Values are joined until each part is this fraction of the window. The oldest part is divided as
if its value had been constant.
"""


class MovingAverage:
    """The mean over the last `seconds`, of the times within them that have a value."""

    def __init__(self, seconds: float) -> None:
        self._window_ms = round(seconds * 1000)
        # These four have one entry for each part. Separate sequences are much faster to sum.
        self._starts_ms: deque[int] = deque()
        self._ends_ms: deque[int] = deque()
        self._areas: deque[float] = deque()
        self._covered_ms: deque[int] = deque()
        self._last: tuple[int, int, float, Mark | None] | None = None
        self._uncertain: tuple[int, Mark] | None = None
        self._shift_ms = 0

    def add(
        self, time_ms: int, value: float, mark: Mark | None, hold_ms: int
    ) -> tuple[float, Mark | None]:
        """Add the formula's next result, and return the mean with its mark.

        A result is valid until the next one, for at most `hold_ms`. If it is NaN, so is the mean.
        A step back in time counts as no time.
        """
        if self._last:
            self._shift_ms = max(self._shift_ms, self._last[0] - time_ms)
        time_ms += self._shift_ms
        self._end_last(time_ms)
        self._last = time_ms, hold_ms, value, mark
        ends_ms, start_ms = self._ends_ms, time_ms - self._window_ms
        while ends_ms and ends_ms[0] <= start_ms:
            for parts in (self._starts_ms, ends_ms, self._areas, self._covered_ms):
                parts.popleft()
        if value != value or not ends_ms:
            return value, mark
        outside = max(start_ms - self._starts_ms[0], 0) / (ends_ms[0] - self._starts_ms[0])
        area = sum(self._areas) - outside * self._areas[0]
        mean = area / (sum(self._covered_ms) - outside * self._covered_ms[0])
        if not isfinite(mean):
            return nan, Mark("bad", "not_finite")
        if self._uncertain and self._uncertain[0] > start_ms:
            mark = mark or self._uncertain[1]
        return float(f"{mean:.12g}"), mark

    def _end_last(self, time_ms: int) -> None:
        if self._last is None:
            return
        start_ms, hold_ms, value, mark = self._last
        end_ms = min(time_ms, start_ms + hold_ms)
        if value != value or end_ms <= start_ms:
            return
        if self._starts_ms and end_ms - self._starts_ms[-1] <= self._window_ms / _PARTS:
            self._ends_ms[-1] = end_ms
            self._areas[-1] += value * (end_ms - start_ms)
            self._covered_ms[-1] += end_ms - start_ms
        else:
            self._starts_ms.append(start_ms)
            self._ends_ms.append(end_ms)
            self._areas.append(value * (end_ms - start_ms))
            self._covered_ms.append(end_ms - start_ms)
        if mark:
            self._uncertain = end_ms, mark
