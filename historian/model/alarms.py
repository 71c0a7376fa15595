"""An alarm that stands, and its form among the store's states."""

from typing import Any, NamedTuple

from historian.model.events import Severity
from historian.model.states import ALARM, States

COLLECTOR = "collector"
"""What people type and read for the empty device of the collector's own alarms."""
_SAVED_KEYS = (
    "device", "name", "severity", "message", "since_ms", "acknowledged_ms", "actor", "note"
)  # fmt: skip


class ActiveAlarm(NamedTuple):
    device: str
    """Empty for the collector's own."""
    name: str
    severity: Severity
    message: str
    since_ms: int
    acknowledged_ms: int | None = None
    actor: str = ""
    """Who acknowledged it."""
    note: str = ""

    @property
    def state(self) -> str:
        return "active" if self.acknowledged_ms is None else "acknowledged"

    @property
    def level(self) -> float:
        """Its severity as a number, by which a dashboard can compare alarms."""
        return {"info": 0.0, "warning": 1.0, "critical": 2.0}[self.severity]

    def to_json(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _SAVED_KEYS}


def saved_alarms(states: States) -> list[ActiveAlarm]:
    return [
        ActiveAlarm(**{name: saved[name] for name in _SAVED_KEYS})
        for saved in ALARM.entries(states).values()
    ]
