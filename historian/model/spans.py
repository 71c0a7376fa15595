"""The ledger's record: what a counter counted over a stretch of time.

Quantities are added and shared out as decimals, so that parts add up to their whole exactly.
"""

from decimal import Decimal
from typing import Literal, NamedTuple

SpanKind = Literal["measured", "estimated", "adjustment"]

QUARTER_MS = 900_000
OPEN_SPAN_PREFIX = "span/"
"""The state `span/DEVICE/POINT` holds the span that is still growing."""
_SHARE_DECIMALS = 6


def decimal(number: float) -> Decimal:
    """The number as it is printed: 0.1 is one tenth."""
    return Decimal(repr(number))


def exact_sum(*numbers: float) -> float:
    """The sum without the noise of binary fractions: 0.1 and 0.2 make 0.3."""
    return float(sum(map(decimal, numbers)))


class Span(NamedTuple):
    """A quantity, spread evenly over at least a millisecond. Spans may overlap, and then add up."""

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
    id: int = 0
    """Given by the store, rising."""
    replaced_by: int | None = None
    """The id from which on imported spans take this one's place."""

    def until(self, time_ms: int) -> Decimal:
        """The part of the quantity that lies before `time_ms`."""
        if time_ms >= self.end_ms:
            return decimal(self.quantity)
        share = max(time_ms - self.start_ms, 0) / (self.end_ms - self.start_ms)
        return decimal(round(self.quantity * share, _SHARE_DECIMALS))

    def reading(self, time_ms: int) -> float:
        """What the meter showed at `time_ms`, on either side of a wrap."""
        if time_ms >= self.end_ms:
            return self.closing
        if time_ms <= self.start_ms:
            return self.opening
        before = self.until(time_ms)
        counted_back = decimal(self.closing) - decimal(self.quantity) + before
        return float(counted_back if counted_back >= 0 else decimal(self.opening) + before)
