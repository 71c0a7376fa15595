"""Describes a shelf, which silences one alarm, a device or the whole site until a set time.

A shelf does not change an alarm or its events. Its start and its end are events of the kind
`shelf`, so an output that reads the events in order knows what was shelved at each moment.
"""

from collections.abc import Container, Mapping
from datetime import tzinfo
from typing import Any, NamedTuple

from historian.model.events import Event
from historian.model.states import SHELF, States
from historian.model.times import to_datetime

SHELVED, UNSHELVED = "shelved", "unshelved"
"""The values of `new` in the events of a shelf."""
ALL_ALARMS = "*"
MAX_DAYS = 31
_CLOCK_TOLERANCE_MS = 60_000
_SAVED_KEYS = ("since_ms", "until_ms", "actor", "note")


class Scope(NamedTuple):
    """What a shelf silences. These are the `device` and the `subject` of its events."""

    device: str
    """Empty for the collector's own alarms."""
    subject: str
    """The name of one alarm, or `ALL_ALARMS`."""

    @classmethod
    def of(cls, event: Event) -> "Scope":
        return cls(event.device, event.subject)

    @property
    def text(self) -> str:
        """The scope as a part of a sentence."""
        if self == WHOLE_SITE:
            return "the whole site"
        if self.subject == ALL_ALARMS:
            return self.device or "the collector's own alarms"
        return f"{self.subject} of {self.device or 'the collector'}"

    def contains(self, other: "Scope") -> bool:
        """Return whether this scope silences everything that `other` silences."""
        return self == WHOLE_SITE or (other != WHOLE_SITE and self in scopes_covering(*other))


WHOLE_SITE = Scope("", "site")
"""The collector has no alarm of this name."""


def scopes_covering(device: str, alarm: str) -> tuple[Scope, ...]:
    """Return each scope that silences an alarm, the narrowest first."""
    return Scope(device, alarm), Scope(device, ALL_ALARMS), WHOLE_SITE


def is_shelved(device: str, alarm: str, shelves: Container[Scope]) -> bool:
    return any(scope in shelves for scope in scopes_covering(device, alarm))


class Shelf(NamedTuple):
    scope: Scope
    since_ms: int
    until_ms: int
    actor: str
    note: str

    def is_in_effect(self, now_ms: int) -> bool:
        """Return False also before the start, because such a clock cannot tell when to end."""
        return self.since_ms - _CLOCK_TOLERANCE_MS <= now_ms < self.until_ms

    def end_text(self, zone: tzinfo) -> str:
        return f"{to_datetime(self.until_ms, zone):%Y-%m-%d %H:%M %Z}"

    def sentence(self, zone: tzinfo) -> str:
        return f"{self.actor} shelved {self.scope.text} until {self.end_text(zone)}: {self.note}"

    def to_json(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _SAVED_KEYS}


def longest_shelf(device: str, alarm: str, shelves: Mapping[Scope, Shelf]) -> Shelf | None:
    """Return the shelf that ends last, of those that silence an alarm."""
    found = (shelves[scope] for scope in scopes_covering(device, alarm) if scope in shelves)
    return max(found, key=lambda shelf: shelf.until_ms, default=None)


def saved_shelves(states: States) -> list[Shelf]:
    """Return the saved shelves. While the collector is stopped, some may not be in effect."""
    return [
        Shelf(Scope(*names), *(saved[name] for name in _SAVED_KEYS))
        for names, saved in SHELF.entries(states).items()
    ]
