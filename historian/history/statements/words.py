"""Writes amounts, durations and notes as they appear in the sentences of a statement."""

import re
from collections.abc import Sequence
from datetime import date

from historian.model.events import Event
from historian.model.quantities import format_count
from historian.model.text import one_line

_NAMES_SHOWN = 3
_TIME_AND_NOTE = re.compile(
    r" at (\d{4}-\d\d-\d\dT[\d:.]+[-+]\d\d:\d\d)(?::\d\d)?(?: from .*? to .*?)?(?:: (.*)|\.)$", re.S
)


def amount(value: float, unit: str, sign: str = "") -> str:
    """Return a number with its unit. With `sign="+"`, a positive number has its sign too."""
    return f"{round(value, 6) + 0.0:{sign}.15g} {unit}".strip()


def duration(length_ms: int) -> str:
    """Return a length of time in its two largest units, such as "17 h 54 min"."""
    if length_ms < 90_000:
        return f"{max(round(length_ms / 1000), 1)} s"
    hours, minutes = divmod(round(length_ms / 60_000), 60)
    if hours < 48:
        return " ".join([f"{hours} h"] * bool(hours) + [f"{minutes} min"] * bool(minutes))
    days, hours = divmod(round(length_ms / 3_600_000), 24)
    return format_count(days, "day") + f" {hours} h" * bool(hours)


def month_name(month: str) -> str:
    """Return "March 2026" for `2026-03`."""
    return f"{date.fromisoformat(f'{month}-01'):%B %Y}"


def some_of(names: Sequence[str]) -> str:
    """Return the first names of a list, and the number of the others."""
    if len(names) <= _NAMES_SHOWN + 1:
        return "; ".join(names)
    return f"{'; '.join(names[:_NAMES_SHOWN])} and {len(names) - _NAMES_SHOWN} more"


def time_and_note(event: Event) -> tuple[str, str]:
    """Return the ISO time and the note in the message of an adjustment, a review or an entry."""
    found = _TIME_AND_NOTE.search(event.message)
    return (found[1], found[2] or "") if found else ("", "")


def noted(note: str) -> str:
    """Return a sentence that quotes a person's note, with a space before it, or nothing."""
    text = one_line(note)
    return f" Note: {text}{'' if text[-1] in '.!?' else '.'}" if text else ""
