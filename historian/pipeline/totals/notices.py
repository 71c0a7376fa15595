"""The events that tell people what was decided about a counter."""

import re
from collections.abc import Mapping

from historian.model.events import Event
from historian.model.quantities import format_duration
from historian.model.spans import Span

_CAUSES = {
    "fell": "It was reset, or the meter was replaced. This step is not billed.",
    "huge_step": "This is far more than it has counted in any other step, so it is not billed.",
    "above_max_rate": "This is more than max_rate allows, so it is not billed.",
    "possible_reset": "This is billed, but the meter may have been reset or replaced.",
    "came_back": "It is back from a false reading. `historian recalculate` corrects the total.",
    "unit_changed": "Its unit changed, so this step is not billed.",
}
_CHANGE = re.compile(r"The ([a-z ]+) changed from ")
_REVIEW = "`historian review` lets you change that."


def step_event(span: Span) -> Event:
    """For a step that is in doubt."""
    went = f"{span.point} went {_from_to(span)}"
    message = f"{went}. {_CAUSES[span.reason]} {_REVIEW}"
    old, new = shown(span.opening), shown(span.closing)
    return Event(span.end_ms, span.device, "counter", span.point, "warning", message, old, new)


def settled_event(span: Span, time_ms: int, *, was_false: bool) -> Event:
    """For a step that was in doubt, and that later readings have explained."""
    verdict = "a false reading, and the total is corrected" if was_false else "consumption"
    message = f"Later readings show that the step of {span.point} {_from_to(span)} was {verdict}."
    old, new = shown(span.opening), shown(span.closing)
    return Event(time_ms, span.device, "counter", span.point, "info", message, old, new)


def shift_event(device: str, point: str, shift_ms: int, time_ms: int) -> Event:
    moved = (
        f"{format_duration(round(abs(shift_ms) / 1000))} {'later' if shift_ms > 0 else 'earlier'}"
    )
    message = f"The host's clock was corrected. What {point} counted before is now placed {moved}."
    return Event(time_ms, device, "counter", point, "info", message)


def changed_part(old: Mapping[str, str], new: Mapping[str, str]) -> str | None:
    """The part of a counter's identity that differs. One that is not known counts as unchanged."""
    return next((part for part in new if old.get(part, new[part]) != new[part]), None)


def change_event(
    device: str, point: str, time_ms: int, part: str, old: str, new: str, last: str
) -> Event:
    """`change_reason` reads the first words of the message, here and in stores of format 1."""
    message = (
        f"The {part} changed from {old or 'none'} to {new or 'none'}. {point} starts anew. "
        f"Its last reading before that was {last}, and the step from there is not billed."
    )
    return Event(time_ms, device, "counter", point, "warning", message, old, new)


def change_reason(event: Event) -> str | None:
    """The reason of the excluded step, if the event tells of a change of identity."""
    found = _CHANGE.match(event.message) if event.severity == "warning" else None
    return f"{found[1].replace(' ', '_')}_changed" if found else None


def shown(value: float, unit: str = "") -> str:
    return f"{value:.15g} {unit}".strip()


def _from_to(span: Span) -> str:
    return f"from {shown(span.opening, span.unit)} to {shown(span.closing, span.unit)}"
