"""Writes and reads a file of a device's settings.

The user can compare the device with the file later, or copy the settings to a replacement device.
"""

from collections.abc import Iterable
from pathlib import Path

from historian import host
from historian.config import toml_text
from historian.config.document import MAX_FILE_BYTES, parse_toml
from historian.config.problems import Place, SourceText
from historian.files.textfile import read_text
from historian.model.errors import UsageError


def write_snapshot(
    path: Path, adapter: str, heading: str, settings: Iterable[tuple[str, float | str, str]]
) -> None:
    """Write the file atomically, so that a full disk cannot destroy an earlier file."""
    values, units = {}, {}
    for name, value, unit in settings:
        values[name], units[name] = value, unit
    head = f"{toml_text.comment(heading)}\nadapter = {toml_text.literal(adapter)}\n\n"
    try:
        host.replace_private(path, (head + toml_text.table("settings", values, units)).encode())
    except OSError as error:
        raise UsageError(f"Cannot write {path}: {error.strerror}.") from None


def read_snapshot(path: Path, adapter: str) -> dict[str, float | str]:
    file = SourceText(str(path), read_text(path, MAX_FILE_BYTES))
    tables = parse_toml(file)
    settings = tables.get("settings")
    if not isinstance(settings, dict) or "adapter" not in tables:
        raise UsageError(
            f"{path} is not a file of settings; `historian settings --save` writes one."
        )
    if tables["adapter"] != adapter:
        raise UsageError(f"{path} holds settings of a {tables['adapter']}, not of a {adapter}.")
    for name, value in settings.items():
        if type(value) not in (int, float, str):
            place = Place(file, ("settings", name))
            raise UsageError(f"{place}: write a number, or text in quotes")
    return settings


def differs(saved: float | str | None, now: float | str | None) -> bool:
    """Return whether a setting has changed. A number in quotes equals the same number without."""
    return saved != now and str(saved) != str(now)
