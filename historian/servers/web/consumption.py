"""Serves a counter's consumption as a bar chart, and the same rows as a CSV file."""

from dataclasses import replace
from itertools import dropwhile
from typing import NamedTuple

from flask import Blueprint, Response, abort, render_template

from historian.files.export import text_chunks
from historian.model.periods import USUAL_MS, Calendar, Period
from historian.model.queries import ReportRow, Rows, Selection
from historian.model.spans import exact_sum
from historian.servers.web.arguments import choice, device_named, point_named, whole_number
from historian.servers.web.axes import Tick, ValueAxis
from historian.servers.web.devices import Value
from historian.servers.web.formats import moment, trimmed, words
from historian.servers.web.state import current_state

routes = Blueprint("consumption", __name__)

_REFRESH_SECONDS = 15
_DECIMALS = 3
_BAR_SHARE = 0.72


class ChartKind(NamedTuple):
    by: Period
    label: str
    periods: int
    tick_every: int
    tick_pattern: str
    pattern: str


KINDS = {
    "hour": ChartKind("hour", "Hours", 48, 6, "%a %H:%M", "%a {day} %b %H:%M"),
    "day": ChartKind("day", "Days", 31, 5, "{day} %b", "%a {day} %b %Y"),
    "month": ChartKind("month", "Months", 12, 1, "%b", "%B %Y"),
}


class Periods(NamedTuple):
    by: Period
    start_ms: int
    end_ms: int
    is_past: bool
    earlier_ms: int
    later_ms: int


class Bar(NamedTuple):
    row: ReportRow
    left: float
    width: float
    top: float
    height: float

    @property
    def middle(self) -> float:
        return round(self.left + self.width / 2, 2)

    @property
    def is_partial(self) -> bool:
        return self.row.coverage < 1 or bool(self.row.estimated)


def asked_periods(default: str = "hour") -> Periods:
    """Return the whole periods to show. The last contains the argument `until`, or the present."""
    plant, kind = current_state().plant, KINDS[choice("by", KINDS, default)]
    calendar, now_ms, asked_ms = plant.site.calendar, plant.clock.now_ms(), whole_number("until")
    until_ms = now_ms if asked_ms is None else min(asked_ms, now_ms)
    length_ms = kind.periods * USUAL_MS[kind.by]
    shown = list(calendar.periods(kind.by, until_ms - length_ms, until_ms + 1))[-kind.periods :]
    start_ms, end_ms = shown[0][0], shown[-1][1]
    later_ms = end_ms + length_ms - USUAL_MS[kind.by] // 2
    return Periods(kind.by, start_ms, end_ms, end_ms <= now_ms, max(start_ms - 1, 0), later_ms)


@routes.get("/ui/part/consumption/<name>/<point>")
def bars(name: str, point: str) -> tuple[str, dict[str, str]]:
    state, periods, value = current_state(), asked_periods(), _counter_named(name, point)
    key = ("report", name, point, periods)
    rows, shown, calendar = state.cached(key, _REFRESH_SECONDS, lambda: _read(name, point, periods))
    kind = KINDS[periods.by]
    known = [row for row in rows if row.quantity is not None]
    unit = known[-1].unit if known else value.unit
    alike = [row for row in known if row.unit == unit]  # Different units cannot be compared.
    quantities = [row.quantity or 0.0 for row in alike]
    axis = ValueAxis(min([0.0, *quantities]), max([0.0, *quantities]))
    count = len(list(rows))
    drawn = [_bar(row, n, count, axis, unit) for n, row in enumerate(rows)]
    html = render_template(
        "parts/consumption.html",
        value=value,
        unit=unit,
        periods=shown,
        axis=axis,
        bars=list(dropwhile(lambda bar: bar.row.quantity is None, drawn)),
        total=_quantity(exact_sum(*quantities), value) if known else None,
        companion=words(value.point.companion or ""),
        beside=_quantity(sum(row.companion or 0.0 for row in alike), value),
        ticks=[
            Tick(bar.middle, _label(bar.row, kind.by, calendar, kind.tick_pattern))
            for bar in drawn[kind.tick_every // 2 :: kind.tick_every]
        ],
        readings=[
            (bar.middle, _label(bar.row, kind.by, calendar, kind.pattern), _readout(bar.row, value))
            for bar in drawn
        ],
    )
    return html, {"X-Refresh-Seconds": str(_REFRESH_SECONDS)}


@routes.get("/ui/consumption/<name>/<point>.csv")
def download(name: str, point: str) -> Response:
    rows, periods, _ = _read(name, _counter_named(name, point).name, asked_periods())
    zone = current_state().plant.site.timezone
    response = Response(b"".join(text_chunks(rows, "csv", zone)), mimetype="text/csv")
    file = f"{name}-{point}-by-{periods.by}-{moment(periods.start_ms, zone, '%Y-%m-%d')}.csv"
    response.headers.set("Content-Disposition", "attachment", filename=file)
    return response


def _counter_named(name: str, point: str) -> Value:
    value = point_named(device_named(name), point)
    if not value.point.counter:
        abort(404, f"{point} is not a counter, so it has no consumption.")
    return value


def _read(name: str, point: str, periods: Periods) -> tuple[Rows[ReportRow], Periods, Calendar]:
    """Return the rows, their periods and their calendar. A closed month may have other edges."""
    state, by = current_state(), periods.by
    with state.history() as history:
        calendar, half_ms = history.calendar, USUAL_MS[by] // 2
        start_ms = calendar.period_at(by, periods.start_ms + half_ms)[0]
        end_ms = calendar.period_at(by, periods.end_ms - half_ms)[1]
        rows = history.report(Selection(name, [point], start_ms, end_ms), by)
        rows = replace(rows, records=list(state.budget.paced(rows)))
    return rows, periods._replace(start_ms=start_ms, end_ms=end_ms), calendar


def _label(row: ReportRow, by: Period, calendar: Calendar, pattern: str) -> str:
    if by == "hour":
        return moment(row.start_ms, calendar.zone, pattern)
    day = calendar.day_at(row.start_ms)
    return day.strftime(pattern.format(day=day.day))


def _bar(row: ReportRow, number: int, count: int, axis: ValueAxis, unit: str) -> Bar:
    quantity = row.quantity if row.quantity is not None and row.unit == unit else 0.0
    top, bottom = sorted((axis.percent(0), axis.percent(quantity)))
    slot = 100 / count
    left = slot * (number + (1 - _BAR_SHARE) / 2)
    return Bar(row, round(left, 2), round(slot * _BAR_SHARE, 2), top, round(bottom - top, 2))


def _readout(row: ReportRow, total: Value) -> str:
    if row.quantity is None:
        return "Nothing is known"
    lines = [f"{_quantity(row.quantity, total)} {row.unit}"]
    if row.coverage < 1:
        lines.append(f"{int(row.coverage * 1000) / 10:g} % of the time measured")
    companion = words(total.point.companion or "")
    parts = {"Estimated": row.estimated, "Adjusted": row.adjustment, companion: row.companion}
    parts["Not billed"] = row.excluded
    lines += [f"{name}: {_quantity(part, total)}" for name, part in parts.items() if part]
    return "\n".join(lines)


def _quantity(quantity: float, total: Value) -> str:
    """Format a quantity with at least as many decimals as the meter has."""
    decimals = max(total.point.decimals or 0, _DECIMALS)
    return trimmed(quantity, decimals if abs(quantity) >= 1 or decimals > _DECIMALS else None)
