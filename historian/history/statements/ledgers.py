"""Reads what the billed ledger says about one counter in the period of a statement.

The figures come from the function that makes reports, and from the same spans.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain

from historian.history.report import add_up
from historian.history.statements.ranges import Range, within, without
from historian.history.statements.scope import Scope
from historian.history.terms import covered_ranges
from historian.model.calculations import PointName
from historian.model.periods import USUAL_MS, Period
from historian.model.queries import ReportRow
from historian.model.spans import Span

_NEARLY = 0.9


class CounterPeriod:
    """`rows` has a report's rows for each of `periods`. `spans` are valid for the whole period."""

    def __init__(
        self, scope: Scope, name: PointName, periods: Sequence[Range] = (), by: Period = "day"
    ) -> None:
        self.name, self._scope, ledger = name, scope, scope.ledger
        self.rows: list[list[ReportRow]] = []
        months = list(ledger.calendar.periods("month", *scope.period)) if periods else []
        for month in months:
            inside = within(periods, *month)
            edges = inside[0][0], *(end_ms for _, end_ms in inside)
            spans = ledger.spans(*name, edges[0], edges[-1], edges)
            self.rows += (rows for _, rows in add_up(spans, inside, by))
        if len(months) != 1:
            spans = list(chain.from_iterable(ledger.spans_in_parts(*name, *scope.period)))
        self.spans = spans
        self.is_calculated = any(span.term for span in spans) or (
            not spans and name in scope.config.calculations
        )

    def total(self, spans: Iterable[Span]) -> list[ReportRow]:
        """Return the report of some spans for the whole period: a row for each unit."""
        length_ms = self._scope.end_ms - self._scope.start_ms
        fitting = [by for by, usual_ms in USUAL_MS.items() if _NEARLY * usual_ms <= length_ms]
        return next(add_up(spans, [self._scope.period], fitting[-1] if fitting else "hour"))[1]

    def known(self, unit: str | None = None) -> list[Range]:
        """Return the times that have a quantity."""
        counted = (span for span in self.spans if span.kind in ("measured", "estimated"))
        return covered_ranges((s for s in counted if unit in (None, s.unit)), *self._scope.period)

    @cached_property
    def used_since_ms(self) -> int:
        """Readings from before this time have no effect on the period's figures."""
        return min([self._scope.start_ms, *(span.start_ms for span in self.spans)])

    @cached_property
    def gaps(self) -> list[Range]:
        """The times whose quantity is estimated."""
        measured = (span for span in self.spans if span.kind == "measured")
        return without(self.known(), covered_ranges(measured, *self._scope.period))

    @cached_property
    def unknown(self) -> list[Range]:
        """The times that have passed, and have no quantity."""
        scope = self._scope
        return without([(scope.start_ms, min(scope.end_ms, scope.now_ms))], self.known())

    @cached_property
    def steps(self) -> list[Span]:
        """The doubtful steps, in time order."""
        return list({span.step_id: span for span in self.spans if span.reason}.values())
