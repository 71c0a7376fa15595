"""What the store knows about an instrument's settings and tables, from their last reads."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from historian.model.events import Event
from historian.model.names import is_password_name


class AuditedSetting(NamedTuple):
    name: str
    value: str
    unit: str
    description: str
    read_ms: int | None
    """None if the setting was last read by a release that did not save this time."""


class SweptTable(NamedTuple):
    name: str
    rows: Sequence[Mapping[str, float]]
    """The cells of each row, by their column. The first row has the index 0."""
    swept_ms: int | None


class Audited(NamedTuple):
    settings: Sequence[AuditedSetting]
    withheld: frozenset[str]
    """The names of the settings that are left out, because they are passwords."""
    tables: Sequence[SweptTable]


def without_password(event: Event) -> Event:
    """Return an event without its values, if it is about a setting that is a password."""
    # The collector's own `setting` events are about the unit or the formula of a point.
    is_change = event.kind == "setting" and event.actor != "collector"
    if not (is_change or event.kind == "write") or not is_password_name(event.subject):
        return event
    written = "was set" if event.severity == "info" else "may not have been set"
    message = f"{event.subject} {'changed' if is_change else written}. Passwords are not shown."
    return replace(event, message=message, old="", new="")
