"""Serves the pages. All addresses under `/ui/` are internal, and may change with any release."""

from collections.abc import Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from flask import Blueprint, render_template, request

from historian.model.events import Event
from historian.model.shelves import Scope
from historian.model.status import MAX_BACKLOG_SECONDS
from historian.servers.web import consumption, events, wording
from historian.servers.web.arguments import device_named, point_named, whole_number
from historian.servers.web.devices import LEVELS, device_level, device_view
from historian.servers.web.state import Snapshot, current_state

T = TypeVar("T")

routes = Blueprint("pages", __name__)
routes.add_url_rule("/ui/events", "events", events.page)
routes.add_url_rule("/ui/part/events", "event_rows", events.rows)
routes.add_url_rule("/ui/events.<any(csv,xlsx):format>", "event_file", events.download)
routes.add_app_template_filter(wording.point_heading, "heading")
routes.add_app_template_filter(wording.event_actor)
routes.add_app_template_filter(wording.setting_note)
routes.add_app_template_filter(wording.state_name)

ARGUMENTS = ("q", "page", "point", "from", "to", "limits", "total", "per", "on")
CARDS = 24
ROWS = 100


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
    if view.counters:
        shown["total"] = point_named(view, request.args.get("total") or view.counters[0].name)
        shown["choice"] = consumption.asked_choice(shown["total"])
    return render_template("device.html", device=view, **shown)


@routes.get("/ui/alarms")
def alarms() -> str:
    return render_template("alarms.html", page=_page(current_state().snapshot().alarms, ROWS))


@routes.get("/ui/health")
def health() -> str:
    """Show one page of devices with their buses, so that one search applies to both tables."""
    snapshot = current_state().snapshot()
    page = _page(_matching_devices(snapshot), ROWS)
    devices = [snapshot.devices[name] for name in page.items]
    names = {each.bus for each in devices}
    buses = [bus for bus in snapshot.status.buses if bus.name in names or bus.state != "open"]
    return render_template(
        "health.html",
        page=page,
        devices=devices,
        buses=buses,
        max_backlog_seconds=MAX_BACKLOG_SECONDS,
    )


@routes.app_template_filter()
def label(device: str) -> str:
    return wording.label(current_state().plant.site, device)


@routes.app_template_filter()
def scope_text(scope: Scope) -> str:
    return wording.scope_text(current_state().plant.site, scope)


@routes.app_template_filter()
def event_text(event: Event) -> str:
    return wording.event_text(event, current_state().plant.site.timezone)


def _matching_devices(snapshot: Snapshot) -> list[str]:
    """Return the devices that match the search. If they need several pages, problems come first."""
    devices = current_state().plant.site.devices
    wanted = request.args.get("q", "")[:100].casefold().split()

    def matches(name: str) -> bool:
        status, device = snapshot.devices[name], devices.get(name)
        known = (device.label, device.adapter) if device else ()
        shown = wording.state_name(status.state, name in snapshot.concerns.stalled)
        text = " ".join((name, status.bus, status.state, shown, *known)).casefold()
        return all(word in text for word in wanted)

    def rank(name: str) -> tuple[int, bool]:
        status = snapshot.devices[name]
        level = device_level(status, snapshot.alarms_of.get(name, []))
        return LEVELS.index(level), status.answers and name not in snapshot.concerns.stalled

    names = list(filter(matches, snapshot.devices) if wanted else snapshot.devices)
    return sorted(names, key=rank) if len(names) > CARDS else names


def _page(items: Sequence[T], size: int) -> Page[T]:
    last = max(-(-len(items) // size), 1)
    number = min(whole_number("page", 1) or 1, last)
    return Page(items[(number - 1) * size : number * size], number, last, len(items))
