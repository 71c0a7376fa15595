"""Describes a shelf, which silences one alarm, a device or the whole site until a set time.

A shelf does not change an alarm or its events. Its start and its end are events of the kind
`shelf`, so an output that reads the events in order knows what was shelved at each moment.
"""

from collections.abc import Container
from typing import NamedTuple

from historian.model.events import Event

SHELVED, UNSHELVED = "shelved", "unshelved"
"""The values of `new` in the events of a shelf."""
ALL_ALARMS = "*"


class Scope(NamedTuple):
    """What a shelf silences. These are the `device` and the `subject` of its events."""

    device: str
    """Empty for the collector's own alarms."""
    subject: str
    """The name of one alarm, or `ALL_ALARMS`."""

    @classmethod
    def of(cls, event: Event) -> "Scope":
        return cls(event.device, event.subject)


WHOLE_SITE = Scope("", "site")
"""The collector has no alarm of this name."""


def scopes_covering(device: str, alarm: str) -> tuple[Scope, ...]:
    """Return each scope that silences an alarm, the narrowest first."""
    return Scope(device, alarm), Scope(device, ALL_ALARMS), WHOLE_SITE


def is_shelved(device: str, alarm: str, shelves: Container[Scope]) -> bool:
    return any(scope in shelves for scope in scopes_covering(device, alarm))
