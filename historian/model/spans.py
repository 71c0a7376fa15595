"""The ledger's records: what a counter counted over a stretch of time, and changes to that.

Quantities are added and shared out as decimals, so that parts add up to their whole exactly.
"""

from decimal import Decimal
from typing import Literal, NamedTuple

SpanKind = Literal["measured", "estimated", "adjustment", "excluded"]

QUARTER_MS = 900_000
_SHARE_DECIMALS = 6


def decimal(number: float) -> Decimal:
    """The number as it is printed: 0.1 is one tenth."""
    return Decimal(repr(number))


def exact_sum(*numbers: float) -> float:
    """The sum without the noise of binary fractions: 0.1 and 0.2 make 0.3."""
    return float(sum(map(decimal, numbers)))


def counted_kind(duration_ms: int, hold_seconds: float) -> SpanKind:
    """Consumption between two readings is estimated if polls are missing between them."""
    return "measured" if duration_ms <= hold_seconds * 1000 else "estimated"


class Span(NamedTuple):
    """A quantity, spread evenly over at least a millisecond. Spans may overlap, and then add up.

    The quantity of an excluded span is not billed.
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
    """The meter's readings at the two ends. An adjustment has none."""
    resolution: float = 0.0
    """Shares are multiples of this. It is 0 in spans of format 1, which have six decimals."""
    reason: str = ""
    """Why the step is in doubt. `review` lists the spans that have a reason."""
    step_id: int = 0
    """The id that `review` shows. The store gives it, and it stays when the span is replaced."""
    reviewed_by: str = ""
    number: int = 0
    """Its place among the spans that the pipeline may still withdraw or move; else 0."""
    id: int = 0
    """Given by the store, rising. To write a span that has one takes it out of the ledger."""

    def until(self, time_ms: int) -> Decimal:
        """The part of the quantity that lies before `time_ms`."""
        if time_ms >= self.end_ms:
            return decimal(self.quantity)
        share = max(time_ms - self.start_ms, 0) / (self.end_ms - self.start_ms)
        if not self.resolution:
            return decimal(round(self.quantity * share, _SHARE_DECIMALS))
        whole = round(self.quantity * share / self.resolution) * decimal(self.resolution)
        return min(whole, decimal(self.quantity), key=abs)

    def reading(self, time_ms: int) -> float:
        """What the meter showed at `time_ms`, on either side of a wrap."""
        if time_ms >= self.end_ms:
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
