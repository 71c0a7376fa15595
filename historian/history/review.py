"""Lists the doubtful steps of counters, so that a person can review them."""

from historian.model.spans import Span
from historian.store import Reader

STEP_KEYS = (
    "id", "time", "device", "point", "before", "after", "quantity", "state", "reason", "unit",
    "reviewed_by",
)  # fmt: skip


def doubtful_steps(reader: Reader, device: str | None = None) -> list[Span]:
    """Return the steps of one device or of all devices in time order, including reviewed steps."""
    counters = [name for name in reader.counters() if device in (None, name[0])]
    steps = [span for name in counters for span in reader.doubtful_spans(*name)]
    return sorted(steps, key=lambda span: (span.end_ms, span.step_id))


def state(step: Span) -> str:
    return "excluded" if step.kind == "excluded" else "booked"


def step_cells(step: Span) -> tuple[object, ...]:
    """Return a step's cells in the order of `STEP_KEYS`."""
    return (
        *(step.step_id, step.end_ms, step.device, step.point, step.opening, step.closing),
        *(step.quantity, state(step), step.reason, step.unit, step.reviewed_by),
    )
