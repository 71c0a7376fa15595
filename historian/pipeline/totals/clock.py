"""Gives each reading of a counter its time, also when the host's clock is wrong.

The monotonic clock tells how much time passes while the collector runs. Only the host's clock tells
how long the collector was stopped, and that clock may be wrong after a boot. So the times after a
start are unsure for a while. If the host's clock steps in that while, the step is a correction: it
applies to all readings since the start. Any other step begins a new stretch of unsure times.
"""

from collections.abc import Callable
from dataclasses import dataclass

from historian.model.times import DAY_MS, EARLIEST_CLOCK_MS
from historian.pipeline.totals.ledger import LEAP_MS

STEP_MS = 60_000
"""A smaller step of the clock is not told from the time that a slow poll takes."""
UNSURE_MS = 7 * DAY_MS
_ASK_EVERY_MS = 600_000
UNKNOWN_STOP_MS = DAY_MS
"""Taken for the time between two readings if the clock cannot tell it."""
_LONGEST_STOP_MS = 3653 * DAY_MS


def is_correction(shift_ms: int, first_ms: int, before_ms: int | None) -> bool:
    """A correction cannot put the first unsure time before the time that preceded it."""
    return before_ms is None or first_ms + shift_ms >= min(before_ms, first_ms) - STEP_MS


@dataclass
class CounterClock:
    time_ms: int
    """The time that the last reading was given."""
    steady_ms: int
    unsure_after_ms: int | None = None
    """The steady time of the last reading before those whose time is unsure."""
    is_guessed: bool = False
    """The host's clock is impossibly early, so times go on from the last reading's."""
    monotonic: float | None = None
    """None until the first reading after a start."""
    first: tuple[int, int] = (0, 0)
    """The time and the steady time of the first unsure reading."""
    before_ms: int | None = None
    asked_ms: int = 0

    def begin(self, monotonic: float) -> None:
        """The last reading is the counter's very first."""
        self.unsure_after_ms, self.monotonic = self.steady_ms - 1, monotonic
        self.first, self.asked_ms = (self.time_ms, self.steady_ms), self.steady_ms

    @property
    def is_impossible(self) -> bool:
        """Whether the times are known to be wrong, so that a restart does not settle them."""
        return self.is_guessed or self.time_ms < EARLIEST_CLOCK_MS

    def correction(self, stamp_ms: int, monotonic: float, outage_share: float) -> int:
        """By how much the unsure times must move, to judge by the stamp of a new reading.

        If the clock was corrected while the collector was stopped, there are two outages of unknown
        length. The first one gets `outage_share` of the missing time.
        """
        if self.unsure_after_ms is None or self._cannot_be(stamp_ms):
            return 0
        shift_ms = stamp_ms - self.time_ms
        if self.monotonic is None:
            is_corrected = self.is_guessed or shift_ms > _LONGEST_STOP_MS
            return round(max(shift_ms, 0) * outage_share) if is_corrected else 0
        shift_ms -= round((monotonic - self.monotonic) * 1000)
        is_step = abs(shift_ms) > STEP_MS
        return shift_ms if is_step and is_correction(shift_ms, self.first[0], self.before_ms) else 0

    def shift(self, shift_ms: int) -> int:
        """Move the unsure times. Returns by how much their steady times move, with the outage."""
        (first_ms, first_steady_ms), later_ms = self.first, max(shift_ms, 0)
        if self.before_ms is not None and self.unsure_after_ms is not None:
            outage_ms = max(first_ms + shift_ms - self.before_ms, 1)
            later_ms = self.unsure_after_ms + outage_ms - first_steady_ms
        self.time_ms, self.steady_ms = self.time_ms + shift_ms, self.steady_ms + later_ms
        self.first, self.asked_ms = (
            (first_ms + shift_ms, first_steady_ms + later_ms),
            self.steady_ms,
        )
        return later_ms

    def advance(
        self, stamp_ms: int, monotonic: float, is_synchronised: Callable[[], bool | None]
    ) -> bool:
        """Go on to a new reading. True if it follows a start or a step of the clock."""
        last_ms, last_steady_ms, was_guessed = self.time_ms, self.steady_ms, self.is_guessed
        self.is_guessed = self._cannot_be(stamp_ms)
        passed_ms = stamp_ms - last_ms
        if self.monotonic is None:
            is_first, self.time_ms = True, last_ms + 1 if self.is_guessed else stamp_ms
            if not -STEP_MS <= passed_ms <= _LONGEST_STOP_MS:
                passed_ms = UNKNOWN_STOP_MS
        else:
            surely_ms = round((monotonic - self.monotonic) * 1000)
            self.time_ms = last_ms + surely_ms if self.is_guessed else stamp_ms
            is_first = not self.is_guessed and abs(passed_ms - surely_ms) > STEP_MS
            # The longer time counts, because the monotonic clock stops while a host sleeps.
            if not surely_ms <= passed_ms <= surely_ms + LEAP_MS:
                passed_ms = surely_ms
        self.steady_ms, self.monotonic = last_steady_ms + max(passed_ms, 1), monotonic
        if is_first and not (was_guessed and self.is_guessed and self.unsure_after_ms is not None):
            self.unsure_after_ms, self.before_ms = last_steady_ms, last_ms
            self.first, self.asked_ms = (self.time_ms, self.steady_ms), self.steady_ms
        elif self.unsure_after_ms is not None and not self.is_impossible:
            self._check_whether_sure(is_synchronised)
        return is_first

    def _cannot_be(self, stamp_ms: int) -> bool:
        return stamp_ms < min(EARLIEST_CLOCK_MS, self.time_ms - STEP_MS)

    def _check_whether_sure(self, is_synchronised: Callable[[], bool | None]) -> None:
        if self.steady_ms - self.asked_ms >= _ASK_EVERY_MS:
            self.asked_ms = self.steady_ms
            if self.steady_ms - self.first[1] > UNSURE_MS or is_synchronised():
                self.unsure_after_ms = None
