"""The alarms that stand, as the store has them."""

from historian.model.alarms import PREFIX, StandingAlarm, saved_alarms
from historian.store import Reader

_URGENCY = ("critical", "warning", "info")


def standing(reader: Reader) -> list[StandingAlarm]:
    """Unacknowledged ones first; then the most severe, then the oldest."""
    return sorted(
        saved_alarms(reader.states(PREFIX)),
        key=lambda each: (each.state != "active", _URGENCY.index(each.severity), each.since_ms),
    )
