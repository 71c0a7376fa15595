"""Loads an unfinished configuration for `scan` and `probe`. An error in it does not stop them."""

from contextlib import suppress
from pathlib import Path

from historian.config import document
from historian.config.load import parse_config
from historian.config.model import Config
from historian.config.problems import SourceText
from historian.files.textfile import read_text
from historian.model.errors import Failure


def load_draft(path: Path) -> Config | None:
    """Return the configuration, or None if the file is missing or invalid.

    A device that was pasted from `scan` and has no points yet is accepted.
    """
    with suppress(Failure, AttributeError):
        text = read_text(path, document.MAX_FILE_BYTES)
        for name, device in document.parse_toml(SourceText("", text)).get("devices", {}).items():
            if device.get("adapter") == "modbus" and not device.keys() & {"points", "profile"}:
                text += f"\n[devices.{name}.points.placeholder]\nregister = 0\n"
        return parse_config(text, path.parent, storage_only=True)
    return None
