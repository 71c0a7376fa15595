"""The rules for names. Each `*_fault` function says what is wrong with one, or returns ""."""

import difflib
import hashlib
import re
from collections.abc import Iterable

MAX_NAME_LENGTH = 64
TAG_KEYS = frozenset({
    "site", "device", "quality", "kind", "subject", "severity", "point", "period", "table",
    "index", "setting", "bus", "output",
})  # fmt: skip
FIXED_MEASUREMENTS = frozenset(
    {"events", "consumption", "tables", "settings", "points", "link", "collector"}
)
_LOWER = re.compile(rf"[a-z][a-z0-9_]{{0,{MAX_NAME_LENGTH - 1}}}")
_MIXED = re.compile(rf"[A-Za-z][A-Za-z0-9_-]{{0,{MAX_NAME_LENGTH - 1}}}")
_MAX_LISTED = 12


def key_fault(name: str) -> str:
    """For sites, buses, devices and outputs."""
    if _MIXED.fullmatch(name):
        return ""
    return f"a name is a letter, then letters, digits, _ or -, {MAX_NAME_LENGTH} at most"


def name_fault(name: str) -> str:
    """For settings, alarms, jobs and tables."""
    if _LOWER.fullmatch(name):
        return ""
    return f"a name is a small letter, then small letters, digits or _, {MAX_NAME_LENGTH} at most"


def field_fault(name: str) -> str:
    """For points and columns, which become InfluxDB fields."""
    if name.endswith("_delta"):
        return "names that end in _delta are reserved for what counters yield; choose another"
    if name == "time" or name in TAG_KEYS:
        return f"the name is reserved; choose another, such as {name}_value"
    return name_fault(name)


def measurement_fault(name: str) -> str:
    """For InfluxDB measurements."""
    if name == "time" or name in FIXED_MEASUREMENTS:
        return "the name is reserved for the collector's own records; choose another"
    return name_fault(name)


def dashboard_uid(site: str, name: str, kind: str = "general") -> str:
    """The same in every version, and within Grafana's 40 characters however long the names are."""
    digest = hashlib.sha256(f"{site}/{kind}/{name}".encode()).hexdigest()
    return f"historian-{name[:21].lower()}-{digest[:8]}"


def nearest(typed: str, known: Iterable[str]) -> str | None:
    """The known name that was probably meant, whatever the letter case."""
    by_folded = {name.casefold(): name for name in known}
    found = difflib.get_close_matches(typed[:100].strip().casefold(), by_folded, n=1)
    return by_folded[found[0]] if found else None


def suggest(typed: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest one, or else what there is."""
    names = list(known)
    if meant := nearest(typed, names):
        return f'did you mean "{meant}"?'
    if not names:
        return "there are none"
    more = ", …" if len(names) > 2 * _MAX_LISTED else ""
    return f"choose from {', '.join(names[:_MAX_LISTED] if more else names)}{more}"
