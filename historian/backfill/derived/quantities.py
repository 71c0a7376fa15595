"""Works out the spans of a `total`, an `integrate` or a `count` for one window of time.

A total has a scaled copy of each span of its members. Reports then divide the copy between periods
exactly as they divide the original. Spans that depend on samples end at each quarter of an hour,
and a time without a valid sample gets no span.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

from historian.backfill.derived.timeline import Stretch
from historian.model.calculations import Calculation
from historian.model.spans import Span, SpanKind, decimal
from historian.pipeline.totals.ledger import next_cut

_DECIMALS = 9


class _Factor(NamedTuple):
    """The result of a formula over a time, or its time-weighted mean."""

    start_ms: int
    end_ms: int
    value: Decimal
    is_uncertain: bool = False


def copied_spans(
    total: Calculation, member: str, spans: Iterable[Span], since_ms: int, until_ms: int
) -> Iterator[Span]:
    """Yield the spans for a member of a total whose factors are constant.

    The total's formula applies from `since_ms` to `until_ms`.
    """
    if (value := total.evaluate(lambda point: None, member).value) is not None:
        for span in _billed(total, member, spans):
            low, high = max(span.start_ms, since_ms), min(span.end_ms, until_ms)
            yield _scaled(total, member, span, _Factor(low, high, value))


def weighted_spans(
    total: Calculation,
    member: str,
    spans: Iterable[Span],
    stretches: Sequence[Stretch],
    shift_ms: int,
) -> Iterator[Span]:
    """Yield the spans for a member of a total whose factors are other points."""
    factors = _factors(total, stretches, member)
    for span in _billed(total, member, spans):
        low = max(span.start_ms, stretches[0].start_ms + 1)
        for mean in _means(factors, low, span.end_ms, shift_ms):
            yield _scaled(total, member, span, mean)


def sampled_spans(
    calculation: Calculation, stretches: Sequence[Stretch], shift_ms: int
) -> Iterator[Span]:
    """Yield the spans of an `integrate` or a `count`."""
    factors, is_count = _factors(calculation, stretches), calculation.kind == "count"
    # A condition that is true at the end of a gap is not counted: it is not known when it changed.
    starts_ms = [
        after.start_ms
        for before, after in pairwise(factors)
        if after.value and not before.value and before.end_ms == after.start_ms
    ]
    window = stretches[0].start_ms + 1, stretches[-1].end_ms
    for low, high, mean, is_uncertain in _means(factors, *window, shift_ms):
        if is_count:
            quantity = Decimal(bisect_left(starts_ms, high) - bisect_left(starts_ms, low))
        else:
            quantity = mean * (high - low) / decimal(calculation.per_seconds) / 1000
        kind: SpanKind = "estimated" if is_uncertain else "measured"
        names = calculation.device, calculation.point, calculation.unit
        yield Span(
            *names, kind, low, high, _rounded(quantity), resolution=float(is_count), term="1/1"
        )


def _billed(total: Calculation, member: str, spans: Iterable[Span]) -> Iterator[Span]:
    return (each for each in spans if each.kind != "excluded" and total.has_unit(member, each.unit))


def _scaled(total: Calculation, member: str, span: Span, factor: _Factor) -> Span:
    """Return the part of a member's span that lies within the factor's time, times the factor."""
    low, high, value, is_uncertain = factor
    quantity = (span.until(high) - span.until(low)) * value
    return Span(
        total.device,
        total.point,
        total.unit,
        "estimated" if is_uncertain and span.kind == "measured" else span.kind,
        low,
        high,
        float(quantity) + 0.0 if abs(value) == 1 else _rounded(quantity),
        resolution=float(decimal(span.resolution) * abs(value)),
        term=f"{total.members.index(member) + 1}/{len(total.members)} {span.term}".strip(),
        before_ms=span.before_ms + low - span.start_ms,
        after_ms=span.after_ms + span.end_ms - high,
    )


def _rounded(quantity: Decimal) -> float:
    return round(float(quantity), _DECIMALS) + 0.0  # The sum turns -0.0 into 0.0.


def _factors(
    calculation: Calculation, stretches: Iterable[Stretch], member: str = ""
) -> list[_Factor]:
    """Return the formula's results, for the times in which it has one."""
    factors: list[_Factor] = []
    last = None
    for stretch in stretches:
        if (inputs := [(key, each.input) for key, each in stretch.inputs.items()]) != last:
            last, (value, mark) = inputs, calculation.evaluate(stretch.find, member)
        elif value is not None:
            factors[-1] = factors[-1]._replace(end_ms=stretch.end_ms)
            continue
        if value is not None:
            factors.append(_Factor(stretch.start_ms, stretch.end_ms, value, mark is not None))
    return factors


def _means(factors: list[_Factor], start_ms: int, end_ms: int, shift_ms: int) -> Iterator[_Factor]:
    """Yield the mean for each part of a range that has no gap and no quarter of an hour inside."""
    first = bisect_right(factors, start_ms, key=attrgetter("end_ms"))
    last = bisect_left(factors, end_ms, key=attrgetter("start_ms"))
    run: list[_Factor] = []
    cut_ms = start_ms
    for low, high, value, is_uncertain in factors[first:last]:
        low, high = max(low, start_ms), min(high, end_ms)
        while low < high:
            if run and (
                low >= cut_ms or (low, is_uncertain) != (run[-1].end_ms, run[-1].is_uncertain)
            ):
                yield _mean(run)
                run = []
            cut_ms = next_cut(low, shift_ms)
            run.append(_Factor(low, low := min(high, cut_ms), value, is_uncertain))
    if run:
        yield _mean(run)


def _mean(run: list[_Factor]) -> _Factor:
    if len(run) == 1:
        return run[0]
    start_ms, end_ms = run[0].start_ms, run[-1].end_ms
    area = sum((each.value * (each.end_ms - each.start_ms) for each in run), Decimal(0))
    return _Factor(start_ms, end_ms, area / (end_ms - start_ms), run[0].is_uncertain)
