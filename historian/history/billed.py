"""The ledger as it is billed. Every place that shows a total reads it through this module.

A closed month has the spans that it had when it was closed. Any other time has the current spans.
What changes in a closed month later appears as a *correction*: an adjustment in an open month.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from operator import attrgetter

from historian.config.model import Config
from historian.model.errors import Failure
from historian.model.periods import Calendar
from historian.model.seals import closed_months
from historian.model.spans import Span
from historian.model.times import DAY_MS
from historian.store import Reader

EDIT_ERRORS = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError)
"""What reading an edited store can raise, because an edit can put any value into any column."""


class BilledLedger:
    """It knows the seals that existed when it was made."""

    def __init__(self, reader: Reader, config: Config) -> None:
        self.reader, self.chain = reader, reader.seals()
        try:
            self.seals = closed_months(self.chain)
            self.calendar = Calendar(config.timezone, config.day_starts).keeping(self.seals)
        except EDIT_ERRORS as error:
            raise Failure("A seal cannot be read. `historian verify` names it.") from error

    def as_of(self, device: str, point: str, time_ms: int) -> int | None:
        """Return the version of a counter's ledger that applies at a time. None is the current."""
        for seal in self.seals:
            if seal.start_ms <= time_ms < seal.end_ms and seal.covers(device, point):
                return seal.last_span_id
        return None

    def extent(self, device: str, point: str) -> tuple[int, int] | None:
        """Return a range that contains all of a counter's billed spans."""
        edges = [edge for each in self._ranges(device, point) for edge in each]
        return (min(edges), max(edges)) if edges else None

    def may_have_spans(self, device: str, point: str, start_ms: int, end_ms: int) -> bool:
        """Return False for a range that is certainly empty. This is much faster than `spans`."""
        sealed = ((seal.start_ms, seal.end_ms) for seal in self.seals)
        ranges = *self._ranges(device, point), *sealed
        return any(low < end_ms and high > start_ms for low, high in ranges)

    def _ranges(self, device: str, point: str) -> Iterator[tuple[int, int]]:
        """Yield the ranges of the working ledger, of each correction and of its closed month."""
        if working := self.reader.ledger_extent(device, point):
            yield working
        for span in self.reader.corrections(device, point) if self.chain else ():
            yield span.start_ms, span.end_ms
            yield from ((s.start_ms, s.end_ms) for s in self.seals if s.month == span.month)

    def spans(
        self, device: str, point: str, start_ms: int, end_ms: int, edges_ms: Sequence[int] = ()
    ) -> list[Span]:
        """Return the billed spans that overlap a range, sorted by their start.

        With `edges_ms`, they are fewer, and valid only for the periods between these times.
        """
        parts = self._parts(device, point, start_ms, end_ms, edges_ms, by_day=False)
        return [span for part in parts for span in part]

    def spans_in_parts(
        self, device: str, point: str, start_ms: int, end_ms: int
    ) -> Iterator[list[Span]]:
        """Yield spans that are valid only for a report of this whole range, a day at a time."""
        return self._parts(device, point, start_ms, end_ms, (), by_day=True)

    def _parts(
        self,
        device: str,
        point: str,
        start_ms: int,
        end_ms: int,
        edges_ms: Sequence[int],
        *,
        by_day: bool,
    ) -> Iterator[list[Span]]:
        """Yield the spans in time order. They are cut where a closed month begins or ends."""
        reader = self.reader
        limits = {at for seal in self.seals for at in (seal.start_ms, seal.end_ms)}
        inner = sorted(at for at in limits if start_ms < at < end_ms)
        for low, high in pairwise((start_ms, *inner, end_ms)):
            as_of = self.as_of(device, point, low)
            if by_day:
                parts = days_of_spans(reader, (device, point), low, high, as_of)
            elif edges_ms:
                edges = low, *(at for at in edges_ms if low < at < high), high
                parts = iter([reader.joined_spans(device, point, edges, as_of)])
            else:
                parts = iter([reader.spans(device, point, low, high, as_of)])
            corrections = reader.corrections(device, point, as_of) if self.chain else []
            corrections = [span for span in corrections if low <= span.start_ms < high]
            kept = (low if low in inner else None, high if high in inner else None)
            for part in parts:
                if inner:
                    part = [piece for span in part if (piece := _within(span, *kept))]
                if corrections:
                    part = sorted([*part, *corrections], key=attrgetter("start_ms"))
                    corrections = []
                yield part


def days_of_spans(
    reader: Reader, counter: tuple[str, str], start_ms: int, end_ms: int, as_of: int | None
) -> Iterator[list[Span]]:
    """Yield the spans for the report of one period, a day at a time and without corrections.

    A total has spans from each of its members. They are joined where possible, to save memory.
    """
    for low in range(start_ms, end_ms, DAY_MS):
        spans = reader.joined_spans(*counter, (low, min(low + DAY_MS, end_ms)), as_of)
        yield [span for span in spans if span.start_ms >= low or low == start_ms]


def _within(span: Span, start_ms: int | None, end_ms: int | None) -> Span | None:
    """Return the part of a span that lies in a range. An excluded step lies at its own end."""
    low = span.start_ms if start_ms is None else max(span.start_ms, start_ms)
    high = span.end_ms if end_ms is None else min(span.end_ms, end_ms)
    if span.kind == "excluded" or (low, high) == (span.start_ms, span.end_ms):
        return span if high == span.end_ms else None
    return span._replace(
        start_ms=low,
        end_ms=high,
        quantity=float(span.until(high) - span.until(low)),
        opening=span.reading(low),
        closing=span.reading(high),
        before_ms=span.before_ms + low - span.start_ms,
        after_ms=span.after_ms + span.end_ms - high,
    )
