"""Serves the page Events. Its list and its downloads come from the same filter."""

from dataclasses import dataclass
from datetime import date, timedelta
from itertools import islice
from typing import Any, get_args

from flask import Response, render_template, request, url_for

from historian.files.export import FileFormat
from historian.model.alarms import COLLECTOR
from historian.model.events import Event, EventKind
from historian.model.queries import Rows, Selection
from historian.sdk.plant import History
from historian.servers.web.api.description import MEDIA_TYPES
from historian.servers.web.api.readers import Question
from historian.servers.web.api.serving import from_reader
from historian.servers.web.arguments import choice, whole_number
from historian.servers.web.days import asked_day
from historian.servers.web.state import current_state
from historian.servers.web.wording import label

ROWS = 100
_LAST_PAGE = 200
_KINDS = get_args(EventKind)
_KEYS = ("q", "device", "kind", "day", "last")


@dataclass(frozen=True)
class Filter:
    devices: list[str] | None
    """None selects all devices. The collector has the empty name."""
    unknown: list[str]
    """The texts that match no device. They are in `devices`, because a removed device has events.
    """
    kind: str | None
    days: tuple[date, date] | None
    """The first and the last day."""

    def rows(self, history: History, **options: Any) -> Rows[Event]:
        selection = Selection()
        if self.days:
            start, end = map(history.calendar.start_of, (self.days[0], self.days[1] + timedelta(1)))
            selection = Selection(start_ms=start, end_ms=end)
        return history.events(selection, self.kind, devices=self.devices, **options)


def page() -> str:
    labels = _labels()
    return render_template(
        "events.html",
        chosen=_filter(),
        labels=labels,
        kinds=sorted(_KINDS),
        number=_page_number(),
        address=_address,
    )


def rows() -> tuple[str, dict[str, str]]:
    chosen, number = _filter(), _page_number()
    count = whole_number("rows", 1, ROWS) or ROWS
    with current_state().history() as history:
        found = chosen.rows(history, newest_first=True, limit=number * count + 1)
        events = list(islice(found, (number - 1) * count, None))
        unmatched = [
            text for text in chosen.unknown if not any(history.events(Selection(text), limit=1))
        ]
    html = render_template(
        "parts/events.html",
        events=events[:count],
        chosen=chosen,
        unmatched=unmatched,
        number=number,
        more=len(events) > count,
        last_page=_LAST_PAGE,
        brief=count < ROWS,
        address=_address,
    )
    return html, {"X-Refresh-Seconds": "5" if number == 1 else "60"}


def download(format: FileFormat) -> Response:
    """Return all selected events, oldest first, with the columns of `historian events`."""
    chosen = _filter()
    response = from_reader(Question(chosen.rows, format, current_state().plant.site.timezone))
    name = "-".join(["events", *map(str, dict.fromkeys(chosen.days or ()))])
    response.mimetype = MEDIA_TYPES[format]
    response.headers["Content-Disposition"] = f'attachment; filename="{name}.{format}"'
    return response


def _filter() -> Filter:
    """Select the devices that are ticked, and also those that match the typed text."""
    labels = _labels()
    ticked = [name for name in request.args.getlist("device") if name]
    devices = [name for name in ticked if name in labels]
    typed = [*(name for name in ticked if name not in labels), request.args.get("q", "")]
    unknown = []
    for text in filter(None, (each.strip()[:200] for each in typed)):
        found = _matching(text, labels)
        devices += found or [text]
        unknown += [] if found else [text]
    if COLLECTOR in devices:
        devices.append("")
    days = sorted(filter(None, map(asked_day, ("day", "last"))))
    return Filter(
        list(dict.fromkeys(devices)) or None,
        unknown,
        choice("kind", _KINDS, "") or None,
        (days[0], days[-1]) if days else None,
    )


def _labels() -> dict[str, str]:
    """Return the label of each device that can be chosen, by its name."""
    state = current_state()
    site = state.plant.site
    return {COLLECTOR: label(site, "")} | {n: label(site, n) for n in state.snapshot().devices}


def _matching(text: str, labels: dict[str, str]) -> list[str]:
    """Return the devices whose label or name contains the text, or else each of its words."""
    known = {name: " ".join(f"{shown} {name}".casefold().split()) for name, shown in labels.items()}
    words = text.casefold().split()
    whole = [name for name, each in known.items() if " ".join(words) in each]
    return whole or [name for name, each in known.items() if all(word in each for word in words)]


def _page_number() -> int:
    return whole_number("page", 1, _LAST_PAGE) or 1


def _address(endpoint: str, **more: Any) -> str:
    """Return an address that keeps the filter of this request."""
    kept: dict[str, Any] = {key: list(filter(None, request.args.getlist(key))) for key in _KEYS}
    return url_for(endpoint, **kept, **more)
