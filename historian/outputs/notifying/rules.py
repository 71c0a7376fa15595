"""Decides what the reader of one output is told, and when. It does no I/O.

It reads the events in order, and keeps what the reader knows about each alarm. A change of an
alarm is told as soon as `after`, `hours` and the shelves allow it. Acknowledging and clearing are
told only to a reader who was told about the alarm.
"""

from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import tzinfo

from historian.config.notifying import NotifyingOptions
from historian.model.events import Event
from historian.model.messages import OFFLINE
from historian.model.notices import Notice, Occurrence, Reason
from historian.model.shelves import SHELVED, Scope, is_shelved, scopes_covering
from historian.model.times import DAY_MS

_Key = tuple[str, str]


@dataclass
class Followed:
    """One alarm, and what the reader knows about it."""

    alarm: Occurrence
    since_ms: int
    """The time from which `after` counts."""
    untold: Reason | None = None
    """Set while the reader still has to be told that the alarm is active."""
    told_ms: int | None = None
    """When the reader was last told that it is active. None if they have not been told."""
    is_changed: bool = False
    """True while the reader still has to be told that it was acknowledged or cleared."""


class Rules:
    def __init__(
        self,
        options: NotifyingOptions,
        zone: tzinfo,
        followed: Iterable[Followed] = (),
        shelves: Iterable[Scope] = (),
        now_ms: int = 0,
    ) -> None:
        self._options = options
        self.zone = zone
        self.followed = {each.alarm.key: each for each in followed}
        self.shelves = set(shelves)
        self.now_ms = now_ms
        """The time up to which the rules were applied. In a backlog it is behind the clock."""
        self.withheld: Container[_Key] = ()
        """The alarms whose raising is not told at present."""

    def read(self, event: Event, clock_ms: int) -> Iterator[Notice | Event]:
        """Take the next event. Yield what had become due before it, and what it makes due."""
        # An event can have a time in the past, and the clock can have been set back.
        if (time_ms := min(event.time_ms, clock_ms)) > self.now_ms:
            yield from self.advance(time_ms)
        if event.kind == "alarm":
            yield from self._release([self._follow(event)])
            return
        if event.kind == "shelf":
            self._follow_shelf(event)
        if self._passes(event):
            yield event
        if event.kind == "shelf":
            yield from self._release(self.followed.values())

    def advance(self, now_ms: int) -> Iterator[Notice]:
        """Yield what has become due by this time, except for reminders."""
        if now_ms < self.now_ms:
            for each in self.followed.values():
                each.since_ms = min(each.since_ms, now_ms)
                each.told_ms = each.told_ms and min(each.told_ms, now_ms)
        self.now_ms = now_ms
        yield from self._release(self.followed.values())

    def reminders(self) -> list[Notice]:
        """Return the unacknowledged alarms that `repeat`, or the start of `hours`, sends again."""
        options = self._options
        if not (options.repeat or options.hours) or not self._is_open():
            return []
        told = [
            (each, each.told_ms)
            for each in self.followed.values()
            if each.told_ms is not None
            and each.alarm.newest is each.alarm.raised
            and not each.untold
            and self._may_tell(each)
        ]
        opened_ms = self._opened_ms()
        latest_ms = self.now_ms - options.repeat * 1000 if options.repeat else -1
        if any(told_ms <= latest_ms for _, told_ms in told):
            latest_ms += options.gather * 1000  # Those that are nearly due join the message.
        notices = []
        for each, told_ms in told:
            if told_ms < opened_ms or told_ms <= latest_ms:
                each.told_ms = self.now_ms
                notices.append(
                    Notice(each.alarm, "hours" if told_ms < opened_ms else "reminder", 0)
                )
        return notices

    def note_delivery(self, keys: Iterable[_Key]) -> None:
        """Let `repeat` count from now, so that no reminder directly follows a delayed message."""
        for key in keys:
            if (each := self.followed.get(key)) and each.told_ms is not None:
                each.told_ms = self.now_ms

    def is_active(self, key: _Key) -> bool:
        return key in self.followed and not self.followed[key].alarm.cleared

    def active(self) -> list[Occurrence]:
        """Return all active alarms of the output's devices."""
        alarms = (each.alarm for each in self.followed.values() if not each.alarm.cleared)
        return [alarm for alarm in alarms if self._options.concerns(alarm.raised)]

    def known_active(self) -> list[Occurrence]:
        """Return the active alarms that the reader was told about, except for shelved ones."""
        told = (each for each in self.followed.values() if each.told_ms is not None)
        return [each.alarm for each in told if not each.alarm.cleared and self._may_tell(each)]

    def _follow(self, event: Event) -> Followed:
        key = event.device, event.subject
        each = self.followed.get(key)
        if event.new == "active":
            told_ms = each.told_ms if each and each.alarm.cleared else None
            each = self.followed[key] = Followed(Occurrence(event), self.now_ms, "raised", told_ms)
            return each
        if each is None:  # It was raised before this output began.
            each = self.followed[key] = first_seen(self._options, Occurrence(event), self.now_ms)
        if event.new == "clear":
            each.alarm, each.untold = replace(each.alarm, cleared=event), None
        else:
            each.alarm = replace(each.alarm, acknowledged=event)
            each.untold = None if self._options.after else each.untold
        each.is_changed = True
        return each

    def _follow_shelf(self, event: Event) -> None:
        scope = Scope.of(event)
        if event.new == SHELVED:
            self.shelves.add(scope)
            return
        self.shelves.discard(scope)
        for key, each in self.followed.items() if self._options.skip_shelved else ():
            is_settled = each.alarm.cleared or (self._options.after and each.alarm.acknowledged)
            if scope in scopes_covering(*key) and not is_settled:
                each.untold, each.since_ms = "unshelved", self.now_ms

    def _release(self, followed: Iterable[Followed]) -> Iterator[Notice]:
        """Yield what may be told now about these alarms, and forget those that have ended."""
        waiting = [each for each in followed if each.untold or each.is_changed]
        is_open = bool(waiting) and self._is_open()
        for each in waiting:
            if not each.untold and (
                each.told_ms is None or not self._options.wants(each.alarm.raised)
            ):
                each.is_changed = False
            elif not is_open:
                each.untold = each.untold and "hours"
            elif self._may_tell(each):
                yield from self._tell(each)
            if each.alarm.cleared and not each.is_changed:
                del self.followed[each.alarm.key]

    def _tell(self, each: Followed) -> Iterator[Notice]:
        if each.untold:
            after_ms = self._options.after * 1000
            if self.now_ms < each.since_ms + after_ms or each.alarm.key in self.withheld:
                return
            yield Notice(each.alarm, "unacknowledged" if after_ms else each.untold)
            each.untold, each.told_ms = None, self.now_ms
        if each.is_changed:
            yield Notice(each.alarm, "changed", 0)
            each.is_changed = False

    def _may_tell(self, each: Followed) -> bool:
        return self._options.wants(each.alarm.raised) and not self._is_silenced(*each.alarm.key)

    def _passes(self, event: Event) -> bool:
        """Return whether to send an event that is not about an alarm. It is never sent later."""
        options = self._options
        if event.kind == "shelf":
            is_silenced = options.skip_shelved and options.kinds is None
        elif event.kind == "link":
            # The alarm `offline` says the same, but not for every poll that fails.
            is_unasked = options.kinds is None and not options.sends_each_event
            is_silenced = is_unasked or self._is_silenced(event.device, OFFLINE)
        else:
            is_silenced = self._is_silenced(event.device, "")
        return options.wants(event) and not is_silenced and not options.after and self._is_open()

    def _is_silenced(self, device: str, alarm: str) -> bool:
        return self._options.skip_shelved and is_shelved(device, alarm, self.shelves)

    def _is_open(self) -> bool:
        return self._options.hours is None or any(self._open_ranges(self.now_ms))

    def _opened_ms(self) -> int:
        """Return when the present `hours` began, or 0 if the output is open all day."""
        opened_ms = earliest_ms = end_ms = self.now_ms - 2 * DAY_MS
        for low_ms, high_ms in self._open_ranges(earliest_ms):
            opened_ms, end_ms = opened_ms if low_ms == end_ms else low_ms, high_ms
        return 0 if opened_ms == earliest_ms else opened_ms

    def _open_ranges(self, start_ms: int) -> Iterator[tuple[int, int]]:
        if hours := self._options.hours:
            yield from hours._replace(zone=self.zone).ranges(start_ms, self.now_ms + 1)


def first_seen(options: NotifyingOptions, alarm: Occurrence, now_ms: int) -> Followed:
    """Begin to follow an alarm that is older than the output. It is not sent as a new alarm."""
    if options.after:
        return Followed(alarm, now_ms, None if alarm.acknowledged else "raised")
    return Followed(alarm, now_ms, told_ms=now_ms)
