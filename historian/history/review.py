"""The steps of counters that are in doubt, for a person to look at."""

from historian.model.spans import Span
from historian.store import Reader


def doubtful_steps(reader: Reader, device: str | None = None) -> list[Span]:
    """Of one device or of all, in time order. Those that a person has decided are included."""
    counters = [name for name in reader.counters() if device in (None, name[0])]
    steps = [span for name in counters for span in reader.doubtful_spans(*name)]
    return sorted(steps, key=lambda span: (span.end_ms, span.step_id))


def state(step: Span) -> str:
    return "excluded" if step.kind == "excluded" else "booked"
