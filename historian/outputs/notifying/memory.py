"""What a notifying output remembers across a restart, and the form in which it is saved."""

from dataclasses import astuple, dataclass, field, replace
from math import inf
from typing import Any, Literal

from historian.config.notifying import NotifyingOptions
from historian.model.alarms import ActiveAlarm, saved_alarms
from historian.model.events import Event
from historian.model.notices import News, Notice, Occurrence
from historian.model.shelves import Scope
from historian.model.states import SHELF, States
from historian.outputs.notifying.rules import Followed, first_seen


@dataclass(eq=False)
class Waiting:
    """A message that some destinations have not yet received."""

    kind: Literal["news", "statement", "daily"]
    to: list[int]
    """The positions of those destinations."""
    news: News
    # The following are not saved. Their times are monotonic.
    is_from_earlier_run: bool = False
    first_added_at: float = -inf
    last_added_at: float = -inf
    """New parts were added from `first_added_at` until this time, since the last attempt."""
    error: str = ""
    failures: int = 0
    failing_since: float = 0.0
    retry_at: float = -inf


@dataclass
class Memory:
    followed: list[Followed] = field(default_factory=list)
    shelves: list[Scope] = field(default_factory=list)
    now_ms: int = 0
    waiting: list[Waiting] = field(default_factory=list)
    destinations: list[str] = field(default_factory=list)
    daily_ms: int | None = None
    """When the daily message was last due."""
    was_removed: bool = False
    """The collector sets this while the output is not in the configuration."""
    blocked_by: str = ""
    rejection: str = ""
    """Why an event was permanently rejected, until the output has proved that it works."""
    is_changed: bool = False
    """True while the store has an older copy."""

    @classmethod
    def of_new_output(cls, options: NotifyingOptions, states: States, now_ms: int) -> "Memory":
        """Begin with the alarms and shelves that the store has at present."""
        followed = [
            first_seen(options, occurrence_of(each), now_ms) for each in saved_alarms(states)
        ]
        return cls(followed, [Scope(*names) for names in SHELF.entries(states)], now_ms)

    def change_destinations(self, names: list[str]) -> None:
        """Give the messages of a removed destination to the new ones, which may replace it."""
        before, self.destinations = self.destinations, names
        if before == names:
            return
        for message in self.waiting:
            wanted = {before[position] for position in message.to}
            if not wanted <= set(names):
                wanted |= set(names) - set(before)
            message.to = [position for position, name in enumerate(names) if name in wanted]
        self.waiting, self.is_changed = [each for each in self.waiting if each.to], True

    def to_json(self) -> dict[str, Any]:
        return {
            **{key: value for key, value in vars(self).items() if key != "is_changed"},
            "followed": [astuple(each) for each in self.followed],
            "waiting": [
                {
                    "kind": each.kind,
                    "to": list(each.to),
                    "since_ms": each.news.since_ms,
                    "notices": [astuple(notice) for notice in each.news.notices.values()],
                    "events": [astuple(event) for event in each.news.events],
                    "unlisted": each.news.unlisted,
                }
                for each in self.waiting
            ],
        }

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Memory":
        parts: dict[str, Any] = {
            "followed": [Followed(_alarm(alarm), *rest) for alarm, *rest in saved["followed"]],
            "shelves": [Scope(*names) for names in saved["shelves"]],
            "waiting": [_waiting(each) for each in saved["waiting"]],
        }
        return cls(**saved | parts)


def _alarm(events: list[Any]) -> Occurrence:
    raised, *later = events
    return Occurrence(Event(*raised), *(each and Event(*each) for each in later))


def _waiting(saved: dict[str, Any]) -> Waiting:
    notices = [Notice(_alarm(alarm), *rest) for alarm, *rest in saved["notices"]]
    events = [Event(*each) for each in saved["events"]]
    by_key = {notice.alarm.key: notice for notice in notices}
    news = News(saved["since_ms"], by_key, events, saved["unlisted"])
    return Waiting(saved["kind"], saved["to"], news, is_from_earlier_run=True)


def occurrence_of(alarm: ActiveAlarm) -> Occurrence:
    """Return events for an active alarm. They are not stored, so their id is 0."""
    texts = alarm.message, "clear", "active"
    raised = Event(alarm.since_ms, alarm.device, "alarm", alarm.name, alarm.severity, *texts)
    if alarm.acknowledged_ms is None:
        return Occurrence(raised)
    message = f"{alarm.name} was acknowledged by {alarm.actor}"
    acknowledged = replace(
        raised,
        time_ms=alarm.acknowledged_ms,
        message=f"{message}: {alarm.note}" if alarm.note else f"{message}.",
        old="active",
        new="acknowledged",
        actor=alarm.actor,
    )
    return Occurrence(raised, acknowledged)
