"""Builds the events that tell users what was decided about a counter.

A recalculation reads the reason for a change of identity from the stored event. The function that
writes that message and the function that reads it are therefore both here.
"""

import re
from collections.abc import Mapping

from historian.model.events import Event
from historian.model.quantities import format_amount, format_duration
from historian.model.spans import Span

_CAUSES = {
    "fell": "The total was reset, the meter was replaced, or a reading is wrong. "
    "This step is not billed.",
    "huge_step": "This step is much larger than all its other steps, so it is not billed.",
    "above_max_rate": "This is more than max_rate allows, so it is not billed.",
    "possible_reset": "This is billed, but the meter may have been reset or replaced.",
    "came_back": "The previous reading was false. `historian recalculate` corrects the total.",
    "unit_changed": "Its unit changed, so this step is not billed.",
}
_REVIEW = "You can change this decision with `historian review`."


def describe_step(span: Span) -> str:
    """Return sentences that say why a step is doubtful, and whether it is billed."""
    return f"{span.point} went {_from_to(span)}. {_CAUSES[span.reason]}"


def step_event(span: Span) -> Event:
    """Return the event for a doubtful step."""
    message = f"{describe_step(span)} {_REVIEW}"
    old, new = format_amount(span.opening), format_amount(span.closing)
    return Event(span.end_ms, span.device, "counter", span.point, "warning", message, old, new)


def explained_event(span: Span, time_ms: int, *, was_false: bool) -> Event:
    """Return the event for a doubtful step that later readings have explained."""
    verdict = "a false reading, and the total is corrected" if was_false else "consumption"
    message = f"Later readings show that the step of {span.point} {_from_to(span)} was {verdict}."
    old, new = format_amount(span.opening), format_amount(span.closing)
    return Event(time_ms, span.device, "counter", span.point, "info", message, old, new)


def shift_event(device: str, point: str, shift_ms: int, time_ms: int) -> Event:
    moved = (
        f"{format_duration(round(abs(shift_ms) / 1000))} {'later' if shift_ms > 0 else 'earlier'}"
    )
    message = (
        f"The host's clock was corrected. The consumption that {point} counted before the "
        f"correction was moved {moved}."
    )
    return Event(time_ms, device, "counter", point, "info", message)


def changed_part(old: Mapping[str, str], new: Mapping[str, str]) -> str | None:
    """Return the first part of a counter's identity that differs, ignoring unknown parts."""
    return next((part for part in new if old.get(part, new[part]) != new[part]), None)


def reason_for(part: str) -> str:
    """Return the reason code for a change of this part of a counter's identity."""
    return f"{part.replace(' ', '_')}_changed"


_CHANGE = re.compile(r"The ([a-z ]+) changed from ")


def change_event(
    device: str, point: str, time_ms: int, part: str, old: str, new: str, last: str
) -> Event:
    """Return the event for a change of a counter's identity.

    Do not change its severity or the words "The PART changed from ". `change_reason` reads them
    from the events that any release has stored. PART must have only lower-case letters and spaces.
    """
    message = (
        f"The {part} changed from {old or 'none'} to {new or 'none'}. {point} continues from "
        f"its new reading. The previous reading was {last}, and the step from it is not billed."
    )
    return Event(time_ms, device, "counter", point, "warning", message, old, new)


def change_reason(event: Event) -> str | None:
    """Return the reason code for a stored `change_event`, or None for any other event."""
    found = _CHANGE.match(event.message) if event.severity == "warning" else None
    return reason_for(found[1]) if found else None


def _from_to(span: Span) -> str:
    return (
        f"from {format_amount(span.opening, span.unit)} to {format_amount(span.closing, span.unit)}"
    )
