"""Writes the `consumption` rows: a period once, when it is settled, and then only differences.

A period is settled when the counter has been read at or after its end. For each counter, a mark
says which spans have been told and up to when. Moving the mark writes, for every period, what the
new mark gives less what the old one gave. So the rows always add up to the ledger: after an
adjustment, an import, a step of the clock and a change of calendar alike.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple, get_args

from historian.history.periods import Calendar, Period
from historian.history.report import add_up, share_out
from historian.model.batch import Changes
from historian.model.events import Row
from historian.model.spans import Span, decimal
from historian.store import Reader
from historian.store.database import FOREVER

_PREFIX = "consumption/"
_FIELDS = ("quantity", "coverage", "estimated")
_PERIODS: tuple[Period, ...] = get_args(Period)


class _Mark(NamedTuple):
    last_id: int
    until_ms: Mapping[Period, int]

    def holds(self, span: Span) -> bool:
        return span.id <= self.last_id < (span.replaced_by or FOREVER)


class _Move(NamedTuple):
    """A mark on its way, a month at a step."""

    old: _Mark
    new: _Mark
    changed_ms: int
    """Where the earliest new span starts."""
    done_ms: int


class Consumption:
    """Reads only what is committed. Its state goes into the same `Changes` as its rows."""

    def __init__(self, states: Mapping[str, Any]) -> None:
        self._moves = {
            key: _Move(_Mark(*saved[0]), _Mark(*saved[1]), *saved[2:])
            for key, saved in states.items()
            if key.startswith(_PREFIX)
        }
        self._due: dict[tuple[str, str], None] = {}
        """The counters that may have something to tell, in order."""

    def note(self, counters: Iterable[tuple[str, str]]) -> None:
        """These have new spans in the store."""
        self._due.update(dict.fromkeys(counters))

    def step(self, reader: Reader, calendar: Calendar, changes: Changes) -> bool:
        """Do a little for the first counter that is due. False if none was."""
        if not self._due:
            return False
        device, point = counter = next(iter(self._due))
        del self._due[counter]
        key = f"{_PREFIX}{device}/{point}"
        move = self._moves.get(key)
        if move is None or move.old == move.new:
            move = _next_move(reader, calendar, counter, move and move.new)
        if move is None:
            return True
        end_ms = calendar.period_at("month", move.done_ms)[1]
        changes.rows += [
            row for by in _PERIODS for row in _rows(reader, calendar, counter, move, by, end_ms)
        ]
        arrived = end_ms >= max(move.new.until_ms.values())
        move = move._replace(old=move.new) if arrived else move._replace(done_ms=end_ms)
        self._moves[key] = changes.states[key] = move
        self._due[counter] = None
        return True


def _next_move(
    reader: Reader, calendar: Calendar, counter: tuple[str, str], old: _Mark | None
) -> _Move | None:
    old = old or _Mark(0, dict.fromkeys(_PERIODS, -FOREVER))
    arrivals = reader.ledger_arrivals(*counter, old.last_id)
    if arrivals is None or not (old.last_id or arrivals.counted_until_ms):
        return None
    until_ms = dict(old.until_ms)
    if arrivals.counted_until_ms is not None:
        for by in _PERIODS:
            until_ms[by] = max(until_ms[by], calendar.period_at(by, arrivals.counted_until_ms)[0])
    new = _Mark(arrivals.last_id, until_ms)
    start_ms = min(arrivals.start_ms, *(old.until_ms if old.last_id else until_ms).values())
    return _Move(old, new, arrivals.start_ms, calendar.period_at("month", start_ms)[0])


def _rows(
    reader: Reader,
    calendar: Calendar,
    counter: tuple[str, str],
    move: _Move,
    by: Period,
    end_ms: int,
) -> Iterator[Row]:
    """The rows of one kind of period, from where the move has got to up to `end_ms`."""
    told_ms = move.old.until_ms[by]
    start_ms = max(move.done_ms, min(move.changed_ms, told_ms))
    end_ms = min(end_ms, move.new.until_ms[by])
    if start_ms >= end_ms:
        return
    periods = list(calendar.periods(by, start_ms, end_ms))
    spans = reader.spans(*counter, periods[0][0], end_ms, as_stored=True)
    if end_ms <= told_ms and not any(span.id > move.old.last_id for span in spans):
        return
    tags = {"device": counter[0], "point": counter[1], "period": by}
    written: Counter[int] = Counter()
    if periods[0][0] < told_ms:
        rows = reader.rows("consumption", tags, periods[0][0], end_ms)
        written.update(row.time_ns // 10**6 for row in rows)
    for period, within in share_out(spans, periods):
        before = _figures(within, move.old, period, by)
        after = _figures(within, move.new, period, by)
        if after != before:
            nothing = [Decimal(0)] * len(_FIELDS)
            pairs = zip(_FIELDS, after or nothing, before or nothing, strict=True)
            fields = {name: float(new - old) for name, new, old in pairs}
            yield Row("consumption", period[0] * 10**6 + written[period[0]], tags, fields)


def _figures(
    spans: Sequence[Span], mark: _Mark, period: tuple[int, int], by: Period
) -> list[Decimal] | None:
    """What a mark gives for a period, if anything. Of several units, the last one counts."""
    start_ms, end_ms = period[0], min(period[1], mark.until_ms[by])
    told = [span for span in spans if mark.holds(span) and span.start_ms < end_ms]
    if not told or end_ms <= start_ms:
        return None
    row = add_up(told, start_ms, end_ms, by)[-1]
    coverage = round(row.coverage * (row.end_ms - row.start_ms) / (period[1] - start_ms), 6)
    return [decimal(figure or 0.0) for figure in (row.quantity, coverage, row.estimated)]
