"""The records of the ledger: what a counter counted in a period of time, and changes to that.

Quantities are added and divided as decimals, so that the parts add up exactly to the whole.
"""

from decimal import Decimal
from typing import Literal, NamedTuple

SpanKind = Literal["measured", "estimated", "adjustment", "excluded"]

QUARTER_MS = 900_000
NO_READING = -1e308
"""The opening and the closing of an imported quantity. It is finite, so that JSON can hold it."""
_SHARE_DECIMALS = 6


def decimal(number: float) -> Decimal:
    """Return the decimal that a float is printed as, so that 0.1 is exactly one tenth."""
    return Decimal(repr(number))


def exact_sum(*numbers: float) -> float:
    """Return the sum without binary rounding errors, so that 0.1 plus 0.2 is 0.3."""
    return float(sum(map(decimal, numbers)))


def counted_kind(duration_ms: int, hold_seconds: float) -> SpanKind:
    """Return "measured" for two consecutive readings, or "estimated" if polls are missing."""
    return "measured" if duration_ms <= hold_seconds * 1000 else "estimated"


class Span(NamedTuple):
    """A quantity that is spread evenly over a time of at least one millisecond.

    Spans may overlap, and their quantities are then added. The quantity of an excluded span is not
    billed.
    """

    device: str
    point: str
    unit: str
    kind: SpanKind
    start_ms: int
    end_ms: int
    quantity: float
    opening: float = 0.0
    closing: float = 0.0
    """`opening` and `closing` are the meter's readings at the two ends. An adjustment has none."""
    resolution: float = 0.0
    """A part of the quantity is rounded to a multiple of this.

    It is 0 in spans from store format 1, whose parts are rounded to six decimals.
    """
    reason: str = ""
    """Why the step is doubtful. `review` lists the spans that have a reason."""
    step_id: int = 0
    """The id that `review` shows. The store assigns it, and it stays when the span is replaced."""
    reviewed_by: str = ""
    number: int = 0
    """The sequence number of a span that the pipeline may still withdraw or move, or else 0."""
    term: str = ""
    """In a derived counter: which member of how many the span comes from, such as `2/3`.

    If that member is derived too, its own term follows after a space.
    """
    before_ms: int = 0
    after_ms: int = 0
    """If the span is a part of a member's span: how far that one extends before and after it."""
    month: str = ""
    """If this adjustment is a correction of a closed month: that month, such as `2026-03`."""
    id: int = 0
    """The store assigns the ids in increasing order.

    Writing a span that already has an id removes that span from the ledger.
    """

    @property
    def has_readings(self) -> bool:
        """False for use per interval that was imported without the meter's readings."""
        return self.opening != NO_READING

    def until(self, time_ms: int) -> Decimal:
        """Return the part of the quantity that was counted before `time_ms`."""
        if time_ms >= self.end_ms:
            return decimal(self.quantity)
        return self.part(max(time_ms - self.start_ms, 0) / (self.end_ms - self.start_ms))

    def part(self, share: float) -> Decimal:
        """Return a share of the quantity, rounded to the resolution. A share of 1 is all of it."""
        if share >= 1:
            return decimal(self.quantity)
        if not self.resolution:
            return decimal(round(self.quantity * share, _SHARE_DECIMALS))
        whole = round(self.quantity * share / self.resolution) * decimal(self.resolution)
        return min(whole, decimal(self.quantity), key=abs)

    def reading(self, time_ms: int) -> float:
        """Return the meter's reading at `time_ms`, also if the counter wrapped during the span."""
        if time_ms >= self.end_ms or not self.has_readings:
            return self.closing
        if time_ms <= self.start_ms:
            return self.opening
        before = self.until(time_ms)
        counted_back = decimal(self.closing) - decimal(self.quantity) + before
        return float(counted_back if counted_back >= 0 else decimal(self.opening) + before)

    def shifted(self, shift_ms: int) -> "Span":
        return self._replace(start_ms=self.start_ms + shift_ms, end_ms=self.end_ms + shift_ms)


class Withdrawal(NamedTuple):
    """Removes the spans with these numbers, because later readings showed them to be wrong."""

    device: str
    point: str
    first: int
    last: int


class Shift(NamedTuple):
    """Moves the spans with these numbers in time, because the host's clock was corrected."""

    device: str
    point: str
    first: int
    last: int
    shift_ms: int
    since_ms: int | None
    """If the first span is an outage, the time at which it began. Only its end moves."""
    hold_seconds: float

    def apply(self, span: Span) -> Span:
        span = span.shifted(self.shift_ms)
        if span.number != self.first or self.since_ms is None:
            return span
        span = span._replace(start_ms=min(self.since_ms, span.end_ms - 1))
        if span.kind == "excluded":
            return span
        return span._replace(kind=counted_kind(span.end_ms - span.start_ms, self.hold_seconds))


LedgerEntry = Span | Withdrawal | Shift
