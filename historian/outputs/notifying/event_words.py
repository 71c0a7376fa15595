"""Describes events that are not about alarms. The `link` events of a bus are said once."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from historian.model.events import SEVERITIES, Event
from historian.outputs.notifying.phrases import Phrases


class Entry(NamedTuple):
    event: Event
    """The newest of the events that this entry stands for."""
    bus: str
    """Empty unless the entry is about several devices."""
    text: str

    @property
    def tag(self) -> str:
        severity = self.event.severity
        return "EVENT" if severity == "info" else f"EVENT ({severity})"

    def place(self, phrases: Phrases, *, short: bool = False) -> str:
        return f"bus {self.bus}" if self.bus else phrases.device(self.event.device, short=short)

    def line(self, phrases: Phrases) -> str:
        return f"{phrases.time(self.event.time_ms)}, {self.place(phrases)}: {self.text}"


def entries(phrases: Phrases, events: Sequence[Event]) -> list[Entry]:
    """Return the entries in the order of the events."""
    links: dict[tuple[str, str], list[Event]] = defaultdict(list)
    for event in events:
        if event.kind == "link":
            links[phrases.bus_of(event.device), event.subject].append(event)
    found = []
    for event in events:
        bus = phrases.bus_of(event.device)
        group = links[bus, event.subject] if event.kind == "link" else []
        devices = {each.device for each in group}
        if not phrases.is_group(bus, devices):
            found.append(Entry(event, "", event.message))
        elif event is group[-1]:
            found.append(Entry(event, bus, _line_text(phrases, bus, devices, event)))
    return found


def by_urgency(found: Sequence[Entry]) -> list[Entry]:
    """Sort by severity. An entry that a later one has made untrue comes after all others."""

    def topic(entry: Entry) -> tuple[str, ...]:
        event = entry.event
        return entry.bus or event.device, event.kind, "" if event.kind == "link" else event.subject

    newest = {topic(each): each for each in found}

    def urgency(entry: Entry) -> tuple[bool, int]:
        is_past = entry.event.kind in ("link", "quality") and newest[topic(entry)] is not entry
        return is_past, -SEVERITIES.index(entry.event.severity)

    return sorted(found, key=urgency)


def _line_text(phrases: Phrases, bus: str, devices: set[str], event: Event) -> str:
    share = phrases.share(bus, devices)
    if event.subject == "up":
        return f"{share.capitalize()} answer again."
    start = f"The line is dead, {share}" if phrases.is_whole_bus(bus, devices) else share
    return f"{start} cannot be read. At {event.device}: {event.message}"
