"""Compares a counter's report before and after some of its spans are replaced."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

from historian.history.report import add_up
from historian.model.periods import Calendar, Period
from historian.model.spans import Span, decimal
from historian.store import Reader


class Difference(NamedTuple):
    """One period's figure, as it is recorded and as it would be after the change."""

    start_ms: int
    end_ms: int
    unit: str
    recorded: float | None
    recalculated: float | None
    difference: float | None


def ledger_differences(
    reader: Reader, calendar: Calendar, by: Period, old: Sequence[Span], new: Sequence[Span]
) -> Iterator[Difference]:
    """Yield a row for each period and unit that has a quantity before or after the change."""
    if not (spans := [*old, *new]):
        return
    extent = min(span.start_ms for span in spans), max(span.end_ms for span in spans)
    periods = list(calendar.periods(by, *extent))
    # The other spans of these periods stay. One that starts with an old span has grown since.
    replaced = {_identity(span) for span in old}
    stored = reader.spans(*spans[0][:2], periods[0][0], periods[-1][1])
    others = [span for span in stored if _identity(span) not in replaced]
    sides = (add_up([*others, *each], periods, by) for each in (old, new))
    for (period, old_rows), (_, new_rows) in zip(*sides, strict=True):
        sums: dict[str, dict[int, Decimal]] = defaultdict(lambda: defaultdict(Decimal))
        for side, rows in enumerate((old_rows, new_rows)):
            for row in (row for row in rows if row.quantity is not None):
                sums[row.unit][side] += decimal(row.quantity or 0.0)
        for unit, known in sums.items():
            before, after = (float(known[side]) if side in known else None for side in (0, 1))
            yield Difference(period[0], period[1], unit, before, after, float(known[1] - known[0]))


def _identity(span: Span) -> tuple[object, ...]:
    return span.term, span.kind, span.start_ms, span.opening
