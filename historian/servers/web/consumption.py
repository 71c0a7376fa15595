"""Serves a counter's consumption in a day, month or year as bars, and the same rows as CSV."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date
from functools import partial
from typing import NamedTuple, TypeVar, cast

from flask import Blueprint, Response, abort, render_template, request

from historian.model.periods import Calendar
from historian.model.queries import ReportRow
from historian.model.times import to_datetime
from historian.sdk.plant import History
from historian.servers.web.arguments import choice, device_named, point_named
from historian.servers.web.axes import Tick, ValueAxis
from historian.servers.web.comparison import BARS, Chosen, Comparison, Length, Sum, compare
from historian.servers.web.days import asked_day, today
from historian.servers.web.devices import Value
from historian.servers.web.documents import report_file
from historian.servers.web.formats import moment, trimmed, words
from historian.servers.web.state import current_state

T = TypeVar("T")

routes = Blueprint("consumption", __name__)

_REFRESH_SECONDS = {"day": 15, "month": 30, "year": 120}
_TICK_EVERY = {"day": 3, "month": 3, "year": 1}
_TICK_PATTERNS = {"day": "%H:%M", "month": "{day}", "year": "%b"}
_PATTERNS = {"day": "%a {day} %b %H:%M", "month": "%a {day} %b %Y", "year": "%B %Y"}
_DECIMALS = 3
_BAR_SHARE = 0.38


class Choice(NamedTuple):
    """What the address asks for. Without a `day`, the period is the present one."""

    period: Chosen
    day: date | None
    today: date


class Slot(NamedTuple):
    """An hour, a day or a month, and its like in the period before. Each has a row per unit."""

    chosen: list[ReportRow]
    before: list[ReportRow]


class Bar(NamedTuple):
    kind: str
    left: float
    width: float
    top: float
    height: float


def asked_choice(total: Value) -> Choice:
    per = cast(Length, choice("per", BARS, "month" if total.point.is_manual else "day"))
    day, present = asked_day("on"), today()
    return Choice(Chosen.around(per, day or present), day, present)


@routes.get("/ui/part/consumption/<name>/<point>")
def bars(name: str, point: str) -> tuple[str, dict[str, str]]:
    state, value = current_state(), _counter_named(name, point)
    period = asked_choice(value).period
    seconds, per = _REFRESH_SECONDS[period.per], period.per
    now_ms = state.plant.clock.now_ms()
    read = partial(_read, period, partial(compare, name, point, period, now_ms))
    found = state.cached(("consumption", name, point, period), seconds, read)
    calendar, rows = found.calendar, (*found.before.rows, *found.chosen.rows)
    # Different units cannot share an axis, so only the newest has bars.
    unit = [value.unit, *found.before.of(), *found.chosen.of()][-1]
    quantities = [0.0, *(row.quantity or 0.0 for row in rows if row.unit == unit)]
    axis, slots = ValueAxis(min(quantities), max(quantities)), _slots(found)
    middles = [round(100 * (n + 0.5) / len(slots), 2) for n in range(len(slots))]

    def label(rows: Sequence[ReportRow], pattern: str) -> str:
        return _label(rows[0], per, calendar, pattern)

    def reading(slot: Slot) -> str:
        return "\n".join(
            f"{label(rows, _PATTERNS[per])}: {_readout(rows, value, now_ms)}"
            for rows in slot
            if rows
        )

    ticks = [
        Tick(middle, label(slot.chosen or slot.before, _TICK_PATTERNS[per]))
        for middle, slot in zip(middles, slots, strict=True)
    ]
    html = render_template(
        "parts/consumption.html",
        value=value,
        found=found,
        unit=unit,
        axis=axis,
        bars=list(_bars(slots, axis, unit, now_ms)),
        quantity=lambda quantity: _quantity(quantity, value),
        ticks=ticks[:: _TICK_EVERY[per]],
        readings=[(at, "", reading(slot)) for at, slot in zip(middles, slots, strict=True)],
    )
    return html, {"X-Refresh-Seconds": str(seconds)}


@routes.get("/ui/consumption/<name>/<point>.csv")
def download(name: str, point: str) -> Response:
    period = asked_choice(_counter_named(name, point)).period
    content = _read(period, partial(report_file, name, point, period))
    response = Response(content, mimetype="text/csv")
    file = f"{name}_{point}_{period.before.first_day}_{period.last_day}.csv"
    response.headers.set("Content-Disposition", "attachment", filename=file)
    return response


def _counter_named(name: str, point: str) -> Value:
    value = point_named(device_named(name), point)
    if not value.point.counter:
        abort(404, f"{point} is not a counter, so it has no consumption.")
    return value


def _read(period: Chosen, read: Callable[[History], T]) -> T:
    """Read a day here. A longer period would delay the polls, so a reader's process reads it."""
    state = current_state()
    if period.per == "day":
        with state.history() as history:
            return read(history)
    with state.budget.waiting():
        return state.readers.call(read, request.environ["waitress.client_disconnected"])


def _slots(found: Comparison) -> list[Slot]:
    """Put the rows of both periods side by side. Hours are matched by their local time."""
    chosen, before = (_by_place(each, found.calendar) for each in (found.chosen, found.before))
    places = sorted({*chosen, *before})
    return [Slot(chosen.get(place, []), before.get(place, [])) for place in places]


def _by_place(total: Sum, calendar: Calendar) -> dict[tuple[int, ...], list[ReportRow]]:
    """Return the rows by their place in the period. An hour that occurs twice has two places."""
    places: dict[tuple[int, ...], list[ReportRow]] = {}
    per, first_day = total.period
    parts = calendar.periods(BARS[per], *total.period.edges(calendar))
    for number, (start_ms, end_ms) in enumerate(parts):
        place: tuple[int, ...] = (number,)
        if per == "day":
            local = to_datetime(start_ms, calendar.zone)
            place = (local.date() - first_day).days, local.hour, local.minute, local.fold
        places[place] = [row for row in total.rows if start_ms <= row.start_ms < end_ms]
    return {place: rows for place, rows in places.items() if rows}


def _label(row: ReportRow, per: Length, calendar: Calendar, pattern: str) -> str:
    if per == "day":
        return moment(calendar.period_at("hour", row.start_ms)[0], calendar.zone, pattern)
    day = calendar.day_at(row.start_ms)
    return day.strftime(pattern.format(day=day.day))


def _bars(slots: Sequence[Slot], axis: ValueAxis, unit: str, now_ms: int) -> Iterator[Bar]:
    """Yield the bars, with the earlier one of each pair on the left. The future has none."""
    width = 100 / len(slots) * _BAR_SHARE
    for number, slot in enumerate(slots):
        middle = 100 * (number + 0.5) / len(slots)
        has_question_mark = False  # A pair has room for only one.
        for rows, kind, left in (
            (slot.before, "before", middle - width),
            (slot.chosen, "chosen", middle),
        ):
            known = [r.quantity for r in rows if r.quantity is not None and r.unit == unit]
            if known:
                is_whole = len(rows) == 1 and rows[0].coverage == 1 and not rows[0].estimated
                kind += "" if is_whole else " partial"
            elif rows and rows[0].start_ms < now_ms and not has_question_mark:
                kind, has_question_mark = "unknown", True
            else:
                continue
            top, bottom = sorted((axis.percent(0), axis.percent(sum(known))))
            yield Bar(kind, round(left, 2), round(width, 2), top, round(bottom - top, 2))


def _readout(rows: Sequence[ReportRow], total: Value, now_ms: int) -> str:
    texts = [_row_text(row, total) for row in rows if row.quantity is not None]
    return " and ".join(texts) or ("not begun" if rows[0].start_ms > now_ms else "nothing is known")


def _row_text(row: ReportRow, total: Value) -> str:
    notes = [f"{int(row.coverage * 1000) / 10:g} % of the time measured"] * (row.coverage < 1)
    companion = words(total.point.companion or "").lower()
    parts = {"estimated": row.estimated, "adjusted": row.adjustment, companion: row.companion}
    parts["not billed"] = row.excluded
    notes += [f"{name} {_quantity(part, total)}" for name, part in parts.items() if part]
    text = f"{_quantity(row.quantity or 0.0, total)} {row.unit}".strip()
    return f"{text} ({', '.join(notes)})" if notes else text


def _quantity(quantity: float, total: Value) -> str:
    """Format a quantity with at least as many decimals as the meter has."""
    decimals = max(total.point.decimals or 0, _DECIMALS)
    return trimmed(quantity, decimals if abs(quantity) >= 1 or decimals > _DECIMALS else None)
