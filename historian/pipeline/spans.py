"""Gathers a counter's bookings into the spans of the ledger.

Measured consumption is cut at every quarter of an hour, where the hours of every time zone begin,
so that the ledger serves any calendar that is chosen later. A gap is one span, however long.
"""

from historian.model.spans import QUARTER_MS, Span, SpanKind, decimal, exact_sum
from historian.pipeline.counter import Booking

LEAP_MS = 7 * 86_400_000
"""If the clock gains more than this on the time that passed, it was wrong before."""


class SpanBuilder:
    """`open` is the span that is still growing."""

    def __init__(self, device: str, point: str, open_span: Span | None = None) -> None:
        self._device, self._point, self.open = device, point, open_span

    def add(self, booking: Booking, unit: str, hold_seconds: float, shift_ms: int) -> list[Span]:
        """The spans that a booking completes. Days begin `shift_ms` after a quarter of an hour."""
        span = self._span(booking, unit, hold_seconds)
        if span.kind != "measured" or span.end_ms - span.start_ms > QUARTER_MS:
            return [*self.close(), span]
        done = []
        while (cut_ms := _next_cut(span.start_ms, shift_ms)) < span.end_ms:
            part, reading = span.until(cut_ms), span.reading(cut_ms)
            done += self._join(span._replace(end_ms=cut_ms, quantity=float(part), closing=reading))
            done += self.close()
            rest = float(decimal(span.quantity) - part)
            span = span._replace(start_ms=cut_ms, quantity=rest, opening=reading)
        done += self._join(span)
        return done + self.close() if cut_ms == span.end_ms else done

    def close(self) -> list[Span]:
        """End the open span, and return it if there was one."""
        span, self.open = self.open, None
        return [span] if span else []

    def _join(self, span: Span) -> list[Span]:
        last = self.open
        if last and (last.end_ms, last.closing, last.unit) == (
            span.start_ms,
            span.opening,
            span.unit,
        ):
            quantity = last.quantity
            if span.quantity:
                quantity = exact_sum(quantity, span.quantity)
            self.open = Span(*last[:5], span.end_ms, quantity, last.opening, span.closing)
            return []
        self.open = span
        return [last] if last else []

    def _span(self, booking: Booking, unit: str, hold_seconds: float) -> Span:
        old, new, quantity = booking
        start_ms, passed_ms = old.time_ms, new.steady_ms - old.steady_ms
        hold_ms = round(hold_seconds * 1000)
        if not 0 < new.time_ms - start_ms <= passed_ms + LEAP_MS:
            start_ms = new.time_ms - max(min(passed_ms, hold_ms), 1)
        kind: SpanKind = "measured" if passed_ms <= hold_ms else "estimated"
        names = (self._device, self._point, unit)
        return Span(*names, kind, start_ms, new.time_ms, quantity, old.value, new.value)


def _next_cut(time_ms: int, shift_ms: int) -> int:
    return time_ms + QUARTER_MS - max(time_ms % QUARTER_MS, (time_ms - shift_ms) % QUARTER_MS)
