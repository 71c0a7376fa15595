"""The content of a message to a person, before it is put into words."""

from dataclasses import dataclass, field
from typing import Literal

from historian.model.events import SEVERITIES, Event

MAX_LISTED_EVENTS = 50

Reason = Literal["raised", "unacknowledged", "hours", "unshelved", "reminder", "changed"]
"""Why a person is told about an alarm.

It was just raised; nobody has acknowledged it within `after`; it is active when `hours` begin; it
is active when its shelf ends; `repeat` has passed; or it was acknowledged or cleared.
"""


@dataclass(frozen=True)
class Occurrence:
    """The events of one alarm, from the last time that it was raised."""

    raised: Event
    acknowledged: Event | None = None
    cleared: Event | None = None

    @property
    def key(self) -> tuple[str, str]:
        return self.raised.device, self.raised.subject

    @property
    def newest(self) -> Event:
        return self.cleared or self.acknowledged or self.raised


@dataclass(frozen=True)
class Notice:
    """What a message says about one alarm."""

    alarm: Occurrence
    reason: Reason
    times_raised: int = 1
    """How often the alarm was raised since the last message about it. It can be 0."""

    @property
    def event(self) -> Event:
        """The event that this notice reports."""
        return self.alarm.newest if self.reason == "changed" else self.alarm.raised

    def followed_by(self, later: "Notice") -> "Notice":
        """Return one notice that stands for both, with the alarm's later state."""
        keeps_reason = self.times_raised and not later.times_raised
        times_raised = self.times_raised + later.times_raised
        return Notice(later.alarm, self.reason if keeps_reason else later.reason, times_raised)


@dataclass
class News:
    """All that waits to be told to one destination. Its size is limited, however long it waits."""

    since_ms: int
    """The time at which the oldest part became due."""
    notices: dict[tuple[str, str], Notice] = field(default_factory=dict)
    """One notice for each alarm, by device and name."""
    events: list[Event] = field(default_factory=list)
    """Events that are not about alarms, in order."""
    unlisted: int = 0
    """The number of such events that were left out, because there were too many."""

    def add(self, item: Notice | Event) -> None:
        if isinstance(item, Notice):
            earlier = self.notices.get(item.alarm.key)
            self.notices[item.alarm.key] = earlier.followed_by(item) if earlier else item
            return
        self.events.append(item)
        if len(self.events) > MAX_LISTED_EVENTS:
            # The oldest event of the lowest severity is left out.
            self.events.remove(min(self.events, key=lambda event: SEVERITIES.index(event.severity)))
            self.unlisted += 1
