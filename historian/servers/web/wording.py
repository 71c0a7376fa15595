"""Words headings and events for the pages: each thing once, and a device under its label.

Stored messages are not changed. They also serve commands and outputs, which show no label beside
them.
"""

import re
from datetime import datetime, tzinfo
from typing import NamedTuple

from historian.model.audits import AuditedSetting
from historian.model.events import Event
from historian.model.shelves import ALL_ALARMS, Scope
from historian.model.site import PointInfo, Site
from historian.servers.web.formats import words

_WORD = re.compile(r"[^\W\d_]{2,}")
_FORMULA_OR_CODE = re.compile(r"^\d+:|[a-z]\w*\.[a-z]|[=*<>]")
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)")
_KINDS_WITH_TIMES = ("manual", "counter", "quality", "collector")
_STATES = {"down": "No answer"}


class Heading(NamedTuple):
    title: str
    note: str


def label(site: Site, device: str) -> str:
    """Return a device's label, or else its name. The collector has the empty name."""
    known = site.devices.get(device)
    return (known and known.label) or device or "Collector"


def state_name(state: str, is_stalled: bool) -> str:
    return "No new values" if is_stalled else _STATES.get(state, words(state))


def setting_note(setting: AuditedSetting) -> str:
    """Return a setting's description, unless it only repeats the name."""
    said = re.sub(r"^the |[ -]", "", setting.description.casefold())
    return "" if said in setting.name.replace("_", "") else setting.description


def point_heading(point: PointInfo) -> Heading:
    """Return a point's name and description, or only one if the other would repeat it."""
    name, description = words(point.name), point.description
    named, described = (set(_WORD.findall(text.casefold())) for text in (name, description))
    if description.casefold() == name.casefold():
        return Heading(name, "")
    if not named & described or _FORMULA_OR_CODE.search(description):
        return Heading(name, description)
    title, *note = re.split(r"; |(?<!\d), ", description, maxsplit=1)
    if described - {"flags"} <= named and not re.search(r"\d", description):
        return Heading(name, "")
    return Heading(title[0].upper() + title[1:] if title[:2].islower() else title, "".join(note))


def scope_text(site: Site, scope: Scope) -> str:
    """Return what a shelf silences, as a part of a sentence."""
    return scope._replace(device=label(site, scope.device)).text if scope.device else scope.text


def event_text(event: Event, zone: tzinfo) -> str:
    """Return an event's message without its device, which the page shows beside it."""
    text, device, subject = event.message, event.device, event.subject
    if device and event.kind == "shelf":
        scope = re.escape(Scope.of(event).text)
        shelved = "all alarms" if subject == ALL_ALARMS else subject
        text = re.sub(rf"(shelved|for) {scope}(?= until | was )", rf"\1 {shelved}", text, count=1)
    elif device and event.kind in ("manual", "counter", "quality"):
        text = re.sub(rf"(?<= ){re.escape(device)}[. ](?={re.escape(subject)}\b)", "", text)
    if event.kind in _KINDS_WITH_TIMES:
        text = _ISO_TIME.sub(lambda found: _local(found[0], zone), text)
    return text


def event_actor(event: Event) -> str:
    """Return the person behind an event, unless there is none or the message names that person."""
    actor = re.escape(event.actor)
    is_named = re.search(rf"^{actor} (shelved|tested|sent) | by {actor}(: |\.?$)", event.message)
    return "" if is_named or event.actor in ("collector", "instrument") else event.actor


def _local(text: str, zone: tzinfo) -> str:
    try:
        return f"{datetime.fromisoformat(text).astimezone(zone):%Y-%m-%d %H:%M:%S}"
    except (ValueError, OverflowError):  # A user's note can hold anything.
        return text
