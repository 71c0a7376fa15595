"""Holds the messages of one output until every destination has them, and judges its failures.

While a destination fails, its news is gathered into one message, and the other destinations are
still served.
"""

from collections.abc import Mapping
from math import inf
from typing import Literal

from historian.config.notifying import NotifyingOptions
from historian.model.batch import Batch
from historian.model.clock import Clock
from historian.model.events import Event
from historian.model.notices import News, Notice
from historian.outputs.delivery import Rejection, describe
from historian.outputs.health import Health
from historian.outputs.notifying.memory import Memory, Waiting
from historian.outputs.notifying.output import NotifyingOutput, Refused
from historian.outputs.sender import retry_seconds
from historian.sdk.output import Rejected

LASTING_SECONDS = 60.0
"""An output that has failed for this long is blocked. A refusal blocks it immediately."""
_REFUSED_RETRY_SECONDS = {"news": 60.0, "daily": 3600.0, "statement": 3600.0}
"""The longest wait after a refusal. Frequent attempts with a wrong password can lock an account."""
_START_SECONDS = 5.0
_RECOVERY_SECONDS = 30.0
"""Within this time after a common outage, the other outputs have tried again."""
_SHOW_REJECTION_SECONDS = 10.0
"""A rejection blocks the output for at least this long, so that its alarm is raised."""


class Queue:
    """It keeps its state in `memory`, and marks that as changed."""

    def __init__(
        self, output: NotifyingOutput, memory: Memory, health: Health, clock: Clock
    ) -> None:
        self._output, self._memory, self._health, self._clock = output, memory, health, clock
        self._options: NotifyingOptions = output.options
        self._everybody = range(len(output.destinations))
        self._rejected_at = self._down_at = -inf
        self._works_again = False
        memory.change_destinations(list(output.destinations))
        # The messages of an earlier run wait briefly for the events of the start.
        gathered_seconds = max(0.0, self._options.gather - _START_SECONDS)
        for message in memory.waiting:
            message.first_added_at = message.last_added_at = clock.monotonic() - gathered_seconds

    def add(self, item: Notice | Event, now_ms: int, *, gathers: bool = True) -> None:
        """Add news to the waiting message of each destination, or begin a new message."""
        waiting = [] if self._options.sends_each_event else self._memory.waiting
        messages = [each for each in waiting if each.kind == "news"]
        if others := [n for n in self._everybody if not any(n in each.to for each in messages)]:
            messages.append(Waiting("news", others, News(now_ms)))
            self._memory.waiting.append(messages[-1])
        for message in messages:
            message.news.add(item)
            if gathers:
                message.last_added_at = self._clock.monotonic()
                if message.first_added_at == -inf:
                    message.first_added_at = message.last_added_at
        self._memory.is_changed = True

    def add_separate(self, kind: Literal["statement", "daily"], news: News) -> None:
        """Add a message that is never joined with others. A daily message replaces the last one."""
        memory = self._memory
        memory.waiting = [each for each in memory.waiting if not each.kind == kind == "daily"]
        memory.waiting.append(Waiting(kind, list(self._everybody), news))
        memory.is_changed = True

    def fails_in_part(self) -> bool:
        """Return whether something fails while news still reaches somebody."""
        return any(each.error for each in self._memory.waiting) and not self._is_down()

    def was_down_recently(self) -> bool:
        """Return whether news reaches nobody, or did so a short time ago."""
        if self._is_down():
            self._down_at = self._clock.monotonic()
        return self._clock.monotonic() - self._down_at < _RECOVERY_SECONDS

    def _is_down(self) -> bool:
        news = (each for each in self._memory.waiting if each.kind == "news")
        failing = (each for each in news if each.error or each.is_from_earlier_run)
        return len({n for each in failing for n in each.to}) == len(self._everybody)

    def note_test(self) -> None:
        """Note that a test has succeeded, so that the waiting messages are tried immediately."""
        self._works_again = True
        for message in self._memory.waiting:
            message.retry_at = -inf

    def note_attempt(
        self, message: Waiting, failures: Mapping[int, Exception], began_at: float
    ) -> None:
        """Note which destinations of a message have failed. All the others have received it."""
        message.first_added_at = message.last_added_at = -inf
        if not message.failures:
            message.failing_since = began_at
        if len(failures) < len(message.to):
            # A receiver may accept other events, and still reject every alarm.
            wants_alarms = self._options.kinds is None or "alarm" in self._options.kinds
            self._works_again |= bool(message.news.notices) or not wants_alarms
            self._memory.is_changed = True
        rejections = [each for each in failures.values() if isinstance(each, Rejected)]
        if rejections and self._options.sends_each_event:
            self._note_rejection(message, describe(rejections[0], self._output))
        elif failures:
            self._note_failure(message, failures)
            return
        self._memory.waiting.remove(message)

    def review(self) -> None:
        """End a failure or a rejection that is over."""
        memory = self._memory
        self._health.count(Rejection(), Batch())
        if not any(each.error or each.is_from_earlier_run for each in memory.waiting):
            self._health.succeeded()
            memory.is_changed |= bool(memory.blocked_by)
            memory.blocked_by = ""
        was_shown = self._clock.monotonic() - self._rejected_at >= _SHOW_REJECTION_SECONDS
        if memory.rejection and self._works_again and was_shown:
            memory.rejection, memory.is_changed = "", True

    def _note_rejection(self, message: Waiting, reason: str) -> None:
        self._health.count(Rejection(1, reason), Batch(events=message.news.events))
        self._memory.rejection, self._memory.is_changed = reason, True
        self._rejected_at, self._works_again = self._clock.monotonic(), False

    def _note_failure(self, message: Waiting, failures: Mapping[int, Exception]) -> None:
        memory, now, errors = self._memory, self._clock.monotonic(), list(failures.values())
        refusals = [each for each in errors if isinstance(each, Refused | Rejected)]
        message.error = describe((refusals or errors)[0], self._output)
        message.to, message.failures = sorted(failures), message.failures + 1
        longest = _REFUSED_RETRY_SECONDS[message.kind] if refusals == errors else None
        message.retry_at = now + retry_seconds(errors[0], message.failures, longest)
        self._health.failed(message.error, is_outage=True)
        if refusals or memory.blocked_by or now - message.failing_since >= LASTING_SECONDS:
            memory.is_changed |= not memory.blocked_by
            memory.blocked_by = message.error
