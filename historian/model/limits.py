"""The names of the alarms for a point's high and low limits. The names are stored and public."""

import re
from collections.abc import Container

_NAME = re.compile(r"(.+)_(?:high|low)(?:_limit)?")


def limit_alarm_name(point: str, side: str, declared: Container[str] = ()) -> str:
    """Return the alarm's name for "high", "low" or "due", avoiding the `declared` names."""
    name = f"{point}_{side}"
    return f"{name}_limit" if name in declared else name


def limit_alarm_point(alarm: str) -> str | None:
    """Return the point that a limit alarm's name refers to, or None for any other name.

    An adapter that checks a limit itself names its alarm in the same way.
    """
    return found[1] if (found := _NAME.fullmatch(alarm)) else None
