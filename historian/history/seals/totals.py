"""Adds up a counter's quantity in a closed month, as it was sealed and as it is known now."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import chain

from historian.history.billed import days_of_spans
from historian.history.report import add_up
from historian.model.seals import Seal
from historian.model.spans import Span, decimal
from historian.store import Reader

Quantities = dict[str, Decimal]
"""A quantity for each unit that is known."""


def month_quantities(spans: Iterable[Span], seal: Seal) -> Quantities:
    """Return the quantities that a report of the seal's month gives for these spans."""
    ((_, rows),) = add_up(spans, [(seal.start_ms, seal.end_ms)], "month")
    sums: Quantities = defaultdict(Decimal)
    for row in rows:
        if row.quantity is not None:
            sums[row.unit] += decimal(row.quantity)
    return dict(sums)


def sealed_quantities(reader: Reader, counter: str, seal: Seal) -> dict[str, float]:
    """Return what is billed for `DEVICE.POINT` in a seal's month, with the corrections in it."""
    device, point = counter.split(".", 1)
    start_ms, end_ms, as_of = seal.start_ms, seal.end_ms, seal.last_span_id
    spans = [*chain.from_iterable(days_of_spans(reader, (device, point), start_ms, end_ms, as_of))]
    spans += (
        s for s in reader.corrections(device, point, as_of) if start_ms <= s.start_ms < end_ms
    )
    return {unit: float(each) for unit, each in month_quantities(spans, seal).items()}


def changed_ranges(
    reader: Reader, counter: tuple[str, str], after: int, before_ms: int
) -> list[tuple[int, int, int]]:
    """Return where a ledger may have changed since an id, before a time, with the newest id."""
    ranges = [(s.start_ms, s.end_ms, 0) for s in reader.open_spans(*counter)]
    if stored := reader.ledger_changes(*counter, after, before_ms):
        ranges.append((stored.start_ms, stored.end_ms, stored.last_id))
    return [each for each in ranges if each[0] < before_ms]


def unbooked(
    reader: Reader, counter: tuple[str, str], newest: Seal
) -> Iterator[dict[str, float] | None]:
    """Yield None after each day, and then what must still be booked as a correction of a month.

    `newest` is the month's last record in the chain. For a month that is open again, the result
    takes back its corrections.
    """
    sums: Quantities = defaultdict(Decimal)
    if (
        not newest.is_reopening
        and newest.covers(*counter)
        and any(
            low < newest.end_ms and high > newest.start_ms
            for low, high, _ in changed_ranges(reader, counter, newest.last_span_id, newest.end_ms)
        )
    ):
        for sign, as_of in ((1, None), (-1, newest.last_span_id)):
            spans: list[Span] = []
            for part in days_of_spans(reader, counter, newest.start_ms, newest.end_ms, as_of):
                spans += part
                yield None
            for unit, quantity in month_quantities(spans, newest).items():
                sums[unit] += sign * quantity
    corrections = reader.corrections(*counter)
    for span in corrections:
        if span.month == newest.month:
            sums[span.unit] -= decimal(span.quantity)
    # A stored correction is a float, so it can differ from the exact difference in its last digit.
    rounding = 1e-15 * sum(abs(span.quantity) for span in corrections)
    yield {unit: float(each) for unit, each in sums.items() if abs(each) > rounding}
