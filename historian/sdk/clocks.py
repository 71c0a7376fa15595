"""For instruments whose clock shows local time and names no zone."""

from collections.abc import Sequence
from datetime import datetime, tzinfo


def clock_offset(shown: Sequence[int], zone: tzinfo, now: float) -> float | None:
    """The seconds by which a clock is ahead of `now`, or None if what it shows is no time.

    `shown` is year, month, day, hour, minute and second.
    In the hour that comes twice when summer time ends, the nearer one is meant.
    """
    year, month, day, hour, minute, second = shown
    try:
        time = datetime(year, month, day, hour, minute, second, tzinfo=zone)
        return min((time.replace(fold=fold).timestamp() - now for fold in (0, 1)), key=abs)
    except (ValueError, OverflowError):
        return None
