"""Reports an output's failures and rejected values as events and in the log.

A failure is reported once, not on every attempt.
"""

import logging
import re
from collections.abc import Callable
from math import inf
from typing import Any

from historian.model.batch import Batch, State
from historian.model.clock import Clock
from historian.model.events import Event, Severity
from historian.model.quantities import format_duration
from historian.model.states import REJECTED
from historian.outputs.delivery import Rejection

log = logging.getLogger(__name__)

REJECTION_NOTICE_SECONDS = 3600.0
"""The shortest time between two events about rejected values."""
BLOCKED_SECONDS = 300.0
"""An output is blocked when its destination has answered with errors for this long."""
MAX_LOGGED_CAUSES = 10
_NUMBERS = re.compile(r"\b[0-9a-f]{8,}\b|\d{4,}|\d+[.:][\d.:]+|0x[0-9a-f]+")


class Health:
    """The state of one output. Only the forwarder's thread changes it; any thread may read it."""

    def __init__(self, name: str, submit: Callable[[Event | State], None], clock: Clock) -> None:
        self.error = ""
        self.blocked_by: str | None = None
        self.failures = 0
        self.rejected = Rejection()
        self.what_waits = "its data waits on disk"
        self._name = name
        self._subject = f"output/{name}"
        self._submit = submit
        self._clock = clock
        self._failing_since = self._refused_seconds = 0.0
        self._refused_at: float | None = None
        self._logged: set[str] = set()
        self._unreported = 0
        self._reported_at = -inf

    def resume(self, saved: Any) -> None:
        """Continue counting from the state that an earlier run saved."""
        self.rejected = Rejection(*saved or ())

    def failed(self, error: str, *, is_outage: bool) -> None:
        """Record a failed attempt. Only the second failure in a row causes an event."""
        now = self._clock.monotonic()
        # An outage between two error answers does not add to the time, and does not reset it.
        if self._refused_at is not None and not is_outage:
            self._refused_seconds += now - self._refused_at
            if self._refused_seconds >= BLOCKED_SECONDS:
                self.blocked_by = error
        self._refused_at = None if is_outage else now
        self.error = error
        self.failures += 1
        if self.failures == 1:
            self._failing_since = now
            return
        cause = _NUMBERS.sub("", error)  # A new time or request id is not a new cause.
        if cause not in self._logged and len(self._logged) < MAX_LOGGED_CAUSES:
            self._logged.add(cause)
            log.warning("Output %s cannot send: %s", self._name, error)
        if self.failures == 2:
            message = f"Output {self._name} cannot send, and {self.what_waits}: {error}"
            self._record("warning", message, "failing")

    def succeeded(self) -> None:
        """Record a successful attempt."""
        if self.failures > 1:
            lasted = format_duration(self._clock.monotonic() - self._failing_since)
            message = (
                f"Output {self._name} is sending again, "
                f"after {lasted} and {self.failures} failed attempts"
            )
            log.info("%s", message)
            self._record("info", message, "sending")
        self.error, self.blocked_by, self.failures = "", "", 0
        self._refused_at, self._refused_seconds = None, 0.0
        self._logged.clear()

    def count(self, rejection: Rejection, batch: Batch) -> None:
        """Count the values of this batch that the destination rejected, and report them."""
        if rejection.values:
            self.rejected = Rejection(self.rejected.values + rejection.values, rejection.reason)
            self._submit(REJECTED.message(list(self.rejected), self._name))
            # A rejected event about rejections must not cause another such event.
            if not any(e.subject == self._subject and e.new == "rejected" for e in batch.events):
                self._unreported += rejection.values
        now = self._clock.monotonic()
        if self._unreported and now - self._reported_at >= REJECTION_NOTICE_SECONDS:
            message = (
                f"Output {self._name} permanently rejected {self.rejected.values:,} "
                f"value{'s' * (self.rejected.values != 1)}: {self.rejected.reason}. "
                "Rejected values stay in the store. Correct the cause, then run "
                f"`historian replay {self._name}`"
            )
            log.warning("%s", message)
            self._record("warning", message, "rejected")
            self._unreported, self._reported_at = 0, now

    def _record(self, severity: Severity, message: str, new: str) -> None:
        now_ms = self._clock.now_ms()
        self._submit(Event(now_ms, "", "collector", self._subject, severity, message, new=new))
