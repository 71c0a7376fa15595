"""The moving, time-weighted mean of a calculated point. Its memory is bounded."""

from collections import deque
from dataclasses import dataclass
from math import fsum

from historian.model.samples import Mark

_PARTS = 200
"""Values are joined until each part is this fraction of the window. The oldest part is divided as
if its value had been constant.
"""


@dataclass(slots=True)
class _Part:
    start_ms: int
    end_ms: int
    area: float = 0.0
    covered_ms: int = 0


class MovingAverage:
    """The mean over the last `seconds`, of the times within them that have a value."""

    def __init__(self, seconds: float) -> None:
        self._window_ms = round(seconds * 1000)
        self._parts: deque[_Part] = deque()
        self._last: tuple[int, int, float, Mark | None] | None = None
        self._uncertain: tuple[int, Mark] | None = None

    def add(
        self, time_ms: int, value: float, mark: Mark | None, hold_ms: int
    ) -> tuple[float, Mark | None]:
        """Add the formula's next result, and return the mean with its mark.

        A result is valid until the next one, for at most `hold_ms`. If it is NaN, so is the mean.
        """
        self._end_last(time_ms)
        self._last = (time_ms, hold_ms, value, mark) if value == value else None
        parts, start_ms = self._parts, time_ms - self._window_ms
        while parts and parts[0].end_ms <= start_ms:
            parts.popleft()
        if value != value or not parts:
            return value, mark
        oldest = parts[0]
        outside = max(start_ms - oldest.start_ms, 0) / (oldest.end_ms - oldest.start_ms)
        area = fsum(part.area for part in parts) - outside * oldest.area
        covered_ms = sum(part.covered_ms for part in parts) - outside * oldest.covered_ms
        if self._uncertain and self._uncertain[0] > start_ms:
            mark = mark or self._uncertain[1]
        return float(f"{area / covered_ms:.12g}"), mark

    def _end_last(self, time_ms: int) -> None:
        parts = self._parts
        if self._last is None:
            return
        start_ms, hold_ms, value, mark = self._last
        if (end_ms := min(time_ms, start_ms + hold_ms)) <= start_ms:
            return
        if not parts or end_ms - parts[-1].start_ms > self._window_ms / _PARTS:
            parts.append(_Part(start_ms, end_ms))
        part = parts[-1]
        part.end_ms = end_ms
        part.area += value * (end_ms - start_ms)
        part.covered_ms += end_ms - start_ms
        if mark:
            self._uncertain = end_ms, mark
