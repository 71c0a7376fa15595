"""Serves the pages. All addresses under `/ui/` are internal, and may change with any release."""

from collections.abc import Sequence
from itertools import islice
from typing import Any, Generic, NamedTuple, TypeVar, get_args

from flask import Blueprint, render_template, request

from historian.model.events import EventKind
from historian.model.queries import Selection
from historian.servers.web import consumption, trends
from historian.servers.web.arguments import choice, device_named, point_named, whole_number
from historian.servers.web.devices import LEVELS, device_level, device_view
from historian.servers.web.state import Snapshot, current_state

T = TypeVar("T")

routes = Blueprint("pages", __name__)

ARGUMENTS = ("q", "page", "point", "range", "end", "total", "per", "on", "device", "kind")
CARDS = 24
ROWS = 100
_MAX_SKIPPED_EVENTS = 20_000


class Page(NamedTuple, Generic[T]):
    items: Sequence[T]
    number: int
    last: int
    total: int


@routes.get("/")
def overview() -> str:
    state = current_state()
    snapshot = state.snapshot()
    page = _page(_matching_devices(snapshot), CARDS)
    cards = [device_view(state.plant, snapshot, name) for name in page.items]
    return render_template("overview.html", page=page, cards=cards)


@routes.get("/ui/device/<name>")
def device(name: str) -> str:
    view = device_named(name)
    shown: dict[str, Any] = {"value": None, "total": None}
    if view.values:
        shown["value"] = point_named(view, request.args.get("point") or next(iter(view.values)))
        shown["window"] = trends.asked_window("30d" if shown["value"].point.is_manual else "1h")
    if view.counters:
        shown["total"] = point_named(view, request.args.get("total") or view.counters[0].name)
        shown["choice"] = consumption.asked_choice(shown["total"])
    return render_template("device.html", device=view, ranges=trends.RANGES, **shown)


@routes.get("/ui/alarms")
def alarms() -> str:
    return render_template("alarms.html", page=_page(current_state().snapshot().alarms, ROWS))


@routes.get("/ui/events")
def events() -> str:
    kinds = get_args(EventKind)
    asked = {"device": request.args.get("device", "").strip(), "kind": choice("kind", kinds, "")}
    return render_template("events.html", kinds=kinds, asked=asked, number=_event_page())


@routes.get("/ui/part/events")
def event_rows() -> tuple[str, dict[str, str]]:
    state, number = current_state(), _event_page()
    device = request.args.get("device") or None
    kind = choice("kind", get_args(EventKind), "") or None
    count = whole_number("rows", 1, ROWS) or ROWS
    with state.history() as history:
        found = history.events(Selection(device), kind, newest_first=True, limit=number * count + 1)
        rows = list(islice(found, (number - 1) * count, None))
    html = render_template(
        "parts/events.html",
        events=rows[:count],
        number=number,
        older=len(rows) > count and number < _MAX_SKIPPED_EVENTS // ROWS,
        brief=count < ROWS,
        asked={"device": device, "kind": kind},
    )
    return html, {"X-Refresh-Seconds": "5" if number == 1 else "60"}


@routes.get("/ui/health")
def health() -> str:
    """Show one page of devices with their buses, so that one search applies to both tables."""
    snapshot = current_state().snapshot()
    page = _page(_matching_devices(snapshot), ROWS)
    devices = [snapshot.devices[name] for name in page.items]
    names = {each.bus for each in devices}
    buses = [bus for bus in snapshot.status.buses if bus.name in names]
    return render_template("health.html", page=page, devices=devices, buses=buses)


def _event_page() -> int:
    return whole_number("page", 1, _MAX_SKIPPED_EVENTS // ROWS) or 1


def _matching_devices(snapshot: Snapshot) -> list[str]:
    """Return the devices that match the search. If they need several pages, problems come first."""
    devices = current_state().plant.site.devices
    wanted = request.args.get("q", "")[:100].casefold().split()

    def matches(name: str) -> bool:
        status, device = snapshot.devices[name], devices.get(name)
        known = (device.label, device.adapter) if device else ()
        text = " ".join((name, status.bus, status.state, *known)).casefold()
        return all(word in text for word in wanted)

    def rank(name: str) -> int:
        return LEVELS.index(device_level(snapshot.devices[name], snapshot.alarms_of.get(name, [])))

    names = list(filter(matches, snapshot.devices) if wanted else snapshot.devices)
    return sorted(names, key=rank) if len(names) > CARDS else names


def _page(items: Sequence[T], size: int) -> Page[T]:
    last = max(-(-len(items) // size), 1)
    number = min(whole_number("page", 1) or 1, last)
    return Page(items[(number - 1) * size : number * size], number, last, len(items))
