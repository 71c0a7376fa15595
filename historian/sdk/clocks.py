"""Compares the host's time with an instrument's clock that shows local time without a zone."""

from collections.abc import Sequence
from datetime import datetime, tzinfo


def clock_offset(shown: Sequence[int], zone: tzinfo, now: float) -> float | None:
    """Return the seconds by which a clock is ahead of `now`, or None if its time is not valid.

    `shown` is the year, month, day, hour, minute and second on the clock. When daylight saving time
    ends, one hour occurs twice. In that hour, the time that is nearer to `now` is used.
    """
    year, month, day, hour, minute, second = shown
    try:
        time = datetime(year, month, day, hour, minute, second, tzinfo=zone)
        return min((time.replace(fold=fold).timestamp() - now for fold in (0, 1)), key=abs)
    except (ValueError, OverflowError):
        return None
