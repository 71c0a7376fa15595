"""Serves the page Trends, and what its chart needs beside the steps that trend_data.py gives.

The times `from` and `to` are those of `--from` and `--to`. Only the server interprets them, so the
browser's clock and time zone do not matter. Without `to`, a window ends at the present.
"""

import re
from collections.abc import Iterator
from operator import attrgetter
from typing import Any, NamedTuple

from flask import Blueprint, Response, abort, render_template, request, url_for
from werkzeug.exceptions import HTTPException

from historian.files.export import text_chunks
from historian.model.errors import Failure, as_sentence
from historian.model.events import Event
from historian.model.queries import Rows, Selection, TrendBucket
from historian.model.site import PointInfo
from historian.model.text import printable
from historian.model.times import DAY_MS
from historian.servers.web import sparks, trend_data, wording
from historian.servers.web.arguments import LAST_MS, whole_number
from historian.servers.web.devices import Value
from historian.servers.web.formats import moment, words
from historian.servers.web.state import current_state

routes = Blueprint("trends", __name__)
routes.add_url_rule("/ui/part/spark/<name>/<point>", view_func=sparks.spark)
answers = Blueprint("chart", __name__, url_prefix="/ui/trend")
"""The addresses that the chart reads. Their errors are JSON."""
answers.register_error_handler(HTTPException, trend_data.explain)
answers.register_error_handler(Failure, trend_data.explain)
routes.register_blueprint(answers)

MAX_YEARS = 20
MAX_EVENTS = 200
"""The most alarms on a chart, and also the most other events."""
MAX_MATCHES = 50
_CSV_KEYS = (
    "start", "end", "device", "point", "mean", "min", "max", "unit", "states", "uncertain", "gap",
)  # fmt: skip
_WORD = re.compile(r"[^\W_]+")


class _Match(NamedTuple):
    partial_words: int
    """How many of the wanted words are no whole word of the names. Better matches have fewer."""
    device: str
    label: str
    point: PointInfo


@routes.get("/ui/trend")
def page() -> str:
    trend_data.prepare_reader()
    return render_template("trend.html", most=trend_data.MAX_POINTS)


@answers.get("/window")
def window() -> dict[str, Any]:
    """Give the window in milliseconds, the names of its points, and its events."""
    state, names = current_state(), trend_data.asked_names()
    now_ms = _now_ms()
    start_ms, end_ms = _asked_window(now_ms)
    if len(names) > 1:
        trend_data.prepare_reader()
    devices = list(dict.fromkeys(name.partition(".")[0] for name in names))
    events, has_more = _events(devices, start_ms, end_ms)
    return {
        "from": start_ms,
        "to": end_ms,
        "now": now_ms,
        "points": [_named(name, len(devices) > 1) for name in names],
        "events": [_mark(each, len(devices) > 1) for each in state.budget.paced(events)],
        "has_more_events": has_more,
        "simulated": state.simulated or [],
    }


@answers.get("/points")
def points() -> dict[str, Any]:
    """Give the points whose names, labels or units contain every word of `q`, best first."""
    wanted = request.args.get("q", "")[:100].casefold().split()
    found = sorted(_matches(wanted), key=attrgetter("partial_words"))
    note = "" if found else "No point matches."
    if len(found) > MAX_MATCHES:
        note = f"These are the first {MAX_MATCHES} points. Type more words to find others."
    return {"points": list(map(_option, found[:MAX_MATCHES])), "note": note}


@answers.get("/steps.csv")
def download() -> Response:
    """Give a row for each step of each point, as the chart draws them."""
    state, values = current_state(), trend_data.asked_points()
    start_ms, end_ms = _asked_window(_now_ms())
    steps = whole_number("steps", 1, trend_data.MAX_STEPS) or trend_data.USUAL_STEPS
    trends = trend_data.read_trends(values, start_ms, end_ms, steps)
    cells = (
        _cells(device, value, trend.unit, step)
        for ((device, _), value), trend in zip(values.items(), trends, strict=True)
        for step in trend.buckets
    )
    rows, zone = Rows(_CSV_KEYS, state.budget.paced(cells), tuple, str), state.plant.site.timezone
    response = Response(b"".join(text_chunks(rows, "csv", zone)), mimetype="text/csv")
    file = f"trend-{moment(start_ms, zone, '%Y-%m-%d-%H%M%S')}.csv"
    response.headers.set("Content-Disposition", "attachment", filename=file)
    return response


def _now_ms() -> int:
    """Return the present in whole seconds, so that a live window has round times."""
    return current_state().plant.clock.now_ms() // 1000 * 1000


def _asked_window(now_ms: int) -> tuple[int, int]:
    site = current_state().plant.site

    def time_ms(key: str, default: str) -> int:
        try:
            return site.calendar.parse_time(request.args.get(key) or default, now_ms)
        except ValueError as error:
            abort(400, printable(as_sentence(f"{key.capitalize()}: {error}")))

    start_ms, end_ms = time_ms("from", "-1h"), time_ms("to", "now")
    if start_ms >= end_ms:
        start, end = (moment(each, site.timezone) for each in (start_ms, end_ms))
        abort(400, f"To ({end}) must be later than From ({start}).")
    if start_ms < 0 or end_ms > LAST_MS:
        abort(400, "A trend must lie between the years 1970 and 3000.")
    if end_ms - start_ms > MAX_YEARS * 366 * DAY_MS:
        abort(400, f"A trend shows at most {MAX_YEARS} years. Choose a shorter window.")
    return start_ms, end_ms


def _named(name: str, with_device: bool) -> dict[str, str]:
    """Describe a point. One that is unknown gets an `error`, so that the others are still drawn."""
    plant, device = current_state().plant, name.partition(".")[0]
    try:
        point = trend_data.point_value(name).point
    except HTTPException as error:
        if error.code not in (400, 404):
            raise
        return {"name": name, "title": printable(name), "error": printable(str(error.description))}
    label = printable(wording.label(plant.site, device))
    title = printable(_title(point))
    is_running = point in (plant.points(device) or ())
    return {
        "name": name,
        "title": f"{label} · {title}" if with_device else title,
        "device": "" if with_device else label,
        "page": url_for("pages.device", name=device, point=point.name) if is_running else "",
    }


def _title(point: PointInfo) -> str:
    """A title that is only a part of the description may need the rest, such as "A to B"."""
    title, note = wording.point_heading(point)
    return f"{title}, {note}" if note and title != words(point.name) else title


def _events(devices: list[str], start_ms: int, end_ms: int) -> tuple[list[Event], bool]:
    """Return the newest events of the devices and of the collector, and whether there are more.

    Alarms are read separately, so that many other events do not displace them.
    """
    chosen: dict[int, Event] = {}
    has_more = False
    with current_state().history() as history:
        for kind in ("alarm", None):
            found: list[Event] = []
            for device in {*devices, ""}:
                selection = Selection(device, (), start_ms, end_ms)
                found += history.events(selection, kind, newest_first=True, limit=MAX_EVENTS + 1)
            chosen |= {each.id: each for each in sorted(found, key=_newest_first)[:MAX_EVENTS]}
            has_more |= any(each.id not in chosen for each in found)
    return sorted(chosen.values(), key=_newest_first), has_more


def _newest_first(event: Event) -> tuple[int, int]:
    return -event.time_ms, -event.id


def _mark(event: Event, with_device: bool) -> dict[str, Any]:
    site = current_state().plant.site
    text = wording.event_text(event, site.timezone).replace("`", "")
    if with_device and event.device:
        text = f"{wording.label(site, event.device)}: {text}"
    if actor := wording.event_actor(event):
        text += f" (by {actor})"
    is_quiet = event.severity == "info" or (event.kind == "alarm" and event.new != "active")
    return {
        "id": event.id,
        "time": event.time_ms,
        "kind": words(event.kind),
        "level": "quiet" if is_quiet else event.severity,
        "text": printable(text),
    }


def _matches(wanted: list[str]) -> Iterator[_Match]:
    state = current_state()
    for device in state.budget.paced(state.plant.site.devices):
        label = wording.label(state.plant.site, device)
        for point in state.plant.points(device) or ():
            names = f"{device}.{point.name} {label} {point.description}".casefold()
            text = f"{names} {point.unit.casefold()}"
            if all(word in text for word in wanted):
                whole = {*names.split(), *_WORD.findall(names)} if wanted else ()
                yield _Match(sum(word not in whole for word in wanted), device, label, point)


def _option(match: _Match) -> dict[str, str]:
    shown = {"device": match.label, "point": _title(match.point), "unit": match.point.unit}
    name = f"{match.device}.{match.point.name}"
    return {"name": name} | {key: printable(each) for key, each in shown.items()}


def _cells(device: str, value: Value, unit: str, step: TrendBucket) -> tuple[object, ...]:
    """Return a row with the keys `_CSV_KEYS`. A point with codes has their names and no mean."""
    figures = (None,) * 3 if value.is_code else (step.mean, step.min, step.max)
    codes = step.codes.seen if step.codes else ()
    names = list(dict.fromkeys(name for code in codes for name in value.names(code)))
    if step.codes and not step.codes.complete:
        names.append("possibly others")
    where = step.start_ms, step.end_ms, device, value.name
    return *where, *figures, unit, "; ".join(names), step.uncertain, step.gap
