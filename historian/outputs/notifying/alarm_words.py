"""Describes an alarm, or the alarms `offline` of many devices of one bus as one fault."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence

from historian.config.advice import fault_and_advice, line_advice
from historian.model.alarms import COLLECTOR
from historian.model.events import SEVERITIES, Event
from historian.model.messages import OFFLINE
from historian.model.notices import Notice, Occurrence
from historian.model.offline import split_down_sentence
from historian.outputs.notifying.phrases import MAX_LISTED, Phrases, first_sentence, lasted

_CLEARED = re.compile(r"Cleared after \S+ It was: (.*)", re.DOTALL)
_WITHDRAWN = re.compile(r"\S+ was cleared(, because| to be raised again)")
_STAYS_ACKNOWLEDGED = re.compile(r"\S+ stays acknowledged by (.*)\.")
_STILL_ACTIVE = "STILL ACTIVE"
_TAGS = {"raised": "ALARM", "unacknowledged": "ESCALATION", "reminder": "REMINDER"}
_REASONS = {
    "unacknowledged": "You get this because nobody has acknowledged it.",
    "reminder": "Nobody has acknowledged it yet.",
    "hours": "You get this now because your hours have begun.",
    "unshelved": "You get this now because it is no longer shelved.",
}


class Fault:
    """One part of a message about alarms. With a `bus`, all its notices are for `offline`."""

    def __init__(
        self,
        phrases: Phrases,
        notices: Sequence[Notice],
        bus: str = "",
        devices: Collection[str] = (),
    ) -> None:
        """`devices` are all devices of the bus that are in this state, also those told earlier."""
        self._phrases, self._bus, self._devices = phrases, bus, devices
        self.notices = sorted(notices, key=_urgency)
        self.notice = self.notices[0]
        self.alarm = alarm = self.notice.alarm
        self.urgency = _urgency(self.notice)
        times = (_message_and_start(each.alarm)[1] for each in notices)
        self._since_ms = min((each for each in times if each is not None), default=None)
        message = _message_and_start(alarm)[0]
        self._text, self._advice = fault_and_advice(phrases.config, *alarm.key, message)
        if bus:
            is_whole = phrases.is_whole_bus(bus, devices)
            self._advice = line_advice(phrases.config.buses[bus], is_whole)

    @property
    def tag(self) -> str:
        """The first words of a subject. Only a new alarm that is active begins with ALARM."""
        tag, severity = _tag(self.notice), self.alarm.raised.severity
        is_plain = severity == "warning" or self.alarm.cleared
        return tag if is_plain else f"{tag} ({severity})"

    def place(self, *, short: bool = False) -> str:
        device = self.alarm.raised.device
        return f"bus {self._bus}" if self._bus else self._phrases.device(device, short=short)

    @property
    def summary(self) -> str:
        """What is or was wrong, in a few words."""
        cleared, phrases = self.alarm.cleared, self._phrases
        if self._bus:
            text = (
                f"{phrases.share(self._bus, self._devices)} {'were' if cleared else 'are'} offline"
            )
            is_dead = phrases.is_whole_bus(self._bus, self._devices) and not cleared
            return f"the line is dead, {text}" if is_dead else text
        if self.alarm.raised.subject == OFFLINE:
            return f"the device {'was' if cleared else 'is'} offline"
        return f"{'it was: ' if cleared else ''}{first_sentence(self._text)}"

    def line(self) -> str:
        """Return the whole fault as one line of a list."""
        alarm, phrases = self.alarm, self._phrases
        facts = [f"since {phrases.time(self._since_ms)}"] if self._since_ms is not None else []
        if alarm.cleared:
            facts.append(f"until {phrases.time(alarm.cleared.time_ms)}")
        elif alarm.acknowledged:
            facts.append(f"acknowledged by {_acknowledger(alarm.acknowledged)}")
        if self._times_raised > 1:
            facts.append(f"raised {self._times_raised:,} times")
        details = ", ".join([alarm.raised.severity, *facts])
        return f"{self.place()}, {alarm.raised.subject}: {self.summary} ({details})"

    def paragraph(self) -> list[str]:
        return [*self._what(), *self._when(), *(() if self.alarm.cleared else self._actions())]

    @property
    def _times_raised(self) -> int:
        return max(each.times_raised for each in self.notices)

    def _what(self) -> Iterator[str]:
        was = "It was: " if self.alarm.cleared else ""
        yield f"{self.tag}: {self.place()}, {self.alarm.raised.subject}"
        if not self._bus:
            yield was + self._text
            return
        yield f"{self.summary.capitalize()}."
        names = [each for each in self._phrases.config.devices if each in self._devices]
        more = f", and {len(names) - MAX_LISTED:,} more" if names[MAX_LISTED:] else ""
        shown = (self._phrases.device(name, short=True) for name in names[:MAX_LISTED])
        yield f"Devices: {', '.join(shown)}{more}"
        if cause := self._text.partition("Cause: ")[2]:
            yield f"Cause at {self.alarm.raised.device}: {cause}"

    def _when(self) -> Iterator[str]:
        alarm, phrases, since_ms = self.alarm, self._phrases, self._since_ms
        if since_ms is not None:
            began = f"Began: {phrases.time(since_ms)}"
            yield began if alarm.cleared else f"Since: {phrases.time_and_age(since_ms)}"
        if self._times_raised > 1:
            yield f"It was raised {self._times_raised:,} times. These facts are for the last time."
        if event := alarm.acknowledged:
            note = event.message.partition(f" acknowledged by {event.actor}: ")[2]
            when = phrases.time(event.time_ms)
            yield f"Acknowledged by {_acknowledger(event)} at {when}{': ' if note else ''}{note}"
        if event := alarm.cleared:
            after = "" if since_ms is None else f", after {lasted(since_ms, event.time_ms)}"
            yield f"Cleared: {phrases.time(event.time_ms)}{after}"
            if not _CLEARED.fullmatch(event.message):
                yield event.message
            return
        if alarm.acknowledged:
            yield "The alarm is still active."
        if self.notice.reason in ("hours", "unshelved") or not alarm.acknowledged:
            yield from filter(None, [_REASONS.get(self.notice.reason)])

    def _actions(self) -> Iterator[str]:
        device, name = self.alarm.key
        if self._advice:
            yield f"What to try: {self._advice}"
        if not self.alarm.acknowledged:
            yield f"To acknowledge: historian ack {device or COLLECTOR} {name}"
        yield f'To silence: historian shelve {device or COLLECTOR} {name} --for 2h --note "REASON"'
        if len(self.notices) > 1:
            yield "Do the same for each of the other devices."


def faults(
    phrases: Phrases, notices: Iterable[Notice], also_active: Iterable[Occurrence] = ()
) -> list[Fault]:
    """Return the faults, the most urgent first. `also_active` can show that a line is dead."""
    groups: dict[tuple[str, str], list[Notice]] = defaultdict(list)
    for notice in notices:
        device, name = notice.alarm.key
        groups[phrases.bus_of(device) if name == OFFLINE else "", _tag(notice)].append(notice)
    known = {each.raised.device for each in also_active if each.raised.subject == OFFLINE}
    found = []
    for (bus, tag), group in groups.items():
        devices = {each.alarm.raised.device for each in group}
        if tag == _TAGS["raised"] and phrases.is_whole_bus(bus, devices | known):
            devices |= {each for each in known if phrases.bus_of(each) == bus}
        if phrases.is_group(bus, devices):
            found.append(Fault(phrases, group, bus, devices))
        else:
            found += (Fault(phrases, [each]) for each in group)
    return sorted(found, key=lambda each: each.urgency)


def _tag(notice: Notice) -> str:
    is_new = notice.reason == "raised"
    if notice.alarm.cleared:
        if _WITHDRAWN.match(notice.alarm.cleared.message):
            return "WITHDRAWN"
        return "RAISED AND CLEARED" if is_new else "CLEARED"
    if notice.alarm.acknowledged and notice.reason not in ("hours", "unshelved"):
        return "RAISED AND ACKNOWLEDGED" if is_new else "ACKNOWLEDGED"
    return _TAGS.get(notice.reason, _STILL_ACTIVE)


def _urgency(notice: Notice) -> tuple[bool, bool, int, bool, int]:
    """Return a key that sorts first what nobody has acknowledged, and last what is cleared."""
    alarm = notice.alarm
    level = SEVERITIES.index(alarm.raised.severity)
    is_known = not notice.times_raised
    return bool(alarm.cleared), bool(alarm.acknowledged), -level, is_known, alarm.raised.time_ms


def _acknowledger(event: Event) -> str:
    """After a change of severity, the collector records a person's acknowledgement again."""
    found = _STAYS_ACKNOWLEDGED.fullmatch(event.message)
    return found[1] if found else event.actor


def _message_and_start(alarm: Occurrence) -> tuple[str, int | None]:
    """Return the alarm's own message, and the time since which it counts, if that is known."""
    if alarm.raised.new == "active":
        message, down_ms = split_down_sentence(alarm.raised.message)
        return message, alarm.raised.time_ms if down_ms is None else down_ms
    # The output has not seen how the alarm was raised.
    if alarm.cleared and (found := _CLEARED.fullmatch(alarm.cleared.message)):
        return split_down_sentence(found[1])
    return f"The alarm {alarm.raised.subject} was raised earlier.", None
