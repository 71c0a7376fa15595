"""Chooses the length of the steps of a trend."""

from historian.model.times import DAY_MS, HOUR_MS

_PARTS_OF_60 = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)
_ROUND_MS = sorted(
    [
        *(1, 2, 5, 10, 20, 50, 100, 200, 250, 500),
        *(1000 * seconds for seconds in (*_PARTS_OF_60, 45, 90)),
        *(60_000 * minutes for minutes in _PARTS_OF_60),
        *(HOUR_MS * hours for hours in (1, 2, 3, 4, 6, 8, 12)),
    ]
)
_LONGEST_SAMPLED_MS = 25 * DAY_MS
"""A longer window has steps of at least an hour, because its samples take too long to read."""


def round_step_ms(span_ms: int, steps: int) -> int:
    """Return the shortest round length of which at most so many steps fill a window."""
    least_ms = max(-(-span_ms // steps), HOUR_MS if span_ms > _LONGEST_SAMPLED_MS else 1)
    days_ms = -(-least_ms // DAY_MS) * DAY_MS
    return next((each for each in _ROUND_MS if each >= least_ms), days_ms)
