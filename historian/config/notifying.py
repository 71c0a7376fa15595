"""The keys that all notifying outputs share, and their check against the rest of the file."""

import datetime
from collections.abc import Collection, Iterator
from typing import Annotated, ClassVar, Literal

from pydantic import BeforeValidator, Field, PlainValidator

from historian.config.schema import listed, time_of_day
from historian.model.alarms import BLOCKED_PREFIX, COLLECTOR
from historian.model.daily import DailyRange
from historian.model.events import SEVERITIES, Event, EventKind, Severity
from historian.model.names import suggest
from historian.sdk import Duration, Options


def _hours(typed: object) -> DailyRange:
    return DailyRange.parse(str(typed), datetime.UTC)


class NotifyingOptions(Options):
    """The keys that choose which events an output sends, and when."""

    default_start: ClassVar[Literal["now", "beginning"]] = "now"

    min_severity: Severity = "info"
    """Events with a lower severity are not sent."""
    kinds: Annotated[tuple[EventKind, ...] | None, BeforeValidator(listed)] = None
    """Only events of these kinds are sent."""
    devices: Annotated[tuple[str, ...] | None, BeforeValidator(listed)] = None
    """Only the events of these devices are sent. "collector" names the collector's own."""
    hours: Annotated[DailyRange | None, PlainValidator(_hours)] = None
    """Messages are sent only in these hours of local time, as in "18:00-06:00"."""
    after: Duration = 0.0
    """An alarm is sent only if nobody has acknowledged it for this long."""
    repeat: Annotated[Duration, Field(gt=0)] | None = None
    """An alarm is sent again at this interval, until it is acknowledged or cleared."""
    gather: Annotated[Duration, Field(le=3600)] = 5.0
    """Events that follow each other within this time are one message."""
    skip_shelved: bool = True
    """Whether a shelf silences this output."""
    daily: Annotated[datetime.time | None, PlainValidator(time_of_day)] = None
    """The local time of a daily message that says whether all is well, as in "07:00"."""

    @property
    def sends_each_event(self) -> bool:
        """Whether each event is a message of its own, also in a backlog."""
        return False

    def wants(self, event: Event) -> bool:
        """Return whether an event passes `min_severity`, `kinds` and `devices`."""
        return (
            SEVERITIES.index(event.severity) >= SEVERITIES.index(self.min_severity)
            and (self.kinds is None or event.kind in self.kinds)
            and self.concerns(event)
        )

    def concerns(self, event: Event) -> bool:
        """Return whether an event passes `devices`. A blocked output concerns everybody."""
        if self.devices is None or (event.device or COLLECTOR) in self.devices:
            return True
        return not event.device and event.subject.startswith(BLOCKED_PREFIX)

    def problems(self, devices: Collection[str]) -> Iterator[tuple[str, str]]:
        """Yield each key that is wrong or has no effect, with the cause."""
        known = [*devices, COLLECTOR]
        for name in self.devices or ():
            if name not in known:
                yield "devices", f'there is no device "{name}"; {suggest(name, known)}'
        if self.devices == ():
            yield "devices", "is empty, so nothing would be sent; name a device, or remove the key"
        if self.kinds == ():
            for key in sorted({"min_severity", "hours", "gather"} & self.model_fields_set):
                yield key, "has no effect, because kinds is empty; remove it"
        if self.kinds is not None:
            for key in ("after", "repeat"):
                if getattr(self, key) and "alarm" not in self.kinds:
                    yield key, 'has no effect, because it is only for alarms; add "alarm" to kinds'
            if self.after and "alarm" in self.kinds and set(self.kinds) != {"alarm"}:
                cause = "with after, only alarms are sent, because nothing else is acknowledged"
                yield "kinds", f'{cause}; write kinds = ["alarm"]'
