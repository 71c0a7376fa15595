"""The limits that a point can have, and the names of their alarms, which are stored and public."""

from collections.abc import Container

SIGNS = {"low_low": -1, "low": -1, "high": 1, "high_high": 1}
"""The key of each limit, from the lowest to the highest. A value is beyond it in this direction."""
OUTER_LIMITS = ("low_low", "high_high")


def limit_alarm_name(point: str, key: str, taken: Container[str] = ()) -> str:
    """Return the alarm's name for the key of a limit or for "due", avoiding the `taken` names."""
    name = f"{point}_{key}"
    while name in taken:
        name += "_limit"
    return name


def limit_words(key: str) -> str:
    """Return what a limit is called in a sentence, such as "high-high limit"."""
    return f"{key.replace('_', '-')} limit"
