"""Checks names, and suggests the correct name for a misspelt one.

Each `*_fault` function returns what is wrong with a name, or "" if the name is valid.
"""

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
_PASSWORD = re.compile(r"(^|_)(pass_?(word|wort|code)|pin_code)(_|$)|^pin$")
_LOWER = re.compile(rf"[a-z][a-z0-9_]{{0,{MAX_NAME_LENGTH - 1}}}")
_MIXED = re.compile(rf"[A-Za-z][A-Za-z0-9_-]{{0,{MAX_NAME_LENGTH - 1}}}")
_MAX_LISTED = 12


def key_fault(name: str) -> str:
    """Check the name of a site, a bus, a device or an output."""
    if _MIXED.fullmatch(name):
        return ""
    return f"a name is a letter, then letters, digits, _ or -, {MAX_NAME_LENGTH} at most"


def name_fault(name: str) -> str:
    """Check the name of a setting, an alarm, a job or a table."""
    if _LOWER.fullmatch(name):
        return ""
    return f"a name is a small letter, then small letters, digits or _, {MAX_NAME_LENGTH} at most"


def field_fault(name: str) -> str:
    """Check the name of a point or a column, which becomes an InfluxDB field."""
    if name.endswith("_delta"):
        return "names that end in _delta are reserved for the steps of counters; choose another"
    if name == "time" or name in TAG_KEYS:
        return f"the name is reserved; choose another, such as {name}_value"
    return name_fault(name)


def measurement_fault(name: str) -> str:
    """Check the name of an InfluxDB measurement."""
    if name == "time" or name in FIXED_MEASUREMENTS:
        return "the name is reserved for the collector's own records; choose another"
    return name_fault(name)


def dashboard_uid(site: str, name: str, kind: str = "general") -> str:
    """Return the UID of a dashboard or an alert rule.

    The UID is the same in every release. It is never longer than Grafana's limit of 40 characters.
    """
    digest = hashlib.sha256(f"{site}/{kind}/{name}".encode()).hexdigest()
    return f"historian-{name[:21].lower()}-{digest[:8]}"


def nearest(typed: str, known: Iterable[str]) -> str | None:
    """Return the known name that is most similar to `typed`, ignoring letter case, or None."""
    by_folded = {name.casefold(): name for name in known}
    found = difflib.get_close_matches(typed[:100].strip().casefold(), by_folded, n=1)
    return by_folded[found[0]] if found else None


def suggest(typed: str, known: Iterable[str]) -> str:
    """Return the end of a message about an unknown name: a similar name, or a list of names."""
    names = list(known)
    if meant := nearest(typed, names):
        return f'did you mean "{meant}"?'
    if not names:
        return "there are none"
    more = ", …" if len(names) > 2 * _MAX_LISTED else ""
    return f"choose from {', '.join(names[:_MAX_LISTED] if more else names)}{more}"


def is_password_name(name: str) -> bool:
    """Return whether a name in lower case, such as `user_password`, is that of a password."""
    return _PASSWORD.search(name) is not None
