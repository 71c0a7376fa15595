"""Joins the spans that follow each other within one period, so that they are added up faster.

Reading a span in full takes most of a report's time. So SQLite lists a few integers of each span,
and only the first and the last span of a run are read in full.
"""

from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from itertools import compress, pairwise
from operator import ne

from historian.model.spans import Span, decimal

_MAY_JOIN = """
    start_ms - before_ms >= :start AND end_ms + after_ms <= :end AND (
        term != '' OR reason = '' AND kind IN ('measured', 'estimated') AND (
            abs(closing - opening - quantity) <= 1e-8 + 1e-13 * abs(closing)
            OR opening = :no_reading))
"""
"""It is false for a span that crosses an edge, and for a meter's wrap, step or adjustment."""
_BILLIONTHS = """
    CASE WHEN abs(quantity) < 1e6 AND round(quantity * 1e9) / 1e9 = quantity
    THEN CAST(round(quantity * 1e9) AS INTEGER) ELSE '' END
"""
"""It is empty unless it is exact. A float keeps any decimal number of up to 15 digits."""
LISTS = f"""
    SELECT group_concat(id), group_concat(start_ms), group_concat(end_ms),
        group_concat({_BILLIONTHS})
    FROM spans INDEXED BY spans_by_time
    WHERE {{version}} AND start_ms >= :start AND start_ms < :end AND kind != 'correction'
    GROUP BY CASE WHEN {_MAY_JOIN} THEN 0 ELSE id END, term, kind, unit, opening = :no_reading
"""
"""The query for one period. Each of its rows lists spans that may be joined with each other."""


def joined_runs(rows: Iterable[tuple[str, ...]], read: Callable[[str], Span]) -> Iterator[Span]:
    """Yield the spans for the rows of `LISTS`. `read` returns the span that has an id."""
    for row in rows:
        ids, starts, ends, billionths = (each.split(",") for each in row)
        breaks = compress(range(1, len(ids)), map(ne, starts[1:], ends))
        for first, after in pairwise((0, *breaks, len(ids))):
            yield from _as_one(ids[first:after], billionths[first:after], read)


def _as_one(ids: list[str], billionths: list[str], read: Callable[[str], Span]) -> Iterable[Span]:
    """Return one span in place of several, unless it would lose digits or hide a jump."""
    if len(ids) == 1:
        return map(read, ids)
    first, last = read(ids[0]), read(ids[-1])
    if all(billionths):
        total = Decimal(sum(map(int, billionths))).scaleb(-9)
    else:
        total = sum((decimal(read(each).quantity) for each in ids), Decimal(0))
    is_meter = first.has_readings and not first.term
    has_jump = is_meter and decimal(last.closing) - decimal(first.opening) != total
    if has_jump or decimal(float(total)) != total:
        return map(read, ids)
    return [
        first._replace(end_ms=last.end_ms, quantity=float(total), closing=last.closing, after_ms=0)
    ]
