"""The parts that all messages share: names, times, lists, the link and the subject."""

from collections.abc import Collection, Sequence
from functools import cached_property

from historian.config.model import Config
from historian.model.alarms import COLLECTOR
from historian.model.quantities import format_duration
from historian.model.text import one_line
from historian.model.times import to_datetime
from historian.servers.web.options import Options as WebOptions

MAX_SUBJECT_CHARACTERS = 150
"""An SMS has 160."""
MAX_LINE_CHARACTERS = 1000
MAX_LISTED = 15
_MAX_LABEL_CHARACTERS = 24
_MIN_SENTENCE_CHARACTERS = 20
_MIN_GROUP = 4


class Phrases:
    """Puts the facts of one configuration into words, at one moment."""

    def __init__(self, config: Config, now_ms: int) -> None:
        self.config, self.now_ms = config, now_ms

    def device(self, name: str, *, short: bool = False) -> str:
        """Return the label of a device together with its name, which commands need."""
        device = self.config.devices.get(name)
        label = one_line(device.label) if device else ""
        if not label or label == name:
            return name or COLLECTOR
        return f"{shortened(label, _MAX_LABEL_CHARACTERS) if short else label} ({name})"

    def time(self, time_ms: int) -> str:
        return f"{to_datetime(time_ms, self.config.timezone):%Y-%m-%d %H:%M %Z}"

    def time_and_age(self, time_ms: int) -> str:
        age = f" ({lasted(time_ms, self.now_ms)} ago)" if self.now_ms - time_ms >= 60_000 else ""
        return self.time(time_ms) + age

    def ending(self, path: str) -> list[str]:
        """Return the site, for a reader without the subject, and a link if its address is known."""
        web = self.config.servers.get("web")
        url = web.page_url if isinstance(web, WebOptions) else ""
        return [f"Site: {self.config.site}", *([f"Live page: {url}{path}"] if url else [])]

    def subject(self, tag: str, place: str, text: str, notes: Sequence[str] = ()) -> str:
        """Return a subject of limited length. The `notes` at its end are never cut off."""
        end = f" [{', '.join(notes)}]" if notes else ""
        start = f"{tag} {self.config.site}{', ' if place else ''}{place}: {text}"
        return shortened(start, MAX_SUBJECT_CHARACTERS - len(end)) + end

    def bus_of(self, device: str) -> str:
        found = self.config.devices.get(device)
        return found.location.get("bus", "") if found else ""

    def is_whole_bus(self, bus: str, devices: Collection[str]) -> bool:
        members = self._members.get(bus, ())
        return len(members) > 1 and all(each in devices for each in members)

    def is_group(self, bus: str, devices: Collection[str]) -> bool:
        """Return whether these devices of a bus are described together."""
        return bool(bus) and (len(devices) >= _MIN_GROUP or self.is_whole_bus(bus, devices))

    def share(self, bus: str, devices: Collection[str]) -> str:
        """Return a text such as "all 3 devices" or "4 of 9 devices"."""
        members = len(self._members[bus])
        if not self.is_whole_bus(bus, devices):
            return f"{len(devices):,} of {members:,} devices"
        return "both devices" if members == 2 else f"all {members:,} devices"

    @cached_property
    def _members(self) -> dict[str, list[str]]:
        members: dict[str, list[str]] = {}
        for name, device in self.config.modbus_devices.items():
            members.setdefault(device.bus, []).append(name)
        return members


def lasted(start_ms: int, end_ms: int) -> str:
    """Return a duration that is rounded for a person: `40s`, `12m` or `3.5h`."""
    seconds = max(0, end_ms - start_ms) / 1000
    return format_duration(round(seconds) if seconds < 120 else 60 * round(seconds / 60))


def shortened(text: str, length: int) -> str:
    """Return a text as one printable line. It is never cut inside a number."""
    text = one_line(text)
    if len(text) <= length:
        return text
    end = length - 3
    if text[end] in "0123456789.e+-":
        return text[:end].rstrip("0123456789.e+- " if text[end - 1] != " " else " ") + "..."
    return text[:end].rstrip() + "..."


def first_sentence(text: str) -> str:
    """Return the start of a text. A very short sentence, such as "No.", does not end it."""
    text = one_line(text)
    end = text.find(". ", _MIN_SENTENCE_CHARACTERS)
    return text.removesuffix(".") if end < 0 else text[:end]


def listed(heading: str, lines: Sequence[str], rest: str, unlisted: int = 0) -> list[str]:
    """Return a list of limited length. `rest` says where to find the lines that are left out."""
    more = len(lines[MAX_LISTED:]) + unlisted
    shown = [*lines[:MAX_LISTED], *([f"and {more:,} more; see `{rest}`"] if more else [])]
    return [heading, *(f"- {line}" for line in shown)] if shown else []


def body(*paragraphs: Sequence[str]) -> str:
    """Join paragraphs of lines. Text from a user or an instrument cannot add a line."""
    return "\n\n".join(
        "\n".join(shortened(line, MAX_LINE_CHARACTERS) for line in lines)
        for lines in paragraphs
        if lines
    )
