"""Divides a counter's total among its meters, each with its serial number and its own readings.

The quantities of a counter's meters add up to its total. The step from the last reading of one
meter to the first reading of the next belongs to neither.
"""

from bisect import bisect_left
from collections.abc import Iterator
from functools import cached_property

from historian.history.statements.columns import needed_decimals
from historian.history.statements.inputs import formulas
from historian.history.statements.ledgers import CounterPeriod
from historian.history.statements.scope import Scope
from historian.model.calculations import PointName
from historian.model.events import Event
from historian.model.queries import ReportRow
from historian.model.site import formula_description
from historian.model.spans import Span
from historian.model.statements import MeterReadings, StatementColumn
from historian.model.states import COUNTER, SETTINGS

NEW_SERIAL_NUMBER = "serial_number_changed"
"""The reason of the step at which a meter with another serial number was first read."""
_SERIAL_NUMBER_MESSAGE = "The serial number changed from "
_MAX_OTHER_CUTS = 10
"""A counter with more excluded steps than this is divided only where its serial number changed."""


class SerialNumbers:
    """Tells which serial number a counter's meter had at a time.

    It uses the instrument's setting, which is what `historian settings` shows. Without one, it uses
    the serial number that came with the readings.
    """

    def __init__(self, scope: Scope, name: PointName) -> None:
        self._scope, self._name, reader = scope, name, scope.reader
        self.setting = serial_number_setting(scope, name[0])
        self.swaps = [
            each
            for each in scope.events_of(name)
            if each.message.startswith(_SERIAL_NUMBER_MESSAGE)
        ]
        if stored := (SETTINGS.read(reader, name[0]) or {}).get(self.setting):
            self._present, events = stored[0], scope.events_of((name[0], self.setting))
        else:
            identity = (COUNTER.read(reader, *name) or {}).get("identity", {})
            self._present, events = identity.get("serial number", ""), self.swaps
        self._changes = self._timed(events)

    def at(self, time_ms: int) -> str:
        """Return the serial number, or nothing if it is not known."""
        if time_ms < self._unknown_before_ms:
            return ""
        later = (old for changed_ms, old in self._changes if changed_ms > time_ms)
        return str(next(later, self._present))

    def _timed(self, events: list[Event]) -> list[tuple[int, str]]:
        """Return the time of each change. A corrected clock moves the steps, but not the events."""
        steps = sorted(each.end_ms for each in self._steps if each.reason == NEW_SERIAL_NUMBER)
        times = steps if len(steps) == len(events) else [event.time_ms for event in events]
        return list(zip(times, (event.old for event in events), strict=True))

    @cached_property
    def _steps(self) -> list[Span]:
        return self._scope.reader.doubtful_spans(*self._name)

    @cached_property
    def _unknown_before_ms(self) -> int:
        """The time before which the first serial number that was read may not apply.

        An earlier excluded step may be a swap. A month that was closed without one stays so.
        """
        tags = {"device": self._name[0], "setting": self.setting}
        first_ms, _ = self._scope.reader.series_extent("settings", tags) or (0, 0)
        steps = (step for step in self._steps if step.kind == "excluded")
        times = [step.start_ms for step in steps if step.start_ms < first_ms]
        times += (seal.end_ms for seal in self._scope.seals if seal.time_ms < first_ms)
        return max(times, default=0)


def serial_number_setting(scope: Scope, device: str) -> str:
    configured = scope.config.devices.get(device)
    settings = configured.make_adapter().settings if configured else ()
    names = [each.name for each in settings if each.identity]
    return names[0] if len(names) == 1 else "serial_number"


def meter_readings(
    scope: Scope, counter: CounterPeriod, columns: list[StatementColumn]
) -> list[MeterReadings]:
    """Return what each meter of a counter counted, in time order."""
    name, serial_numbers = counter.name, SerialNumbers(scope, counter.name)
    formula = _formula(scope, name) if counter.is_calculated else ""
    parts = list(_parts(scope, counter, serial_numbers))
    decimals = {column.unit: column.decimals for column in columns}
    unknown = ReportRow(*scope.period, None, None, None, scope.column(name).unit, 0.0, None, None)
    return [
        MeterReadings(
            counter=".".join(name),
            label=scope.label(name),
            serial_number="" if formula else serial_numbers.at((row.start_ms + row.end_ms) // 2),
            formula=formula,
            unit=row.unit,
            decimals=max(decimals.get(row.unit, 0), needed_decimals((row.opening, row.closing))),
            start_ms=row.start_ms,
            end_ms=row.end_ms,
            opening=row.opening,
            closing=row.closing,
            wrapped=row.wrapped or 0.0,
            excluded=row.excluded or 0.0,
            adjustment=row.adjustment or 0.0,
            estimated=row.estimated or 0.0,
            quantity=row.quantity,
            is_opening_estimated=_is_estimated_reading(scope, counter, row.start_ms),
            is_closing_estimated=_is_estimated_reading(scope, counter, row.end_ms),
        )
        for row in parts or [unknown]
    ]


def _is_estimated_reading(scope: Scope, counter: CounterPeriod, time_ms: int) -> bool:
    """Return whether an edge of the period is far from the readings before and after it."""
    slight_ms = scope.slight_ms(counter.name)
    return time_ms in scope.period and any(
        span.start_ms + slight_ms < time_ms < span.end_ms - slight_ms
        for span in counter.spans
        if span.kind != "excluded" and not span.term
    )


def _parts(
    scope: Scope, counter: CounterPeriod, serial_numbers: SerialNumbers
) -> Iterator[ReportRow]:
    """Yield a report's row for each meter and unit, from its first reading to its last."""
    swaps = [step for step in counter.steps if step.reason in (NEW_SERIAL_NUMBER, "unit_changed")]
    others = [step for step in counter.steps if step.kind == "excluded" and step not in swaps]
    cuts = swaps + others * (len(others) <= _MAX_OTHER_CUTS)
    edges_ms = {step.end_ms for step in cuts}
    # A step that a person has booked gets a row of its own.
    edges_ms |= {step.start_ms for step in cuts if step.kind != "excluded"}
    if not swaps:  # Release 0.1.0 stored an event for a swap, and no step.
        edges_ms |= {event.time_ms for event in serial_numbers.swaps}
    edges = sorted(at for at in edges_ms if scope.start_ms < at < scope.end_ms)
    dropped = {step.step_id for step in cuts if step.kind == "excluded"}
    groups: list[list[Span]] = [[] for _ in range(len(edges) + 1)]
    # The first span of a new unit starts within its step, so a span is placed by its end.
    for span in counter.spans:
        if span.step_id not in dropped:
            groups[bisect_left(edges, span.end_ms)].append(span)
    for spans in groups:
        for row in counter.total(spans):
            yield row if counter.is_calculated else _between_readings(row, spans)


def _between_readings(row: ReportRow, spans: list[Span]) -> ReportRow:
    """Shorten a row to the times of its opening and closing readings."""
    own = [s for s in spans if s.unit == row.unit and s.start_ms < row.end_ms]
    own = [span for span in own if span.end_ms > row.start_ms]
    if not (read := [span for span in own if span.kind != "adjustment"] or own):
        return row
    start_ms = max(row.start_ms, min(span.start_ms for span in read))
    end_ms = min(row.end_ms, max(span.end_ms for span in read))
    return row._replace(start_ms=start_ms, end_ms=end_ms)


def _formula(scope: Scope, name: PointName) -> str:
    """Return the formulas that gave a calculated counter's figures."""
    texts = dict.fromkeys(formula_description(each) for each, _ in formulas(scope, name))
    return ", then ".join(texts) or "no formula for this period"
